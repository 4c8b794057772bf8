"""Checks that split runs add up: nothing twice, and no part lost."""

import polars as pl

from moves_etl import Context, Dataset, group_rows, per_batch
from moves_etl_inventory import species
from moves_etl_inventory.calendar import Calendar
from moves_etl_inventory.runs import coverage
from moves_etl_inventory.runs.overlap import overlaps, shared_by_runs
from moves_etl_inventory.runs.shared_activity import DISTANCE, MEASURES, count_once
from moves_etl_inventory.runs.time_checks import calendar_of, gaps_of, moves_check, parts_of
from moves_etl_inventory.runs.views import activity_of, kinds_of, times_of
from moves_etl_inventory.scc import EVAPORATION, REFUELING

SOURCE_TYPES = [11, 21, 31, 32, 41, 42, 43, 51, 52, 53, 54, 61, 62]
_MAIN = {1: "running exhaust", 2: "start exhaust"} | dict.fromkeys(EVAPORATION, "evaporation")
_MAIN |= dict.fromkeys(REFUELING, "refueling")
_EXHAUST = ["running exhaust", "start exhaust"]
_EXPECTED = {
    "onroad": {"CO": _EXHAUST, "NOX": _EXHAUST, "VOC": [*_EXHAUST, "evaporation"]},
    "nonroad": {"VOC": ["running exhaust", "evaporation"]},
}
_KINDS = ("source_type", "fuel_type", "road_type", "sector")
_ADD_THE_RUN = "Add the run that holds it, or run it in MOVES."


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


@per_batch
def _processes(data: Dataset) -> pl.DataFrame:
    """The reported pollutants of each county, each with its main processes, or null where they are not known."""
    times = group_rows(coverage.by_process(times_of(data), data), [*coverage.COUNTY, "pollutant_id", "process"])
    main = pl.col("process").replace_strict(_MAIN, default=None).drop_nulls().unique().sort()
    held = times.filter(species.use() == "report").group_by(*coverage.COUNTY, "pollutant_id")
    return held.agg(main=main, known=~pl.col("process").has_nulls()).sort(*coverage.COUNTY, "pollutant_id")


@moves_check(
    "moves.missing-part",
    "Every county has the pollutants and processes that the others have",
    remedy=f"{_ADD_THE_RUN} If the county was modeled so on purpose, --waive moves.missing-part@COUNTY.",
    shrink=lambda data, context: Dataset(data.shape, {"emissions": _processes(data)}),
)
def missing_part(data: Dataset, context: Context) -> pl.DataFrame:
    """A lost part of a split run leaves a low total that still balances."""
    held = data["emissions"]
    anywhere = held.group_by("year", "model", "pollutant_id").agg(usual=pl.col("main").explode().drop_nulls().unique())
    expected = held.select(coverage.COUNTY).unique().join(anywhere, on=["year", "model"], nulls_equal=True)
    rows = expected.join(held, on=[*coverage.COUNTY, "pollutant_id"], how="left", nulls_equal=True)
    absent = pl.col("usual").list.set_difference("main").list.sort()
    lacks = (
        pl.when(pl.col("known").is_null())
        .then(pl.lit("all"))
        .when(pl.col("known") & (absent.list.len() > 0))
        .then(absent.list.join(" and "))
    )
    rows = rows.with_columns(lacks=lacks, name=pl.format("{} ({})", species.name(), "pollutant_id")).drop_nulls("lacks")
    found = (
        rows.sort(*coverage.COUNTY, "pollutant_id").group_by(*coverage.COUNTY, "lacks", maintain_order=True).agg("name")
    )
    names = pl.col("name").list.join(", ")
    return found.with_columns(
        message=pl.format("The {} runs lack {} of {}, which other counties have.", "model", "lacks", names)
    )


