"""Gives rows their weight in each period, and finds the periods that the rows do not fill."""

import attrs
import polars as pl

from moves_etl import Dataset
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.runs import coverage
from moves_etl_movesdb.transforms.calendar import MONTHS, Calendar
from moves_etl_movesdb.transforms.grouping import varying
from moves_etl_movesdb.wholeness.selections import RUNNING

_SLOT = ("time_step", "year", "month", "day")


def by_calendar(data: Dataset, calendar: Calendar) -> list[tuple[Dataset, Calendar]]:
    """The batch in parts, each with a month map for just the months that its counties and models lack."""
    if not calendar.month_map:
        return [(data, calendar)]
    keys = [*coverage.COUNTY, "month"]
    times = pl.concat(group_rows(rows, keys) for rows in (data["emissions"], coverage.activity_alone(data, "month")))
    if times.is_empty():
        return [(data, calendar)]
    months = pl.col("month").filter(pl.col("month").is_in(MONTHS)).unique().sort()
    ran = times.group_by(coverage.COUNTY, maintain_order=True).agg(months)
    # Yearly output lacks no month, but a map that can serve no run of the job is a mistake.
    serves = (data["runs"]["time_step"] != "Year").any()
    parts = []
    for places in ran.partition_by("month"):
        held = places["month"][0].to_list()
        own = {month: month if month in held else other for month, other in calendar.month_map.items()}
        tables = {
            name: data[name].join(places, coverage.COUNTY, how="semi", nulls_equal=True, maintain_order="left")
            for name in ("emissions", "activity")
            if name in data
        }
        parts.append((data.replace(**tables), attrs.evolve(calendar, month_map=own if held or not serves else {})))
    return parts


def weighted(rows: pl.DataFrame, calendar: Calendar) -> pl.DataFrame:
    """Each row once for each period that it is part of, with `period` and `weight`. A null weight cannot be had."""
    table = _weights(rows, calendar)
    joined = rows.join(table, on=table.columns[:-2], how="left", nulls_equal=True, maintain_order="left_right")
    return joined.drop_nulls("period") if joined["period"].has_nulls() else joined  # an inner join copies every column


def unused(rows: pl.DataFrame, calendar: Calendar) -> pl.DataFrame:
    """The rows that have no weight in any period."""
    table = _weights(slots := group_rows(rows, _SLOT), calendar)
    slot = table.columns[:-2]
    idle = slots[slot].join(table.drop_nulls("weight"), on=slot, how="anti", nulls_equal=True)
    return rows.join(idle, on=slot, how="semi", nulls_equal=True) if idle.height else rows.clear()


def unweighable(rows: pl.DataFrame, calendar: Calendar) -> pl.DataFrame:
    """Each row once for each `period` in which its weight cannot be had."""
    table = _weights(rows, calendar).filter(pl.col("weight").is_null())
    rows = rows if table.height else rows.clear()
    return rows.join(table, on=table.columns[:-2], nulls_equal=True, maintain_order="left_right")


def _weights(rows: pl.DataFrame, calendar: Calendar) -> pl.DataFrame:
    """The columns that tell the rows' times apart, then `period` and `weight`."""
    slots = group_rows(rows, _SLOT)
    weights = [
        (*slot, period.code, weight)
        for slot in slots.iter_rows()
        if slot[0] is not None
        for period in calendar.periods
        if (weight := calendar.weight(period, *slot)) != 0
    ]
    schema = {**slots.schema, "period": pl.String(), "weight": pl.Float64()}
    return pl.DataFrame(weights, schema, orient="row")[[*varying(slots, _SLOT), "period", "weight"]]


def time_gaps(data: Dataset, times: pl.DataFrame, calendar: Calendar) -> pl.DataFrame:
    slots = [slot for period in calendar.periods for slot in calendar.slots(period)]
    return coverage.gaps(coverage.by_process(times, data), (*coverage.COUNTY, "pollutant_id", "process"), slots)


def unfilled(data: Dataset, calendar: Calendar) -> pl.DataFrame:
    """The periods of each county and model that lack time, and whether they do so in activity only.

    The checks stop a job at any gap. This is for gaps that were waived: one in a minor process is the user's to judge,
    but a pollutant or its running exhaust that covers part of a period never gets the period's name.
    """
    times = coverage.times_of(data)
    columns = [*coverage.COUNTY, "period", "pollutant_id"]
    found = [unweighable(times, calendar).select(columns)]
    if (gaps := time_gaps(data, times, calendar)).height:
        slots = [(period.code, *slot) for period in calendar.periods for slot in calendar.slots(period)]
        periods = pl.DataFrame(slots, ["period", "month", "day"], orient="row")
        whole = coverage.gaps(times, (*coverage.COUNTY, "pollutant_id"), [(month, day) for _, month, day in slots])
        main = gaps.filter((pl.col("process") == RUNNING) | (pl.col("pollutant_id") == coverage.THROUGHPUT))
        found += [own.join(periods, on=["month", "day"]).select(columns) for own in (whole, main)]
    activity_only = (pl.col("pollutant_id") == coverage.THROUGHPUT).all()
    return pl.concat(found).group_by(*coverage.COUNTY, "period").agg(activity_only=activity_only)
