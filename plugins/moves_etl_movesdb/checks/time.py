"""Checks that the runs cover the time of the periods asked for."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import polars as pl

from moves_etl import Context, Dataset, NotApplicable, check
from moves_etl.domain.periods import WEEKDAY, WEEKEND
from moves_etl.tables.batches import per_batch
from moves_etl_movesdb.runs import coverage
from moves_etl_movesdb.runs.views import times_of
from moves_etl_movesdb.runs.weights import by_calendar, time_gaps, unweighable
from moves_etl_movesdb.transforms.calendar import Calendar, name_months, spans
from moves_etl_movesdb.transforms.periods import Periods
from moves_etl_movesdb.transforms.shape import MOVES_OUTPUT

moves_check = partial(check, shape=MOVES_OUTPUT)
_AS_RUN = "or pass --periods as-run for a table of what did run"


def is_as_run(data: Dataset, context: Context) -> bool:
    return context.options(Periods).fitted(data).as_run


def spans_year(data: Dataset, context: Context) -> bool:
    """Whether the job makes a year's total."""
    if is_as_run(data, context):
        return (data["runs"]["time_step"] == "Year").any()
    return context.options(Periods).calendar.spans_year


def calendar_of(data: Dataset, context: Context) -> Calendar:
    if is_as_run(data, context):
        raise NotApplicable
    return context.options(Periods).calendar


def parts_of(data: Dataset, context: Context) -> list[tuple[Dataset, Calendar]]:
    return by_calendar(data, calendar_of(data, context))


@per_batch
def gaps_of(data: Dataset, context: Context) -> pl.DataFrame:
    return pl.concat(time_gaps(part, times_of(part), calendar) for part, calendar in parts_of(data, context))


def _missing(data: Dataset, context: Context, unit: str) -> pl.DataFrame:
    """One finding for all the pollutants and processes of a county that have the same gap."""
    gaps = gaps_of(data, context).filter(lacks=unit)
    if gaps.is_empty():
        return gaps
    each = gaps.group_by(*coverage.COUNTY, "pollutant_id", "process", "held", maintain_order=True).agg(
        pl.col("month", "day").unique().sort(), pl.first("runs")
    )
    found = each.group_by(*coverage.COUNTY, "held", "month", "day", maintain_order=True).agg(
        pl.col("pollutant_id", "process").drop_nulls().unique().sort(), pl.col("runs").explode().unique().sort()
    )
    messages = [_gap_message(row, unit) for row in found.iter_rows(named=True)]
    return found.select("county", message=pl.Series(messages, dtype=pl.String))


def _gap_message(row: Mapping[str, Any], unit: str) -> str:
    if row["held"] & coverage.SOME:
        gap = f"some {unit}s: they were summed away, and MOVES or a RunSpec says that not all ran"
    elif unit == "month":
        gap = f"{name_months(row['month'])}; it has {name_months(coverage.ids_in(unit, row['held']))}"
    elif unit == "day":
        days = " and ".join({WEEKEND: "weekend days", WEEKDAY: "weekdays"}[day] for day in row["day"])
        gap = f"{days} in {name_months(row['month'])}"
    else:
        gap = f"hours {spans(coverage.ids_in(unit, ~row['held']))} in {name_months(row['month'])}"
    pollutants = [id for id in row["pollutant_id"] if id != coverage.THROUGHPUT]
    what = [f"pollutant {spans(pollutants)}"] if pollutants else []
    what += [f"{'process' if pollutants else 'activity type'} {spans(row['process'])}"] if row["process"] else []
    what += ["activity"] if coverage.THROUGHPUT in row["pollutant_id"] and (pollutants or not what) else []
    runs = ", ".join(row["runs"][:5]) + (" and more" if len(row["runs"]) > 5 else "")
    return f"County {row['county'] or '(none)'}, {row['model']}, lacks {gap} ({'; '.join(what)}; run {runs})."


