"""Checks of the regulations that apply to a process."""

from __future__ import annotations

import polars as pl

from moves_etl import Context, Dataset
from moves_etl_eis.checks.rules import Rules, given
from moves_etl_eis.components import keys
from moves_etl_eis.header import years
from moves_etl_eis.profiles import LATER_NONPOINT, NONPOINT

regulation = Rules("regulations", NONPOINT)
_LOCAL = pl.col("regulation") == "SLT-0001"
_CODE = "Give its EIS code, such as 59D, or SLT-0001 for a state, local or tribal rule."


def _unnamed(data: Dataset, context: Context) -> pl.DataFrame:
    """All state, local and tribal rules share the code SLT-0001, so the agency's text must say which one is meant."""
    rows = regulation.values(data, "regulation", "agency_text")
    return rows.filter(_LOCAL & ~given(rows, "agency_text"))


def _repeated(data: Dataset, context: Context) -> pl.DataFrame:
    """A process may name each active regulation once.

    A regulation is active unless its years leave out the inventory year. Under SLT-0001, each text is another rule.
    """
    rows = regulation.values(data, "regulation", "agency_text", "first_year", "last_year").drop_nulls("regulation")
    year = pl.lit(max(years(data), default=None), pl.Int64)
    lapsed = ((pl.col("last_year") < year) | (pl.col("first_year") > year)).fill_null(False)
    rule = pl.struct(*keys(data, "processes", copies=False), "regulation", pl.when(_LOCAL).then("agency_text"))
    return rows.filter(~lapsed).filter(~rule.is_first_distinct())


CHECKS = [
    regulation.only(LATER_NONPOINT).present(221, "regulation", "regulation's code", _CODE),
    regulation.code(110, "regulation", "regulation", "regulation", _CODE),
    regulation.rule(
        111,
        "A state, local or tribal regulation is named",
        _unnamed,
        "The regulation SLT-0001 has no agency text to say which rule it is.",
        "Name the rule in AgencyCodeText.",
        field="agency_text",
    ),
    regulation.rule(
        220,
        "An active regulation appears once",
        _repeated,
        "The regulation {value} is repeated for one process.",
        "Remove the repeat, or give the one that has ended its last year.",
        field="regulation",
    ),
    regulation.width(247, "agency_text", "regulation's agency text", 100, "critical"),
    regulation.width(248, "regulation_comment", "regulation's comment", 400),
]
