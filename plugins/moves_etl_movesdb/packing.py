"""Packs the key columns of rows into one integer, which sorts as they do and is far quicker to group by."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

import attrs
import numpy as np
import polars as pl
from numpy.typing import NDArray

Lane = tuple[NDArray[Any], int]
"""Unsigned numbers that order the rows as one column does, and how many bits they take."""


def pack(lanes: Iterable[Lane], height: int) -> NDArray[np.uint64]:
    """The lanes side by side, the first in the highest bits. What will not fit is replaced by its rank."""
    return _packed(lanes, height)[0]


def _packed(lanes: Iterable[Lane], height: int) -> Lane:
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
    return np.zeros(height, np.uint64) if packed is None else packed, used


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


def groups_of(lanes: Iterable[Lane], height: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The rows' numbers group by group, each in order, and where each group starts among them."""
    (keys, used), bits = _packed(lanes, height), np.uint64(height.bit_length())
    if used + bits > 64:
        order = keys.argsort(kind="stable")
        keys = keys[order]
    else:  # sorting values is several times faster than sorting their places
        keys <<= bits
        keys |= np.arange(height, dtype=np.uint64)
        keys.sort()
        order = (keys & np.uint64((1 << int(bits)) - 1)).view(np.int64)
        keys >>= bits
    return order, np.flatnonzero(np.concatenate([[True][:height], keys[1:] != keys[:-1]]))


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
    return [
        (
            (numbers - least).view(np.uint64)
            if numbers.dtype == np.int64
            else numbers.astype(np.uint64) - least.astype(np.uint64),
            (int(most) - int(least)).bit_length(),
        )
    ]


def null_lanes(values: pl.Series) -> list[Lane]:
    """What tells null from 0, where a column has both nulls and values."""
    return [(values.is_null().to_numpy(), 1)] if 0 < values.null_count() < len(values) else []


def merged(rows: pl.DataFrame, keys: Sequence[str], sums: Sequence[pl.Expr]) -> pl.DataFrame:
    """The keys of each group, in order of appearance, and its sums."""
    lanes = (lane for key in keys for lane in (*value_lanes(rows[key]), *null_lanes(rows[key])))
    numbers = pl.Series("first", np.arange(rows.height, dtype=np.uint32))
    keyed = rows.hstack([numbers, pl.Series("packed", pack(lanes, rows.height))])
    _, first, *summed = keyed.group_by("packed", maintain_order=True).agg(pl.first("first"), *sums).get_columns()
    return pl.DataFrame([*(rows[key].gather(first) for key in keys), *summed])


def distinct(rows: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """The combinations of some columns, in order of appearance."""
    lanes = [lane for key in keys for lane in (*value_lanes(rows[key]), *null_lanes(rows[key]))]
    if not lanes:
        return pl.DataFrame([rows[key].head(1) for key in keys])
    order, starts = groups_of(lanes, rows.height)
    return pl.DataFrame([rows[key].gather(np.sort(order[starts])) for key in keys])
