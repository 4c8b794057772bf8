"""MySQL's column types and character sets, as Polars and Python know them."""

import codecs
import re

import polars as pl

INTEGER_BITS: dict[object, int] = {
    pl.Int8: 8, pl.Int16: 16, pl.Int32: 32, pl.Int64: 64, pl.UInt8: 8, pl.UInt16: 16, pl.UInt32: 32, pl.UInt64: 64,
}  # fmt: skip
MOST_DECIMAL_DIGITS = 38  # in Polars
DOUBLE_DIGITS = 15  # a double holds every decimal of so many digits
_DECLARATION = re.compile(
    r"\s*(?P<name>\w*)\s*(?:\(\s*(?P<precision>\d+)\s*(?:,\s*(?P<scale>\d+)\s*)?\))?(?P<unsigned>\s*unsigned)?"
)
_SIGNED_AND_UNSIGNED = {
    "tinyint": (pl.Int8(), pl.UInt8()),
    "smallint": (pl.Int16(), pl.UInt16()),
    **dict.fromkeys(("mediumint", "int", "integer"), (pl.Int32(), pl.UInt32())),
    "bigint": (pl.Int64(), pl.UInt64()),
}
_OTHER_TYPES: dict[str, pl.DataType] = {
    **dict.fromkeys(("double", "real"), pl.Float64()),
    **dict.fromkeys(("datetime", "timestamp"), pl.Datetime("us")),
    **dict.fromkeys(("binary", "varbinary", "tinyblob", "blob", "mediumblob", "longblob"), pl.Binary()),
    **dict.fromkeys(("geometry", "point", "linestring", "polygon", "geometrycollection"), pl.Binary()),
    **dict.fromkeys(("multipoint", "multilinestring", "multipolygon"), pl.Binary()),
    "float": pl.Float32(),
    "date": pl.Date(),
    "year": pl.Int16(),
}
# MySQL's latin1 is Windows-1252, with its five unused bytes mapped to themselves.
_LATIN1 = "".join(bytes([byte]).decode("cp1252", errors="ignore") or chr(byte) for byte in range(256))


def parse_sql_type(sql: str) -> pl.DataType:
    """The type for a declaration such as `smallint(5) unsigned`. What Polars cannot hold exactly is text."""
    declaration = _DECLARATION.match(sql.lower())
    if declaration is None:
        return pl.String()
    name = declaration["name"]
    if name in _SIGNED_AND_UNSIGNED:
        signed, unsigned = _SIGNED_AND_UNSIGNED[name]
        return unsigned if declaration["unsigned"] else signed
    if name in ("decimal", "numeric"):
        precision = int(declaration["precision"] or 10)
        scale = int(declaration["scale"] or 0)
        if 1 <= precision <= MOST_DECIMAL_DIGITS and scale <= precision:
            return pl.Decimal(precision, scale)
    return _OTHER_TYPES.get(name, pl.String())


def count_decimal_digits(dtype: pl.DataType) -> int:
    """0 for a type that is no decimal."""
    if not isinstance(dtype, pl.Decimal):
        return 0
    return dtype.precision or MOST_DECIMAL_DIGITS


def decode_text(raw: bytes, charset: str) -> str:
    """A cell in the character set that its table or dump declares, which is latin1 or UTF-8."""
    if charset != "latin1":
        return raw.decode()
    text, _ = codecs.charmap_decode(raw, "strict", _LATIN1)
    return text
