"""The tables of a database, read with the same tolerance as those of a file."""

from __future__ import annotations

import re
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

import polars as pl
import sqlalchemy

from moves_etl.tables.cell_parsing import NUMERIC, NumberFormat, shown
from moves_etl.tables.data_rows import Layout
from moves_etl.tables.sql.connection import connect, sqlite_file
from moves_etl.tables.table import Progress, Table

BLOCK_ROWS = 50_000


def open_stored(url: str, label: str) -> list[Table]:
    place = sqlite_file(url) or url
    if isinstance(place, str) and re.search(r"[*?]", re.sub(r"\?\w+=.*", "", place.rpartition("@")[2])):
        return []  # a pattern names no one database
    with connect(place) as connection:
        if isinstance(place, str) and not connection.engine.url.database:
            return []
        inspector = sqlalchemy.inspect(connection)
        tables: list[Table] = []
        for name in (*inspector.get_table_names(), *inspector.get_view_names()):
            with connection.execute(_everything(name).limit(0)) as result:
                tables.append(Stored(place, f"{label}[{name}]", name, tuple(map(shown, result.keys()))))
        return tables


def _everything(name: str) -> sqlalchemy.Select[tuple[object]]:
    # Untyped columns give the driver's own values: a reflected DOUBLE would come as a Decimal of ten places.
    return sqlalchemy.select(sqlalchemy.literal_column("*")).select_from(sqlalchemy.table(name))


def _text(value: object) -> str:
    if isinstance(value, int | float | Decimal):
        return f"{NUMERIC}{value}".removesuffix(".0")
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None else str(value)


class Stored(Table):
    _exact = True

    def __init__(self, place: Path | str, label: str, name: str, columns: tuple[str, ...]) -> None:
        super().__init__(label, name, columns)
        self._place = place

    def _texts(self, layout: Layout) -> Iterator[pl.DataFrame]:
        query = _everything(self.name).execution_options(stream_results=True)
        with connect(self._place) as connection, connection.execute(query) as result:
            for block, rows in enumerate(result.partitions(BLOCK_ROWS)):
                yield layout.frame(enumerate((list(map(_text, row)) for row in rows), block * BLOCK_ROWS + 1))

    def _cells(self, layout: Layout, number_format: NumberFormat, progress: Progress) -> Iterator[pl.DataFrame]:
        return self._texts(layout)
