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
from moves_etl.tables.myisam.fixed import Bytes, Cells, read_little_endian
from moves_etl.tables.sql.types import decode_text, parse_sql_type

_NUMBER_SIZES = {"tinyint": 1, "smallint": 2, "mediumint": 3, "int": 4, "bigint": 8, "float": 4, "double": 8}
_FIXED_SIZES = _NUMBER_SIZES | {"year": 1, "date": 3, "old datetime": 8, "old timestamp": 4}
_TEXT_TYPES = ("char", "varchar", "text")
_FEW_CELLS = 64  # so many are decoded faster one by one than their distinct values are found
_DECIMAL_GROUP_BYTES = (0, 1, 1, 2, 2, 3, 3, 4, 4, 4)  # by the group's count of digits


@lru_cache(maxsize=1024)
def choose_dtype(column: Column) -> pl.DataType:
    if column.type is None:
        raise Unsupported(f"its column {column.name} has a type that MOVES does not use")
    if column.type in (*_TEXT_TYPES, "enum") and column.charset is None:
        raise Unsupported(f"its column {column.name} is in another character set than latin1 or UTF-8")
    if column.type.startswith("old ") and column.scale:
        raise Unsupported(f"its column {column.name} has the fractions of seconds of MariaDB 5")
    if column.type in _TEXT_TYPES and column.charset == "binary":
        return pl.Binary()
    sign = " unsigned" if column.unsigned else ""
    return parse_sql_type(f"{column.type.removeprefix('old ')}({column.precision},{column.scale}){sign}")


def decode_column(cells: Cells, is_null: NDArray[np.bool_] | None, column: Column) -> pl.Series:
    dtype = choose_dtype(column)
    if column.type in _FIXED_SIZES:
        cells = _make_matrix(cells, _FIXED_SIZES[column.type], column)
    if is_null is not None and is_null.all():
        return pl.Series(column.name, dtype=dtype).clear(len(is_null))
    if column.type in _NUMBER_SIZES and not isinstance(cells, list):
        numbers = pl.Series(column.name, _decode_numbers(cells, column))
        return _set_nulls(numbers if numbers.dtype == dtype else numbers.cast(dtype), is_null)
    raw = _set_nulls(pl.Series(column.name, _list_cells(cells), pl.Binary), is_null)
    if len(raw) <= _FEW_CELLS:
        return _decode_each(raw, column, dtype)
    distinct = raw.drop_nulls().unique()
    return raw.replace_strict(distinct, _decode_each(distinct, column, dtype), default=None, return_dtype=dtype)


def _make_matrix(cells: Cells, size: int, column: Column) -> Bytes:
    """Even numbers may come as a list, since the server trims any column where that saves space."""
    if isinstance(cells, list):
        cells = np.frombuffer(b"".join(cells), np.uint8).reshape(len(cells), -1 if cells else size)
    if cells.shape[1] != size:
        raise Damage(f"its .frm and .MYI files disagree on the size of {column.name}")
    return cells


def _list_cells(cells: Cells) -> list[bytes]:
    if isinstance(cells, list):
        return cells
    listed: list[bytes] = np.ascontiguousarray(cells).view(f"V{cells.shape[1]}")[:, 0].tolist()
    return listed


def _set_nulls(values: pl.Series, is_null: NDArray[np.bool_] | None) -> pl.Series:
    if is_null is None or not is_null.any():
        return values
    return values.set(pl.Series(is_null), None)


def _decode_numbers(cells: Bytes, column: Column) -> NDArray[Any]:
    size = cells.shape[1]
    if column.type == "mediumint":  # NumPy has no type of three bytes
        values = read_little_endian(cells)
        return values if column.unsigned else (values << 40) >> 40  # the shifts extend the sign
    integer_kind = "u" if column.unsigned else "i"
    kind = "f" if column.type in ("float", "double") else integer_kind
    return np.ascontiguousarray(cells.view(f"<{kind}{size}")[:, 0])


def _decode_each(raw: pl.Series, column: Column, dtype: pl.DataType) -> pl.Series:
    decode_cell = _DECODERS[column.type or ""]
    try:
        values = [None if cell is None else decode_cell(cell, column) for cell in raw.to_list()]
        return pl.Series(column.name, values, dtype)
    except (ValueError, IndexError, OverflowError):
        raise Damage(f"its column {column.name} holds bytes that are not a {column.type}") from None


