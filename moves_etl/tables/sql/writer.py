"""Writes tables to a database, all of them or none."""

from __future__ import annotations

import re
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from moves_etl.errors import InputError, TemporaryError, redact
from moves_etl.tables.files.staging import Output
from moves_etl.tables.sql.connection import connect, sqlite_file
from moves_etl.tables.sql.script import SqlTable

if TYPE_CHECKING:
    from sqlalchemy import Connection

_INSERT_ROWS = 10_000
_DOUBLE_DIGITS = 15
_SERVERS = ("mysql", "mariadb")
Tables = Mapping[str, Iterable[pl.DataFrame]]
Layouts = Mapping[str, tuple[Mapping[str, str], Sequence[str]]]
_DECLARATION = re.compile(r"[a-z]+(\([0-9]+(,[0-9]+)?\))?( unsigned)?")


def write_tables(url: str | Path | Output, tables: Tables, *, replace: bool, layouts: Layouts | None = None) -> None:
    """Create and fill tables behind a SQLAlchemy URL or in a SQLite file. After an error the database is as it was.

    Each table needs at least one frame, which may be empty; the first gives its columns and their types.
    A table that exists is an error unless `replace` is set. Given a writer's Output, it adds to the database that the
    user named, and a file changes only when the whole job has passed.

    On MariaDB and MySQL, a table in `layouts` is a MyISAM table with the column types, such as `smallint(6)`, and the
    primary key that are given there. Other databases ignore `layouts`.
    """
    if not isinstance(url, Output):
        return _write(url, tables, replace, redact(str(url)), layouts or {})
    target = url._target
    if isinstance(target, Path) and target.is_file() and not url.path.exists():
        _copy(target, url.path)
    return _write(url.url or url.path, tables, replace, redact(str(target)), layouts or {})


def _copy(file: Path, staged: Path) -> None:
    with connect(file, write=True) as connection:
        connection.exec_driver_sql("BEGIN IMMEDIATE")  # repairs an interrupted write, and waits for one under way
    # The log of a program that has the file open would be played over the new file.
    if Path(f"{file.resolve()}-wal").exists():
        raise TemporaryError(f"{file} is open in another program. Close it, or write to the URL sqlite:///{file}.")
    shutil.copy(file, staged)


def _write(url: str | Path, tables: Tables, replace: bool, label: str, layouts: Layouts) -> None:
    from sqlalchemy import inspect

    if len(folded := [name.casefold() for name in tables]) > len(set(folded)):
        raise InputError(f"{label}: the names of two tables differ only in case. Rename one of them.")
    file = sqlite_file(url)
    if re.fullmatch(r"sqlite(\+\w+)?://(/|/:memory:)?", str(url)):
        raise InputError(f"{label}: the URL names no file, so nothing would be kept. Write sqlite:///FILE.")
    new_file = file is not None and not file.exists()
    try:
        with connect(file or url, write=True) as connection:
            if connection.dialect.name == "sqlite":
                connection.exec_driver_sql("BEGIN IMMEDIATE")  # the driver would commit each CREATE and DROP at once
            elif not connection.engine.url.database:
                raise InputError(f"{label}: the URL names no database. End it with /NAME.")
            existing = [name for name in tables if inspect(connection).has_table(name)]
            views = {name.casefold() for name in inspect(connection).get_view_names()}
            if taken := [name for name in existing if name.casefold() in views]:
                raise InputError(f"{label}: {taken[0]} is a view, which is never replaced. Drop or rename it.")
            if existing and not replace:
                raise InputError(
                    f"{label} already has the table {existing[0]}. Write to another database, "
                    "or set the writer's option replace=true."
                )
            if connection.dialect.name in _SERVERS:
                with replacing_tables(connection) as staged_name:
                    for name, frames in tables.items():
                        _load(connection, staged_name(None, name), frames, f"{label}[{name}]", layouts.get(name))
            else:
                _in_transaction(connection, tables, existing, label)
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


@contextmanager
def replacing_tables(connection: Connection) -> Iterator[Callable[[str | None, str], str]]:
    """Load tables into MariaDB or MySQL, all or none: these commit every CREATE, but rename many tables in one step.

    It gives a function of a database, or None, and a table. Create and fill the table under the name that this returns.
    When the block ends well, each takes its own name, in the place of any table that has it.
    """
    from sqlalchemy import inspect
    from sqlalchemy.exc import SQLAlchemyError

    stem, scratch, moves = f"moves_etl_{secrets.token_hex(4)}", list[str](), list[str]()

    def run(statement: str) -> None:
        connection.exec_driver_sql(statement, execution_options={"no_parameters": True})

    def staged_name(database: str | None, table: str) -> str:
        names = table, f"{stem}_new{len(scratch)}", f"{stem}_old{len(scratch)}"
        own, new, old = (SqlTable.quote(database, name) for name in names)
        scratch.extend([new, old])
        moves.extend([f"{own} TO {old}"] * inspect(connection).has_table(table, database) + [f"{new} TO {own}"])
        return names[1]

    try:
        for setting in SqlTable.SETTINGS:
            run(setting)
        yield staged_name
        connection.commit()
        if moves:
            run("RENAME TABLE " + ", ".join(moves))
    finally:
        with suppress(SQLAlchemyError):  # a lost connection must not hide the first error
            connection.rollback()
            if scratch:
                run("DROP TABLE IF EXISTS " + ", ".join(scratch))


