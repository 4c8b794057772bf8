"""Matches the rows of a user's table to an inventory's cells. An empty key means all; * and ? are wildcards."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

import polars as pl

from moves_etl import InputError


def number_rules(table: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """The table with `rule`: the first line of the rows that have the same keys."""
    table = table.with_columns(pl.col(keys).str.to_uppercase())
    return table.with_columns(rule=pl.min("line").over(keys) if keys else pl.min("line"))


def match(rules: pl.DataFrame, cells: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """Each distinct cell that a rule fits, with that `rule`. Two rules for one cell are refused."""
    cells = cells.select(keys).unique(maintain_order=True)
    patterns = rules.select("rule", *keys).unique(maintain_order=True)
    for key in keys:
        held = cells[key].drop_nulls().unique().to_list()
        wild = [text for text in patterns[key].drop_nulls().unique() if "*" in text or "?" in text]
        spelled = {text: [value for value in held if fnmatchcase(value, text)] or [text] for text in wild}
        if spelled:
            values = [spelled.get(text, [text]) for text in patterns[key]]
            patterns = patterns.with_columns(pl.Series(key, values, pl.List(pl.String))).explode(key)
    found = []
    for group in patterns.with_columns(given=pl.struct(pl.col(keys).is_null())).partition_by("given"):
        given = [key for key in keys if not group[key].has_nulls()]
        rows = group.select("rule", *given)
        found.append((cells.join(rows, on=given) if given else cells.join(rows, how="cross")).select(*keys, "rule"))
    matched = pl.concat(found)
    if (twice := matched.filter(pl.len().over(keys) > 1).sort(*keys, "rule")).height:
        cell = ", ".join(f"{key} {twice[key][0]}" for key in keys)
        raise InputError(
            f"{rules['source'][0]}: lines {twice['rule'][0]} and {twice['rule'][1]} both apply to {cell}. "
            "Make them apply to different cells, or put them in two tables, one after the other."
        )
    return matched
