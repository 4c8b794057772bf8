"""A table on a MariaDB or MySQL server, or in a SQLite file. It is only read, and summed where it lies.

Every job that reads MOVES output imports this file, so the files that need SQLAlchemy are imported only on use.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from moves_etl.domain.fields import Field
from moves_etl.tables.cell_parsing import strip_cell
from moves_etl.tables.data_rows import Layout
from moves_etl.tables.database_table import DatabaseTable
from moves_etl.tables.declarations import Declared
from moves_etl.tables.sql.connection import connect, is_mysql, is_sqlite
from moves_etl.tables.sql.selection import describe_selection
from moves_etl.tables.table import Progress

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from moves_etl.tables.sums.uniqueness import Uniqueness


class ServerTable(DatabaseTable):
    def __init__(
        self,
        connection: Connection | str | Path,
        name: str,
        database: str,
        is_view: bool = False,
        columns: Sequence[str] = (),
    ) -> None:
        """Given a URL or a SQLite file in place of an open connection, it connects for each reading.

        With `columns`, the names need not be asked for, and are shown without padding as a file's headings are.
        """
        super().__init__(database, name, tuple(map(strip_cell, columns)))
        self._connection = connection
        self._stored_columns = tuple(columns)  # as the database has them, whatever the user renames
        self.is_view = is_view
        if isinstance(connection, str | Path):
            self.is_export = isinstance(connection, Path)
        else:
            self.is_export = is_sqlite(connection)

    def _connect(self) -> AbstractContextManager[Connection]:
        if isinstance(self._connection, str | Path):
            return connect(self._connection)
        return nullcontext(self._connection)

    @property
    def columns(self) -> Sequence[str]:
        from moves_etl.tables.sql.rows import fetch_column_names

        if not self._stored_columns:
            with self._connect() as connection:
                self._columns = self._stored_columns = fetch_column_names(connection, self.name)
        return self._columns

    def _find_stored_names(self, columns: Iterable[str]) -> list[str]:
        stored_names = dict(zip(self._columns, self._stored_columns, strict=True))
        return [stored_names.get(column, column) for column in columns]

    @property
    def _is_renamed(self) -> bool:
        return self._columns != self._stored_columns

    def declared(self) -> tuple[Declared, ...]:
        from moves_etl.tables.sql.rows import fetch_declarations

        with self._connect() as connection:
            return fetch_declarations(connection, self.name) if is_mysql(connection) else ()

    def selection(self, rows: int) -> str | None:
        from sqlalchemy import inspect
        from sqlalchemy.exc import DBAPIError, NoSuchTableError

        if not self.is_view:
            return None
        # Reading a view's definition takes a privilege of its own.
        with self._connect() as connection, suppress(DBAPIError, NoSuchTableError):
            return describe_selection(inspect(connection).get_view_definition(self.name), rows, "is a view")
        return None

    def has_rows(self) -> bool:
        from moves_etl.tables.sql.rows import has_rows

        with self._connect() as connection:
            return has_rows(connection, self.name)

    def typed_rows(self, columns: Sequence[str], progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        from moves_etl.tables.sql.rows import fetch_typed_rows

        with self._connect() as connection:
            for block in fetch_typed_rows(connection, self.name, self._find_stored_names(columns)):
                block.columns = list(columns)
                yield block

    def values(
        self, fields: Mapping[str, Field], progress: Progress | None = None, *, narrow: bool = False
    ) -> Iterator[pl.DataFrame]:
        from moves_etl.tables.sql.rows import count_rows, fetch_fields

        stored_fields = dict(zip(self._find_stored_names(fields), fields.values(), strict=True))
        with self._connect() as connection:
            fetched_count, row_count = 0, count_rows(connection, self.name) if progress else 0
            for block in fetch_fields(connection, self.name, self.label, stored_fields):
                yield block
                fetched_count += block.height
                if progress:
                    progress(fetched_count, row_count + 1)

    def sums(
        self,
        keys: Mapping[str, Field],
        quantity: str,
        progress: Progress,
        uniqueness: Uniqueness | None = None,
        *,
        masks_hours: bool = False,
    ) -> Iterator[pl.DataFrame]:
        from moves_etl.tables.sql.plan import SumRequest
        from moves_etl.tables.sql.sums import can_server_sum, sum_on_server
        from moves_etl.tables.sums.uniqueness import Uniqueness

        uniqueness = uniqueness or Uniqueness({})
        with self._connect() as connection:
            if not self._is_renamed and can_server_sum(connection, self.name, quantity):
                request = SumRequest(self.name, self.label, keys, quantity, masks_hours)
                yield from sum_on_server(connection, request, uniqueness, progress)
                return
        yield from super().sums(keys, quantity, progress, uniqueness, masks_hours=masks_hours)

    def _read_texts(self, layout: Layout) -> Iterator[pl.DataFrame]:
        """Cell by cell, since a column of SQLite may hold both numbers and text."""
        from moves_etl.tables.sql.rows import fetch_texts

        first_line = 1
        with self._connect() as connection:
            for rows in fetch_texts(connection, self.name):
                yield layout.frame(enumerate(rows, first_line))
                first_line += len(rows)
