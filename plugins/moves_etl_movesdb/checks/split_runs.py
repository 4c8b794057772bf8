"""Checks that split runs add up: nothing twice, and no part lost."""

import polars as pl

from moves_etl import Context, Dataset
from moves_etl_movesdb.checks import moves_check
from moves_etl_movesdb.checks.job_periods import find_period_gaps, split_by_calendar
from moves_etl_movesdb.runs.activity import find_conflicting_activity, select_checked_activity
from moves_etl_movesdb.runs.calendar import Calendar
from moves_etl_movesdb.runs.columns import (
    FLEET_DIMENSIONS,
    IS_ACTIVITY,
    PLACE,
    PLACE_AND_RUN,
    PROCESS_OR_RUNNING,
    SECTOR,
    drop_places,
)
from moves_etl_movesdb.runs.coverage import TIME_MASKS, list_times
from moves_etl_movesdb.runs.emissions import sum_over_time
from moves_etl_movesdb.runs.gaps import find_gaps
from moves_etl_movesdb.runs.ids import MEASURES, RUNNING
from moves_etl_movesdb.runs.names import name_ids, name_months
from moves_etl_movesdb.runs.overlap import find_overlaps, keep_counties_of_several_runs


@moves_check(
    "moves.overlap",
    "No two runs hold the same emissions",
    message="Runs {run} and {other} both hold {pollutants} for the same place, time and vehicles.",
    remedy="Adding them would double the total. Choose with --runs ID or --runs SOURCE:ID, or leave a source out. "
    "If they differ in what the output does not show, give each its RunSpec.",
)
def overlap(data: Dataset, context: Context) -> pl.DataFrame:
    """MOVES appends a re-run to the same database. Runs that are split by county, month, source type, pollutant or
    process do not overlap, and are added."""
    overlaps = find_overlaps(data)
    return _name_pollutants(overlaps) if overlaps.height else overlaps


@moves_check(
    "moves.repeated-activity",
    "Runs agree on the activity that they repeat",
    table="activity",
    message="Runs {run_right} and {run} give different {measure} for the same vehicles: {amount_right} and {amount}.",
    remedy="Run them on the same inputs and time span, or choose with --runs. If waived, the first run's is used.",
)
def repeated_activity(data: Dataset, context: Context) -> pl.DataFrame:
    """Runs that are split by pollutant or process each repeat the same miles. Equal ones count once."""
    conflicts = find_conflicting_activity(select_checked_activity(data), data["runs"])
    if conflicts.is_empty():
        return conflicts
    keys = ["county", "run_right", "run", "activity_id"]
    largest = conflicts.sort(*keys, "amount").unique(keys, keep="last", maintain_order=True)
    return largest.with_columns(measure=pl.col("activity_id").replace_strict(MEASURES)).drop("scc")


@moves_check(
    "moves.uneven-split",
    "The runs of each kind of vehicle cover the periods",
    message="The runs that hold {pollutants} of {dimension} {id} ({runs}) leave out some or all of {months}.",
    remedy="Add the run that holds it, or run it in MOVES.",
)
def uneven_split(data: Dataset, context: Context) -> pl.DataFrame:
    """Where runs are split by time and also by source type, fuel, road or sector, the others can hide one lost run.
    It is the runs' time that counts, not the rows', since a vehicle may stand idle for a month."""
    findings = [pl.DataFrame()]
    for part, calendar in split_by_calendar(data, context):
        rows = keep_counties_of_several_runs(sum_over_time(part))
        if rows.height:
            rows = drop_places(rows, find_period_gaps(data, context))  # other checks report those
        if rows.height:
            findings.append(_find_uncovered_months(_group_runs(rows), list_times(part), calendar))
    return pl.concat(findings, how="diagonal")


def _group_runs(emissions: pl.DataFrame) -> pl.DataFrame:
    """The list of the runs that hold each pollutant of each `id` of each `dimension`. Running exhaust counts apart."""
    emissions = emissions.with_columns(is_running=PROCESS_OR_RUNNING.eq(RUNNING), sector=SECTOR)
    series = [*PLACE, "pollutant_id", "is_running"]
    ids_by_run = pl.concat(
        emissions.select(*series, "run", id=name, dimension=pl.lit(name.replace("_", " "))).unique()
        for name in FLEET_DIMENSIONS
    )
    keys = [*series, "dimension"]
    stated = ids_by_run.drop_nulls("id")
    # A run that does not break a dimension out may hold any of its IDs.
    summed = ids_by_run.filter(pl.col("id").is_null()).drop("id")
    possible = summed.join(stated.drop("run").unique(), keys, nulls_equal=True)
    return pl.concat([stated, possible], how="diagonal").group_by(*keys, "id").agg(pl.col("run").unique().sort())


def _find_uncovered_months(groups: pl.DataFrame, times: pl.DataFrame, calendar: Calendar) -> pl.DataFrame:
    groups = groups.with_columns(run_names=pl.col("run").list.join(", "))
    keys = [*PLACE, "run_names"]
    members = groups.select(*keys, "run").unique().explode("run")
    times_of_runs = times.filter(~IS_ACTIVITY).select(*PLACE_AND_RUN, *TIME_MASKS).unique()
    gaps = find_gaps(members.join(times_of_runs, PLACE_AND_RUN, nulls_equal=True), keys, calendar.slots)
    by_id = gaps.join(groups, keys, nulls_equal=True).group_by("county", "dimension", "id")
    findings = by_id.agg(
        months=pl.col("month").unique(), pollutants=pl.col("pollutant_id").unique(), runs=pl.min("run_names")
    ).sort("county", "dimension", "id")
    months = pl.Series([name_months(ids) for ids in findings["months"]], dtype=pl.String)
    return _name_pollutants(findings).with_columns(months=months)


def _name_pollutants(rows: pl.DataFrame) -> pl.DataFrame:
    """Puts words in the place of each list of IDs in `pollutants`."""
    names = [name_ids("pollutant_id", ids) for ids in rows["pollutants"]]
    return rows.with_columns(pollutants=pl.Series(names, dtype=pl.String))
