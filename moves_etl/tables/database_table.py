"""A table of a database: on a server, in MyISAM files or in a dump. Its columns have types, so no cell is parsed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from moves_etl.domain.fields import Field
from moves_etl.errors import InputError
from moves_etl.tables.cell_parsing import NUMERIC, NumberFormat
from moves_etl.tables.data_rows import Layout
from moves_etl.tables.table import Progress, Table

_FEW_VALUES = 64  # Python handles so many in less time than Polars takes to start on them
_NULL_SPELLINGS = ["", "NA", "N/A", "NULL", "\\N"]


class DatabaseTable(Table):
    """A form of database gives its `columns` and `typed_rows`, and may know a faster way to the `sums`."""

    _keeps_text_exact = True

    def __init__(self, database: str, name: str, columns: tuple[str, ...] = ()) -> None:
        super().__init__(f"{database}[{name}]", name, columns)

    def typed_rows(self, columns: Sequence[str], progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        raise NotImplementedError

    def values(
        self, fields: Mapping[str, Field], progress: Progress | None = None, *, narrow: bool = False
    ) -> Iterator[pl.DataFrame]:
        is_empty = True
        for block in self.typed_rows(list(fields), progress):
            if block.height:
                is_empty = False
                yield pl.DataFrame(convert_column(block[name], field, self.label) for name, field in fields.items())
        if is_empty:
            yield pl.DataFrame(schema={field.name: field.dtype for field in fields.values()})

    def _read_texts(self, layout: Layout) -> Iterator[pl.DataFrame]:
        first_line = 1
        for block in self.typed_rows(self.columns):
            lines = pl.int_range(first_line, first_line + block.height, dtype=pl.Int64)
            texts = dict(zip(layout.positions, map(_format_column, block), strict=True))
            yield pl.DataFrame(texts).with_columns(line=lines)
            first_line += block.height

    def _read_cells(self, layout: Layout, number_format: NumberFormat, progress: Progress) -> Iterator[pl.DataFrame]:
        return self._read_texts(layout)


def _format_column(column: pl.Series) -> pl.Series:
    text = column.cast(pl.String)
    return NUMERIC + text if column.dtype.is_numeric() else text


def convert_columns(columns: Sequence[pl.Series], fields: Sequence[tuple[str, Field]], label: str) -> pl.DataFrame:
    """`fields` has, for each of the columns in turn, its name in the database and its field."""
    pairs = zip(columns, fields, strict=True)
    return pl.DataFrame(convert_column(values.alias(name), field, label) for values, (name, field) in pairs)


def convert_column(values: pl.Series, field: Field, label: str) -> pl.Series:
    """A database column with its field's name and type."""
    if values.null_count() == len(values):
        return pl.Series(field.name, dtype=field.dtype).clear(len(values))
    if field.dtype == pl.String:
        return _convert_to_text(values, field).alias(field.name)
    return _convert_to_numbers(values, field, label).alias(field.name)


def _convert_to_text(values: pl.Series, field: Field) -> pl.Series:
    if values.dtype == pl.String:
        return values if field.kind == "text" else _trim_texts(values)
    if values.dtype.is_float():  # an SCC that was stored as a number
        values = values.cast(pl.Int64, strict=False)
    return values.cast(pl.String)


def _convert_to_numbers(values: pl.Series, field: Field, label: str) -> pl.Series:
    """A table that was loaded from text may hold its numbers as text."""
    if values.dtype.is_integer() and values.dtype != pl.UInt64 and field.kind == "integer":
        return values.cast(pl.Int64)
    cells = values
    if values.dtype == pl.String:
        numbers = values.cast(field.dtype, strict=False)
        empty_count = values.null_count() + (values == "").sum()
        if numbers.null_count() == empty_count:
            return numbers
        cells = _trim_texts(values)
    exact = cells if cells.dtype.is_integer() else cells.cast(pl.Float64, strict=False)
    numbers = exact.cast(field.dtype, strict=False)
    if cells.dtype != field.dtype:
        is_changed = cells.is_not_null() & (numbers != exact).fill_null(True)
        if is_changed.any():
            example = values.filter(is_changed)[0]
            raise InputError(f"{label}: column {values.name} holds {example!r}. Correct it to a number.")
    return numbers


def _trim_texts(texts: pl.Series) -> pl.Series:
    """Without the spaces around them, and null where they spell it."""
    if len(texts) <= _FEW_VALUES:
        stripped = [(text or "").strip() for text in texts.to_list()]
        cells = [None if text.upper() in _NULL_SPELLINGS else text for text in stripped]
        return pl.Series(texts.name, cells, pl.String)
    texts = texts.str.strip_chars()
    return texts.set(texts.str.to_uppercase().is_in(_NULL_SPELLINGS).fill_null(False), None)
