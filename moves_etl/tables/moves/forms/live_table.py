"""A table of a live MariaDB or MySQL server, which is read from the server's own files where that is proved safe."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

import polars as pl

from moves_etl.domain.fields import Field
from moves_etl.tables.moves.forms.server_files import FilesUnusable, lock_table_files
from moves_etl.tables.myisam.table import MyisamTable
from moves_etl.tables.sql.table import ServerTable
from moves_etl.tables.table import Progress

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from moves_etl.tables.sums.uniqueness import Uniqueness


class LiveTable(ServerTable):
    def __init__(self, connection: Connection, name: str, database: str, is_view: bool = False) -> None:
        super().__init__(connection, name, database, is_view)
        self._database = database

    def values(
        self, fields: Mapping[str, Field], progress: Progress | None = None, *, narrow: bool = False
    ) -> Iterator[pl.DataFrame]:
        with self._open_files() as files:
            yield from files.values(fields, progress) if files else super().values(fields, progress)

    def sums(
        self,
        keys: Mapping[str, Field],
        quantity: str,
        progress: Progress,
        uniqueness: Uniqueness | None = None,
        *,
        masks_hours: bool = False,
    ) -> Iterator[pl.DataFrame]:
        with self._open_files() as files:
            sum_rows = files.sums if files else super().sums
            yield from sum_rows(keys, quantity, progress, uniqueness, masks_hours=masks_hours)

    @contextmanager
    def _open_files(self) -> Iterator[MyisamTable | None]:
        """None where the server must be asked."""
        with self._connect() as connection, ExitStack() as lock:
            url = connection.engine.url
            server = f"the server at {url.host or 'localhost'}" + (f":{url.port}" if url.port else "")
            try:
                files = self._lock_files(connection, lock)
                self.how_read = f"The rows were read from the files of {server}, under a read lock."
            except FilesUnusable as reason:
                lock.close()
                files = None
                self.how_read = f"The rows were read through {server}, and not from its files, because {reason}."
            yield files

    def _lock_files(self, connection: Connection, lock: ExitStack) -> MyisamTable:
        if self.is_view:
            raise FilesUnusable(f"{self.name} is a view")
        files = lock.enter_context(lock_table_files(connection, self.name, self._database))
        if list(files.columns) != list(self.columns):
            raise FilesUnusable(f"the files of {self.name} have other columns")
        return files
