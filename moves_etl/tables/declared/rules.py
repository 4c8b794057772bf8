"""Matches the rows of a user's table to the cells of the data. An empty key means all; * and ? are wildcards."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

import polars as pl

from moves_etl.domain.wording import some
from moves_etl.errors import InputError
from moves_etl.tables.declared.declaration import DeclaredTable


def match_rules(
    rules: pl.DataFrame, cells: pl.DataFrame, declared: DeclaredTable, keys: Sequence[str] = ()
) -> pl.DataFrame:
    """The cells in their order, each with the `rule` that fits it: the first `line` of the rows with those keys.

    `rules` are as `read_table` gave them, and `keys` are by default the table's key. Two rules for one cell are
    refused, and so is a row that fits no cell, if the table `must_match`.
    """
    keys = list(keys or declared.key)
    rules = number_rules(rules, keys)
    matched = _match(rules, cells.select(pl.col(keys).cast(pl.String)), keys)
    if declared.must_match and (message := describe_unmatched(rules, matched, keys)):
        raise InputError(f"{message} Correct their codes, or delete them.")
    numbers = cells.select(pl.col(keys).cast(pl.String)).join(
        matched, keys, how="left", nulls_equal=True, maintain_order="left"
    )
    return cells.with_columns(numbers["rule"])


def number_rules(rules: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """With `rule`: the first line of the rows that have the same keys."""
    return rules.with_columns(rule=pl.min("line").over(keys) if keys else pl.min("line"))


def describe_unmatched(rules: pl.DataFrame, used: pl.DataFrame, keys: Sequence[str]) -> str | None:
    """A sentence that names the rows whose `rule` is not among those used."""
    idle = rules.join(used, on="rule", how="anti", maintain_order="left")
    if idle.is_empty():
        return None
    distinct = idle.select(pl.col(keys).cast(pl.String)).unique(maintain_order=True)
    codes = [" ".join(filter(None, row)) or "any" for row in distinct.iter_rows()]
    place = f"{idle['source'][0]}:{idle['line'][0]}"
    return f"{place}: {idle.height} row(s), from this one on, match no emissions: {some(codes)}."


def _match(rules: pl.DataFrame, cells: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """Each distinct cell that a rule fits."""
    cells = cells.unique(maintain_order=True)
    patterns = rules.select("rule", pl.col(keys).cast(pl.String)).unique(maintain_order=True)
    for key in keys:
        held = cells[key].drop_nulls().unique().to_list()
        wild = [text for text in patterns[key].drop_nulls().unique() if "*" in text or "?" in text]
        spelled = {text: [value for value in held if fnmatchcase(value, text)] or [text] for text in wild}
        if spelled:
            values = [spelled.get(text, [text]) for text in patterns[key]]
            patterns = patterns.with_columns(pl.Series(key, values, pl.List(pl.String))).explode(key)
    found = [cells.clear().with_columns(rule=pl.lit(None, pl.Int64))]
    for group in patterns.with_columns(given=pl.struct(pl.col(keys).is_null())).partition_by("given"):
        given = [key for key in keys if not group[key].has_nulls()]
        rows = group.select("rule", *given)
        found.append((cells.join(rows, on=given) if given else cells.join(rows, how="cross")).select(*keys, "rule"))
    matched = pl.concat(found)
    if (twice := matched.filter(pl.len().over(keys) > 1).sort(*keys, "rule")).height:
        cell = ", ".join(f"{key} {twice[key][0]}" for key in keys if twice[key][0] is not None)
        raise InputError(
            f"{rules['source'][0]}: lines {twice['rule'][0]} and {twice['rule'][1]} both apply to {cell}. "
            "Make them apply to different cells, or put them in two tables, one after the other."
        )
    return matched
