"""Fetches a table's columns and rows from a server or a SQLite file.

Columns are selected without a type, which gives the driver's own values. A DOUBLE that SQLAlchemy had reflected would
come as a Decimal of ten places.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

import polars as pl
import sqlalchemy as sa
from sqlalchemy import Connection, column, func, literal_column

from moves_etl.domain.fields import Field
from moves_etl.tables.cell_parsing import NUMERIC
from moves_etl.tables.database_table import convert_columns
from moves_etl.tables.declarations import Declared
from moves_etl.tables.sql.connection import is_mysql, is_sqlite
from moves_etl.tables.sql.results import BLOCK_ROWS, join_as_line, read_columns, read_lines, stream
from moves_etl.tables.sql.script import SqlTable
from moves_etl.tables.sql.types import parse_sql_type

_TYPED_BLOCK_ROWS = 20_000
_LARGEST_EXACT = 2**53  # a double holds every whole number up to here
_REFLECTED_TYPES = {sa.Integer: pl.Int64(), sa.Float: pl.Float64(), sa.LargeBinary: pl.Binary()}


class _Selected(NamedTuple):
    """What to select for a column, and the type that holds all its values."""

    expression: Any
    dtype: pl.DataType


def _select_from(table: str, *expressions: Any) -> sa.Select[Any]:
    return sa.select(*expressions).select_from(sa.table(table))


def fetch_column_names(connection: Connection, table: str) -> tuple[str, ...]:
    with connection.execute(_select_from(table, literal_column("*")).limit(0)) as result:
        return tuple(name for name, *_ in result.cursor.description)


def fetch_declarations(connection: Connection, table: str) -> tuple[Declared, ...]:
    """From MariaDB or MySQL."""
    query = f"SHOW COLUMNS FROM {SqlTable.quote(table)}"
    declarations = []
    for name, sql, nullable, key, *_ in connection.exec_driver_sql(query, execution_options={"no_parameters": True}):
        sql_text = sql.decode() if isinstance(sql, bytes) else sql
        declarations.append(Declared(name, sql_text, nullable == "YES", key))
    return tuple(declarations)


def count_rows(connection: Connection, table: str) -> int:
    row_count: int = connection.execute(_select_from(table, func.count())).scalar_one()
    return row_count


def has_rows(connection: Connection, table: str) -> bool:
    return connection.execute(_select_from(table, literal_column("1")).limit(1)).first() is not None


def fetch_fields(connection: Connection, table: str, label: str, fields: Mapping[str, Field]) -> Iterator[pl.DataFrame]:
    """Blocks of the named columns, each with its field's name and type."""
    columns: list[Any] = [column(name) for name in fields]
    if is_mysql(connection):
        floats = {
            declared.name for declared in fetch_declarations(connection, table) if declared.sql.startswith("float")
        }
        columns = [_widen_float(column(name)) if name in floats else column(name) for name in fields]
    has_no_text = all(field.kind in ("integer", "number") or field.name == "scc" for field in fields.values())
    as_lines = has_no_text and is_mysql(connection)
    query = _select_from(table, join_as_line(columns)) if as_lines else _select_from(table, *columns)
    with stream(connection, query) as result:
        for block in read_lines(result, len(fields), label) if as_lines else read_columns(result):
            yield convert_columns(block, list(fields.items()), label)


def fetch_texts(connection: Connection, table: str) -> Iterator[list[list[str]]]:
    """Blocks of whole rows, with each cell as text in the way of a sheet's."""
    with stream(connection, _select_from(table, literal_column("*"))) as result:
        for rows in result.partitions(BLOCK_ROWS):
            yield [[_format_cell(value) for value in row] for row in rows]


def _format_cell(value: object) -> str:
    if isinstance(value, int | float | Decimal):
        return f"{NUMERIC}{value}".removesuffix(".0")
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None else str(value)


