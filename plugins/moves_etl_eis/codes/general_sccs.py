"""Which SCCs are general ones that cover others. A source is reported under one kind or the other, never both."""

from __future__ import annotations

import re

import polars as pl

from moves_etl import Context
from moves_etl.domain.codes.lists import code_list
from moves_etl.domain.sccs import scc_model

# A bare "Total" is not enough: EPA itself reports lamp breakage under 2861000000 and under 2861000010.
_TOTAL = re.compile(r"; Total: (All|Boilers|Woodstoves)[^;]*$")
_OIL_AND_GAS = "2310"  # its totals stand for whatever has no code of its own
_SOLVENTS = "24"
_PAIR = {"general": pl.String, "detailed": pl.String}


def general_pairs(sccs: pl.Series, context: Context) -> pl.DataFrame:
    """Each `general` SCC among these, with each `detailed` one among them that it covers."""
    sccs = sccs.unique().drop_nulls().sort()
    listed = code_list(context, "scc")
    options = listed.filter(listed["option_set"].is_not_null() & listed["code"].is_in(sccs.implode()))
    pairs = {*_by_option_set(options), *_by_digits(sccs, context)}
    return pl.DataFrame(sorted(pairs), _PAIR, orient="row")


def _by_option_set(options: pl.DataFrame) -> list[tuple[str, str]]:
    """In EPA's option sets, A stands for all the sets that begin with B, and B1A for those that begin with B1B."""
    rows = options.select("code", "option_group", "option_set").rows()
    return [
        (general, detailed)
        for general, group, general_set in rows
        if general_set.endswith("A")
        for detailed, detailed_group, detailed_set in rows
        if detailed_group == group and detailed_set.startswith(f"{general_set[:-1]}B")
        if detailed[:4] == general[:4]  # EPA's table has a degreasing SCC at the head of the poultry group
    ]


def _by_digits(sccs: pl.Series, context: Context) -> list[tuple[str, str]]:
    """Most SCCs are in no option set. One that is named a total covers those that differ only where it has zeros."""
    totals = sccs.filter(sccs.str.ends_with("000") & ~sccs.str.starts_with(_OIL_AND_GAS))
    if totals.is_empty():
        return []
    names = dict(code_list(context, "names").filter(list="scc").select("code", "name").rows())
    pairs = []
    for general, model in totals.to_frame("scc").with_columns(model=scc_model(pl.col("scc"))).rows():
        if model == "nonroad" or _TOTAL.search(names.get(general, "")):
            is_whole_sector = general.endswith("000000") and (model == "nonroad" or general.startswith(_SOLVENTS))
            covered = sccs.filter(sccs.str.starts_with(general[: 4 if is_whole_sector else 7]))
            pairs += [(general, detailed) for detailed in covered if detailed != general]
    # A retired code that EPA has merged into the total is added to it, and is no repeat.
    merged = set(code_list(context, "scc").drop_nulls("successor").select("successor", "code").rows())
    return [pair for pair in pairs if pair not in merged]
