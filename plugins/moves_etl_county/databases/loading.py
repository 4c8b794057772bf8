"""Puts county databases on a server, all of them or none."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import chain
from urllib.parse import unquote

import attrs
import polars as pl

from moves_etl import InputError
from moves_etl.tables.sql.connection import connect
from moves_etl.tables.sql.script import SqlTable
from moves_etl.tables.sql.writer import replacing_tables
from moves_etl_county.databases.statements import create_database, sql_table


def split_url(url: str) -> tuple[str, str | None]:
    """The server's URL, and the name of the database."""
    if found := re.fullmatch(r"((?:mysql|mariadb)(?:\+\w+)?://(?:.*@)?[^/?]*)/?([^?]*)(.*)", url):
        return f"{found[1]}/{found[3]}", unquote(found[2]) or None
    raise InputError(
        "MOVES reads county databases from MariaDB or MySQL only. Write to mysql://USER@HOST:3306/DATABASE or to a "
        ".sql file; to copy the tables to another kind of database, pass --table all."
    )


def load(server: str, databases: Iterable[tuple[str, Mapping[str, pl.DataFrame]]], *, replace: bool) -> None:
    from sqlalchemy import inspect
    from sqlalchemy.exc import SQLAlchemyError

    with connect(server, write=True) as connection:
        run = connection.execution_options(no_parameters=True).exec_driver_sql
        inspector = inspect(connection)
        # Where the server ignores case, as on Windows, it lists names in lower case.
        spelled = str.lower if run("SELECT @@lower_case_table_names").scalar() else str
        schemas, made = set(map(spelled, inspector.get_schema_names())), []
        try:
            with replacing_tables(connection) as staged_name:
                for name, tables in databases:
                    if spelled(name) not in schemas:
                        run(create_database(name))
                        made.append(name)
                    if views := sorted(tables.keys() & set(map(spelled, inspector.get_view_names(name)))):
                        raise InputError(f"{name}.{views[0]} is a view, which is never replaced. Drop or rename it.")
                    existing = sorted(tables.keys() & set(map(spelled, inspector.get_table_names(name))))
                    if existing and not replace:
                        raise InputError(
                            f"The database {name} already has the table {existing[0]}. Write to another database, or "
                            "pass --set county-database.replace=true."
                        )
                    for table, rows in tables.items():
                        staged = attrs.evolve(sql_table(table), name=staged_name(name, table), database=name)
                        for statement in chain([staged.create()], staged.inserts([rows])):
                            run(statement)
            made.clear()
        finally:
            with suppress(SQLAlchemyError):  # a lost connection must not hide the first error
                for name in made:
                    if not inspect(connection).get_table_names(name):
                        run(f"DROP DATABASE {SqlTable.quote(name)}")
