"""Sums rows in order of appearance, and finds the keys that tell them apart."""

from collections.abc import Collection, Sequence

import polars as pl

from moves_etl.tables.grouping import group_rows, is_constant


def varying(rows: pl.DataFrame, keys: Sequence[str]) -> list[str]:
    """The keys without those that hold one value, which would slow a join. At least one stays."""
    return [key for key in keys if rows.is_empty() or not is_constant(rows[key])] or list(keys[:1])


def sum_by(rows: pl.DataFrame, value: str, without: Collection[str] = ()) -> pl.DataFrame:
    """The value summed over the columns to do without, for each combination of the others. No value is no zero."""
    keys = [column for column in rows.columns if column != value and column not in without]
    total = pl.when(pl.count(value) > 0).then(pl.sum(value)) if rows[value].has_nulls() else pl.sum(value)
    return group_rows(rows, keys, total)
