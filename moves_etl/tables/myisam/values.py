"""Turns the stored bytes of a column into a Polars column."""

from collections.abc import Callable
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from moves_etl.tables.myisam import Damage, Unsupported
from moves_etl.tables.myisam.definition import Column
from moves_etl.tables.myisam.fixed import Cells, little_endian
from moves_etl.tables.sql.types import decode_text, dtype_of

_NUMBERS = {"tinyint": 1, "smallint": 2, "mediumint": 3, "int": 4, "bigint": 8, "float": 4, "double": 8}
_SIZES = _NUMBERS | {"year": 1, "date": 3, "old datetime": 8, "old timestamp": 4}
_FEW = 64  # cells that are decoded faster one by one than their distinct values are found
_DECIMAL_BYTES = (0, 1, 1, 2, 2, 3, 3, 4, 4, 4)  # for a group of up to nine digits


@lru_cache(maxsize=1024)
def column_dtype(column: Column) -> pl.DataType:
    if column.type is None:
        raise Unsupported(f"its column {column.name} has a type that MOVES does not use")
    if column.type in ("char", "varchar", "text", "enum") and column.charset is None:
        raise Unsupported(f"its column {column.name} is in another character set than latin1 or UTF-8")
    if column.type.startswith("old ") and column.scale:
        raise Unsupported(f"its column {column.name} has the fractions of seconds of MariaDB 5")
    kind = "blob" if column.type in ("char", "varchar", "text") and column.charset == "binary" else column.type
    return dtype_of(f"{kind.removeprefix('old ')}({column.precision},{column.scale}){' unsigned' * column.unsigned}")


def decode(cells: Cells, null: NDArray[np.bool_] | None, column: Column) -> pl.Series:
    dtype = column_dtype(column)
    if column.type in _SIZES and isinstance(cells, list):  # the server trims any column, where that saves space
        cells = np.frombuffer(b"".join(cells), np.uint8).reshape(len(cells), -1 if cells else _SIZES[column.type])
    if column.type in _SIZES and not isinstance(cells, list) and cells.shape[1] != _SIZES[column.type]:
        raise Damage(f"its .frm and .MYI files disagree on the size of {column.name}")
    if null is not None and null.all():
        return pl.Series(column.name, dtype=dtype).clear(len(null))
    if column.type in _NUMBERS and not isinstance(cells, list):
        values = pl.Series(column.name, _numbers(cells, column))
        values = values if values.dtype == dtype else values.cast(dtype)
        return values.set(pl.Series(null), None) if null is not None and null.any() else values
    raw = pl.Series(column.name, cells if isinstance(cells, list) else _rows(cells), pl.Binary)
    raw = raw if null is None or not null.any() else raw.set(pl.Series(null), None)
    if len(raw) <= _FEW:
        return _each_decoded(raw, column, dtype)
    distinct = raw.drop_nulls().unique()
    return raw.replace_strict(distinct, _each_decoded(distinct, column, dtype), default=None, return_dtype=dtype)


def _each_decoded(raw: pl.Series, column: Column, dtype: pl.DataType) -> pl.Series:
    decoder = _DECODERS[column.type or ""]
    try:
        return pl.Series(
            column.name, [cell if cell is None else decoder(cell, column) for cell in raw.to_list()], dtype
        )
    except (ValueError, IndexError, OverflowError):
        raise Damage(f"its column {column.name} holds bytes that are not a {column.type}") from None


def _rows(cells: NDArray[np.uint8]) -> Any:
    return np.ascontiguousarray(cells).view(f"V{cells.shape[1]}")[:, 0].tolist()


def _numbers(cells: NDArray[np.uint8], column: Column) -> NDArray[Any]:
    size = cells.shape[1]
    if size == 3:
        values = little_endian(cells)
        return values if column.unsigned else (values << 40) >> 40
    letter = "f" if column.type in ("float", "double") else "u" if column.unsigned else "i"
    return np.ascontiguousarray(cells.view(f"<{letter}{size}")[:, 0])


def _text(cell: bytes, column: Column) -> str | bytes:
    if column.charset == "binary":
        return cell
    return decode_text(cell.rstrip(b" ") if column.type == "char" else cell, column.charset or "")


def _enum(cell: bytes, column: Column) -> str:
    return decode_text((b"", *column.labels)[int.from_bytes(cell, "little")], column.charset or "")


def _decimal(cell: bytes, column: Column) -> Decimal | str:
    """Big-endian groups of nine digits either side of the point. The first bit is set unless all are inverted."""
    negative = not cell[0] & 0x80
    cell = bytes(byte ^ 0xFF * negative for byte in (cell[0] ^ 0x80, *cell[1:]))
    whole, scale = column.precision - column.scale, column.scale
    groups = [whole % 9, *[9] * (whole // 9), *[9] * (scale // 9), scale % 9]
    digits = ""
    for group in filter(None, groups):
        size = _DECIMAL_BYTES[group]
        digits, cell = digits + str(int.from_bytes(cell[:size])).zfill(group), cell[size:]
    if cell or len(digits) != column.precision:
        raise ValueError
    value = Decimal((negative, tuple(map(int, digits)), -scale))
    return value if column_dtype(column).is_decimal() else f"{value:f}"


def _moment(year: int, month: int, day: int, *time: int) -> datetime | None:
    return datetime(year, month, day, *time) if year and month and day else None  # type: ignore[arg-type]


def _microseconds(cell: bytes) -> int:
    return int(int.from_bytes(cell) * 100 ** (3 - len(cell)))


def _date(cell: bytes, column: Column) -> date | None:
    bits = int.from_bytes(cell, "little")
    moment = _moment(bits >> 9, bits >> 5 & 15, bits & 31)
    return moment and moment.date()


def _datetime(cell: bytes, column: Column) -> datetime | None:
    bits = int.from_bytes(cell[:5]) - (1 << 39)
    time = bits >> 12 & 31, bits >> 6 & 63, bits & 63, _microseconds(cell[5:])
    return _moment(*divmod(bits >> 22, 13), bits >> 17 & 31, *time)


def _old_datetime(cell: bytes, column: Column) -> datetime | None:
    digits = f"{int.from_bytes(cell, 'little'):014}"
    return _moment(int(digits[:-10]), *(int(digits[at : at + 2]) for at in range(4, 14, 2)))


def _timestamp(cell: bytes, column: Column) -> datetime | None:
    seconds = int.from_bytes(cell[:4], "big" if column.type == "timestamp" else "little")
    return datetime(1970, 1, 1) + timedelta(seconds=seconds, microseconds=_microseconds(cell[4:])) if seconds else None


_DECODERS: dict[str, Callable[[bytes, Column], Any]] = {
    **dict.fromkeys(("char", "varchar", "text"), _text),
    **dict.fromkeys(("timestamp", "old timestamp"), _timestamp),
    "enum": _enum,
    "decimal": _decimal,
    "year": lambda cell, column: cell[0] and 1900 + cell[0],
    "date": _date,
    "datetime": _datetime,
    "old datetime": _old_datetime,
}
