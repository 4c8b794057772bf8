"""The .frm file: a table's columns and indexes. Its numbers are little-endian."""

import struct
from functools import lru_cache

import attrs

from moves_etl.tables.declarations import Declared, Index, with_keys
from moves_etl.tables.myisam import Damage, Unsupported

_MYISAM = 9
_ENGINES = {6: "a MEMORY", 10: "a MERGE", 12: "an InnoDB", 20: "a partitioned", 42: "an Aria"}
_FORM_SIZE, _FIELD_SIZE = 288, 17
_MOST_REMEMBERED = 16 << 10
_SIGNED, _NULLABLE = 0x0001, 0x8000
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
_KEY_SIZE, _KEY_PART_SIZE, _ALLOWS_REPEATS, _UNFIXED_SCALE = 8, 9, 1, 31


@attrs.frozen(cache_hash=True)
class Column:
    """`type` and `charset` are None where they are not read; that is an error only for a column that is asked for."""

    name: str
    type: str | None
    offset: int
    nullable: bool
    unsigned: bool
    charset: str | None
    precision: int
    scale: int
    labels: tuple[bytes, ...]
    sql: str = ""


def read_definition(raw: bytes) -> list[Column]:
    if raw.startswith(b"TYPE=VIEW"):
        raise Unsupported("it is a view")
    if len(raw) < 68 or raw[:2] != b"\xfe\x01":
        raise Damage("its .frm file is not a table definition")
    if raw[3] != _MYISAM:
        raise Unsupported(f"it is {_ENGINES.get(raw[3], 'another kind of')} table, not MyISAM")
    if raw[2] < 9:
        raise Unsupported("it was made by a MySQL older than 4.1")
    try:
        (form,) = struct.unpack_from("<I", raw, 64 + struct.unpack_from("<H", raw, 4)[0])
        parse = _columns if len(raw) - form > _MOST_REMEMBERED else _remembered_columns
        return list(parse(raw[form:]))
    except (struct.error, IndexError, ValueError):
        raise Damage("its .frm file is cut short or damaged") from None


def _columns(raw: bytes) -> list[Column]:
    """`raw` is the file from its form on. What comes before differs even between tables of one layout."""
    count, screens, names_size, labels_size = struct.unpack_from("<HH6xH4xH", raw, 258)
    fields = _FORM_SIZE + screens
    names = fields + count * _FIELD_SIZE
    labels = raw[names + names_size : names + names_size + labels_size]
    # Each list begins with the byte that separates its items.
    lists = [tuple(items[1:-1].split(items[:1])) for items in labels.split(b"\0") if items]
    titles = [title.decode() for title in raw[names : names + names_size].split(b"\xff")[1:-1]]
    if not count or len({title.lower() for title in titles if title}) != count:
        raise ValueError
    columns = []
    for name, at in zip(titles, range(fields, names, _FIELD_SIZE), strict=True):
        length, low, high, flags, charset_high, labeled, code, charset = struct.unpack_from("<3xHHBHxBBBB", raw, at)
        kind, scale = _TYPES.get(code), flags >> 8 & 0x1F
        if kind in ("datetime", "timestamp", "old datetime", "old timestamp"):
            scale = max(length - 20, 0)
        columns.append(
            Column(
                name=name,
                type=kind,
                offset=(high << 16 | low) - 1,
                nullable=bool(flags & _NULLABLE),
                unsigned=not flags & _SIGNED,
                charset=_charset(charset_high << 8 | charset),
                precision=length - (scale > 0) - bool(flags & _SIGNED),  # the length counts the point and the sign
                scale=scale,
                labels=lists[labeled - 1] if labeled else (),
                sql=_sql(kind, length, scale, not flags & _SIGNED, charset_high << 8 | charset),
            )
        )
    return columns


# A state's county databases repeat the same few dozen layouts.
_remembered_columns = lru_cache(maxsize=256)(_columns)


def _charset(collation: int) -> str | None:
    if collation >= 2048:
        return "utf8" if collation < 2560 else None
    return next((name for name, ids in _CHARSETS.items() if collation % 1024 in ids), None)


def _sql(kind: str | None, length: int, scale: int, unsigned: bool, collation: int) -> str:
    """The type as a server shows it, for the kinds that MOVES uses."""
    if kind in ("char", "varchar"):
        narrow = collation < 2304 if collation >= 2048 else collation % 1024 in _THREE_BYTE_UTF8
        return f"{kind}({length // (1 if _charset(collation) != 'utf8' else 3 if narrow else 4)})"
    if kind in ("float", "double"):
        return kind + f"({length},{scale})" * (scale != _UNFIXED_SCALE) + " unsigned" * unsigned
    if kind and kind.endswith("int"):
        return f"{kind}({length})" + " unsigned" * unsigned
    return (kind or "another type").removeprefix("old ")


def read_declared(raw: bytes) -> tuple[Declared, ...]:
    columns = tuple(read_definition(raw))
    start, size = struct.unpack_from("<H20xH", raw, 6)
    try:
        return _declared(columns, raw[start : start + size])
    except (struct.error, IndexError):
        raise Damage("its .frm file is cut short or damaged") from None


@lru_cache(maxsize=256)
def _declared(columns: tuple[Column, ...], keys: bytes) -> tuple[Declared, ...]:
    indexes, at = [], 6
    for _ in range(keys[1] << 7 | keys[0] & 0x7F if keys[0] & 0x80 else keys[0]):
        flags, parts = struct.unpack_from("<H2xB", keys, at)
        first, at = at + _KEY_SIZE, at + _KEY_SIZE + parts * _KEY_PART_SIZE
        numbers = (struct.unpack_from("<H", keys, part)[0] & 0x3FFF for part in range(first, at, _KEY_PART_SIZE))
        indexes.append(Index(tuple(columns[number - 1].name for number in numbers), not flags & _ALLOWS_REPEATS))
    return with_keys([Declared(column.name, column.sql, column.nullable) for column in columns], indexes)
