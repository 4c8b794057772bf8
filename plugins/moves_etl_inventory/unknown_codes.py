"""Keeps counties and SCCs that do not exist out of every output. A row of totals often has such a code."""

import re

import polars as pl

from moves_etl import Context, Dataset, NotApplicable, check
from moves_etl.domain import species
from moves_etl.tables.declared.codes import CodeList
from moves_etl.tables.declared.remarks import mistyped_pollutant
from moves_etl_inventory.crosswalk import Crosswalk

_POINT_SCC = r"^[1-6][0-9]{7}$"
_BEFORE_MOVES = r"^22(01|30)[0-9]{5}[A-Z]$"


@check(
    "inventory.codes",
    "Every record has a county and an SCC that exist",
    remedy="Correct the code or, if the row is a total, delete it. `moves-etl codes import` loads a newer list.",
)
def unknown_codes(data: Dataset, context: Context) -> pl.DataFrame:
    """For what was not read from MOVES output. EPA's own checks name these in a submission. Since the list of SCCs
    is old, one that it lacks only warns if it has the form of an SCC. A pollutant of the user's own is allowed, unless
    it looks like a main one mistyped."""
    rows = data.table("emissions", "source", "line", "county", "tribe", "country", "scc", "pollutant")
    # A submission gets EPA's checks, and one that goes to a staging workbook is there to be repaired.
    is_left_to_eis = context.submits or "submission" in data.table("header", "origin")["origin"]
    if (is_left_to_eis and not context.needs) or not rows["source"].count() or context.options(Crosswalk).own_codes:
        raise NotApplicable
    rows = rows.select("source", "line", "county", "tribe", "country", "scc", "pollutant").drop_nulls("source")
    counties, sccs = CodeList("county", context), CodeList("scc", context)
    no_county = [code for code in rows["county"].unique().drop_nulls() if not counties.may_exist(code)]
    held = rows["scc"].unique().drop_nulls()
    unlisted = [
        code for code in held.filter(~held.str.contains(f"{_POINT_SCC}|{_BEFORE_MOVES}")) if code not in sccs.codes
    ]
    no_scc = [code for code in unlisted if not sccs.may_exist(code)]
    pollutants = CodeList("pollutant", context, {*species.species()["code"].drop_nulls(), "CO2E"})
    odd = set(rows["pollutant"].unique().drop_nulls()) - pollutants.codes
    meant = {
        code: near
        for code in odd
        if not re.search("[ _-].", code.removesuffix("-PRI")) and (near := mistyped_pollutant(code))
    }
    county, scc, pollutant = pl.col("county"), pl.col("scc"), pl.col("pollutant")
    message = (
        pl.when(county.is_in(no_county))
        .then(pl.format("There is no county {}.", county))
        .when(pl.all_horizontal(pl.col("county", "tribe", "country").is_null()))
        .then(pl.lit("The record has no county, so it may be a total."))
        .when(scc.is_in(no_scc))
        .then(pl.format("There is no SCC {}.", scc))
        .when(scc.is_null() & scc.is_not_null().any())
        .then(pl.lit("The record has no SCC, so it may be a total."))
        .when(pollutant.is_in(list(meant)))
        .then(pl.format("There is no pollutant {}. Did you mean {}?", pollutant, pollutant.replace(meant)))
    )
    wrong = rows.with_columns(message=message).drop_nulls("message")
    doubted = rows.filter(scc.is_in(unlisted), ~scc.is_in(no_scc)).unique("scc", keep="first", maintain_order=True)
    doubt = pl.format("The SCC {} is not in our list. Check that it is no typing error.", scc)
    return pl.concat([wrong, doubted.with_columns(message=doubt, level=pl.lit("warning"))], how="diagonal")
