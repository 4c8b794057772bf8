"""A table of a database: on a server, in MyISAM files or in a dump. Its columns have types, so no cell is parsed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from moves_etl.domain.fields import Field
from moves_etl.errors import InputError
from moves_etl.tables.cell_parsing import NUMERIC, NumberFormat
from moves_etl.tables.data_rows import Layout
from moves_etl.tables.table import Progress, Table

_FEW = 64  # Python handles so many values in less time than Polars takes to start on them
_NULL_SPELLINGS = ["", "NA", "N/A", "NULL", "\\N"]


class DatabaseTable(Table):
    """A form of database gives its `columns` and `typed_rows`, and may know a faster way to the `sums`."""

    _exact = True

    def __init__(self, database: str, name: str) -> None:
        super().__init__(f"{database}[{name}]", name, ())

    def typed_rows(self, columns: Sequence[str], progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        raise NotImplementedError

    def rows(self, progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        return self.typed_rows(self.columns, progress)

    def values(
        self, fields: Mapping[str, Field], progress: Progress | None = None, *, narrow: bool = False
    ) -> Iterator[pl.DataFrame]:
        is_empty = True
        for block in filter(len, self.typed_rows(list(fields), progress)):
            is_empty = False
            yield pl.DataFrame(typed(block[name], field, self.label) for name, field in fields.items())
        if is_empty:
            yield pl.DataFrame(schema={field.name: field.dtype for field in fields.values()})

    def _texts(self, layout: Layout) -> Iterator[pl.DataFrame]:
        first_line = 1
        for block in self.rows():
            lines = pl.int_range(first_line, first_line + block.height, dtype=pl.Int64)
            texts = dict(zip(layout.positions, map(_as_text, block), strict=True))
            yield pl.DataFrame(texts).with_columns(line=lines)
            first_line += block.height

    def _cells(self, layout: Layout, number_format: NumberFormat, progress: Progress) -> Iterator[pl.DataFrame]:
        return self._texts(layout)


def _as_text(column: pl.Series) -> pl.Series:
    return NUMERIC + column.cast(pl.String) if column.dtype.is_numeric() else column.cast(pl.String)


def typed(values: pl.Series, field: Field, label: str) -> pl.Series:
    """A database column as its field's type. A table that was loaded from text may hold its numbers as text."""
    original = values
    if values.null_count() == len(values):
        return pl.Series(field.name, dtype=field.dtype).clear(len(values))
    if values.dtype.is_integer() and values.dtype != pl.UInt64 and field.kind == "integer":
        return values.cast(pl.Int64).alias(field.name)
    if values.dtype == pl.String and field.kind != "text":
        if field.kind != "code" and (plain := values.cast(field.dtype, strict=False)).null_count() == (
            values.null_count() + (values == "").sum()
        ):
            return plain.alias(field.name)
        values = _trimmed(values)
    if field.dtype == pl.String:
        whole = values.cast(pl.Int64, strict=False) if values.dtype.is_float() else values
        return whole.cast(pl.String).alias(field.name)
    numbers = values if values.dtype.is_integer() else values.cast(pl.Float64, strict=False)
    result = numbers.cast(field.dtype, strict=False)
    if values.dtype != field.dtype and (wrong := values.is_not_null() & (result != numbers).fill_null(True)).any():
        raise InputError(f"{label}: column {values.name} holds {original.filter(wrong)[0]!r}. Correct it to a number.")
    return result.alias(field.name)


def _trimmed(texts: pl.Series) -> pl.Series:
    """Without the spaces around them, and null where they spell it."""
    if len(texts) <= _FEW:
        stripped = ((text or "").strip() for text in texts.to_list())
        return pl.Series(texts.name, [None if t.upper() in _NULL_SPELLINGS else t for t in stripped], pl.String)
    texts = texts.str.strip_chars()
    return texts.set(texts.str.to_uppercase().is_in(_NULL_SPELLINGS).fill_null(False), None)
