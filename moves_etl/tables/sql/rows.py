"""Fetches a table's rows from a server or a SQLite file, each column in one type that loses nothing."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any

import polars as pl

from moves_etl.tables.sql.types import dtype_of

if TYPE_CHECKING:
    from sqlalchemy import Connection

_FETCH = 20_000
_EXACT = 2**53  # a double holds every whole number up to here

_Selected = tuple[Any, pl.DataType]


def server_rows(connection: Connection, table: str, columns: Sequence[str]) -> Iterator[pl.DataFrame]:
    import sqlalchemy as sql

    choose = {"mysql": _mysql, "mariadb": _mysql, "sqlite": _sqlite}.get(connection.dialect.name, _reflected)
    expressions, dtypes = zip(*choose(connection, table, columns), strict=True)
    query = sql.select(*expressions).select_from(sql.table(table))
    empty = True
    with connection.execute(query, execution_options={"stream_results": True}) as result:
        for rows in result.partitions(_FETCH):
            empty = False
            yield pl.DataFrame(list(map(_series, columns, zip(*rows, strict=True), dtypes)))
    if empty:
        yield pl.DataFrame(schema=dict(zip(columns, dtypes, strict=True)))


def _series(name: str, values: Sequence[Any], dtype: pl.DataType) -> pl.Series:
    if dtype == pl.String:
        values = [value if value is None or isinstance(value, str) else _text(value) for value in values]
    elif dtype.is_temporal():  # the driver gives 0000-00-00 as text
        values = [value if isinstance(value, date) else None for value in values]
    return pl.Series(name, values, dtype)


def _text(value: object) -> str:
    return f"0x{value.hex()}" if isinstance(value, bytes) else str(value)


def _mysql(connection: Connection, table: str, columns: Sequence[str]) -> Iterator[_Selected]:
    import sqlalchemy as sql

    connection.exec_driver_sql("SET time_zone = '+00:00'")  # TIMESTAMP as the files and dumps hold it
    quoted = connection.dialect.identifier_preparer.quote_identifier(table)
    declared = {row[0]: row[1] for row in connection.exec_driver_sql(f"SHOW COLUMNS FROM {quoted}")}
    for name in columns:
        kind = declared[name].decode() if isinstance(declared[name], bytes) else declared[name]
        value: Any = sql.column(name)
        if kind.startswith("float"):  # a FLOAT is sent with six digits, a double with all
            value = value.op("*")(sql.literal_column("1e0"))
        elif kind.startswith(("time", "decimal")) and dtype_of(kind) == pl.String:
            value = sql.cast(value, sql.CHAR)
        yield value, dtype_of(kind)


def _sqlite(connection: Connection, table: str, columns: Sequence[str]) -> Iterator[_Selected]:
    """SQLite lets any cell hold any type, so the cells decide. A column of mixed types is text."""
    import sqlalchemy as sql

    def kinds(value: Any) -> Any:
        long = (sql.func.typeof(value) == "integer") & ~value.between(-_EXACT, _EXACT)
        return sql.func.group_concat(sql.case((long, "long"), else_=sql.func.typeof(value)).distinct())

    held = connection.execute(sql.select(*(kinds(sql.column(c)) for c in columns)).select_from(sql.table(table))).one()
    for text, (value, dtype) in zip(held, _reflected(connection, table, columns), strict=True):
        found = set((text or "null").split(",")) - {"null"}
        if not found:
            yield value, dtype
        elif found <= {"integer", "long"}:
            yield value, pl.Float64() if dtype.is_float() and "long" not in found else pl.Int64()
        elif found <= {"integer", "real"}:
            yield value, pl.Float64()
        else:
            yield value, pl.Binary() if found == {"blob"} else pl.String()


def _reflected(connection: Connection, table: str, columns: Sequence[str]) -> Iterator[_Selected]:
    import sqlalchemy as sql

    dtypes = {sql.Integer: pl.Int64(), sql.Float: pl.Float64(), sql.LargeBinary: pl.Binary()}
    declared = {found["name"]: found["type"] for found in sql.inspect(connection).get_columns(table)}
    for name in columns:
        fitting = (dtype for kind, dtype in dtypes.items() if isinstance(declared.get(name), kind))
        yield sql.column(name), next(fitting, pl.String())
