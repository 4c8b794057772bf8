"""Writes tables to a database, all of them or none."""

from __future__ import annotations

import secrets
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from moves_etl.errors import InputError, redact
from moves_etl.files.databases import connect, sqlite_file

if TYPE_CHECKING:
    from sqlalchemy import Connection

_INSERT_ROWS = 10_000
Tables = Mapping[str, Iterable[pl.DataFrame]]


def write_tables(url: str | Path, tables: Tables, *, replace: bool) -> None:
    """Create and fill tables behind a SQLAlchemy URL or in a SQLite file. After an error the database is as it was.

    Each table needs at least one frame, which may be empty; the first gives its columns and their types.
    A table that exists is an error unless `replace` is set.
    """
    from sqlalchemy import inspect

    label, file = redact(str(url)), sqlite_file(url)
    new_file = file is not None and not file.exists()
    try:
        with connect(file or url, write=True) as connection:
            if connection.dialect.name == "sqlite":
                connection.exec_driver_sql("BEGIN IMMEDIATE")  # the driver would commit each CREATE and DROP at once
            elif not connection.engine.url.database:
                raise InputError(f"{label}: the URL names no database. End it with /NAME.")
            existing = [name for name in tables if inspect(connection).has_table(name)]
            if existing and not replace:
                raise InputError(
                    f"{label} already has the table {existing[0]}. Write to another database, "
                    "or set the writer's option replace=true."
                )
            swap = _by_renaming if connection.dialect.name in ("mysql", "mariadb") else _in_transaction
            swap(connection, tables, existing, label)
    except BaseException:
        if file and new_file:
            file.unlink(missing_ok=True)
        raise


def _in_transaction(connection: Connection, tables: Tables, existing: list[str], label: str) -> None:
    for name in existing:
        _drop(connection, name)
    for name, frames in tables.items():
        _load(connection, name, frames, f"{label}[{name}]")
    connection.commit()


def _by_renaming(connection: Connection, tables: Tables, existing: list[str], label: str) -> None:
    """MySQL commits every CREATE and DROP, but renames many tables in one step."""
    from sqlalchemy import text
    from sqlalchemy.exc import SQLAlchemyError

    stem = f"moves_etl_{secrets.token_hex(4)}"
    new = {name: f"{stem}_new{number}" for number, name in enumerate(tables)}
    old = {name: f"{stem}_old{number}" for number, name in enumerate(existing)}
    quote = connection.dialect.identifier_preparer.quote_identifier
    try:
        connection.execute(text("SET SESSION sql_mode = 'STRICT_ALL_TABLES'"))  # or a value might be cut to fit
        for name, frames in tables.items():
            _load(connection, new[name], frames, f"{label}[{name}]")
        connection.commit()
        moves = [*old.items(), *((staged, name) for name, staged in new.items())]
        if moves:
            connection.exec_driver_sql("RENAME TABLE " + ", ".join(f"{quote(a)} TO {quote(b)}" for a, b in moves))
    finally:
        with suppress(SQLAlchemyError):  # a lost connection must not hide the first error
            connection.rollback()
            for name in (*new.values(), *old.values()):
                _drop(connection, name)


def _drop(connection: Connection, name: str) -> None:
    from sqlalchemy import MetaData, Table
    from sqlalchemy.schema import DropTable

    connection.execute(DropTable(Table(name, MetaData(), quote=True), if_exists=True))


def _load(connection: Connection, name: str, frames: Iterable[pl.DataFrame], label: str) -> None:
    from sqlalchemy import Column, MetaData, Table

    frames = iter(frames)
    first = next(frames, None)
    if first is None or not first.width:
        raise InputError(f"{label}: a table without columns cannot be written to a database. Leave it out.")
    keys = {column: f"c{number}" for number, column in enumerate(first.columns)}
    columns = [Column(c.name, _sql_type(c, label), key=keys[c.name], quote=True) for c in first]
    table = Table(name, MetaData(), *columns, quote=True, mysql_charset="utf8mb4")
    table.create(connection)
    for frame in chain([first], frames):
        if set(frame.columns) != set(keys):
            raise ValueError(f"the frames of {label} differ in their columns")
        for column in frame:
            # MySQL holds neither, and SQLite would turn NaN into NULL.
            if column.dtype.is_float() and not column.is_finite().all():
                raise InputError(f"{label}: {column.name} holds NaN or infinity. Correct it, or write Parquet.")
        for rows in frame.rename(keys).iter_slices(_INSERT_ROWS):
            connection.execute(table.insert(), rows.to_dicts())


def _sql_type(column: pl.Series, label: str) -> Any:
    from sqlalchemy import types
    from sqlalchemy.dialects import mysql

    dtype, servers = column.dtype, ("mysql", "mariadb")
    if dtype.is_integer():
        return types.BigInteger()
    if dtype.is_float():
        return types.Double()
    if isinstance(dtype, pl.Decimal):
        return types.Numeric(dtype.precision, dtype.scale)
    if dtype in (pl.String, pl.Categorical, pl.Enum, pl.Null):
        return types.Text().with_variant(mysql.LONGTEXT(), *servers)
    if isinstance(dtype, pl.Datetime) and dtype.time_zone is None:
        return types.DateTime().with_variant(mysql.DATETIME(fsp=6), *servers)
    if dtype in (pl.Boolean, pl.Date):
        return types.Boolean() if dtype == pl.Boolean else types.Date()
    raise InputError(f"{label}: {column.name} is of the type {dtype}, which has no SQL type here. Write Parquet.")
