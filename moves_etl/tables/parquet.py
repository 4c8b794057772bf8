"""Parquet files, whose columns may be of other types than their fields."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from moves_etl.domain.fields import Field
from moves_etl.domain.wording import printable
from moves_etl.errors import InputError
from moves_etl.tables.cell_parsing import NUMERIC, NumberFormat, strip_cell
from moves_etl.tables.data_rows import Layout
from moves_etl.tables.table import Progress, Table, ignore_progress

BLOCK_ROWS = 125_000
PARQUET_SIGNATURE = b"PAR1"
_LARGEST_EXACT_FLOAT32 = 2**24


def starts_as_parquet(start: bytes) -> bool:
    """Judged by a file's first five bytes. In a text file, PAR1 may begin a heading such as PAR10."""
    next_character = start.removeprefix(PARQUET_SIGNATURE)[:1]
    return start.startswith(PARQUET_SIGNATURE) and not next_character.isalnum()


class Parquet(Table):
    _keeps_text_exact = True
    _path: Path

    def __init__(self, path: Path, label: str, name: str) -> None:
        self._path = path
        with _refuse_damage(label):
            headings = self._scan().collect_schema().names()
        super().__init__(label, name, tuple(map(strip_cell, headings)))

    def rows(self, progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        fields = {str(position): Field(heading, "text") for position, heading in enumerate(self.columns)}
        is_empty = True
        for block in self._read_slices(Layout(self.label, tuple(self.columns), fields), progress or ignore_progress):
            is_empty = False
            yield self._apply_headings(block.drop("line"))
        if is_empty:
            yield self._apply_headings(self._scan().clear().collect())

    def _apply_headings(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.rename(dict(zip(rows.columns, self.columns, strict=True)))

    def _read_texts(self, layout: Layout) -> Iterator[pl.DataFrame]:
        for block in self._read_slices(layout, ignore_progress):
            columns = [_convert_to_text(block[position], field) for position, field in layout.fields.items()]
            yield block.with_columns(columns)

    def _read_cells(self, layout: Layout, number_format: NumberFormat, progress: Progress) -> Iterator[pl.DataFrame]:
        for block in self._read_slices(layout, progress):
            with _refuse_damage(self.label):
                columns = [_convert_to_field(block[position], field) for position, field in layout.fields.items()]
            yield block.with_columns(columns)

    def _read_slices(self, layout: Layout, progress: Progress) -> Iterator[pl.DataFrame]:
        with _refuse_damage(self.label):
            row_count = self._scan().select(pl.len()).collect().item()
            wanted = self._scan().select(pl.nth(int(position)).alias(position) for position in layout.fields)
            for start in range(0, row_count, BLOCK_ROWS):
                end = min(start + BLOCK_ROWS, row_count)
                lines = pl.int_range(start + 1, end + 1, eager=True).alias("line")
                yield pl.DataFrame([*wanted.slice(start, BLOCK_ROWS).collect(), lines])
                progress(end, row_count)

    def _scan(self) -> pl.LazyFrame:
        path = self._path.resolve()
        has_plain_name = printable(str(path)) == str(path)  # Polars opens only names that are UTF-8
        source = path if has_plain_name else path.read_bytes()
        return pl.scan_parquet(source, glob=False, hive_partitioning=False)


@contextmanager
def _refuse_damage(label: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        reason, _, _ = str(error).partition("\n")
        raise InputError(f"{label}: this Parquet file cannot be read ({reason}). Copy or export it again.") from error


def _convert_to_field(column: pl.Series, field: Field) -> pl.Series:
    """The column in its field's type where that loses nothing, else as text."""
    if column.dtype.is_float() and field.kind != "number":
        column = column.fill_nan(None)  # how pandas holds a null among integers
    if field.kind == "number" and (column.dtype == pl.Float64 or column.dtype.is_integer()):
        return column.cast(pl.Float64)
    if field.kind == "integer" and (column.dtype.is_integer() or column.dtype.is_float()):
        integers = column.cast(pl.Int64, strict=False)
        if integers.cast(column.dtype, strict=False).eq_missing(column).all():
            return integers
    return _convert_to_text(column, field)


def _convert_to_text(column: pl.Series, field: Field) -> pl.Series:
    if column.dtype == pl.Float32 and field.kind == "code":
        return column.map_elements(_spell_float32_code, pl.String)
    text = column.cast(pl.String)
    return (NUMERIC + text).alias(column.name) if column.dtype.is_numeric() else text


def _spell_float32_code(code: float) -> str:
    """A code that has lost its last digits gets an exponent, which makes the cell unreadable."""
    return f"{code:E}" if code > _LARGEST_EXACT_FLOAT32 else str(code)
