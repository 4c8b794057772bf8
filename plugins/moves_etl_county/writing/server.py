"""Puts county databases on a server, all of them or none."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING
from urllib.parse import unquote

import attrs
import polars as pl

from moves_etl import InputError
from moves_etl.tables.sql.connection import connect
from moves_etl.tables.sql.script import SqlTable
from moves_etl.tables.sql.writer import replace_tables
from moves_etl_county.database.declarations import create_database_sql, declare_table

if TYPE_CHECKING:
    from sqlalchemy import Connection

NamedDatabase = tuple[str, Mapping[str, pl.DataFrame]]
_URL = re.compile(r"(?P<server>(?:mysql|mariadb)(?:\+\w+)?://(?:.*@)?[^/?]*)/?(?P<database>[^?]*)(?P<query>.*)")


def split_url(url: str) -> tuple[str, str | None]:
    """The server's URL, and the name of the database."""
    if match := _URL.fullmatch(url):
        return f"{match['server']}/{match['query']}", unquote(match["database"]) or None
    raise InputError(
        "MOVES reads county databases from MariaDB or MySQL only. Write to mysql://USER@HOST:3306/DATABASE or to a "
        ".sql file; to copy the tables to another kind of database, pass --table all."
    )


def load_databases(url: str, databases: Iterable[NamedDatabase], *, replace: bool) -> None:
    with connect(url, write=True) as connection:
        server = _Server(connection)
        try:
            with replace_tables(connection) as stage_table:
                for name, tables in databases:
                    server.ensure_database(name)
                    server.refuse_existing(name, tables, replace)
                    for table, rows in tables.items():
                        staged = attrs.evolve(declare_table(table), name=stage_table(name, table), database=name)
                        server.run(staged.create())
                        for statement in staged.inserts([rows]):
                            server.run(statement)
        except BaseException:
            server.drop_new_databases()
            raise


class _Server:
    """A connection, and the databases that were created through it. Every job loads this module, but not SQLAlchemy."""

    def __init__(self, connection: Connection) -> None:
        from sqlalchemy import inspect

        self.run = connection.execution_options(no_parameters=True).exec_driver_sql
        self._inspector = inspect(connection)
        self._ignores_case = bool(self.run("SELECT @@lower_case_table_names").scalar())
        self._old_databases = self._normalize(self._inspector.get_schema_names())
        self._new_databases: list[str] = []

    def _normalize(self, names: Iterable[str]) -> set[str]:
        """Where the server ignores case, as on Windows, it lists names in lower case."""
        return {name.lower() if self._ignores_case else name for name in names}

    def ensure_database(self, name: str) -> None:
        if self._old_databases.isdisjoint(self._normalize([name])):
            self.run(create_database_sql(name))
            self._new_databases.append(name)

    def refuse_existing(self, database: str, tables: Collection[str], may_replace: bool) -> None:
        if views := self._normalize(self._inspector.get_view_names(database)).intersection(tables):
            raise InputError(f"{database}.{min(views)} is a view, which is never replaced. Drop or rename it.")
        existing_tables = self._normalize(self._inspector.get_table_names(database)).intersection(tables)
        if existing_tables and not may_replace:
            raise InputError(
                f"The database {database} already has the table {min(existing_tables)}. Write to another database, or "
                "pass --set county-database.replace=true."
            )

    def drop_new_databases(self) -> None:
        """Drop those that are still empty."""
        from sqlalchemy.exc import SQLAlchemyError

        self._inspector.clear_cache()
        with suppress(SQLAlchemyError):  # a lost connection must not hide the first error
            for name in self._new_databases:
                if not self._inspector.get_table_names(name):
                    self.run(f"DROP DATABASE {SqlTable.quote(name)}")