def _drop(connection: Connection, name: str) -> None:
    from sqlalchemy import MetaData, Table
    from sqlalchemy.schema import DropTable

    connection.execute(DropTable(Table(name, MetaData(), quote=True), if_exists=True))


def _load(
    connection: Connection,
    name: str,
    frames: Iterable[pl.DataFrame],
    label: str,
    layout: tuple[Mapping[str, str], Sequence[str]] | None = None,
) -> None:
    from sqlalchemy import Column, MetaData, PrimaryKeyConstraint, Table

    frames = iter(frames)
    first = next(frames, None)
    if first is None or not first.width:
        raise InputError(f"{label}: a table without columns cannot be written to a database. Leave it out.")
    keys = {column: f"c{number}" for number, column in enumerate(first.columns)}
    dialect = connection.dialect.name
    # SQLite keeps a decimal as a double, so a long one goes as text.
    long = [c.name for c in first if dialect == "sqlite" and _digits(c.dtype) > _DOUBLE_DIGITS]
    as_text = [pl.nth(first.columns.index(name)).cast(pl.String) for name in long]
    typed = first.clear().with_columns(as_text)
    declared, primary = layout or ({}, ())
    types = {c.name: _declared(declared[c.name]) if c.name in declared else _sql_type(c, dialect, label) for c in typed}
    columns = [
        Column(column, kind, key=keys[column], quote=True, autoincrement=False) for column, kind in types.items()
    ]
    settings: dict[str, Any] = {f"{server}_engine": "MyISAM" for server in _SERVERS if layout}
    constraint = PrimaryKeyConstraint(*(keys[column] for column in primary))
    table = Table(name, MetaData(), *columns, constraint, quote=True, mysql_charset="utf8mb4", **settings)
    table.create(connection)
    for frame in chain([first], frames):
        if set(frame.columns) != set(keys):
            raise ValueError(f"the frames of {label} differ in their columns")
        for column in frame:
            # MySQL holds neither, and SQLite would turn NaN into NULL.
            if column.dtype.is_float() and not column.is_finite().all():
                raise InputError(f"{label}: {column.name} holds NaN or infinity. Correct it, or write Parquet.")
            if dialect == "sqlite" and column.dtype == pl.UInt64 and (column >= 2**63).any():
                raise InputError(f"{label}: {column.name} holds a number too large for SQLite. Write Parquet.")
        for rows in frame[first.columns].with_columns(as_text).rename(keys).iter_slices(_INSERT_ROWS):
            connection.execute(table.insert(), rows.to_dicts())


def _declared(sql: str) -> Any:
    from sqlalchemy.types import UserDefinedType

    if not _DECLARATION.fullmatch(sql):
        raise ValueError(f"{sql!r} is not a column type")

    class Declared(UserDefinedType[Any]):
        cache_ok = True

        def get_col_spec(self, **_: Any) -> str:
            return sql

    return Declared()


def _digits(dtype: pl.DataType) -> int:
    return (dtype.precision or 38) if isinstance(dtype, pl.Decimal) else 0


def _integer_type(dtype: pl.DataType, dialect: str) -> Any:
    from sqlalchemy import types
    from sqlalchemy.dialects import mysql

    bits, unsigned = int(str(dtype).rpartition("t")[2]), dtype.is_unsigned_integer()
    if dialect in _SERVERS:
        widths: dict[int, Any] = {8: mysql.TINYINT, 16: mysql.SMALLINT, 32: mysql.INTEGER, 64: mysql.BIGINT}
        return widths[bits](unsigned=unsigned)
    if bits + unsigned > 64 and dialect != "sqlite":
        return types.Numeric(20, 0)
    return (
        types.SmallInteger()
        if bits + unsigned <= 16
        else types.Integer()
        if bits + unsigned <= 32
        else types.BigInteger()
    )


def _sql_type(column: pl.Series, dialect: str, label: str) -> Any:
    from sqlalchemy import types
    from sqlalchemy.dialects import mysql

    dtype = column.dtype
    if dtype.is_integer() and dtype not in (pl.Int128, pl.UInt128):
        return _integer_type(dtype, dialect)
    if dtype.is_float():
        return types.Double() if dtype == pl.Float64 else types.Float(24).with_variant(mysql.FLOAT(), *_SERVERS)
    if dtype == pl.Binary:
        return types.LargeBinary().with_variant(mysql.LONGBLOB(), *_SERVERS)
    if dtype == pl.Time:
        return types.Time().with_variant(mysql.TIME(fsp=6), *_SERVERS)
    if isinstance(dtype, pl.Decimal):
        return types.Numeric(dtype.precision, dtype.scale)
    if dtype in (pl.String, pl.Categorical, pl.Enum, pl.Null):
        return types.Text().with_variant(mysql.LONGTEXT(), *_SERVERS)
    if isinstance(dtype, pl.Datetime) and dtype.time_zone is None:
        return types.DateTime().with_variant(mysql.DATETIME(fsp=6), *_SERVERS)
    if dtype in (pl.Boolean, pl.Date):
        return types.Boolean() if dtype == pl.Boolean else types.Date()
    raise InputError(f"{label}: {column.name} is of the type {dtype}, which has no SQL type here. Write Parquet.")
