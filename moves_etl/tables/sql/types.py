"""MySQL's column types and character sets, as Polars and Python know them."""

import codecs
import re

import polars as pl

_INTEGERS = {"tinyint": 8, "smallint": 16, "mediumint": 32, "int": 32, "integer": 32, "bigint": 64}
_OTHERS: dict[str, pl.DataType] = {
    **dict.fromkeys(("double", "real"), pl.Float64()),
    **dict.fromkeys(("datetime", "timestamp"), pl.Datetime("us")),
    **dict.fromkeys(("binary", "varbinary", "tinyblob", "blob", "mediumblob", "longblob"), pl.Binary()),
    **dict.fromkeys(("geometry", "point", "linestring", "polygon", "geometrycollection"), pl.Binary()),
    **dict.fromkeys(("multipoint", "multilinestring", "multipolygon"), pl.Binary()),
    "float": pl.Float32(),
    "date": pl.Date(),
    "year": pl.Int16(),
}
_MOST_DIGITS = 38
# MySQL's latin1 is Windows-1252, with its five unused bytes mapped to themselves.
_LATIN1 = "".join(bytes([byte]).decode("cp1252", errors="ignore") or chr(byte) for byte in range(256))


def dtype_of(sql: str) -> pl.DataType:
    """The type for a declaration such as `smallint(5) unsigned`. What Polars cannot hold exactly is text."""
    declared = re.match(r"\s*(\w*)\s*(?:\(\s*(\d+)\s*(?:,\s*(\d+)\s*)?\))?(\s*unsigned)?", sql.lower())
    name, precision, scale, unsigned = declared.groups() if declared else ("",) * 4
    if name in _INTEGERS:
        dtype: pl.DataType = getattr(pl, f"{'U' * bool(unsigned)}Int{_INTEGERS[name]}")()
        return dtype
    if name in ("decimal", "numeric") and int(scale or 0) <= int(precision or 10) in range(1, _MOST_DIGITS + 1):
        return pl.Decimal(int(precision or 10), int(scale or 0))
    return _OTHERS.get(name, pl.String())


def decode_text(raw: bytes, charset: str) -> str:
    return codecs.charmap_decode(raw, "strict", _LATIN1)[0] if charset == "latin1" else raw.decode()
