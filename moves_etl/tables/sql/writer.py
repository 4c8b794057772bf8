"""Writes tables to a database, all of them or none. Plugins import this file, so SQLAlchemy is imported only on use."""

from __future__ import annotations

import re
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from moves_etl.errors import InputError, TemporaryError, redact
from moves_etl.tables.files.staging import Output
from moves_etl.tables.sql.connection import connect, find_sqlite_file, is_mysql, is_sqlite
from moves_etl.tables.sql.script import SqlTable

if TYPE_CHECKING:
    from sqlalchemy import Connection

Tables = Mapping[str, Iterable[pl.DataFrame]]
Layouts = Mapping[str, tuple[Mapping[str, str], Sequence[str]]]
_SQLITE_IN_MEMORY = re.compile(r"sqlite(\+\w+)?://(/|/:memory:)?")


def write_tables(url: str | Path | Output, tables: Tables, *, replace: bool, layouts: Layouts | None = None) -> None:
    """Create and fill tables behind a SQLAlchemy URL or in a SQLite file. After an error the database is as it was.

    Each table needs at least one frame, which may be empty; the first gives its columns and their types.
    A table that exists is an error unless `replace` is set. Given a writer's Output, it adds to the database that the
    user named, and a file changes only when the whole job has passed.

    On MariaDB and MySQL, a table in `layouts` is a MyISAM table with the column types, such as `smallint(6)`, and the
    primary key that are given there. Other databases ignore `layouts`.
    """
    if isinstance(url, Output):
        label = redact(str(url._target))
        place = _stage_database(url)
    else:
        label = redact(str(url))
        place = url
    if len({name.casefold() for name in tables}) < len(tables):
        raise InputError(f"{label}: the names of two tables differ only in case. Rename one of them.")
    if _SQLITE_IN_MEMORY.fullmatch(str(place)):
        raise InputError(f"{label}: the URL names no file, so nothing would be kept. Write sqlite:///FILE.")
    with _open_for_writing(place, label) as connection:
        existing_tables = _find_tables_to_replace(connection, tables, label, replace)
        if is_mysql(connection):
            _load_and_rename(connection, tables, label, layouts or {})
        else:
            _load_in_transaction(connection, tables, existing_tables, label)


def _stage_database(output: Output) -> str | Path:
    """The URL to write to, or else the staged file, which begins as a copy of the user's if that exists."""
    target = output._target
    if isinstance(target, Path) and target.is_file() and not output.path.exists():
        _copy_sqlite_file(target, output.path)
    return output.url or output.path


def _copy_sqlite_file(file: Path, copy: Path) -> None:
    with connect(file, write=True) as connection:
        connection.exec_driver_sql("BEGIN IMMEDIATE")  # repairs an interrupted write, and waits for one under way
    # The log of a program that has the file open would be played over the new file.
    if Path(f"{file.resolve()}-wal").exists():
        raise TemporaryError(f"{file} is open in another program. Close it, or write to the URL sqlite:///{file}.")
    shutil.copy(file, copy)


@contextmanager
def _open_for_writing(place: str | Path, label: str) -> Iterator[Connection]:
    """A SQLite file that this makes is deleted again after an error."""
    file = find_sqlite_file(place)
    new_file = file if file and not file.exists() else None
    try:
        with connect(file or place, write=True) as connection:
            if is_sqlite(connection):
                connection.exec_driver_sql("BEGIN IMMEDIATE")  # the driver would commit each CREATE and DROP at once
            elif not connection.engine.url.database:
                raise InputError(f"{label}: the URL names no database. End it with /NAME.")
            yield connection
    except BaseException:
        if new_file:
            new_file.unlink(missing_ok=True)
        raise


def _find_tables_to_replace(connection: Connection, names: Iterable[str], label: str, replace: bool) -> list[str]:
    from sqlalchemy import inspect

    inspector = inspect(connection)
    existing_tables = [name for name in names if inspector.has_table(name)]
    views = {name.casefold() for name in inspector.get_view_names()}
    for name in existing_tables:
        if name.casefold() in views:
            raise InputError(f"{label}: {name} is a view, which is never replaced. Drop or rename it.")
    if existing_tables and not replace:
        raise InputError(
            f"{label} already has the table {existing_tables[0]}. Write to another database, or set this output's "
            "option replace=true."
        )
    return existing_tables


def _load_and_rename(connection: Connection, tables: Tables, label: str, layouts: Layouts) -> None:
    from moves_etl.tables.sql.loading import load_table

    with replace_tables(connection) as stage_table:
        for name, frames in tables.items():
            load_table(connection, stage_table(None, name), frames, f"{label}[{name}]", layouts.get(name))


def _load_in_transaction(connection: Connection, tables: Tables, existing_tables: list[str], label: str) -> None:
    from moves_etl.tables.sql.loading import drop_table, load_table

    for name in existing_tables:
        drop_table(connection, name)
    for name, frames in tables.items():
        load_table(connection, name, frames, f"{label}[{name}]")
    connection.commit()


@contextmanager
def replace_tables(connection: Connection) -> Iterator[Callable[[str | None, str], str]]:
    """Load tables into MariaDB or MySQL, all or none: these commit every CREATE, but rename many tables in one step.

    This yields a function that takes a database, or None, and a table, and returns a temporary name. Create and fill
    the table under that name. When the block ends well, each takes its own name, in place of any table that has it.
    """
    from sqlalchemy import inspect
    from sqlalchemy.exc import SQLAlchemyError

    prefix = f"moves_etl_{secrets.token_hex(4)}"
    temporary_tables: list[str] = []
    renamings: list[str] = []

    def execute(statement: str) -> None:
        connection.exec_driver_sql(statement, execution_options={"no_parameters": True})

    def stage_table(database: str | None, table: str) -> str:
        number = len(temporary_tables)
        new_name = f"{prefix}_new{number}"
        final_table = SqlTable.quote(database, table)
        new_table = SqlTable.quote(database, new_name)
        old_table = SqlTable.quote(database, f"{prefix}_old{number}")
        temporary_tables.extend([new_table, old_table])
        if inspect(connection).has_table(table, database):
            renamings.append(f"{final_table} TO {old_table}")
        renamings.append(f"{new_table} TO {final_table}")
        return new_name

    try:
        for setting in SqlTable.SETTINGS:
            execute(setting)
        yield stage_table
        connection.commit()
        if renamings:
            execute("RENAME TABLE " + ", ".join(renamings))
    finally:
        with suppress(SQLAlchemyError, TemporaryError):  # a lost connection must not hide the first error
            connection.rollback()
            if temporary_tables:
                execute("DROP TABLE IF EXISTS " + ", ".join(temporary_tables))
