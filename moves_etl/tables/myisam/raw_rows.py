"""Fixed rows as the lanes of their keys, so that they are grouped before they are decoded."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import attrs
import numpy as np
import polars as pl
from numpy.typing import NDArray

from moves_etl.tables.myisam.definition import Column
from moves_etl.tables.myisam.fixed import LIVE, Bytes, live_rows
from moves_etl.tables.myisam.header import Slot
from moves_etl.tables.sums.packing import Lane

_INTEGERS = {"tinyint": 1, "smallint": 2, "int": 4, "bigint": 8}
_SIDE_BY_SIDE = 64  # NumPy reduces long rows far faster than short ones


def can_be_key(column: Column, slot: Slot) -> bool:
    """Whether equal values are sure to have equal bytes."""
    return column.type == "char" or _INTEGERS.get(column.type or "") == slot.size


@attrs.frozen(eq=False)
class RowFormat:
    """`slots` are by field name, with the FLOAT or DOUBLE `quantity` among them. `texts` are the CHAR columns.

    `integers` has the NumPy types of the columns that need no decoding where they have no NULL.
    """

    slots: Mapping[str, Slot]
    texts: frozenset[str]
    integers: Mapping[str, str]
    dtypes: Mapping[str, pl.DataType]
    decode: Callable[[Bytes, str], pl.Series]


@attrs.define(eq=False)
class RawRows:
    rows: Bytes
    format: RowFormat
    _known_varying: bytes = b""  # cached_property would hold one lock for all threads

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def _varying(self) -> bytes:
        """The bits of a row that are not the same in all the rows."""
        if self._known_varying:
            return self._known_varying
        whole, size = len(self) // _SIDE_BY_SIDE * _SIDE_BY_SIDE, self.rows.shape[1]
        words = self.rows[:whole].reshape(-1, size * _SIDE_BY_SIDE).view(np.uint64)
        any_set, all_set = (
            operation.reduce(np.vstack([operation.reduce(words).view(np.uint8).reshape(-1, size), self.rows[whole:]]))
            for operation in (np.bitwise_or, np.bitwise_and)
        )
        self._known_varying = bytes(any_set ^ all_set)
        return self._known_varying

    def live(self) -> RawRows:
        """Without the deleted rows."""
        return self if int(self.rows[0, 0]) & ~self._varying[0] & LIVE else RawRows(live_rows(self.rows), self.format)

    def _null(self, slot: Slot) -> NDArray[np.bool_] | bool:
        """Which rows are NULL, or one answer for all of them."""
        if self._varying[slot.null_byte] & slot.null_bit:
            flags: NDArray[np.bool_] = self.rows[:, slot.null_byte] & slot.null_bit != 0
            return flags
        return bool(self.rows[0, slot.null_byte] & slot.null_bit)

    def value_lanes(self, name: str) -> list[Lane]:
        slot = self.format.slots[name]
        null, end, lanes = self._null(slot), slot.offset + slot.size, []
        size = 1 if name in self.format.texts else slot.size
        for at in range(slot.offset, end, size) if null is not True else ():
            if null is not False:  # the bytes of a NULL are arbitrary
                values = np.where(null, 0, self._numbers(at, size))
                lanes.append((values, int(values.max()).bit_length()))
            elif width := int.from_bytes(self._varying[at : at + size], "little").bit_length():
                lanes.append((self._numbers(at, size) & (1 << width) - 1, width))
        return lanes

    def _numbers(self, at: int, size: int) -> NDArray[Any]:
        return self.rows[:, at : at + size].view(f"<u{size}")[:, 0]

    def null_lanes(self, name: str) -> list[Lane]:
        null = self._null(self.format.slots[name])
        return [] if isinstance(null, bool) else [(null, 1)]

    def integers(self, name: str) -> NDArray[Any] | None:
        slot = self.format.slots[name]
        null, values = self._null(slot), self._numbers(slot.offset, slot.size)
        return None if null is True else values.copy() if null is False else np.where(null, 0, values)

    def amounts(self) -> tuple[NDArray[np.float64], NDArray[np.bool_] | None]:
        slot = self.format.slots["quantity"]
        with np.errstate(invalid="ignore"):
            amounts = self._numbers(slot.offset, slot.size).view(f"<f{slot.size}").astype(np.float64)
        null = self._null(slot)
        return amounts, None if null is False else np.broadcast_to(null, len(self))

    def take(self, numbers: NDArray[Any]) -> RawRows:
        return RawRows(self.rows.take(numbers, axis=0), self.format)

    def followed_by(self, others: Sequence[RawRows]) -> RawRows:
        return RawRows(np.concatenate([part.rows for part in (self, *others)]), self.format)

    def columns(self, names: Sequence[str]) -> list[pl.Series]:
        return [self._column(name) for name in names]

    def _column(self, name: str) -> pl.Series:
        slot, dtype = self.format.slots[name], self.format.integers.get(name)
        null = self._null(slot) if len(self) else False
        if null is True:
            return _null_column(name, self.format.dtypes[name]).new_from_index(0, len(self))
        if dtype is None or null is not False:
            return self.format.decode(self.rows, name)
        return pl.Series(name, self._numbers(slot.offset, slot.size).view(dtype).astype(np.int64))


@cache
def _null_column(name: str, dtype: pl.DataType) -> pl.Series:
    return pl.Series(name, [None], dtype)
