"""Rows that are already in memory as a `Table`, so that a declared table can be read from any database."""

from collections.abc import Iterator

import polars as pl

from moves_etl.files.cell_parsing import NUMERIC, NumberFormat
from moves_etl.files.data_rows import Layout
from moves_etl.files.table import Progress, Table


class FrameTable(Table):
    _exact = True

    def __init__(self, rows: pl.DataFrame, label: str, name: str) -> None:
        super().__init__(label, name, tuple(rows.columns))
        self._rows = rows

    def _texts(self, layout: Layout) -> Iterator[pl.DataFrame]:
        texts = [
            NUMERIC + cells.cast(pl.String) if cells.dtype.is_numeric() else cells.cast(pl.String)
            for cells in self._rows
        ]
        yield pl.DataFrame(dict(zip(layout.positions, texts, strict=True))).with_columns(
            line=pl.int_range(1, pl.len() + 1)
        )

    def _cells(self, layout: Layout, number_format: NumberFormat, progress: Progress) -> Iterator[pl.DataFrame]:
        return self._texts(layout)
