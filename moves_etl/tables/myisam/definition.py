"""The .frm file: a table's columns and indexes. Its numbers are little-endian."""

import struct
from collections.abc import Sequence
from functools import lru_cache

import attrs

from moves_etl.tables.declarations import Declared, Index, mark_keys
from moves_etl.tables.myisam import Damage, Unsupported

_MAGIC = b"\xfe\x01"
_HEADER_BYTES, _FORM_BYTES, _COLUMN_BYTES = 64, 288, 17
_INDEXES_HEADER_BYTES, _INDEX_BYTES, _INDEX_PART_BYTES = 6, 8, 9
_MOST_CACHED_BYTES = 16 << 10
_FIRST_VERSION = 9  # of MySQL 4.1
_MYISAM = 9
_OTHER_ENGINES = {6: "a MEMORY", 10: "a MERGE", 12: "an InnoDB", 20: "a partitioned", 42: "an Aria"}
_SIGNED_FLAG, _NULLABLE_FLAG = 0x0001, 0x8000
_ALLOWS_REPEATS_FLAG = 1
_NO_FIXED_SCALE = 31
_DATETIME_LENGTH = len("YYYY-MM-DD hh:mm:ss.")
_TYPES = {
    1: "tinyint", 2: "smallint", 9: "mediumint", 3: "int", 8: "bigint", 4: "float", 5: "double", 246: "decimal",
    13: "year", 14: "date", 12: "old datetime", 18: "datetime", 7: "old timestamp", 17: "timestamp",
    15: "varchar", 254: "char", 247: "enum", 249: "text", 250: "text", 251: "text", 252: "text",
}  # fmt: skip
# Collation IDs by character set. From 1024 on MariaDB repeats them as NO PAD, and from 2048 on come the UCA 14 ones.
_CHARSETS = {
    "latin1": [5, 8, 15, 31, 47, 48, 49, 94, 11, 65],
    "utf8": [33, 45, 46, 76, 83, *range(192, 216), *range(223, 248), *range(255, 324), 576, 577, 578, 608, 609, 610],
    "binary": [63],
}
_THREE_BYTE_UTF8 = {33, 76, 83, *range(192, 216), 223, 576, 577, 578}
_NO_PAD_OFFSET = 1024
_UCA14_UTF8, _UCA14_THREE_BYTE_UTF8 = range(2048, 2560), range(2048, 2304)
_CUT_OR_DAMAGED = "its .frm file is cut short or damaged"


@attrs.frozen(cache_hash=True)
class Column:
    """`type` and `charset` are None where they are not read; that is an error only for a column that is asked for.

    `labels` are the values of an ENUM. `sql` is the type as a server shows it.
    """

    name: str
    type: str | None
    offset: int
    nullable: bool
    unsigned: bool
    charset: str | None
    precision: int
    scale: int
    labels: tuple[bytes, ...]
    sql: str


def read_columns(frm: bytes) -> tuple[Column, ...]:
    _require_myisam(frm)
    try:
        (extra_bytes,) = struct.unpack_from("<4xH", frm)
        (form_start,) = struct.unpack_from("<I", frm, _HEADER_BYTES + extra_bytes)
        form = frm[form_start:]
        return _parse_form(form) if len(form) > _MOST_CACHED_BYTES else _parse_form_cached(form)
    except (struct.error, IndexError, ValueError):
        raise Damage(_CUT_OR_DAMAGED) from None


def _require_myisam(frm: bytes) -> None:
    if frm.startswith(b"TYPE=VIEW"):
        raise Unsupported("it is a view")
    if len(frm) < _HEADER_BYTES + 4 or not frm.startswith(_MAGIC):
        raise Damage("its .frm file is not a table definition")
    version, engine = struct.unpack_from("<2xBB", frm)
    if engine != _MYISAM:
        raise Unsupported(f"it is {_OTHER_ENGINES.get(engine, 'another kind of')} table, not MyISAM")
    if version < _FIRST_VERSION:
        raise Unsupported("it was made by a MySQL older than 4.1")


def _parse_form(form: bytes) -> tuple[Column, ...]:
    """The form is the part of the file that describes the columns. It is the same for all tables of one layout."""
    column_count, screen_bytes, name_bytes, label_bytes = struct.unpack_from("<258xHH6xH4xH", form)
    columns_start = _FORM_BYTES + screen_bytes
    names_start = columns_start + column_count * _COLUMN_BYTES
    labels_start = names_start + name_bytes
    names = [name.decode() for name in form[names_start:labels_start].split(b"\xff")[1:-1]]
    if not column_count or len({name.lower() for name in names if name}) != column_count:
        raise ValueError
    label_lists = _parse_label_lists(form[labels_start : labels_start + label_bytes])
    starts = range(columns_start, names_start, _COLUMN_BYTES)
    return tuple(
        _parse_column(name, form[start : start + _COLUMN_BYTES], label_lists)
        for name, start in zip(names, starts, strict=True)
    )


