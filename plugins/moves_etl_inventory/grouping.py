"""Groups MOVES's wide rows. Polars' cost grows with each key column, and many keys hold one value in a batch."""

from collections.abc import Collection, Sequence
from functools import reduce
from operator import or_

import polars as pl

from moves_etl import is_constant


def varying(rows: pl.DataFrame, keys: Sequence[str]) -> list[str]:
    """The keys without those that hold one value. At least one stays."""
    return [key for key in keys if rows.is_empty() or not is_constant(rows[key])] or list(keys[:1])


def distinct(rows: pl.DataFrame, *columns: str) -> pl.DataFrame:
    """The combinations of some columns, in order. Most rows repeat the one before, which is quicker to see."""
    if rows.height < 2:
        return rows.select(columns)
    keys = varying(rows, columns)
    differs = reduce(or_, (rows[key][1:].ne_missing(rows[key][:-1]) for key in keys))
    firsts = rows[list(columns)][pl.Series([True]).append(differs).arg_true()]
    return firsts.unique(keys, keep="first", maintain_order=True)


def grouped(rows: pl.DataFrame, keys: Sequence[str], summary: pl.Expr) -> pl.DataFrame:
    """The keys of each group, in order of appearance, and its summary."""
    parting = varying(rows, keys)
    found = rows.group_by(parting, maintain_order=True).agg(summary)
    alike = [rows[key].head(1).new_from_index(0, found.height) for key in keys if key not in parting]
    return found.hstack(alike)[[*keys, found.columns[-1]]]


def sum_by(rows: pl.DataFrame, value: str, without: Collection[str] = ()) -> pl.DataFrame:
    """The value summed over the columns to do without, for each combination of the others. No value is no zero."""
    keys = [column for column in rows.columns if column != value and column not in without]
    total = pl.when(pl.count(value) > 0).then(pl.sum(value)) if rows[value].has_nulls() else pl.sum(value)
    return grouped(rows, keys, total)
