"""Checks that the runs cover the time of the periods asked for."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from moves_etl import Context, Dataset
from moves_etl.domain.periods import period_name
from moves_etl.domain.wording import some
from moves_etl_movesdb.checks import moves_check
from moves_etl_movesdb.checks.job_periods import find_period_gaps, split_by_calendar
from moves_etl_movesdb.runs.columns import IS_ONROAD, MONTH_AND_DAY, PLACE, PLACE_AND_RUN, SERIES
from moves_etl_movesdb.runs.coverage import TIME_IDS, UNKNOWN_PART, from_mask, list_times
from moves_etl_movesdb.runs.ids import ACTIVITY_AS_POLLUTANT
from moves_etl_movesdb.runs.names import name_ids, name_months, name_spans
from moves_etl_movesdb.runs.weights import find_unweighable_rows

_OR_AS_RUN = "or pass --periods as-run for a table of what did run"
_MOST_RUNS = 5


@moves_check(
    "moves.missing-months",
    "The runs cover every month of the periods",
    remedy="Add runs for those months, say which month stands for which with --month-map FILE, ask for less with "
    f"--periods and --ozone-months, {_OR_AS_RUN}.",
)
def missing_months(data: Dataset, context: Context) -> pl.DataFrame:
    """MOVES sums what ran and never scales up. Judged for each county, model, pollutant and process."""
    return _report_gaps(data, context, "month")


@moves_check(
    "moves.missing-days",
    "The runs cover weekdays and weekend days",
    remedy=f"Select both day types under Time Spans in MOVES, ask for --periods ozone-day, {_OR_AS_RUN}.",
)
def missing_days(data: Dataset, context: Context) -> pl.DataFrame:
    """Each month of a total needs both day types. The ozone day needs weekdays only."""
    return _report_gaps(data, context, "day")


@moves_check(
    "moves.missing-hours",
    "The runs cover all 24 hours",
    remedy=f"Select all hours under Time Spans in MOVES, {_OR_AS_RUN}.",
)
def missing_hours(data: Dataset, context: Context) -> pl.DataFrame:
    """No day, month or year is made of some hours."""
    return _report_gaps(data, context, "hour")


@moves_check(
    "moves.too-coarse",
    "The output is fine enough for the periods",
    message="Run {run} has {time_step} output, or averages, from which these periods cannot be had: {periods}.",
    remedy="Set the output time to 24-Hour Day or Hour in MOVES, or ask for other --periods. "
    "A month map and leap days need output by month.",
)
def too_coarse(data: Dataset, context: Context) -> pl.DataFrame:
    """A year's total cannot be split into months, nor a month's into weekdays."""
    parts = split_by_calendar(data, context)
    rows = pl.concat((find_unweighable_rows(list_times(part), calendar) for part, calendar in parts), how="diagonal")
    names = {code: period_name(code) for code in rows["period"].unique()}
    periods = pl.col("period").replace(names).unique(maintain_order=True)
    return rows.group_by("county", "run", "time_step", maintain_order=True).agg(periods=periods)


@moves_check(
    "moves.time-keys",
    "Months, days and hours fit the output period",
    message="Run {run} is said to have {time_step} output, but has rows with month {month}, day {day}, hour {hour}.",
    remedy="Correct --time-period or the RunSpec, and keep monthID, dayID and hourID in an export.",
)
def time_keys(data: Dataset, context: Context) -> pl.DataFrame:
    """With the wrong output period every weight is wrong: a year's total would be taken for one day, or the reverse."""
    times = list_times(data)
    has_invalid_id = [~pl.col(unit).fill_null(0).is_in([0, *ids]) for unit, ids in TIME_IDS.items()]
    is_wrong = pl.any_horizontal(_contradicts_time_step(), *has_invalid_id, *_is_average_beside_parts(times))
    return times.filter(is_wrong).unique(["county", "run"], keep="first", maintain_order=True)


def _has(unit: str) -> pl.Expr:
    """Whether a row is of one month, day type or hour. An ID of 0 stands for their average."""
    return pl.col(unit).fill_null(0) != 0


