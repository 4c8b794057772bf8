"""Fixed rows that are grouped by their stored bytes, so that only each group's key is decoded."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import attrs
import numpy as np
import polars as pl
from numpy.typing import NDArray

from moves_etl.domain.fields import Field
from moves_etl.tables.database_table import convert_column
from moves_etl.tables.myisam.definition import Column
from moves_etl.tables.myisam.fixed import LIVE_BIT, Bytes, cut_cells, drop_deleted_rows, find_nulls
from moves_etl.tables.myisam.header import Slot
from moves_etl.tables.myisam.values import decode_column
from moves_etl.tables.sums.packing import BitField

_INTEGER_SIZES = {"tinyint": 1, "smallint": 2, "int": 4, "bigint": 8}
_FLOAT_SIZES = {"float": 4, "double": 8}
_ROWS_SIDE_BY_SIDE = 64  # NumPy reduces long rows far faster than short ones


@attrs.frozen
class KeyColumn:
    field: Field
    column: Column
    slot: Slot

    @property
    def is_text(self) -> bool:
        return self.column.type == "char"

    @property
    def can_group_as_bytes(self) -> bool:
        """Whether equal values are sure to have equal bytes."""
        if self.is_text:
            return self.field.kind != "integer"
        return _INTEGER_SIZES.get(self.column.type or "") == self.slot.size

    @property
    def is_plain_integer(self) -> bool:
        """Whether NumPy can take the bytes for the field's values. A BIGINT may be too large for that."""
        return self.field.kind == "integer" and self.slot.size < 8


@attrs.frozen(eq=False)
class RowFormat:
    """Where a table's rows have their `keys`, by field name, and their FLOAT or DOUBLE `quantity`."""

    keys: Mapping[str, KeyColumn]
    quantity: Slot
    label: str


def make_row_format(
    columns: Mapping[str, Column], slots: Mapping[str, Slot], keys: Mapping[str, Field], quantity: str, label: str
) -> RowFormat | None:
    """None where a column is of another type than MOVES gives it."""
    key_columns = {field.name: KeyColumn(field, columns[name], slots[name]) for name, field in keys.items()}
    is_float = _FLOAT_SIZES.get(columns[quantity].type or "") == slots[quantity].size
    if is_float and all(key.can_group_as_bytes for key in key_columns.values()):
        return RowFormat(key_columns, slots[quantity], label)
    return None


@attrs.define(eq=False)
class RawRows:
    """The `Rows` of a MyISAM table."""

    rows: Bytes
    format: RowFormat
    _cached_varying_bits: bytes = b""  # cached_property would hold one lock for all threads

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def _varying_bits(self) -> bytes:
        """The bits of a row that are not the same in all the rows."""
        if not self._cached_varying_bits:
            set_in_any = _reduce_rows(np.bitwise_or, self.rows)
            set_in_all = _reduce_rows(np.bitwise_and, self.rows)
            self._cached_varying_bits = bytes(set_in_any ^ set_in_all)
        return self._cached_varying_bits

    def drop_deleted(self) -> RawRows:
        are_all_live = self.rows[0, 0] & LIVE_BIT and not self._varying_bits[0] & LIVE_BIT
        return self if are_all_live else RawRows(drop_deleted_rows(self.rows), self.format)

    def _find_nulls(self, slot: Slot) -> NDArray[np.bool_] | bool:
        """Which rows are NULL, or one answer for all of them."""
        if self._varying_bits[slot.null_byte] & slot.null_bit:
            return find_nulls(self.rows, slot)
        return bool(self.rows[0, slot.null_byte] & slot.null_bit)

    def _view_unsigned(self, offset: int, size: int) -> NDArray[Any]:
        return self.rows[:, offset : offset + size].view(f"<u{size}")[:, 0]

    def encode_values(self, name: str) -> list[BitField]:
        """One bit field for a number, and one for each byte of a text. Bytes that never vary have none."""
        key = self.format.keys[name]
        slot = key.slot
        is_null = self._find_nulls(slot)
        if is_null is True:
            return []
        size = 1 if key.is_text else slot.size
        bit_fields = []
        for offset in range(slot.offset, slot.offset + slot.size, size):
            if is_null is False:
                width = int.from_bytes(self._varying_bits[offset : offset + size], "little").bit_length()
                if width:
                    mask = (1 << width) - 1
                    bit_fields.append(BitField(self._view_unsigned(offset, size) & mask, width))
            else:  # the bytes of a NULL are arbitrary
                values = np.where(is_null, 0, self._view_unsigned(offset, size))
                bit_fields.append(BitField(values, int(values.max()).bit_length()))
        return bit_fields

    def encode_nulls(self, name: str) -> list[BitField]:
        is_null = self._find_nulls(self.format.keys[name].slot)
        return [] if isinstance(is_null, bool) else [BitField(is_null, 1)]

    def integers(self, name: str) -> NDArray[Any] | None:
        slot = self.format.keys[name].slot
        is_null = self._find_nulls(slot)
        if is_null is True:
            return None
        values = self._view_unsigned(slot.offset, slot.size)
        return values.copy() if is_null is False else np.where(is_null, 0, values)

    def amounts(self) -> tuple[NDArray[np.float64], NDArray[np.bool_] | None]:
        slot = self.format.quantity
        with np.errstate(invalid="ignore"):
            amounts = self._view_unsigned(slot.offset, slot.size).view(f"<f{slot.size}").astype(np.float64)
        is_null = self._find_nulls(slot)
        if is_null is False:
            return amounts, None
        return amounts, np.broadcast_to(is_null, len(self))

    def take(self, row_numbers: NDArray[Any]) -> RawRows:
        return RawRows(self.rows.take(row_numbers, axis=0), self.format)

    def concat(self, others: Sequence[RawRows]) -> RawRows:
        return RawRows(np.concatenate([part.rows for part in (self, *others)]), self.format)

    def columns(self, names: Sequence[str]) -> list[pl.Series]:
        return [self._decode_key(self.format.keys[name]) for name in names]

    def _decode_key(self, key: KeyColumn) -> pl.Series:
        slot, field = key.slot, key.field
        is_null = self._find_nulls(slot) if len(self) else False
        if is_null is True:
            return _make_null_cell(field).new_from_index(0, len(self))
        if is_null is False and key.is_plain_integer:
            values = self._view_unsigned(slot.offset, slot.size)
            if not key.column.unsigned:
                values = values.view(f"<i{slot.size}")
            return pl.Series(field.name, values.astype(np.int64))
        decoded = decode_column(cut_cells(self.rows, slot), None if is_null is False else is_null, key.column)
        return convert_column(decoded, field, self.format.label)


def _reduce_rows(operation: np.ufunc, rows: Bytes) -> Bytes:
    """One row, in which each byte is the operation over that byte of all the rows."""
    row_size = rows.shape[1]
    even_count = len(rows) // _ROWS_SIDE_BY_SIDE * _ROWS_SIDE_BY_SIDE
    long_rows = rows[:even_count].reshape(-1, row_size * _ROWS_SIDE_BY_SIDE).view(np.uint64)
    partly_reduced = operation.reduce(long_rows).view(np.uint8).reshape(-1, row_size)
    reduced: Bytes = operation.reduce(np.vstack([partly_reduced, rows[even_count:]]))
    return reduced


@cache
def _make_null_cell(field: Field) -> pl.Series:
    return pl.Series(field.name, [None], field.dtype)
