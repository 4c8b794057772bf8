"""Gives rows their weight in each period."""

import attrs
import polars as pl

from moves_etl import Dataset
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.runs.calendar import MONTHS, Calendar
from moves_etl_movesdb.runs.columns import PLACE, find_varying_keys, keep_places
from moves_etl_movesdb.runs.coverage import select_activity_without_emissions

_TIME = ("time_step", "year", "month", "day")  # all that a weight depends on


def split_by_month_map(data: Dataset, calendar: Calendar) -> list[tuple[Dataset, Calendar]]:
    """The batch in parts, each with a calendar whose month map is used only for the months that its places lack."""
    if not calendar.month_map:
        return [(data, calendar)]
    months_by_place = _list_modeled_months(data)
    if months_by_place.is_empty():
        return [(data, calendar)]
    has_only_yearly_runs = not (data["runs"]["time_step"] != "Year").any()
    parts = []
    for places in months_by_place.partition_by("month"):
        modeled_months = places["month"][0].to_list()
        # Yearly output lacks no month. But a map that can serve no run of the job is a mistake, and stays to block it.
        if modeled_months or has_only_yearly_runs:
            month_map = {**calendar.month_map, **{month: month for month in modeled_months}}
        else:
            month_map = {}
        tables = {name: keep_places(data[name], places) for name in ("emissions", "activity") if name in data}
        parts.append((data.replace(**tables), attrs.evolve(calendar, month_map=month_map)))
    return parts


def _list_modeled_months(data: Dataset) -> pl.DataFrame:
    """Each place, with the list of its months in `month`."""
    tables = data["emissions"], select_activity_without_emissions(data, "month")
    times = pl.concat(group_rows(rows, [*PLACE, "month"]) for rows in tables)
    months = pl.col("month").filter(pl.col("month").is_in(MONTHS)).unique().sort()
    return times.group_by(PLACE, maintain_order=True).agg(months)


def add_weights(rows: pl.DataFrame, calendar: Calendar) -> pl.DataFrame:
    """Each row once for each `period` that it is part of, with its `weight`. That is null where it cannot be had."""
    weights, keys = _tabulate_weights(rows, calendar)
    # An inner join would copy every column.
    joined = rows.join(weights, keys, how="left", nulls_equal=True, maintain_order="left_right")
    return joined.drop_nulls("period") if joined["period"].has_nulls() else joined


def apply_weights(rows: pl.DataFrame, calendar: Calendar) -> pl.DataFrame:
    """Each row once for each `period` in which it has a weight, with its `quantity` multiplied by that."""
    return add_weights(rows, calendar).drop_nulls("weight").with_columns(pl.col("quantity") * pl.col("weight"))


def find_unused_rows(rows: pl.DataFrame, calendar: Calendar) -> pl.DataFrame:
    """The rows that have no weight in any period."""
    times = group_rows(rows, _TIME)
    weights, keys = _tabulate_weights(times, calendar)
    unused_times = times.select(keys).join(weights.drop_nulls("weight"), keys, how="anti", nulls_equal=True)
    if unused_times.is_empty():
        return rows.clear()
    return rows.join(unused_times, keys, how="semi", nulls_equal=True)


def find_unweighable_rows(rows: pl.DataFrame, calendar: Calendar) -> pl.DataFrame:
    """Each row once for each `period` for which it is too coarse."""
    weights, keys = _tabulate_weights(rows, calendar)
    unknown_weights = weights.filter(pl.col("weight").is_null())
    if unknown_weights.is_empty():
        rows = rows.clear()  # spares the join its work
    return rows.join(unknown_weights, keys, nulls_equal=True, maintain_order="left_right")


def _tabulate_weights(rows: pl.DataFrame, calendar: Calendar) -> tuple[pl.DataFrame, list[str]]:
    """The `weight` of each of the rows' times in each `period` that it is part of, and the keys to join that by."""
    times = group_rows(rows, _TIME)
    weights = []
    for step, year, month, day in times.drop_nulls("time_step").iter_rows():
        for period in calendar.periods:
            weight = calendar.weigh(period, step, year, month, day)
            if weight != 0:
                weights.append((step, year, month, day, period.code, weight))
    table = pl.DataFrame(weights, {**times.schema, "period": pl.String(), "weight": pl.Float64()}, orient="row")
    keys = find_varying_keys(times, _TIME)
    return table.select(*keys, "period", "weight"), keys
