"""Refuses rows that MOVES's tables cannot hold as they are. A server might cut them to fit, or make a blank 0."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from moves_etl import InputError
from moves_etl.domain.catalog import CatalogColumn
from moves_etl.domain.wording import count_of
from moves_etl_county.database.tables import key_columns, needed_columns, table_columns, table_fields

_INTEGER_BITS = {"tinyint": 8, "smallint": 16, "mediumint": 24, "int": 32, "bigint": 64}
_LARGEST_INT64 = 2**63 - 1
_LARGEST_FLOATS = {"float": 3.4028234e38, "double": 1.7976931348623157e308}
_TIME_FORMATS = {"date": "%Y-%m-%d", "datetime": "%Y-%m-%d %H:%M:%S"}


class SqlType(NamedTuple):
    """`float(6,3) unsigned` has the name float and the sizes 6 and 3."""

    name: str
    sizes: list[int]
    is_unsigned: bool

    def integer_range(self) -> tuple[int, int] | None:
        """The least and the greatest value, if it is a type of integers."""
        if self.name not in _INTEGER_BITS:
            return None
        count = 2 ** _INTEGER_BITS[self.name]
        if self.is_unsigned:
            return 0, min(count - 1, _LARGEST_INT64)
        return -count // 2, count // 2 - 1


def parse_sql_type(sql: str) -> SqlType:
    name, *_ = re.split(r"\W", sql)
    return SqlType(name, [int(size) for size in re.findall(r"\d+", sql)], "unsigned" in sql)


def refuse_unreadable(table: str, rows: pl.DataFrame) -> None:
    for field in table_fields(table).values():
        if field.unparsed not in rows.columns:
            continue
        unreadable = rows.drop_nulls(field.unparsed)
        if unreadable.height:
            kind = "a whole number" if field.kind == "integer" else "a number"
            raise InputError(
                f"{_place_first(unreadable)}: {unreadable[field.unparsed][0][:80]!r} cannot be read as "
                f"{table}.{field.name}{_count_others(unreadable)}. Write {kind}."
            )


def refuse_unfit(table: str, rows: pl.DataFrame) -> None:
    refuse_unreadable(table, rows)
    for column in table_columns(table):
        if column.name in needed_columns(table) or not column.nullable:
            _refuse_blanks(table, rows, column.name)
        for fits, capacity in _list_limits(column):
            unfit = rows.filter(~fits)
            if unfit.height:
                raise InputError(
                    f"{_place_first(unfit)}: {unfit[column.name][0]!s:.80} does not fit {table}.{column.name}, which "
                    f"holds {capacity}{_count_others(unfit)}. Correct it."
                )
    _refuse_repeated_keys(table, rows)


def _refuse_blanks(table: str, rows: pl.DataFrame, column: str) -> None:
    blanks = rows.filter(pl.col(column).is_null())
    if blanks.height:
        raise InputError(
            f"{_place_first(blanks)}: {table}.{column} is blank{_count_others(blanks)}, and MOVES needs it. "
            "Fill it in, or add the column if it is absent."
        )


def _list_limits(column: CatalogColumn) -> Iterator[tuple[pl.Expr, str]]:
    """For each limit of a column's type: whether a row is within it, and words for what the column holds."""
    value, sql_type = pl.col(column.name), parse_sql_type(column.sql)
    if integer_range := sql_type.integer_range():
        low, high = integer_range
        yield value.is_between(low, high), f"whole numbers from {low} to {high}"
    elif sql_type.name in _LARGEST_FLOATS:
        yield from _list_float_limits(value, sql_type)
    elif sql_type.name in _TIME_FORMATS:
        text = value
        if sql_type.name == "datetime":  # which also takes a date alone
            text = value.str.replace(r"^([0-9-]{10})$", "$1 00:00:00")
        is_readable = text.str.to_datetime(_TIME_FORMATS[sql_type.name], strict=False).is_not_null()
        yield value.is_null() | is_readable, f"an ISO {sql_type.name}"
    elif sql_type.sizes:
        length = sql_type.sizes[0]
        yield value.str.len_chars() <= length, count_of(length, "character")


def _list_float_limits(value: pl.Expr, sql_type: SqlType) -> Iterator[tuple[pl.Expr, str]]:
    largest = _LARGEST_FLOATS[sql_type.name]
    yield value.abs() <= largest, f"numbers up to {largest:.2g}"  # in Polars, NaN is larger still
    if sql_type.is_unsigned:
        yield value >= 0, "no negative number"
    if len(sql_type.sizes) == 2:
        digits, decimals = sql_type.sizes
        fits = (value.round(decimals) == value) & (value.abs() < 10.0 ** (digits - decimals))
        yield fits, f"{digits} digits, {decimals} of them decimals"


def _refuse_repeated_keys(table: str, rows: pl.DataFrame) -> None:
    columns = key_columns(table)
    if not columns:
        return
    # The server compares text without its case.
    parts = [pl.col(name).str.to_lowercase() if rows.schema[name] == pl.String else pl.col(name) for name in columns]
    key = pl.struct("database", *parts)
    is_repeat = rows.select(~key.is_first_distinct()).to_series()
    if not is_repeat.any():
        return
    repeats = rows.with_columns(first_line=pl.first("line").over(key)).filter(is_repeat)
    values = ", ".join(f"{name} {repeats[name][0]}" for name in columns)
    raise InputError(
        f"{_place_first(repeats)}: the key of {table} ({values}) is that of row {repeats['first_line'][0]} too"
        f"{_count_others(repeats)}. Keep one row for each key."
    )


def _place_first(rows: pl.DataFrame) -> str:
    return f"{rows['source'][0]}, row {rows['line'][0]}"


def _count_others(rows: pl.DataFrame) -> str:
    return f" ({rows.height:,} rows have this fault)" if rows.height > 1 else ""
