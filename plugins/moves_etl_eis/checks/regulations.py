"""Checks of the regulations that apply to a process."""

from __future__ import annotations

import polars as pl

from moves_etl import Context, Dataset
from moves_etl_eis.checks.factory import (
    CheckFactory,
    is_given,
)
from moves_etl_eis.components import (
    key_columns,
)
from moves_etl_eis.header import inventory_years
from moves_etl_eis.profiles import NONPOINT, NONPOINT_AFTER_2008

regulation = CheckFactory("regulations", NONPOINT)
_IS_LOCAL = pl.col("regulation") == "SLT-0001"
_GIVE_CODE = "Give its EIS code, such as 59D, or SLT-0001 for a state, local or tribal rule."


def _find_unnamed_local_rules(data: Dataset, context: Context) -> pl.DataFrame:
    """All state, local and tribal rules share the code SLT-0001, so the agency's text must say which one is meant."""
    rows = regulation.select_rows(data, "regulation", "agency_text")
    return rows.filter(_IS_LOCAL & ~is_given(rows, "agency_text"))


def _find_repeated_regulations(data: Dataset, context: Context) -> pl.DataFrame:
    """A process may name each active regulation once.

    A regulation is active unless its years leave out the inventory year. Under SLT-0001, each text is another rule.
    """
    rows = regulation.select_rows(data, "regulation", "agency_text", "first_year", "last_year").drop_nulls("regulation")
    year = pl.lit(max(inventory_years(data), default=None), pl.Int64)
    is_inactive = ((pl.col("last_year") < year) | (pl.col("first_year") > year)).fill_null(False)
    local_text = pl.when(_IS_LOCAL).then("agency_text")
    identity = pl.struct(*key_columns(data, "processes", copies=False), "regulation", local_text)
    return rows.filter(~is_inactive).filter(~identity.is_first_distinct())


CHECKS = [
    regulation.for_profiles(NONPOINT_AFTER_2008).require_value(221, "regulation", "regulation's code", _GIVE_CODE),
    regulation.require_code(110, "regulation", "regulation", "regulation", _GIVE_CODE),
    regulation.make_check(
        111,
        "A state, local or tribal regulation is named",
        _find_unnamed_local_rules,
        "The regulation SLT-0001 has no agency text to say which rule it is.",
        "Name the rule in AgencyCodeText.",
        field="agency_text",
    ),
    regulation.make_check(
        220,
        "An active regulation appears once",
        _find_repeated_regulations,
        "The regulation {value} is repeated for one process.",
        "Remove the repeat, or give the one that has ended its last year.",
        field="regulation",
    ),
    regulation.limit_length(247, "agency_text", "regulation's agency text", 100, "critical"),
    regulation.limit_length(248, "regulation_comment", "regulation's comment", 400),
]
