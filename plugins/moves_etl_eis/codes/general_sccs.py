"""Which SCCs are general ones that cover others. A source is reported under one kind or the other, never both."""

from __future__ import annotations

import re

import polars as pl

from moves_etl import Context
from moves_etl.domain.codes.lists import code_list
from moves_etl.domain.sccs import scc_model

# A bare "Total" is not enough: EPA itself reports lamp breakage under 2861000000 and under 2861000010.
_NAME_OF_A_TOTAL = re.compile(r"; Total: (All|Boilers|Woodstoves)[^;]*$")
_OIL_AND_GAS = "2310"  # its totals stand for whatever has no code of its own
_SOLVENTS = "24"
_PAIR_SCHEMA = {"general": pl.String, "detailed": pl.String}
_SECTOR_DIGITS, _SOURCE_DIGITS = 4, 7  # how many of an SCC's first digits give its second and third levels


def find_general_pairs(sccs: pl.Series, context: Context) -> pl.DataFrame:
    """Each `general` SCC among these, with each `detailed` one among them that it covers."""
    sccs = sccs.unique().drop_nulls().sort()
    pairs = {*_pair_by_option_set(sccs, context), *_pair_by_digits(sccs, context)}
    return pl.DataFrame(sorted(pairs), _PAIR_SCHEMA, orient="row")


def _pair_by_option_set(sccs: pl.Series, context: Context) -> list[tuple[str, str]]:
    """In EPA's option sets, A stands for all the sets that begin with B, and B1A for those that begin with B1B."""
    listed = code_list(context, "scc")
    options = listed.filter(listed["option_set"].is_not_null() & listed["code"].is_in(sccs.implode()))
    rows = options.select("code", "option_group", "option_set").rows()
    pairs = []
    for general, group, general_set in rows:
        if not general_set.endswith("A"):
            continue
        covered_sets = general_set.removesuffix("A") + "B"
        for detailed, detailed_group, detailed_set in rows:
            # EPA's table has a degreasing SCC at the head of the poultry group.
            is_same_sector = detailed.startswith(general[:_SECTOR_DIGITS])
            if detailed_group == group and detailed_set.startswith(covered_sets) and is_same_sector:
                pairs.append((general, detailed))
    return pairs


def _pair_by_digits(sccs: pl.Series, context: Context) -> list[tuple[str, str]]:
    """Most SCCs are in no option set. One that is named a total covers those that differ only where it has zeros."""
    candidates = sccs.filter(sccs.str.ends_with("000") & ~sccs.str.starts_with(_OIL_AND_GAS))
    if candidates.is_empty():
        return []
    names = dict(code_list(context, "names").filter(list="scc").select("code", "name").rows())
    pairs = []
    for general, model in candidates.to_frame("scc").with_columns(model=scc_model(pl.col("scc"))).rows():
        if model == "nonroad" or _NAME_OF_A_TOTAL.search(names.get(general, "")):
            is_whole_sector = general.endswith("000000") and (model == "nonroad" or general.startswith(_SOLVENTS))
            prefix = general[: _SECTOR_DIGITS if is_whole_sector else _SOURCE_DIGITS]
            covered = sccs.filter(sccs.str.starts_with(prefix))
            pairs += [(general, detailed) for detailed in covered if detailed != general]
    # A retired code that EPA has merged into the total is added to it, and is no repeat.
    merged_pairs = set(code_list(context, "scc").drop_nulls("successor").select("successor", "code").rows())
    return [pair for pair in pairs if pair not in merged_pairs]
