"""Puts county databases on a server, all of them or none."""

from __future__ import annotations

import re
import secrets
from collections.abc import Iterable, Mapping
from contextlib import suppress

import polars as pl

from moves_etl import InputError, connect
from moves_etl_movesdb.inputs.statements import SETTINGS, create_database, create_table, inserts, quoted


def split_url(url: str) -> tuple[str, str | None]:
    """The server's URL, and the name of the database."""
    from sqlalchemy import make_url
    from sqlalchemy.exc import ArgumentError

    if re.match(r"(mysql|mariadb)\b", url):
        with suppress(ArgumentError, ValueError):
            parsed = make_url(url)
            return parsed.set(database="").render_as_string(hide_password=False), parsed.database or None
    raise InputError(
        "MOVES reads county databases from MariaDB or MySQL only. Write to mysql://USER@HOST:3306/DATABASE or to a "
        ".sql file; to copy the tables to another kind of database, pass --table all."
    )


def load(server: str, databases: Iterable[tuple[str, Mapping[str, pl.DataFrame]]], *, replace: bool) -> None:
    """MyISAM has no transactions, so the tables are filled under other names, then renamed in one step."""
    from sqlalchemy import inspect
    from sqlalchemy.exc import SQLAlchemyError

    stem = f"moves_etl_{secrets.token_hex(4)}"
    with connect(server, write=True) as connection:
        run = connection.execution_options(no_parameters=True).exec_driver_sql
        inspector = inspect(connection)
        # Where the server ignores case, as on Windows, it lists names in lower case.
        spelt = str.lower if run("SELECT @@lower_case_table_names").scalar() else str
        schemas = set(map(spelt, inspector.get_schema_names()))
        made, scratch, moves = [], [], []
        try:
            for setting in SETTINGS:
                run(setting)
            for name, tables in databases:
                if spelt(name) not in schemas:
                    run(create_database(name))
                    made.append(name)
                if views := sorted(tables.keys() & set(map(spelt, inspector.get_view_names(name)))):
                    raise InputError(f"{name}.{views[0]} is a view, which is never replaced. Drop or rename it.")
                existing = sorted(tables.keys() & set(map(spelt, inspector.get_table_names(name))))
                if existing and not replace:
                    raise InputError(
                        f"The database {name} already has the table {existing[0]}. Write to another database, or "
                        "pass --set county-database.replace=true."
                    )
                for number, (table, rows) in enumerate(tables.items()):
                    new, old = (quoted(name, f"{stem}_{age}{number}") for age in ("new", "old"))
                    scratch += [new, old]
                    run(create_table(table, new))
                    for statement in inserts(table, new, rows):
                        run(statement)
                    moves += [f"{quoted(name, table)} TO {old}"] if table in existing else []
                    moves.append(f"{new} TO {quoted(name, table)}")
            run("RENAME TABLE " + ", ".join(moves))
            made.clear()
        finally:
            with suppress(SQLAlchemyError):  # a lost connection must not hide the first error
                if scratch:
                    run("DROP TABLE IF EXISTS " + ", ".join(scratch))
                for name in made:
                    if not inspect(connection).get_table_names(name):
                        run(f"DROP DATABASE {quoted(name)}")
