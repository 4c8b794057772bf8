"""Keeps counties and SCCs that do not exist out of every output. A row of totals often has such a code."""

import re

import polars as pl

from moves_etl import Context, Dataset, NotApplicable, check
from moves_etl.domain import species
from moves_etl.domain.sccs import LETTERED_SCC, POINT_SCC
from moves_etl.tables.declared.codes import CodeList
from moves_etl.tables.declared.remarks import find_similar_pollutant
from moves_etl_inventory.transforms.crosswalk import Crosswalk

_COLUMNS = ("source", "line", "county", "tribe", "country", "scc", "pollutant")
_HAS_SECOND_WORD = "[ _-]."


@check(
    "inventory.codes",
    "Every record has a county and an SCC that exist",
    remedy="Correct the code or, if the row is a total, delete it. `moves-etl codes import` loads a newer list.",
)
def unknown_codes(data: Dataset, context: Context) -> pl.DataFrame:
    """For what was not read from MOVES output. EPA's own checks name these in a submission. Since the list of SCCs
    is old, one that it lacks only warns if it has the form of an SCC. A pollutant of the user's own is allowed, unless
    it looks like a main one mistyped."""
    rows = data.table("emissions", *_COLUMNS)
    if not rows["source"].count() or _is_left_to_eis(data, context) or context.options(Crosswalk).own_codes:
        raise NotApplicable
    rows = rows.select(_COLUMNS).drop_nulls("source")
    scc_list = CodeList("scc", context)
    unlisted_sccs = _find_unlisted_sccs(rows["scc"], scc_list)
    impossible_sccs = [code for code in unlisted_sccs if not scc_list.may_exist(code)]
    errors = rows.with_columns(message=_describe_first_error(rows, impossible_sccs, context)).drop_nulls("message")
    scc = pl.col("scc")
    doubtful = rows.filter(scc.is_in(unlisted_sccs), ~scc.is_in(impossible_sccs))
    warnings = doubtful.unique("scc", keep="first", maintain_order=True).with_columns(
        message=pl.format("The SCC {} is not in our list. Check that it is no typing error.", scc),
        level=pl.lit("warning"),
    )
    return pl.concat([errors, warnings], how="diagonal")


def _is_left_to_eis(data: Dataset, context: Context) -> bool:
    """A submission gets EPA's checks, and one that goes to a staging workbook is there to be repaired."""
    is_submission = context.submits or "submission" in data.table("header", "origin")["origin"]
    return is_submission and not context.needs


def _find_unlisted_sccs(sccs: pl.Series, scc_list: CodeList) -> list[str]:
    """The list has no SCCs of point sources, and none of those that end in a letter."""
    distinct = sccs.unique().drop_nulls()
    listable = distinct.filter(~distinct.str.contains(f"{POINT_SCC}|{LETTERED_SCC}"))
    return [code for code in listable if code not in scc_list.codes]


def _describe_first_error(rows: pl.DataFrame, impossible_sccs: list[str], context: Context) -> pl.Expr:
    """Null for a record that has none."""
    county_list = CodeList("county", context)
    impossible_counties = [code for code in rows["county"].unique().drop_nulls() if not county_list.may_exist(code)]
    corrections = _find_mistyped_pollutants(rows["pollutant"], context)
    county, scc, pollutant = pl.col("county"), pl.col("scc"), pl.col("pollutant")
    return (
        pl.when(county.is_in(impossible_counties))
        .then(pl.format("There is no county {}.", county))
        .when(pl.all_horizontal(pl.col("county", "tribe", "country").is_null()))
        .then(pl.lit("The record has no county, so it may be a total."))
        .when(scc.is_in(impossible_sccs))
        .then(pl.format("There is no SCC {}.", scc))
        .when(scc.is_null() & scc.is_not_null().any())
        .then(pl.lit("The record has no SCC, so it may be a total."))
        .when(pollutant.is_in(list(corrections)))
        .then(pl.format("There is no pollutant {}. Did you mean {}?", pollutant, pollutant.replace(corrections)))
    )


def _find_mistyped_pollutants(pollutants: pl.Series, context: Context) -> dict[str, str]:
    """The code that each is likely to mean. One of several words, such as NOX_SUMMER, is taken for the user's own."""
    known_codes = CodeList("pollutant", context, {*species.species()["code"].drop_nulls(), "CO2E"}).codes
    corrections = {}
    for code in set(pollutants.unique().drop_nulls()) - known_codes:
        if re.search(_HAS_SECOND_WORD, code.removesuffix("-PRI")):
            continue
        if correction := find_similar_pollutant(code):
            corrections[code] = correction
    return corrections
