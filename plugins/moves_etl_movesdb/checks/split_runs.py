"""Checks that split runs add up: nothing twice, and no part lost."""

import polars as pl

from moves_etl import Context, Dataset
from moves_etl.domain.sccs import sector_of
from moves_etl_movesdb.checks.time import gaps_of, moves_check, parts_of
from moves_etl_movesdb.runs import coverage
from moves_etl_movesdb.runs.overlap import overlaps, shared_by_runs
from moves_etl_movesdb.runs.shared_activity import MEASURES, count_once
from moves_etl_movesdb.runs.views import activity_of, kinds_of, times_of
from moves_etl_movesdb.transforms.calendar import Calendar

_KINDS = ("source_type", "fuel_type", "road_type", "sector")


@moves_check(
    "moves.overlap",
    "No two runs hold the same emissions",
    message="Runs {run} and {other} both hold pollutant {pollutants} for the same place, time and vehicles.",
    remedy="Adding them would double the total. Choose with --runs ID or --runs SOURCE:ID, or leave a source out. "
    "If they differ in what the output does not show, give each its RunSpec.",
)
def overlap(data: Dataset, context: Context) -> pl.DataFrame:
    """MOVES appends a re-run to the same database. Runs that are split by county, month, source type, pollutant or
    process do not overlap, and are added."""
    return overlaps(data)


@moves_check(
    "moves.repeated-activity",
    "Runs agree on the activity that they repeat",
    table="activity",
    message="Runs {run_right} and {run} give different {measure} for the same vehicles: {amount_right} and {amount}.",
    remedy="Run them on the same inputs and time span, or choose with --runs. If waived, the first run's is used.",
)
def repeated_activity(data: Dataset, context: Context) -> pl.DataFrame:
    """Runs that are split by pollutant or process each repeat the same miles. Equal ones count once."""
    _, differing = count_once(activity_of(data), data["runs"])
    if differing.is_empty():
        return differing
    pair = ["county", "run_right", "run", "activity_id"]
    first = differing.sort(*pair, "amount").unique(pair, keep="last", maintain_order=True)
    return first.with_columns(measure=pl.col("activity_id").replace_strict(MEASURES)).drop("scc")


@moves_check(
    "moves.uneven-split",
    "The runs of each kind of vehicle cover the periods",
    message="The runs that hold pollutant {pollutants} of {kind} {id} ({runs}) leave out some or all of month {month}.",
    remedy="Add the run that holds it, or run it in MOVES.",
)
def uneven_split(data: Dataset, context: Context) -> pl.DataFrame:
    """Where runs are split by time and also by source type, fuel, road or sector, the others can hide one lost run.
    It is the runs' time that counts, not the rows', since a vehicle may stand idle for a month."""
    parts = (_uneven(part, calendar, gaps_of(data, context)) for part, calendar in parts_of(data, context))
    return pl.concat([found for found in parts if found.height] or [pl.DataFrame()])


def _uneven(data: Dataset, calendar: Calendar, known_gaps: pl.DataFrame) -> pl.DataFrame:
    rows = shared_by_runs(kinds_of(data))
    if rows.height:
        rows = rows.join(known_gaps, on=coverage.COUNTY, how="anti", nulls_equal=True)
    if rows.is_empty():
        return rows
    held = [*coverage.COUNTY, "pollutant_id", "running", "kind"]
    sector = pl.coalesce("sector", sector_of(pl.col("scc")))
    rows = rows.with_columns(running=pl.col("process").fill_null(1) == 1, sector=sector)
    holders = pl.concat(
        rows.select(*held[:-1], "run", id=kind, kind=pl.lit(kind.replace("_", " "))).unique() for kind in _KINDS
    )
    named = holders.drop_nulls("id")
    # A run that does not break a kind out may hold any of its values.
    blind = (
        holders.filter(pl.col("id").is_null()).drop("id").join(named.drop("run").unique(), on=held, nulls_equal=True)
    )
    ran = (
        times_of(data)
        .filter(pl.col("pollutant_id") != coverage.THROUGHPUT)
        .select(*coverage.COUNTY, "run", *coverage.MASKS)
    )
    groups = pl.concat([named, blind], how="diagonal").group_by(*held, "id").agg(pl.col("run").unique().sort())
    groups = groups.with_columns(team=pl.col("run").list.join(", "))
    teams = groups.select(*coverage.COUNTY, "team", "run").unique().explode("run")
    times = teams.join(ran.unique(), on=[*coverage.COUNTY, "run"], nulls_equal=True)
    slots = [slot for period in calendar.periods for slot in calendar.slots(period)]
    gaps = coverage.gaps(times, (*coverage.COUNTY, "team"), slots).join(
        groups, on=[*coverage.COUNTY, "team"], nulls_equal=True
    )
    found = gaps.group_by("county", "kind", "id").agg(
        pl.col("month").unique().sort(), pollutants=pl.col("pollutant_id").unique().sort(), runs=pl.min("team")
    )
    return found.sort("county", "kind", "id")