@moves_check(
    "moves.missing-months",
    "The runs cover every month of the periods",
    remedy="Add runs for those months, say which month stands for which with --month-map FILE, ask for less with "
    f"--periods and --ozone-months, {_AS_RUN}.",
)
def missing_months(data: Dataset, context: Context) -> pl.DataFrame:
    """MOVES sums what ran and never scales up. Judged for each county, model, pollutant and process."""
    return _missing(data, context, "month")


@moves_check(
    "moves.missing-days",
    "The runs cover weekdays and weekend days",
    remedy=f"Select both day types under Time Spans in MOVES, ask for --periods ozone-day, {_AS_RUN}.",
)
def missing_days(data: Dataset, context: Context) -> pl.DataFrame:
    """Each month of a total needs both day types. The ozone day needs weekdays only."""
    return _missing(data, context, "day")


@moves_check(
    "moves.missing-hours",
    "The runs cover all 24 hours",
    remedy=f"Select all hours under Time Spans in MOVES, {_AS_RUN}.",
)
def missing_hours(data: Dataset, context: Context) -> pl.DataFrame:
    """No day, month or year is made of some hours."""
    return _missing(data, context, "hour")


@moves_check(
    "moves.too-coarse",
    "The output is fine enough for the periods",
    message="Run {run} has {time_step} output, or averages, from which {periods} cannot be had.",
    remedy="Set the output time to 24-Hour Day or Hour in MOVES, or ask for other --periods. "
    "A month map and leap days need output by month.",
)
def too_coarse(data: Dataset, context: Context) -> pl.DataFrame:
    """A year's total cannot be split into months, nor a month's into weekdays."""
    rows = pl.concat((unweighable(times_of(part), own) for part, own in parts_of(data, context)), how="diagonal")
    periods = pl.col("period").unique(maintain_order=True)
    return rows.group_by("county", "run", "time_step", maintain_order=True).agg(periods=periods)


@moves_check(
    "moves.time-keys",
    "Months, days and hours fit the output period",
    message="Run {run} is said to have {time_step} output, but has rows with month {month}, day {day}, hour {hour}.",
    remedy="Correct --time-period or the RunSpec, and keep monthID, dayID and hourID in an export.",
)
def time_keys(data: Dataset, context: Context) -> pl.DataFrame:
    """With the wrong output period every weight is wrong: a year's total would be taken for one day, or the reverse."""
    step = pl.col("time_step")
    month, day, hour = (pl.col(unit).fill_null(0) != 0 for unit in coverage.IDS)
    typical = step.is_in(["Hour", "Day", "WkPrt"])
    contradicts = (
        ((step == "Year") & month)
        | ((step == "Month") & ~month)
        | (~typical & day)
        | ((step != "Hour") & hour)
        | (typical & (pl.col("month").is_null() | pl.col("day").is_null()))
        | ((step == "Hour") & pl.col("hour").is_null() & (pl.col("model") == "onroad"))
    ) & ((pl.col("model") == "onroad") | typical)
    invalid = pl.any_horizontal(~pl.col(unit).fill_null(0).is_in([0, *ids]) for unit, ids in coverage.IDS.items())
    # An average day beside the weekday and the weekend day would count the month twice.
    times = times_of(data)
    mixed = [own for own in (month, day, hour) if times.select(own.any() & ~own.all()).item()]
    doubled = [~own & own.any().over("run", *coverage.COUNTY, "pollutant_id") for own in mixed]
    found = times.filter(pl.any_horizontal(contradicts, invalid, *doubled))
    return found.unique(["county", "run"], keep="first", maintain_order=True)


@moves_check(
    "moves.nonroad-period",
    "Nonroad output is a typical day",
    message="Run {run} is a nonroad run with {time_step} output, which is an unweighted sum of typical days.",
    remedy="Set the output time to 24-Hour Day in MOVES, and run again.",
)
def nonroad_period(data: Dataset, context: Context) -> pl.DataFrame:
    """The nonroad model calculates typical days only."""
    rows = times_of(data).filter(pl.col("time_step").is_in(["Month", "Year"]), model="nonroad")
    return rows.unique(["county", "run"], keep="first", maintain_order=True)
