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
    cell_keys = cells.select(pl.col(keys).cast(pl.String))
    matches = _match_cells(rules, cell_keys.unique(maintain_order=True), keys)
    _refuse_overlap(
        matches, keys, rules, "Make them apply to different cells, or put them in two tables, one after the other."
    )
    if declared.must_match and (message := describe_unmatched(rules, matches, keys)):
        raise InputError(f"{message} Correct their codes, or delete them.")
    matched_cells = cell_keys.join(matches, keys, how="left", nulls_equal=True, maintain_order="left")
    return cells.with_columns(matched_cells["rule"])


def look_up_most_specific(rules: pl.DataFrame, cells: pl.DataFrame, keys: Sequence[str], value: str) -> pl.Series:
    """For each cell, the `value` of the rule that fits it and spells out most of every key. Null where none fits.

    Where one rule is narrower in one key and another in another, they must agree.
    """
    rules = rules.with_columns(rule="line")
    lengths = {f"{key} length": pl.col(key).str.count_matches(r"[^*?]").fill_null(0) for key in keys}
    cell_keys = cells.select(keys)
    matches = _match_cells(rules, cell_keys.unique(maintain_order=True), keys)
    matches = matches.join(rules.select("rule", value, **lengths), "rule")
    gains = [pl.col(f"{length}_right").cast(pl.Int64) - pl.col(length) for length in lengths]
    pairs = matches.join(matches, keys, nulls_equal=True)
    beaten = pairs.filter(pl.min_horizontal(gains) >= 0, pl.max_horizontal(gains) > 0)
    matches = matches.join(beaten, [*keys, "rule"], how="anti", nulls_equal=True)
    matches = matches.sort("rule").unique([*keys, value], keep="first")
    _refuse_overlap(matches, keys, rules, "Neither is the more specific, so add a row for just that.")
    return cell_keys.join(matches, keys, how="left", nulls_equal=True, maintain_order="left")[value]


def number_rules(rules: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """With `rule`: the first line of the rows that have the same keys."""
    first_line = pl.min("line")
    return rules.with_columns(rule=first_line.over(keys) if keys else first_line)


def describe_unmatched(rules: pl.DataFrame, used: pl.DataFrame, keys: Sequence[str]) -> str | None:
    """A sentence that names the rows whose `rule` is not among those used."""
    unused_rules = rules.join(used, on="rule", how="anti", maintain_order="left")
    if unused_rules.is_empty():
        return None
    distinct_keys = unused_rules.select(pl.col(keys).cast(pl.String)).unique(maintain_order=True)
    codes = [" ".join(filter(None, row)) or "any" for row in distinct_keys.iter_rows()]
    place = f"{unused_rules['source'][0]}:{unused_rules['line'][0]}"
    return f"{place}: {unused_rules.height} row(s), from this one on, match no emissions: {some(codes)}."


def _match_cells(rules: pl.DataFrame, cells: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """Each cell with each `rule` that fits it."""
    patterns = rules.select("rule", pl.col(keys).cast(pl.String)).unique(maintain_order=True)
    for key in keys:
        patterns = _expand_wildcards(patterns, key, cells[key].drop_nulls().unique().to_list())
    matches = [cells.clear().with_columns(rule=pl.lit(None, pl.Int64))]
    # The rules that fill the same keys are matched in one join.
    for group in patterns.with_columns(empty_keys=pl.struct(pl.col(keys).is_null())).partition_by("empty_keys"):
        filled_keys = [key for key in keys if not group[key].has_nulls()]
        group = group.select("rule", *filled_keys)
        matched_cells = cells.join(group, on=filled_keys) if filled_keys else cells.join(group, how="cross")
        matches.append(matched_cells.select(*keys, "rule"))
    return pl.concat(matches)


def _expand_wildcards(patterns: pl.DataFrame, key: str, codes: Sequence[str]) -> pl.DataFrame:
    """A row with a wildcard in this key becomes one row for each of the codes that fit it."""
    wildcards = [text for text in patterns[key].drop_nulls().unique() if "*" in text or "?" in text]
    if not wildcards:
        return patterns
    codes_by_wildcard = {text: [code for code in codes if fnmatchcase(code, text)] for text in wildcards}
    code_lists = [codes_by_wildcard.get(text) or [text] for text in patterns[key]]
    return patterns.with_columns(pl.Series(key, code_lists, pl.List(pl.String))).explode(key)


def _refuse_overlap(matches: pl.DataFrame, keys: Sequence[str], rules: pl.DataFrame, remedy: str) -> None:
    overlaps = matches.filter(pl.len().over(keys) > 1).sort(*keys, "rule")
    if overlaps.is_empty():
        return
    first, second = overlaps.head(2).iter_rows(named=True)
    cell = ", ".join(f"{key} {first[key]}" for key in keys if first[key] is not None)
    raise InputError(f"{rules['source'][0]}: lines {first['rule']} and {second['rule']} both apply to {cell}. {remedy}")