def _contradicts_time_step() -> pl.Expr:
    step = pl.col("time_step")
    is_typical_day = step.is_in(["Hour", "Day", "WkPrt"])
    contradicts = (
        ((step == "Year") & _has("month"))
        | ((step == "Month") & ~_has("month"))
        | (~is_typical_day & _has("day"))
        | ((step != "Hour") & _has("hour"))
        | (is_typical_day & (pl.col("month").is_null() | pl.col("day").is_null()))
        | ((step == "Hour") & pl.col("hour").is_null() & IS_ONROAD)
    )
    return contradicts & (IS_ONROAD | is_typical_day)  # moves.nonroad-period reports the rest


def _is_average_beside_parts(times: pl.DataFrame) -> list[pl.Expr]:
    """An average day beside the weekday and the weekend day would count the month twice. So for months and hours."""
    mixed_units = [unit for unit in TIME_IDS if times.select(_has(unit).any() & ~_has(unit).all()).item()]
    return [~_has(unit) & _has(unit).any().over(*PLACE_AND_RUN, "pollutant_id") for unit in mixed_units]


@moves_check(
    "moves.nonroad-period",
    "Nonroad output is a typical day",
    message="Run {run} is a nonroad run with {time_step} output, which is an unweighted sum of typical days.",
    remedy="Set the output time to 24-Hour Day in MOVES, and run again.",
)
def nonroad_period(data: Dataset, context: Context) -> pl.DataFrame:
    """The nonroad model calculates typical days only."""
    rows = list_times(data).filter(pl.col("time_step").is_in(["Month", "Year"]), model="nonroad")
    return rows.unique(["county", "run"], keep="first", maintain_order=True)


def _report_gaps(data: Dataset, context: Context, unit: str) -> pl.DataFrame:
    """One finding for all the pollutants and processes of a place that lack the same months, day types or hours."""
    gaps = find_period_gaps(data, context).filter(lacks=unit)
    if gaps.is_empty():
        return gaps
    by_series = gaps.group_by(*PLACE, *SERIES, "covered", maintain_order=True).agg(
        pl.col(MONTH_AND_DAY).unique().sort(), pl.first("runs")
    )
    by_gap = by_series.group_by(*PLACE, "covered", *MONTH_AND_DAY, maintain_order=True).agg(
        pl.col(SERIES).drop_nulls().unique().sort(), pl.col("runs").explode().unique().sort()
    )
    messages = [
        f"County {gap['county'] or '(none)'}, {gap['model']}, lacks {_name_absent_time(gap, unit)} "
        f"({_name_series(gap)}; run {some(gap['runs'], _MOST_RUNS)})."
        for gap in by_gap.iter_rows(named=True)
    ]
    return by_gap.select("county", message=pl.Series(messages, dtype=pl.String))


def _name_absent_time(gap: Mapping[str, Any], unit: str) -> str:
    if gap["covered"] & UNKNOWN_PART:
        return f"some {unit}s: they were summed away, and MOVES or a RunSpec says that not all ran"
    months = name_months(gap["month"])
    if unit == "month":
        return f"{months}; it has {name_months(from_mask(unit, gap['covered']))}"
    if unit == "day":
        return f"{name_ids('day', gap['day'])} in {months}"
    return f"hours {name_spans(from_mask(unit, ~gap['covered']))} in {months}"


def _name_series(gap: Mapping[str, Any]) -> str:
    pollutants = [id for id in gap["pollutant_id"] if id != ACTIVITY_AS_POLLUTANT]
    if not pollutants:  # the types of activity then stand in the place of processes
        return f"activity type {name_spans(gap['process'])}" if gap["process"] else "activity"
    names = [name_ids("pollutant_id", pollutants)]
    if gap["process"]:
        names.append(name_ids("process", gap["process"]))
    if ACTIVITY_AS_POLLUTANT in gap["pollutant_id"]:
        names.append("activity")
    return "; ".join(names)
