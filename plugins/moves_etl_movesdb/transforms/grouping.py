"""Sums rows over some of their columns, in order of appearance."""

from collections.abc import Collection

import polars as pl

from moves_etl.tables.grouping import group_rows


def sum_by(rows: pl.DataFrame, value: str, without: Collection[str] = ()) -> pl.DataFrame:
    """The sum of `value` by every other column but those to do `without`. A sum of nothing but nulls is null."""
    keys = [column for column in rows.columns if column != value and column not in without]
    total = pl.sum(value)
    if rows[value].has_nulls():
        total = pl.when(pl.count(value) > 0).then(total)
    return group_rows(rows, keys, total)
