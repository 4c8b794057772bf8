"""Packs the key columns of rows into one integer, which sorts as they do and is far quicker to group by."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

Lane = tuple[NDArray[Any], int]
"""Unsigned numbers that order the rows as one column does, and how many bits they take."""


def pack(lanes: Iterable[Lane], height: int) -> NDArray[np.uint64]:
    """The lanes side by side, the first in the highest bits. What will not fit is replaced by its rank."""
    packed, used = np.zeros(height, np.uint64), 0
    for values, width in lanes:
        if used + width > 64:
            packed, used = _ranked(packed)
        if used + width > 64:
            values, width = _ranked(values)
        packed <<= np.uint64(width)
        packed |= values
        used += width
    return packed


def _ranked(values: NDArray[Any]) -> Lane:
    distinct, ranks = np.unique(values, return_inverse=True)
    return ranks.astype(np.uint64), len(distinct).bit_length()


def value_lanes(values: pl.Series) -> list[Lane]:
    """No lane for a column of one value. Null counts as 0, since both mean "not broken out"."""
    if values.null_count() == len(values):
        return []
    if not values.dtype.is_integer():
        texts = values.cast(pl.String).fill_null("")
        values = texts.cast(pl.Enum(texts.unique().sort())).to_physical()
    numbers = (values.fill_null(0) if values.has_nulls() else values).to_numpy()
    least, most = numbers.min(), numbers.max()
    if least == most:
        return []
    return [(numbers.astype(np.uint64) - least.astype(np.uint64), (int(most) - int(least)).bit_length())]


def null_lanes(values: pl.Series) -> list[Lane]:
    """What tells null from 0, where a column has both nulls and values."""
    return [(values.is_null().to_numpy(), 1)] if 0 < values.null_count() < len(values) else []


def merged(rows: pl.DataFrame, keys: Sequence[str], sums: Sequence[pl.Expr]) -> pl.DataFrame:
    """The keys of each group, in order of appearance, and its sums."""
    lanes = (lane for key in keys for lane in (*value_lanes(rows[key]), *null_lanes(rows[key])))
    summed = group(rows, pack(lanes, rows.height), sums)
    firsts = rows[summed["first"]]
    return pl.DataFrame([*(firsts[key] for key in keys), *summed.get_columns()[1:]])


def group(rows: pl.DataFrame, packed: NDArray[np.uint64], sums: Sequence[pl.Expr]) -> pl.DataFrame:
    """The number of each group's `first` row, and its sums."""
    keyed = rows.hstack([pl.Series("first", np.arange(rows.height, dtype=np.uint32)), pl.Series("packed", packed)])
    summed = keyed.group_by("packed", maintain_order=True).agg(pl.first("first"), *sums)
    return pl.DataFrame(summed.get_columns()[1:])
