"""Checks that an inventory is whole where it claims to be, whatever it was read from."""

import polars as pl

from moves_etl import Context, Dataset, NotApplicable, check
from moves_etl.domain.parts import missing_parts, parts_of
from moves_etl.domain.sccs import scc_model
from moves_etl.domain.wording import some
from moves_etl_inventory.crosswalk import AREA_COUNTIES
from moves_etl_inventory.filter import FILTERED


@check(
    "inventory.partial",
    "What is submitted or tested is no labeled part",
    remedy="Make it from whole runs, with no filter that cuts into it. For the part, --waive inventory.partial.",
)
def partial(data: Dataset, context: Context) -> pl.DataFrame:
    """A submission and a budget test claim to be whole. A table's column `scope` says that its rows are not, and
    neither is what a filter by road type, process, model year or, for a budget, vehicle leaves of a total."""
    rows = data.table("emissions", "source", "county", "pollutant", "scope")
    if not rows["scope"].count():
        raise NotApplicable
    # The labels of MOVES output have been judged by the checks of its runs.
    rows = rows.filter(
        pl.col("scope").is_not_null(), pl.col("source").is_not_null() | pl.col("scope").str.contains(FILTERED)
    )
    claimed = [code for code in rows["pollutant"].drop_nulls().unique() if context.claims_whole(code)]
    parts = rows.filter(pl.col("pollutant").is_in(claimed)).group_by("source", "county", "scope", maintain_order=True)
    found = parts.agg(pl.col("pollutant").unique().sort())
    messages = [f"{some(pollutants)}: not the whole, but {scope}." for _, _, scope, pollutants in found.rows()]
    return found.select("source", "county", message=pl.Series(messages, dtype=pl.String))


def _parts(data: Dataset, context: Context) -> Dataset:
    if context.summarizes or context.submits:  # a summary compares its scenarios too, and a submission has one year
        return Dataset(data.shape, {})
    rows = data.table("emissions", "year", "period", "county", "scc", "pollutant").drop_nulls("year")
    sccs = rows.select(pl.col("scc").unique()).with_columns(category=scc_model(pl.col("scc")).fill_null("nonpoint"))
    rows = rows["year", "period", "county", "scc", "pollutant"].join(sccs, "scc", nulls_equal=True)
    return Dataset(data.shape, {"emissions": parts_of(rows.with_columns(scenario=pl.lit(None, pl.String)))})


@check(
    "totals.uneven-years",
    "Every year has the counties, pollutants and sectors of the others",
    remedy="Add what that year lacks, or filter it out of the others.",
    shrink=_parts,
)
def uneven_years(data: Dataset, context: Context) -> pl.DataFrame:
    """A year that lacks a part looks like a fall in emissions. A summary reports this as summary.uneven."""
    if data.table("emissions", "year")["year"].n_unique() < 2:
        raise NotApplicable
    rows = [(part.county, part.message) for part in missing_parts(data["emissions"])]
    return pl.DataFrame(rows, {"county": pl.String, "message": pl.String}, orient="row")


@check(
    AREA_COUNTIES,
    "Every county that a crosswalk puts in an area has emissions",
    remedy="Add the county's run, or take it out of the crosswalk.",
    table="problems",
)
def area_counties(data: Dataset, context: Context) -> pl.DataFrame:
    """An area's total would lack that county."""
    return data.table("problems", "check", "message").filter(check=AREA_COUNTIES)
