"""Packs the key columns of rows into one integer, which sorts as they do and is far quicker to group by."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

import attrs
import numpy as np
import polars as pl
from numpy.typing import NDArray

from moves_etl.tables.grouping import is_constant

Lane = tuple[NDArray[Any], int]
"""Unsigned numbers that order the rows as one column does, and how many bits they take."""
_SCATTER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio


def pack(lanes: Iterable[Lane], height: int) -> NDArray[np.uint64]:
    """The lanes side by side, the first in the highest bits. What will not fit is replaced by its rank."""
    packed, used = None, 0
    for values, width in lanes:
        if packed is not None and used + width > 64:
            packed, used = _ranked(packed)
        if used + width > 64:
            values, width = _ranked(values)
        if packed is None:
            packed = values.astype(np.uint64)
        else:
            packed <<= np.uint64(width)
            packed |= values
        used += width
    return np.zeros(height, np.uint64) if packed is None else packed


@attrs.frozen(eq=False)
class Packed:
    """Some columns packed, and the `widths` of each in order."""

    values: NDArray[np.uint64]
    widths: Mapping[str, int]

    @classmethod
    def of(cls, lanes_of: Callable[[str], list[Lane]], names: Sequence[str], height: int) -> Packed:
        lanes = {name: lanes_of(name) for name in names}
        widths = {name: sum(width for _, width in own) for name, own in lanes.items()}
        return cls(pack(chain(*lanes.values()), height), widths if sum(widths.values()) <= 64 else {})

    def part(self, names: Collection[str]) -> tuple[Collection[str], list[Lane]]:
        """The columns that it has, and a lane of those among them that are named."""
        mask = 0
        for name, width in self.widths.items():
            mask = mask << width | ((1 << width) - 1) * (name in names)
        return self.widths, [(self.values & np.uint64(mask), mask.bit_length())] if mask else []


def groups_of(keys: NDArray[np.uint64]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first row of each group, in order, and the number of each row's group.

    A hash table takes a few passes whatever the rows' order. Only the keys that lose their slot are sorted.
    """
    bits, rows = len(keys).bit_length() + 1, np.arange(len(keys))
    slots = (keys * _SCATTER >> np.uint64(64 - bits)).view(np.int64)
    holders = np.full(1 << bits, len(keys))
    np.minimum.at(holders, slots, rows)
    leaders = holders.take(slots)
    displaced = np.flatnonzero(keys.take(leaders) != keys)
    _, first, group = np.unique(keys[displaced], return_index=True, return_inverse=True)
    leaders[displaced] = displaced[first][group]
    firsts = np.flatnonzero(leaders == rows)
    rows[firsts] = np.arange(len(firsts))
    return firsts, rows.take(leaders)


def _ranked(values: NDArray[Any]) -> Lane:
    distinct, ranks = np.unique(values, return_inverse=True)
    return ranks.astype(np.uint64), len(distinct).bit_length()


def value_lanes(values: pl.Series) -> list[Lane]:
    """No lane for a column of one value. Null counts as 0, since both mean "not broken out"."""
    if values.is_empty() or is_constant(values):
        return []
    if not values.dtype.is_integer():
        texts = values.cast(pl.String).fill_null("")
        values = texts.cast(pl.Enum(texts.unique().sort())).to_physical()
    numbers = (values.fill_null(0) if values.has_nulls() else values).to_numpy()
    least, most = numbers.min(), numbers.max()
    if least == most:
        return []
    return [((numbers - least).view(f"u{numbers.itemsize}"), (int(most) - int(least)).bit_length())]


def null_lanes(values: pl.Series) -> list[Lane]:
    """What tells null from 0, where a column has both nulls and values."""
    return [(values.is_null().to_numpy(), 1)] if 0 < values.null_count() < len(values) else []