# A state's county databases repeat the same few dozen layouts.
_parse_form_cached = lru_cache(maxsize=256)(_parse_form)


def _parse_label_lists(raw: bytes) -> list[tuple[bytes, ...]]:
    """Each list begins and ends with the byte that separates its items."""
    label_lists = []
    for items in raw.split(b"\0"):
        if items:
            separator = items[:1]
            label_lists.append(tuple(items[1:-1].split(separator)))
    return label_lists


def _parse_column(name: str, raw: bytes, label_lists: Sequence[tuple[bytes, ...]]) -> Column:
    length, position, flags = struct.unpack_from("<3xH3sH", raw)
    collation_high, list_number, type_code, collation_low = struct.unpack_from("<11xBBBB", raw)
    collation = collation_high << 8 | collation_low
    kind = _TYPES.get(type_code)
    is_unsigned = not flags & _SIGNED_FLAG
    if kind in ("datetime", "timestamp", "old datetime", "old timestamp"):
        scale = max(length - _DATETIME_LENGTH, 0)
    else:
        scale = flags >> 8 & 0x1F
    point_length = 1 if scale else 0
    sign_length = 0 if is_unsigned else 1
    return Column(
        name=name,
        type=kind,
        offset=int.from_bytes(position, "little") - 1,
        nullable=bool(flags & _NULLABLE_FLAG),
        unsigned=is_unsigned,
        charset=_find_charset(collation),
        precision=length - point_length - sign_length,
        scale=scale,
        labels=label_lists[list_number - 1] if list_number else (),
        sql=_format_type(kind, length, scale, is_unsigned, collation),
    )


def _find_charset(collation: int) -> str | None:
    if collation >= _UCA14_UTF8.start:
        return "utf8" if collation in _UCA14_UTF8 else None
    for charset, collations in _CHARSETS.items():
        if collation % _NO_PAD_OFFSET in collations:
            return charset
    return None


def _count_character_bytes(collation: int) -> int:
    if _find_charset(collation) != "utf8":
        return 1
    if collation in _UCA14_UTF8:
        return 3 if collation in _UCA14_THREE_BYTE_UTF8 else 4
    return 3 if collation % _NO_PAD_OFFSET in _THREE_BYTE_UTF8 else 4


def _format_type(kind: str | None, length: int, scale: int, is_unsigned: bool, collation: int) -> str:
    """The type as a server shows it, for the kinds that MOVES uses."""
    if kind is None:
        return "another type"
    if kind in ("char", "varchar"):
        return f"{kind}({length // _count_character_bytes(collation)})"
    sign = " unsigned" if is_unsigned else ""
    if kind in ("float", "double"):
        size = "" if scale == _NO_FIXED_SCALE else f"({length},{scale})"
        return f"{kind}{size}{sign}"
    if kind.endswith("int"):
        return f"{kind}({length}){sign}"
    return kind.removeprefix("old ")


def read_declarations(frm: bytes) -> tuple[Declared, ...]:
    columns = read_columns(frm)
    indexes_start, indexes_size = struct.unpack_from("<6xH20xH", frm)
    try:
        return _declare_columns(columns, frm[indexes_start : indexes_start + indexes_size])
    except (struct.error, IndexError):
        raise Damage(_CUT_OR_DAMAGED) from None


@lru_cache(maxsize=256)
def _declare_columns(columns: tuple[Column, ...], raw_indexes: bytes) -> tuple[Declared, ...]:
    declarations = [Declared(column.name, column.sql, column.nullable) for column in columns]
    return mark_keys(declarations, _parse_indexes(raw_indexes, columns))


def _parse_indexes(raw: bytes, columns: Sequence[Column]) -> list[Index]:
    index_count = raw[0]
    if index_count & 0x80:  # the count goes on in the second byte
        index_count = raw[1] << 7 | index_count & 0x7F
    indexes = []
    offset = _INDEXES_HEADER_BYTES
    for _ in range(index_count):
        flags, part_count = struct.unpack_from("<H2xB", raw, offset)
        offset += _INDEX_BYTES
        names = []
        for _ in range(part_count):
            (part,) = struct.unpack_from("<H", raw, offset)
            column_number = part & 0x3FFF  # the two highest bits are flags
            names.append(columns[column_number - 1].name)
            offset += _INDEX_PART_BYTES
        indexes.append(Index(tuple(names), unique=not flags & _ALLOWS_REPEATS_FLAG))
    return indexes
