"""A table that was exported to a file, and that may go on over several sheets."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from moves_etl.domain.fields import Field
from moves_etl.tables.column_types import read_typed_rows
from moves_etl.tables.open_tables import open_tables
from moves_etl.tables.source import Source
from moves_etl.tables.table import Progress, Table


class ExportedTable(Table):
    """A file or a sheet, with the further sheets that hold what passed Excel's row limit."""

    is_export = True

    def __init__(self, path: Path, parts: Sequence[Table]) -> None:
        first = parts[0]
        super().__init__(first.label, first.name, tuple(first.columns))
        self.path = path
        self.full_name = first.full_name
        self._parts = parts

    @property
    def has_types(self) -> bool:
        """Of the forms of a file, only Parquet stores them. A CSV file's first heading may start with PAR1 too."""
        start = Source(str(self.path)).head(5)
        return start.startswith(b"PAR1") and not start.removeprefix(b"PAR1").isalnum()

    @property
    def parts(self) -> Sequence[Table]:
        return self._parts

    def typed_rows(self, columns: Sequence[str], progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        blocks = self.rows(progress) if self.has_types else read_typed_rows(self._parts, progress)
        for block in blocks:
            yield block[list(columns)]

    def rows(self, progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        for part in self._parts:
            yield from part.rows(progress)

    def blocks(self, fields: Mapping[str, Field], **options: Any) -> Iterator[pl.DataFrame]:
        for part in self._parts:
            yield from part.blocks(fields, **options)


def open_exported_tables(path: Path, header_columns: Sequence[str]) -> list[ExportedTable]:
    """The tables of a file. The header of each is the row with the most of the `header_columns`."""
    parts_by_name: dict[str, list[Table]] = {}
    for table in open_tables(path, header_columns):
        parts_by_name.setdefault(table.name, []).append(table)
    return [ExportedTable(path, parts) for parts in parts_by_name.values()]
