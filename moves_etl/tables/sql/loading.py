"""Creates one table in a database, with a SQL type for each column of a frame, and fills it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

import polars as pl
from sqlalchemy import Column, Connection, MetaData, PrimaryKeyConstraint, Table, types
from sqlalchemy.dialects import mysql
from sqlalchemy.schema import DropTable

from moves_etl.errors import InputError
from moves_etl.tables.sql.connection import MYSQL_DIALECTS, is_mysql, is_sqlite
from moves_etl.tables.sql.script import require_finite
from moves_etl.tables.sql.types import DOUBLE_DIGITS, INTEGER_BITS, count_decimal_digits

TableLayout = tuple[Mapping[str, str], Sequence[str]]
"""The MySQL types of some columns, and the primary key."""
_INSERT_ROWS = 10_000
_DECLARATION = re.compile(r"[a-z]+(\([0-9]+(,[0-9]+)?\))?( unsigned)?")
_MYSQL_INTEGERS: dict[int, Any] = {8: mysql.TINYINT, 16: mysql.SMALLINT, 32: mysql.INTEGER, 64: mysql.BIGINT}
_TEXT = types.Text().with_variant(mysql.LONGTEXT(), *MYSQL_DIALECTS)
_SIMPLE_TYPES: dict[object, Any] = {
    pl.Float64: types.Double(),
    pl.Binary: types.LargeBinary().with_variant(mysql.LONGBLOB(), *MYSQL_DIALECTS),
    pl.Time: types.Time().with_variant(mysql.TIME(fsp=6), *MYSQL_DIALECTS),
    pl.Boolean: types.Boolean(),
    pl.Date: types.Date(),
    **dict.fromkeys((pl.String, pl.Categorical, pl.Enum, pl.Null), _TEXT),
}


class _DeclaredType(types.UserDefinedType[Any]):
    """A type that is written as it was given, such as `smallint(6)`."""

    cache_ok = True

    def __init__(self, sql: str) -> None:
        if not _DECLARATION.fullmatch(sql):
            raise ValueError(f"{sql!r} is not a column type")
        self.sql = sql

    def get_col_spec(self, **_: Any) -> str:
        return self.sql


def drop_table(connection: Connection, name: str) -> None:
    connection.execute(DropTable(Table(name, MetaData(), quote=True), if_exists=True))


def load_table(
    connection: Connection, name: str, frames: Iterable[pl.DataFrame], label: str, layout: TableLayout | None = None
) -> None:
    """The first frame gives the columns and their types."""
    frames = iter(frames)
    first = next(frames, None)
    if first is None or not first.width:
        raise InputError(f"{label}: a table without columns cannot be written to a database. Leave it out.")
    casts = _cast_long_decimals(first) if is_sqlite(connection) else []
    # A column's own name may hold characters that the name of a parameter cannot.
    parameters = {column: f"c{number}" for number, column in enumerate(first.columns)}
    table = _define_table(connection, name, first.clear().with_columns(casts), parameters, layout, label)
    table.create(connection)
    for frame in chain([first], frames):
        if set(frame.columns) != set(first.columns):
            raise ValueError(f"the frames of {label} differ in their columns")
        _require_storable(connection, frame, label)
        for rows in frame[first.columns].with_columns(casts).rename(parameters).iter_slices(_INSERT_ROWS):
            connection.execute(table.insert(), rows.to_dicts())


def _cast_long_decimals(frame: pl.DataFrame) -> list[pl.Expr]:
    """SQLite keeps a decimal as a double, so one with more digits goes as text."""
    positions = [number for number, dtype in enumerate(frame.dtypes) if count_decimal_digits(dtype) > DOUBLE_DIGITS]
    return [pl.nth(position).cast(pl.String) for position in positions]


def _require_storable(connection: Connection, frame: pl.DataFrame, label: str) -> None:
    for column in frame:
        require_finite(column, label)
        if is_sqlite(connection) and column.dtype == pl.UInt64 and (column >= 2**63).any():
            raise InputError(f"{label}: {column.name} holds a number too large for SQLite. Write Parquet.")


def _define_table(
    connection: Connection,
    name: str,
    frame: pl.DataFrame,
    parameters: Mapping[str, str],
    layout: TableLayout | None,
    label: str,
) -> Table:
    declared_types, key = layout or ({}, ())
    columns: list[Column[Any]] = []
    for column in frame:
        if column.name in declared_types:
            sql_type = _DeclaredType(declared_types[column.name])
        else:
            sql_type = _choose_type(connection, column, label)
        columns.append(Column(column.name, sql_type, key=parameters[column.name], quote=True, autoincrement=False))
    primary_key = PrimaryKeyConstraint(*(parameters[column] for column in key))
    engines: dict[str, Any] = {"mysql_engine": "MyISAM", "mariadb_engine": "MyISAM"} if layout else {}
    return Table(name, MetaData(), *columns, primary_key, quote=True, mysql_charset="utf8mb4", **engines)


def _choose_type(connection: Connection, column: pl.Series, label: str) -> Any:
    dtype = column.dtype
    if dtype.base_type() in _SIMPLE_TYPES:
        return _SIMPLE_TYPES[dtype.base_type()]
    if dtype.base_type() in INTEGER_BITS:
        return _choose_integer_type(connection, dtype)
    if dtype.is_float():
        return types.Float(24).with_variant(mysql.FLOAT(), *MYSQL_DIALECTS)
    if isinstance(dtype, pl.Decimal):
        return types.Numeric(dtype.precision, dtype.scale)
    if isinstance(dtype, pl.Datetime) and dtype.time_zone is None:
        return types.DateTime().with_variant(mysql.DATETIME(fsp=6), *MYSQL_DIALECTS)
    raise InputError(f"{label}: {column.name} is of the type {dtype}, which has no SQL type here. Write Parquet.")


def _choose_integer_type(connection: Connection, dtype: pl.DataType) -> Any:
    bits = INTEGER_BITS[dtype.base_type()]
    if is_mysql(connection):
        return _MYSQL_INTEGERS[bits](unsigned=dtype.is_unsigned_integer())
    if dtype.is_unsigned_integer():  # other databases have only signed types
        bits += 1
    if bits <= 16:
        return types.SmallInteger()
    if bits <= 32:
        return types.Integer()
    if bits <= 64 or is_sqlite(connection):
        return types.BigInteger()
    return types.Numeric(20, 0)
