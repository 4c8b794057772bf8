"""Finds the months, day types and hours that the runs leave out of the periods."""

from collections.abc import Sequence

import polars as pl

from moves_etl import Dataset
from moves_etl.domain.periods import WEEKDAY, WEEKEND
from moves_etl_movesdb.runs.calendar import Calendar, Slot
from moves_etl_movesdb.runs.columns import IS_ACTIVITY, MONTH_AND_DAY, PLACE, SERIES, find_varying_keys
from moves_etl_movesdb.runs.coverage import TIME_MASKS, full_mask, list_times, to_mask
from moves_etl_movesdb.runs.ids import RUNNING
from moves_etl_movesdb.runs.weights import find_unweighable_rows

_NO_GAPS = pl.DataFrame(
    schema={"month": pl.Int64, "day": pl.Int64, "runs": pl.List(pl.String), "lacks": pl.String, "covered": pl.Int64}
)
_HAS_MONTH = (pl.col("months") & pl.col("month_bit")) != 0
_HAS_DAY = (pl.col("days") & pl.col("day_bit")) != 0


def find_gaps(times: pl.DataFrame, keys: Sequence[str], slots: Sequence[Slot]) -> pl.DataFrame:
    """For each key, each `month` and `day` among the slots that its times do not fill.

    `lacks` is month, day or hour, and `covered` is the mask of those that the key does have.
    """
    if _covers_whole_year(times, keys):
        return times.select(keys).clear().hstack(_NO_GAPS)
    needed = _tabulate_slots(slots)
    covered = times.group_by(keys).agg(pl.col("months", "days").bitwise_or(), runs=pl.col("run").unique().sort())
    covered = covered.join(needed, how="cross")
    covered = covered.join(_unite_hours(times, keys, needed), [*keys, *MONTH_AND_DAY], how="left", nulls_equal=True)
    gaps = covered.filter((pl.col("hours").fill_null(0) & full_mask("hour")) != full_mask("hour"))
    lacks_day = pl.col("hours").is_null()
    return gaps.select(
        *keys,
        *MONTH_AND_DAY,
        "runs",
        lacks=pl.when(~_HAS_MONTH).then(pl.lit("month")).when(lacks_day).then(pl.lit("day")).otherwise(pl.lit("hour")),
        covered=pl.when(~_HAS_MONTH).then("months").when(lacks_day).then("days").otherwise("hours"),
    ).sort(*keys, *MONTH_AND_DAY)


def _covers_whole_year(times: pl.DataFrame, keys: Sequence[str]) -> bool:
    """A quick proof for the usual case, where each key has whole days of both types in every month."""
    if times.is_empty() or not (times["hours"] == full_mask("hour")).all():
        return False
    by_day_type = times.with_columns(weekend=_months_with(WEEKEND), weekday=_months_with(WEEKDAY))
    months = by_day_type.group_by(find_varying_keys(times, keys)).agg(pl.col("weekend", "weekday").bitwise_or())
    return bool(((months["weekend"] & months["weekday"]) == full_mask("month")).all())


def _months_with(day: int) -> pl.Expr:
    has_day = (pl.col("days") & to_mask("day", [day])) != 0
    return pl.when(has_day).then("months").otherwise(0)


def _tabulate_slots(slots: Sequence[Slot]) -> pl.DataFrame:
    rows = [(month, day, to_mask("month", [month]), to_mask("day", [day])) for month, day in dict.fromkeys(slots)]
    return pl.DataFrame(rows, dict.fromkeys(("month", "day", "month_bit", "day_bit"), pl.Int64), orient="row")


def _unite_hours(times: pl.DataFrame, keys: Sequence[str], slots: pl.DataFrame) -> pl.DataFrame:
    """The mask of the `hours` that each key has in each slot. A slot with none has no row."""
    slots_by_mask = times.select("months", "days").unique().join(slots, how="cross").filter(_HAS_MONTH, _HAS_DAY)
    hours = times.select(*keys, *TIME_MASKS).join(slots_by_mask, ["months", "days"])
    return hours.group_by(*keys, *MONTH_AND_DAY).agg(pl.col("hours").bitwise_or())


def find_process_gaps(data: Dataset, calendar: Calendar) -> pl.DataFrame:
    """The gaps of each place, pollutant and process."""
    return find_gaps(_fill_in_processes(list_times(data), data), (*PLACE, *SERIES), calendar.slots)


def _fill_in_processes(times: pl.DataFrame, data: Dataset) -> pl.DataFrame:
    """Times with the RunSpec's processes where the rows have none. Where neither says, a pollutant is judged whole."""
    has_no_process = pl.col("process").is_null()
    if times.select((has_no_process == IS_ACTIVITY).all()).item():
        return times
    selected = data.table("run_processes", "run", *SERIES).rename({"process": "selected"})
    filled_in = times.filter(has_no_process).join(selected, ["run", "pollutant_id"], how="left")
    filled_in = filled_in.with_columns(process="selected").drop("selected")
    times = pl.concat([times.drop_nulls("process"), filled_in])
    is_judged_whole = pl.col("process").has_nulls().over(*PLACE, "pollutant_id")
    return times.with_columns(pl.when(~is_judged_whole).then("process"))


def find_partial_periods(data: Dataset, calendar: Calendar) -> pl.DataFrame:
    """The periods of each place that lack time, and whether they do so in `activity_only`.

    The checks stop a job at any gap. This is for gaps that were waived: one in a minor process is the user's to judge,
    but a pollutant or its running exhaust that covers part of a period never gets the period's name.
    """
    times = list_times(data)
    columns = [*PLACE, "period", "pollutant_id"]
    partial = [find_unweighable_rows(times, calendar).select(columns)]
    process_gaps = find_process_gaps(data, calendar)
    if process_gaps.height:
        slots = [(period.code, *slot) for period in calendar.periods for slot in calendar.list_slots(period)]
        periods = pl.DataFrame(slots, ["period", *MONTH_AND_DAY], orient="row")
        pollutant_gaps = find_gaps(times, (*PLACE, "pollutant_id"), calendar.slots)
        main_process_gaps = process_gaps.filter((pl.col("process") == RUNNING) | IS_ACTIVITY)
        partial += [gaps.join(periods, MONTH_AND_DAY).select(columns) for gaps in (pollutant_gaps, main_process_gaps)]
    return pl.concat(partial).group_by(*PLACE, "period").agg(activity_only=IS_ACTIVITY.all())
