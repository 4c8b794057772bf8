"""Checks that an inventory is whole where it claims to be, whatever it was read from."""

import polars as pl

from moves_etl import Context, Dataset, NotApplicable, check
from moves_etl.domain.names import pollutant_name
from moves_etl.domain.parts import find_missing_parts, list_parts
from moves_etl.domain.points import categorize_scc
from moves_etl.domain.wording import some
from moves_etl_inventory.records import list_problems
from moves_etl_inventory.transforms.crosswalk import AREA_COUNTIES
from moves_etl_inventory.transforms.filter import FILTERED


@check(
    "inventory.partial",
    "What is submitted or tested is not labeled as a part",
    remedy="Make it from whole runs, with no filter that cuts into it. For the part, --waive inventory.partial.",
)
def partial(data: Dataset, context: Context) -> pl.DataFrame:
    """A submission and a budget test claim to be whole. A table's column `scope` says that its rows are not, and
    neither is what a filter by road type, process, model year or, for a budget, vehicle leaves of a total."""
    rows = data.table("emissions", "source", "county", "pollutant", "scope")
    if not rows["scope"].count():
        raise NotApplicable
    # MOVES's rows have no source. Their labels have been judged by the checks of runs, unless a filter gave them.
    is_unjudged = pl.col("source").is_not_null() | pl.col("scope").str.contains(FILTERED)
    labeled = rows.drop_nulls("scope").filter(is_unjudged)
    claimed = [code for code in labeled["pollutant"].drop_nulls().unique() if context.claims_whole(code)]
    groups = labeled.filter(pl.col("pollutant").is_in(claimed)).group_by(
        "source", "county", "scope", maintain_order=True
    )
    parts = groups.agg(pl.col("pollutant").unique().sort())
    messages = [
        f"{some(map(pollutant_name, codes))}: not the whole, but {scope}."
        for scope, codes in parts.select("scope", "pollutant").iter_rows()
    ]
    return parts.select("source", "county", message=pl.Series(messages, dtype=pl.String))


def _shrink_to_parts(data: Dataset, context: Context) -> Dataset:
    if context.summarizes or context.submits:  # a summary compares its scenarios too, and a submission has one year
        return Dataset(data.shape, {})
    columns = ["year", "period", "county", "scc", "pollutant"]
    rows = data.table("emissions", *columns).drop_nulls("year")
    sccs = rows.select(pl.col("scc").unique()).with_columns(category=categorize_scc(pl.col("scc")))
    rows = rows.select(columns).join(sccs, "scc", nulls_equal=True)
    return Dataset(data.shape, {"emissions": list_parts(rows.with_columns(scenario=pl.lit(None, pl.String)))})


@check(
    "totals.uneven-years",
    "Every year has the counties, pollutants and sectors of the others",
    remedy="Add what that year lacks, or filter it out of the others.",
    shrink=_shrink_to_parts,
)
def uneven_years(data: Dataset, context: Context) -> pl.DataFrame:
    """A year that lacks a part looks like a fall in emissions. A summary reports this as summary.uneven."""
    if data.table("emissions", "year")["year"].n_unique() < 2:
        raise NotApplicable
    rows = [(part.county, part.message) for part in find_missing_parts(data["emissions"])]
    return pl.DataFrame(rows, {"county": pl.String, "message": pl.String}, orient="row")


@check(
    AREA_COUNTIES,
    "Every county that a crosswalk puts in an area has emissions",
    remedy="Add the county's run, or take it out of the crosswalk.",
    table="problems",
)
def area_counties(data: Dataset, context: Context) -> pl.DataFrame:
    """An area's total would lack that county."""
    return list_problems(data, AREA_COUNTIES)
