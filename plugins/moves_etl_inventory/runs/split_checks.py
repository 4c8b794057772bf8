"""Checks that split runs add up: nothing twice, and no part lost."""

import polars as pl

from moves_etl import Context, Dataset
from moves_etl_inventory import species
from moves_etl_inventory.runs import cover
from moves_etl_inventory.runs.overlap import overlaps, shared_by_runs
from moves_etl_inventory.runs.repeats import MEASURES, count_once, usable_activity
from moves_etl_inventory.runs.time_checks import calendar_of, gaps_of, moves_check, times_of
from moves_etl_inventory.scc import EVAPORATION, REFUELLING

SOURCE_TYPES = [11, 21, 31, 32, 41, 42, 43, 51, 52, 53, 54, 61, 62]
_MAIN = {1: "running exhaust", 2: "start exhaust"} | dict.fromkeys(EVAPORATION, "evaporation")
_MAIN |= dict.fromkeys(REFUELLING, "refuelling")
_EXHAUST = ["running exhaust", "start exhaust"]
_EXPECTED = {
    "onroad": {"CO": _EXHAUST, "NOX": _EXHAUST, "VOC": [*_EXHAUST, "evaporation"]},
    "nonroad": {"VOC": ["running exhaust", "evaporation"]},
}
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
    _, differing = count_once(usable_activity(data), data["runs"])
    if differing.is_empty():
        return differing
    pair = ["county", "run_right", "run", "activity_id"]
    first = differing.sort(*pair, "amount").unique(pair, keep="last", maintain_order=True)
    return first.with_columns(measure=pl.col("activity_id").replace_strict(MEASURES)).drop("scc")


def _processes(data: Dataset, context: Context | None = None) -> Dataset:
    """The reported pollutants of each county, each with its main processes, or null where they are not known."""
    times = cover.by_process(times_of(data), data).select(*cover.COUNTY, "pollutant_id", "process").unique()
    main = pl.col("process").replace_strict(_MAIN, default=None).drop_nulls().unique().sort()
    held = times.filter(species.use() == "report").group_by(*cover.COUNTY, "pollutant_id")
    rows = held.agg(main=main, known=~pl.col("process").has_nulls()).sort(*cover.COUNTY, "pollutant_id")
    return Dataset(data.shape, {"emissions": rows})


@moves_check(
    "moves.missing-part",
    "Every county has the pollutants and processes that the others have",
    remedy=f"{_ADD_THE_RUN} If the county was modelled so on purpose, --waive moves.missing-part@COUNTY.",
    shrink=_processes,
)
def missing_part(data: Dataset, context: Context) -> pl.DataFrame:
    """A lost part of a split run leaves a low total that still balances."""
    held = data["emissions"]
    anywhere = held.group_by("year", "model", "pollutant_id").agg(usual=pl.col("main").explode().drop_nulls().unique())
    expected = held.select(cover.COUNTY).unique().join(anywhere, on=["year", "model"], nulls_equal=True)
    rows = expected.join(held, on=[*cover.COUNTY, "pollutant_id"], how="left", nulls_equal=True)
    absent = pl.col("usual").list.set_difference("main").list.sort()
    lacks = (
        pl.when(pl.col("known").is_null())
        .then(pl.lit("all"))
        .when(pl.col("known") & (absent.list.len() > 0))
        .then(absent.list.join(" and "))
    )
    rows = rows.with_columns(lacks=lacks, name=pl.format("{} ({})", species.name(), "pollutant_id")).drop_nulls("lacks")
    found = rows.sort(*cover.COUNTY, "pollutant_id").group_by(*cover.COUNTY, "lacks", maintain_order=True).agg("name")
    names = pl.col("name").list.join(", ")
    return found.with_columns(
        message=pl.format("The {} runs lack {} of {}, which other counties have.", "model", "lacks", names)
    )


@moves_check(
    "moves.uneven-split",
    "Each source type's runs cover the periods",
    message="The runs that hold source type {source_type} ({runs}) leave out some or all of month {month}.",
    remedy=_ADD_THE_RUN,
)
def uneven_split(data: Dataset, context: Context) -> pl.DataFrame:
    """Where runs are split by source type and by time, the other source types can hide one lost run."""
    calendar = calendar_of(context)
    columns = [*cover.COUNTY, "run", "source_type"]
    holders = shared_by_runs(data.table("emissions", *columns).select(columns)).drop_nulls("source_type").unique()
    holders = holders.join(gaps_of(data, context), on=cover.COUNTY, how="anti", nulls_equal=True)
    if holders.is_empty():
        return holders
    ran = times_of(data).filter(pl.col("pollutant_id") != cover.THROUGHPUT).select(*columns[:-1], *cover.MASKS).unique()
    # A run that does not break source types out may hold any of them.
    blind = ran.join(holders, on=columns[:-1], how="anti", nulls_equal=True)
    blind = blind.join(holders.select(*cover.COUNTY, "source_type").unique(), on=cover.COUNTY, nulls_equal=True)
    times = pl.concat([holders.join(ran, on=columns[:-1], nulls_equal=True), blind], how="diagonal")
    slots = [slot for period in calendar.periods for slot in calendar.slots(period)]
    gaps = cover.gaps(times, (*cover.COUNTY, "source_type"), slots).group_by(
        "county", "source_type", maintain_order=True
    )
    return gaps.agg(pl.col("month").unique().sort(), pl.col("runs").first().list.head(5))


@moves_check(
    "moves.source-types",
    "Every source type was modelled",
    level="warning",
    message="The onroad runs have no source type {absent} for {pollutants}.",
    remedy=f"Check that the county has no such vehicles. Otherwise: {_ADD_THE_RUN}",
)
def source_types(data: Dataset, context: Context) -> pl.DataFrame:
    """Without its long-haul trucks a county can lose a fifth of its NOx."""
    calendar_of(context)
    columns = [*cover.COUNTY, "pollutant_id", "source_type"]
    rows = data.table("emissions", *columns).select(columns).unique().filter(species.use() == "report", model="onroad")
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
    calendar_of(context)
    expected = [(model, code, main) for model, codes in _EXPECTED.items() for code, main in codes.items()]
    usual = pl.DataFrame(expected, ["model", "pollutant", "usual"], orient="row")
    held = _processes(data)["emissions"].filter("known").with_columns(pollutant=species.code())
    rows = held.join(usual, on=["model", "pollutant"], maintain_order="left")
    rows = rows.with_columns(absent=pl.col("usual").list.set_difference("main").list.sort())
    return rows.filter(pl.col("absent").list.len() > 0)
