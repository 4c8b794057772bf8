"""Checks that the runs hold the roads and pollutants of a real inventory."""

import polars as pl

from moves_etl import Context, Dataset, NotApplicable
from moves_etl.domain import species
from moves_etl.domain.parts import CRITERIA
from moves_etl.tables.filters import is_kept
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.checks import moves_check
from moves_etl_movesdb.checks.job_periods import is_as_run
from moves_etl_movesdb.runs.columns import IS_ACTIVITY, IS_OFF_NETWORK, IS_ONROAD, PLACE_AND_RUN
from moves_etl_movesdb.runs.coverage import list_times
from moves_etl_movesdb.runs.emissions import list_pollutants, sum_over_time
from moves_etl_movesdb.runs.facts import is_moves6_or_later, list_versions
from moves_etl_movesdb.transforms.pollutants import Pollutants


@moves_check(
    "moves.off-network-only",
    "Onroad runs have emissions on roads",
    message="The onroad runs ({runs}) have no emissions on any road, only off-network. The total would be far too low.",
    remedy="Select all road types in MOVES, check that the county's miles were imported, and run again. "
    "If only starts and parking are meant, --waive moves.off-network-only.",
)
def off_network_only(data: Dataset, context: Context) -> pl.DataFrame:
    """When MOVES fails to generate activity it still ends well, with tables that hold road type 1 only."""
    if is_as_run(data, context):
        raise NotApplicable
    rows = sum_over_time(data).drop_nulls("quantity")
    rows = rows.select(*PLACE_AND_RUN, on_road=~IS_OFF_NETWORK & (pl.col("quantity") > 0))
    runs = group_rows(rows, PLACE_AND_RUN, pl.col("on_road").any()).filter(IS_ONROAD)
    counties = runs.group_by("county", "year", maintain_order=True).agg(pl.any("on_road"), runs=pl.col("run").head(5))
    return counties.filter(~pl.col("on_road"))


@moves_check(
    "moves.unknown-pollutant",
    "Every pollutant is known",
    message="Pollutant ID {pollutant_id} is in no table, so its mass is left out. The ledger has it as {pollutant}.",
    remedy="To report it, pass --set pollutants.include=ID and give it an EIS code in a crosswalk. "
    "To leave it out, --waive moves.unknown-pollutant.",
)
def unknown_pollutant(data: Dataset, context: Context) -> pl.DataFrame:
    """A newer MOVES may have pollutants that this release does not know. So it blocks with a run of MOVES6 or later,
    unless the pollutant is included or filtered out, and else only warns."""
    if context.summarizes:
        raise NotApplicable
    keys = ["county", "pollutant_id"]
    ids = list_pollutants(data).select(keys).explode("pollutant_id").unique().sort(keys)
    unknown = ids.filter(species.pollutant_use() == "unknown").with_columns(pollutant=species.pollutant_code())
    lost_ids = []
    if unknown.height and any(map(is_moves6_or_later, list_versions(data.table("runs")))):
        dropped_ids = context.options(Pollutants).map_ids(unknown, context).filter(use="unknown")["pollutant_id"]
        lost_ids = [id for id in dropped_ids if is_kept("pollutant_id", id, context)]
    is_lost = pl.col("pollutant_id").is_in(lost_ids)
    return unknown.with_columns(level=pl.when(is_lost).then(pl.lit("critical")).otherwise(pl.lit("warning")))


@moves_check(
    "moves.criteria-pollutants",
    "The criteria pollutants were modeled",
    level="warning",
    message="The {model} runs have no {absent}.",
    remedy="Select them under Pollutants and Processes in MOVES. A resubmission erases what it leaves out.",
)
def criteria_pollutants(data: Dataset, context: Context) -> pl.DataFrame:
    """An inventory is expected to hold CO, NH3, NOx, PM10, PM2.5, SO2 and VOC."""
    if context.summarizes:
        raise NotApplicable
    absent = pl.lit(list(CRITERIA)).list.set_difference("codes").list.sort()
    return list_pollutants(data).with_columns(absent=absent).filter(pl.col("absent").list.len() > 0)


@moves_check(
    "moves.refueling",
    "Refueling can be told from the other processes",
    level="warning",
    message="Run {run} does not break out processes, so any refueling in it goes to the vehicles' own SCCs.",
    remedy="Select Emission Process under Output Emissions Detail in MOVES.",
)
def refueling(data: Dataset, context: Context) -> pl.DataFrame:
    """EIS has SCCs of their own for refueling, which only the process column can fill."""
    if context.summarizes:
        raise NotApplicable
    rows = list_times(data).filter(pl.col("process").is_null(), ~IS_ACTIVITY, IS_ONROAD)
    return rows.select("county", "run").unique(maintain_order=True)