def fetch_typed_rows(connection: Connection, table: str, names: Sequence[str]) -> Iterator[pl.DataFrame]:
    """One or more blocks of the named columns, each in one type that loses nothing."""
    if is_mysql(connection):
        connection.exec_driver_sql("SET time_zone = '+00:00'")  # TIMESTAMP as the files and dumps hold it
        selected = _select_mysql_columns(connection, table, names)
    elif is_sqlite(connection):
        selected = _select_sqlite_columns(connection, table, names)
    else:
        selected = _select_reflected_columns(connection, table, names)
    dtypes = [item.dtype for item in selected]
    is_empty = True
    with stream(connection, _select_from(table, *(item.expression for item in selected))) as result:
        for rows in result.partitions(_TYPED_BLOCK_ROWS):
            is_empty = False
            columns = zip(*rows, strict=True)
            yield pl.DataFrame(list(map(_make_series, names, columns, dtypes)))
    if is_empty:
        yield pl.DataFrame(schema=dict(zip(names, dtypes, strict=True)))


def _make_series(name: str, values: Sequence[Any], dtype: pl.DataType) -> pl.Series:
    if dtype == pl.String:
        values = [value if value is None or isinstance(value, str) else _format_value(value) for value in values]
    elif dtype.is_temporal():  # the driver gives 0000-00-00 as text
        values = [value if isinstance(value, date) else None for value in values]
    return pl.Series(name, values, dtype)


def _format_value(value: object) -> str:
    return f"0x{value.hex()}" if isinstance(value, bytes) else str(value)


def _widen_float(value: Any) -> Any:
    """A FLOAT is sent with six digits, and a double with all."""
    return value.op("*")(literal_column("1e0"))


def _select_mysql_columns(connection: Connection, table: str, names: Sequence[str]) -> list[_Selected]:
    sql_types = {declared.name: declared.sql for declared in fetch_declarations(connection, table)}
    selected = []
    for name in names:
        sql = sql_types[name]
        dtype = parse_sql_type(sql)
        expression: Any = column(name)
        if sql.startswith("float"):
            expression = _widen_float(expression)
        elif sql.startswith(("time", "decimal")) and dtype == pl.String:
            expression = sa.cast(expression, sa.CHAR)
        selected.append(_Selected(expression, dtype))
    return selected


def _select_sqlite_columns(connection: Connection, table: str, names: Sequence[str]) -> list[_Selected]:
    """SQLite lets any cell hold any type, so the cells decide."""
    kind_lists = connection.execute(_select_from(table, *map(_list_cell_kinds, names))).one()
    selected = []
    for kind_list, reflected in zip(kind_lists, _select_reflected_columns(connection, table, names), strict=True):
        kinds = set((kind_list or "null").split(",")) - {"null"}
        selected.append(_Selected(reflected.expression, _choose_sqlite_dtype(kinds, reflected.dtype)))
    return selected


def _list_cell_kinds(name: str) -> Any:
    """SQLite's types of a column's cells, with commas between. An integer too large for a double is `long`."""
    cell: Any = column(name)
    is_long = (func.typeof(cell) == "integer") & ~cell.between(-_LARGEST_EXACT, _LARGEST_EXACT)
    return func.group_concat(sa.case((is_long, "long"), else_=func.typeof(cell)).distinct())


def _choose_sqlite_dtype(kinds: set[str], declared_dtype: pl.DataType) -> pl.DataType:
    if not kinds:
        return declared_dtype
    if kinds == {"integer"} and declared_dtype.is_float():
        return pl.Float64()
    if kinds <= {"integer", "long"}:
        return pl.Int64()
    if kinds <= {"integer", "real"}:
        return pl.Float64()
    return pl.Binary() if kinds == {"blob"} else pl.String()


def _select_reflected_columns(connection: Connection, table: str, names: Sequence[str]) -> list[_Selected]:
    sql_types = {reflected["name"]: reflected["type"] for reflected in sa.inspect(connection).get_columns(table)}
    return [_Selected(column(name), _choose_reflected_dtype(sql_types.get(name))) for name in names]


def _choose_reflected_dtype(sql_type: object) -> pl.DataType:
    for sql_class, dtype in _REFLECTED_TYPES.items():
        if isinstance(sql_type, sql_class):
            return dtype
    return pl.String()