def _decode_string(cell: bytes, column: Column) -> str | bytes:
    if column.charset == "binary":
        return cell
    if column.type == "char":
        cell = cell.rstrip(b" ")
    return decode_text(cell, column.charset or "")


def _decode_enum(cell: bytes, column: Column) -> str:
    number = int.from_bytes(cell, "little")
    return decode_text(column.labels[number - 1], column.charset or "") if number else ""


def _decode_decimal(cell: bytes, column: Column) -> Decimal | str:
    """The first bit is set in a positive number. A negative one has all its bits inverted."""
    is_negative = not cell[0] & 0x80
    cell = bytes([cell[0] ^ 0x80]) + cell[1:]
    if is_negative:
        cell = bytes(byte ^ 0xFF for byte in cell)
    digits = _read_decimal_digits(cell, column)
    value = Decimal((is_negative, tuple(map(int, digits)), -column.scale))
    return value if choose_dtype(column).is_decimal() else f"{value:f}"


def _read_decimal_digits(cell: bytes, column: Column) -> str:
    """The digits are in big-endian groups of nine, counted outward from the point."""
    whole_groups, leading_digits = divmod(column.precision - column.scale, 9)
    fraction_groups, trailing_digits = divmod(column.scale, 9)
    digits = ""
    offset = 0
    for digit_count in [leading_digits, *[9] * (whole_groups + fraction_groups), trailing_digits]:
        if digit_count:
            size = _DECIMAL_GROUP_BYTES[digit_count]
            digits += str(int.from_bytes(cell[offset : offset + size])).zfill(digit_count)
            offset += size
    if offset < len(cell) or len(digits) != column.precision:
        raise ValueError
    return digits


def _decode_year(cell: bytes, column: Column) -> int:
    return 1900 + cell[0] if cell[0] else 0


def _decode_date(cell: bytes, column: Column) -> date | None:
    bits = int.from_bytes(cell, "little")
    year, month, day = bits >> 9, bits >> 5 & 15, bits & 31
    return date(year, month, day) if year and month and day else None


def _decode_datetime(cell: bytes, column: Column) -> datetime | None:
    bits = int.from_bytes(cell[:5]) - (1 << 39)  # the highest bit is a sign
    year, month = divmod(bits >> 22, 13)
    day = bits >> 17 & 31
    if not (year and month and day):
        return None
    hour, minute, second = bits >> 12 & 31, bits >> 6 & 63, bits & 63
    return datetime(year, month, day, hour, minute, second, _decode_microseconds(cell[5:]))


def _decode_old_datetime(cell: bytes, column: Column) -> datetime | None:
    """The number's decimal digits are YYYYMMDDhhmmss."""
    date_digits, time_digits = divmod(int.from_bytes(cell, "little"), 1_000_000)
    year, month, day = _split_digit_pairs(date_digits)
    if not (year and month and day):
        return None
    return datetime(year, month, day, *_split_digit_pairs(time_digits))


def _split_digit_pairs(number: int) -> tuple[int, int, int]:
    return number // 10_000, number // 100 % 100, number % 100


def _decode_timestamp(cell: bytes, column: Column) -> datetime | None:
    seconds = int.from_bytes(cell[:4], "big" if column.type == "timestamp" else "little")
    if not seconds:
        return None
    return datetime(1970, 1, 1) + timedelta(seconds=seconds, microseconds=_decode_microseconds(cell[4:]))


def _decode_microseconds(fraction: bytes) -> int:
    """A fraction of a second has up to three bytes, each good for two digits."""
    return int(int.from_bytes(fraction) * 100 ** (3 - len(fraction)))


_DECODERS: dict[str, Callable[[bytes, Column], Any]] = {
    **dict.fromkeys(_TEXT_TYPES, _decode_string),
    "enum": _decode_enum,
    "decimal": _decode_decimal,
    "year": _decode_year,
    "date": _decode_date,
    "datetime": _decode_datetime,
    "old datetime": _decode_old_datetime,
    "timestamp": _decode_timestamp,
    "old timestamp": _decode_timestamp,
}
