"""Checks that the runs hold the roads and pollutants of a real inventory."""

import polars as pl

from moves_etl import Context, Dataset, NotApplicable, group_rows
from moves_etl_inventory import species
from moves_etl_inventory.runs import coverage
from moves_etl_inventory.runs.selections import OFF_NETWORK
from moves_etl_inventory.runs.time_checks import calendar_of, moves_check
from moves_etl_inventory.runs.views import kinds_of, pollutants_of, times_of
from moves_etl_inventory.shape import MOVES_TOTALS

CRITERIA = ["CO", "NH3", "NOX", "PM10-PRI", "PM25-PRI", "SO2", "VOC"]
_PM_PARTS = ({100, 106, 107}, {110, 116, 117})


@moves_check(
    "moves.off-network-only",
    "Onroad runs have emissions on roads",
    message="The onroad runs ({runs}) have no emissions on any road, only off-network. The total would be far too low.",
    remedy="Select all road types in MOVES, check that the county's miles were imported, and run again. "
    "If only starts and parking are meant, --waive moves.off-network-only.",
)
def off_network_only(data: Dataset, context: Context) -> pl.DataFrame:
    """When MOVES fails to generate activity it still ends well, with tables that hold road type 1 only."""
    calendar_of(data, context)
    rows = kinds_of(data).drop_nulls("quantity")
    rows = rows.select(
        *coverage.COUNTY, "run", on_road=pl.col("road_type").ne_missing(OFF_NETWORK) & (pl.col("quantity") > 0)
    )
    runs = group_rows(rows, [*coverage.COUNTY, "run"], pl.col("on_road").any()).filter(model="onroad")
    counties = runs.group_by("county", "year", maintain_order=True).agg(pl.any("on_road"), runs=pl.col("run").head(5))
    return counties.filter(~pl.col("on_road"))


@moves_check(
    "moves.unknown-pollutant",
    "Every pollutant is known",
    level="warning",
    message="Pollutant ID {pollutant_id} is in no table, so its mass is left out. The ledger has it as {pollutant}.",
    remedy="To report it, pass --set pollutants.include=ID and give it an EIS code in a crosswalk.",
)
def unknown_pollutant(data: Dataset, context: Context) -> pl.DataFrame:
    """A newer MOVES may have pollutants that this release does not know."""
    if context.summarizes:
        raise NotApplicable
    ids = (
        pollutants_of(data)
        .select("county", "pollutant_id")
        .explode("pollutant_id")
        .unique()
        .sort("county", "pollutant_id")
    )
    return ids.filter(species.use() == "unknown").with_columns(pollutant=species.code())


@moves_check(
    "moves.criteria-pollutants",
    "The criteria pollutants were modelled",
    level="warning",
    message="The {model} runs have no {absent}.",
    remedy="Select them under Pollutants and Processes in MOVES. A resubmission erases what it leaves out.",
)
def criteria_pollutants(data: Dataset, context: Context) -> pl.DataFrame:
    """An inventory is expected to hold CO, NH3, NOx, PM10, PM2.5, SO2 and VOC."""
    if context.summarizes:
        raise NotApplicable
    rows = pollutants_of(data).with_columns(absent=pl.lit(CRITERIA).list.set_difference("codes").list.sort())
    return rows.filter(pl.col("absent").list.len() > 0)


@moves_check(
    "moves.brake-and-tire",
    "Onroad PM has its exhaust, brake wear and tire wear",
    level="warning",
    message="The onroad runs have PM without pollutant {absent}, so primary PM is too low.",
    remedy="Select Primary Exhaust Total, Brakewear and Tirewear for PM10 and PM2.5 in MOVES.",
)
def brake_and_tire(data: Dataset, context: Context) -> pl.DataFrame:
    """PM10-PRI is pollutants 100, 106 and 107, and PM25-PRI is 110, 116 and 117."""
    held = pollutants_of(data).filter(model="onroad").select("county", "pollutant_id").rows()
    absent = [(c, sorted(id for parts in _PM_PARTS if parts & set(ids) for id in parts - set(ids))) for c, ids in held]
    return pl.DataFrame(
        [row for row in absent if row[1]], {"county": pl.String, "absent": pl.List(pl.Int64)}, orient="row"
    )


@moves_check(
    "moves.no-particulates",
    "Whatever burns fuel has particulates",
    level="warning",
    shape=MOVES_TOTALS.name,
    message="This SCC has NOx and no PM, though other SCCs have PM. None is made up for it.",
    remedy="Check that the run's PM processes and inputs cover this fuel.",
)
def no_particulates(data: Dataset, context: Context) -> pl.DataFrame:
    """Where a county has PM at all, an SCC that emits NOx should have some."""
    emitted = data["emissions"].filter(pl.col("emissions") > 0).drop_nulls("scc")
    sccs = emitted.group_by(*coverage.COUNTY, "scc").agg(
        nox=(pl.col("pollutant") == "NOX").any(), pm=pl.col("pollutant").is_in(["PM10-PRI", "PM25-PRI"]).any()
    )
    return sccs.filter(pl.col("nox") & ~pl.col("pm") & pl.col("pm").any().over(coverage.COUNTY)).sort("county", "scc")


@moves_check(
    "moves.refuelling",
    "Refueling can be told from the other processes",
    level="warning",
    message="Run {run} does not break out processes, so any refueling in it goes to the vehicles' own SCCs.",
    remedy="Select Emission Process under Output Emissions Detail in MOVES.",
)
def refueling(data: Dataset, context: Context) -> pl.DataFrame:
    """EIS has SCCs of their own for refueling, which only the process column can fill."""
    if context.summarizes:
        raise NotApplicable
    rows = times_of(data).filter(
        pl.col("process").is_null(), pl.col("pollutant_id") != coverage.THROUGHPUT, model="onroad"
    )
    return rows.select("county", "run").unique(maintain_order=True)