@moves_check(
    "moves.uneven-split",
    "The runs of each kind of vehicle cover the periods",
    message="The runs that hold pollutant {pollutants} of {kind} {id} ({runs}) leave out some or all of month {month}.",
    remedy=_ADD_THE_RUN,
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
    sector = pl.coalesce("sector", pl.col("scc").str.slice(4, 3).cast(pl.Int64, strict=False))  # its digits in the SCC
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


@per_batch
def _driven_and_emitting(data: Dataset) -> tuple[pl.DataFrame, pl.DataFrame]:
    key = (*coverage.COUNTY, "source_type", "road_type")
    driven = activity_of(data).filter(pl.col("activity_id") == DISTANCE, pl.col("quantity") > 0)
    return group_rows(driven, key), group_rows(kinds_of(data), key)


@per_batch
def _distances(data: Dataset, *columns: str) -> pl.DataFrame:
    """What has miles and no emissions rows at all."""
    key, (driven, emitting) = [*coverage.COUNTY, *columns], _driven_and_emitting(data)
    lost = driven.join(emitting, on=key, how="anti", nulls_equal=True)[key]
    return lost.unique().sort(key) if lost.height else lost


@moves_check(
    "moves.lost-county",
    "Every county that has miles has emissions",
    message="The activity table has miles for this county, and the emissions have no row for it.",
    remedy="Export movesoutput again, whole, or add the source that holds the county's emissions.",
    table="activity",
)
def lost_county(data: Dataset, context: Context) -> pl.DataFrame:
    """An export that was cut short or filtered can lose whole counties."""
    return _distances(data)


@moves_check(
    "moves.lost-vehicles",
    "Every source type has its running exhaust",
    level="warning",
    message="Source type {source_type} has {has}, and no {lacks}.",
    remedy=_ADD_THE_RUN,
)
def lost_vehicles(data: Dataset, context: Context) -> pl.DataFrame:
    """A source type with miles should have emissions, on each road too, and one with start exhaust should have running
    exhaust."""
    rows = kinds_of(data)
    blind = rows.filter(pl.col("source_type").is_null())
    driven = (
        _distances(data, "source_type")
        .drop_nulls("source_type")
        .join(blind, on=coverage.COUNTY, how="anti", nulls_equal=True)
    )
    exhaust, kind = rows.filter(pl.col("process").is_in([1, 2])), [*coverage.COUNTY, "source_type", "pollutant_id"]
    started = group_rows(exhaust, kind, (pl.min("process") == 1).alias("running")).drop_nulls("source_type")
    started = started.filter(~pl.col("running") & pl.col("running").any().over(*coverage.COUNTY, "pollutant_id"))
    found = [
        lost.select("county", "source_type", has=pl.lit(has), lacks=pl.lit(lacks)).unique()
        for lost, has, lacks in ((driven, "miles", "emissions"), (started, "start exhaust", "running exhaust"))
    ]
    roads = _distances(data, "road_type").drop_nulls("road_type").join(_distances(data), on=coverage.COUNTY, how="anti")
    roads = roads.join(rows.filter(pl.col("road_type").is_null()), on=coverage.COUNTY, how="anti", nulls_equal=True)
    message = pl.format("Road type {} has miles, and no emissions.", "road_type")
    return pl.concat([*found, roads.select("county", message=message)], how="diagonal").sort(
        "county", "source_type", "has"
    )


@moves_check(
    "moves.source-types",
    "Every source type was modelled",
    level="warning",
    message="The onroad runs have no source type {absent} for {pollutants}.",
    remedy=f"Check that the county has no such vehicles. Otherwise: {_ADD_THE_RUN}",
)
def source_types(data: Dataset, context: Context) -> pl.DataFrame:
    """Without its long-haul trucks a county can lose a fifth of its NOx."""
    calendar_of(data, context)
    columns = [*coverage.COUNTY, "pollutant_id", "source_type"]
    rows = group_rows(kinds_of(data), columns).filter(species.use() == "report", model="onroad")
    held = (
        rows.group_by(columns[:-1])
        .agg("source_type")
        .filter(pl.col("source_type").list.drop_nulls() == pl.col("source_type"))
    )
    absent = held.with_columns(
        absent=pl.lit(SOURCE_TYPES).list.set_difference("source_type").list.sort(), code=species.code()
    )
    found = absent.filter(pl.col("absent").list.len() > 0).group_by("county", "absent")
    return found.agg(pollutants=pl.col("code").unique().sort()).sort("county", "pollutants")


@moves_check(
    "moves.processes",
    "The main processes were modelled",
    level="warning",
    message="The {model} runs have {pollutant} without {absent}.",
    remedy=_ADD_THE_RUN,
)
def processes(data: Dataset, context: Context) -> pl.DataFrame:
    """CO, NOx and VOC need running and start exhaust, and VOC needs evaporation."""
    calendar_of(data, context)
    expected = [(model, code, main) for model, codes in _EXPECTED.items() for code, main in codes.items()]
    usual = pl.DataFrame(expected, ["model", "pollutant", "usual"], orient="row")
    held = _processes(data).filter("known").with_columns(pollutant=species.code())
    rows = held.join(usual, on=["model", "pollutant"], maintain_order="left")
    rows = rows.with_columns(absent=pl.col("usual").list.set_difference("main").list.sort())
    return rows.filter(pl.col("absent").list.len() > 0)
