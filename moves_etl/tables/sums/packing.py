"""Packs the key columns of rows into one integer, which sorts as they do and is far quicker to group by."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import attrs
import numpy as np
import polars as pl
from numpy.typing import NDArray

_KEY_BITS = 64
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio
_LONG_STRETCH = 16  # rows with the same text
_PACKED_TYPES = {pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64}


class BitField(NamedTuple):
    """An unsigned number for each row, and how many bits the numbers take in a packed key."""

    values: NDArray[Any]
    width: int


def encode_values(values: pl.Series) -> list[BitField]:
    """A bit field that orders the rows as the column does, or none for a column of one value.

    Null counts as 0 or as empty text, since all mean "not broken out".
    """
    if values.null_count() == len(values):
        return []
    if not values.dtype.is_integer():
        texts = values.cast(pl.String).fill_null("")
        ranks = _rank_stretches(texts)
        values = _rank_texts(texts) if ranks is None else ranks
    return _encode_integers(values)


def encode_nulls(values: pl.Series) -> list[BitField]:
    """A bit that tells null from 0, where a column has both nulls and values."""
    if 0 < values.null_count() < len(values):
        return [BitField(values.is_null().to_numpy(), 1)]
    return []


def _encode_integers(values: pl.Series) -> list[BitField]:
    if values.has_nulls():
        values = values.fill_null(0)
    numbers = values.to_numpy()
    lowest, highest = numbers.min(), numbers.max()
    if lowest == highest:
        return []
    offsets = (numbers - lowest).view(f"u{numbers.itemsize}")
    return [BitField(offsets, (int(highest) - int(lowest)).bit_length())]


def _rank_texts(texts: pl.Series) -> pl.Series:
    return texts.cast(pl.Enum(texts.unique().sort())).to_physical()


def _rank_stretches(texts: pl.Series) -> pl.Series | None:
    """The rank of each text or null, where they come in long stretches as counties and runs do. Otherwise None."""
    if len(texts) < _LONG_STRETCH or texts[0] != texts[1]:
        return None
    stretch_numbers = texts.rle_id()
    stretch_count = stretch_numbers[-1] + 1
    if stretch_count > len(texts) // _LONG_STRETCH:
        return None
    starts = stretch_numbers.search_sorted(pl.Series(range(stretch_count), dtype=stretch_numbers.dtype))
    stretch_texts = texts.gather(starts).to_list()
    ranks = {text: rank for rank, text in enumerate(sorted(set(stretch_texts) - {None}))}
    return pl.Series([ranks.get(text) for text in stretch_texts], dtype=pl.UInt32).gather(stretch_numbers)


def pack_keys(bit_fields: Iterable[BitField], height: int) -> NDArray[np.uint64]:
    """The bit fields side by side, the first in the highest bits. What will not fit is replaced by its rank."""
    keys = None
    used_bits = 0
    for values, width in bit_fields:
        if keys is not None and used_bits + width > _KEY_BITS:
            keys, used_bits = _rank_numbers(keys)
        if used_bits + width > _KEY_BITS:
            values, width = _rank_numbers(values)
        if keys is None:
            keys = values.astype(np.uint64)
        else:
            keys <<= np.uint64(width)
            keys |= values
        used_bits += width
    return np.zeros(height, np.uint64) if keys is None else keys


def _rank_numbers(values: NDArray[Any]) -> BitField:
    distinct, ranks = np.unique(values, return_inverse=True)
    return BitField(ranks.astype(np.uint64), len(distinct).bit_length())


def pack_columns(columns: Sequence[pl.Series]) -> list[pl.Series]:
    """Fewer columns that make the same groups. Those that Polars groups sooner than they are packed stay apart."""
    packable_columns, other_columns = [], []
    for column in columns:
        numbers = _rank_stretches(column) if column.dtype == pl.String else column
        if numbers is not None and numbers.dtype.base_type() in _PACKED_TYPES:
            packable_columns.append(numbers)
        else:
            other_columns.append(column)
    if not packable_columns:
        return other_columns
    bit_fields = chain.from_iterable(_encode_integers(column) + encode_nulls(column) for column in packable_columns)
    return [pl.Series(pack_keys(bit_fields, len(columns[0]))), *other_columns]


@attrs.frozen(eq=False)
class PackedKeys:
    """Each row's key, and the `widths` of its columns in order. Keys that had to be ranked have no widths."""

    values: NDArray[np.uint64]
    widths: Mapping[str, int]

    @classmethod
    def from_columns(cls, columns: Mapping[str, Sequence[BitField]], height: int) -> PackedKeys:
        keys = pack_keys(chain(*columns.values()), height)
        widths = {name: sum(field.width for field in bit_fields) for name, bit_fields in columns.items()}
        return cls(keys, widths if sum(widths.values()) <= _KEY_BITS else {})

    def select(self, names: Collection[str]) -> list[BitField]:
        """The keys as a bit field, with the bits of all but the named columns cleared."""
        mask = 0
        for name, width in self.widths.items():
            mask <<= width
            if name in names:
                mask |= (1 << width) - 1
        return [BitField(self.values & np.uint64(mask), mask.bit_length())] if mask else []


def number_groups(keys: NDArray[np.uint64]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first row of each group, in order, and the number of each row's group."""
    row_numbers = np.arange(len(keys))
    leaders = _find_first_rows(keys, row_numbers)
    first_rows = np.flatnonzero(leaders == row_numbers)
    group_numbers = row_numbers  # its memory is used again; only the first rows' entries are set and read
    group_numbers[first_rows] = np.arange(len(first_rows))
    return first_rows, group_numbers.take(leaders)


def _find_first_rows(keys: NDArray[np.uint64], row_numbers: NDArray[np.intp]) -> NDArray[np.intp]:
    """For each row, the first that has the same key.

    A hash table takes a few passes whatever the rows' order. Only the keys that collide in it are sorted.
    """
    table_bits = len(keys).bit_length() + 1
    slots = (keys * _HASH_MULTIPLIER >> np.uint64(_KEY_BITS - table_bits)).view(np.int64)
    first_row_by_slot = np.full(1 << table_bits, len(keys))
    np.minimum.at(first_row_by_slot, slots, row_numbers)
    first_rows = first_row_by_slot.take(slots)
    colliding_rows = np.flatnonzero(keys.take(first_rows) != keys)
    _, first_of_key, key_numbers = np.unique(keys[colliding_rows], return_index=True, return_inverse=True)
    first_rows[colliding_rows] = colliding_rows[first_of_key][key_numbers]
    return first_rows
