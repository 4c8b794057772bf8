"""Parquet files, whose columns may be of other types than their fields."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import polars as pl

from moves_etl.domain.fields import Field
from moves_etl.domain.wording import printable
from moves_etl.errors import InputError
from moves_etl.tables.cell_parsing import NUMERIC, NumberFormat, shown
from moves_etl.tables.data_rows import Layout
from moves_etl.tables.table import Progress, Table

BLOCK_ROWS = 125_000


@contextmanager
def _readable(label: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{label}: this Parquet file cannot be read ({reason}). Copy or export it again.") from error


class Parquet(Table):
    _exact = True
    _path: Path

    def __init__(self, path: Path, label: str, name: str) -> None:
        self._path = path
        with _readable(label):
            self._names = self._scan().collect_schema().names()
        super().__init__(label, name, tuple(map(shown, self._names)))

    def _scan(self) -> pl.LazyFrame:
        path = self._path.resolve()  # Polars opens only names that are UTF-8
        return pl.scan_parquet(
            path if printable(str(path)) == str(path) else path.read_bytes(), glob=False, hive_partitioning=False
        )

    def rows(self, progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        fields = {str(position): Field(name, "text") for position, name in enumerate(self.columns)}
        blocks = self._slices(Layout(self.label, tuple(self.columns), fields), progress or (lambda done, total: None))
        for block in chain([next(blocks, None)], blocks):
            rows = self._scan().clear().collect() if block is None else block.drop("line")
            yield rows.rename(dict(zip(rows.columns, self.columns, strict=True)))

    def _texts(self, layout: Layout) -> Iterator[pl.DataFrame]:
        for block in self._slices(layout, lambda done, total: None):
            yield block.with_columns(_as_text(block[p], field) for p, field in layout.fields.items())

    def _cells(self, layout: Layout, number_format: NumberFormat, progress: Progress) -> Iterator[pl.DataFrame]:
        for block in self._slices(layout, progress):
            with _readable(self.label):
                columns = [_converted(block[position], field) for position, field in layout.fields.items()]
            yield block.with_columns(columns)

    def _slices(self, layout: Layout, progress: Progress) -> Iterator[pl.DataFrame]:
        with _readable(self.label):
            total = self._scan().select(pl.len()).collect().item()
            wanted = self._scan().select(pl.nth(int(position)).alias(position) for position in layout.fields)
            for start in range(0, total, BLOCK_ROWS):
                end = min(start + BLOCK_ROWS, total)
                lines = pl.int_range(start + 1, end + 1, eager=True).alias("line")
                yield pl.DataFrame([*wanted.slice(start, BLOCK_ROWS).collect(), lines])
                progress(end, total)


def _converted(column: pl.Series, field: Field) -> pl.Series:
    """The column in its field's type where that loses nothing, else as text."""
    if column.dtype.is_float() and field.kind != "number":
        column = column.fill_nan(None)  # how pandas holds a null among integers
    if field.kind == "number" and (column.dtype == pl.Float64 or column.dtype.is_integer()):
        return column.cast(pl.Float64)
    if field.kind == "integer" and (column.dtype.is_integer() or column.dtype.is_float()):
        whole = column.cast(pl.Int64, strict=False)
        if whole.cast(column.dtype, strict=False).eq_missing(column).all():
            return whole
    return _as_text(column, field)


def _as_text(column: pl.Series, field: Field) -> pl.Series:
    if column.dtype == pl.Float32 and field.kind == "code":
        # Past 2**24 a 32-bit float has lost a code's last digits; the exponent makes the cell unreadable.
        return column.map_elements(lambda code: f"{code:E}" if code > 2**24 else str(code), pl.String)
    text = column.cast(pl.String)
    return (NUMERIC + text).alias(column.name) if column.dtype.is_numeric() else text
