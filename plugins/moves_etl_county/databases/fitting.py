"""Refuses rows that MOVES's tables cannot hold as they are. A server might cut them to fit, or make a blank 0."""

from __future__ import annotations

import re
from collections.abc import Iterator

import polars as pl

from moves_etl import InputError
from moves_etl.domain.catalog import CatalogColumn
from moves_etl_county.databases.shape import Usage, columns_of, county_tables, fields_of

_BITS = {"tinyint": 8, "smallint": 16, "mediumint": 24, "int": 32, "bigint": 64}
_LARGEST = {"float": 3.4028234e38, "double": 1.7976931348623157e308}
_MOMENTS = {"date": "%Y-%m-%d", "datetime": "%Y-%m-%d %H:%M:%S"}


def _place(rows: pl.DataFrame) -> str:
    return f"{rows['source'][0]}, row {rows['line'][0]}"


def _others(rows: pl.DataFrame) -> str:
    return f" ({rows.height:,} rows have this fault)" if rows.height > 1 else ""


def refuse_unreadable(table: str, rows: pl.DataFrame) -> None:
    for field in fields_of(table).values():
        if field.unparsed in rows.columns and (wrong := rows.drop_nulls(field.unparsed)).height:
            raise InputError(
                f"{_place(wrong)}: {wrong[field.unparsed][0][:80]!r} cannot be read as {table}.{field.name}"
                f"{_others(wrong)}. Write a {'whole ' * (field.kind == 'integer')}number."
            )


def refuse_unfit(table: str, rows: pl.DataFrame) -> None:
    refuse_unreadable(table, rows)
    needs = county_tables().get(table, Usage()).needs
    for column in columns_of(table):
        required = column.name in needs or not column.nullable
        if required and (blank := rows.filter(pl.col(column.name).is_null())).height:
            raise InputError(
                f"{_place(blank)}: {table}.{column.name} is blank{_others(blank)}, and MOVES needs it. "
                "Fill it in, or add the column if it is absent."
            )
        for fits, room in _limits(column):
            if (wrong := rows.filter(~fits)).height:
                raise InputError(
                    f"{_place(wrong)}: {str(wrong[column.name][0])[:80]} does not fit {table}.{column.name}, which "
                    f"holds {room}{_others(wrong)}. Correct it."
                )
    _refuse_repeats(table, rows)


def _limits(column: CatalogColumn) -> Iterator[tuple[pl.Expr, str]]:
    value, kind = pl.col(column.name), re.split(r"\W", column.sql)[0]
    sizes, unsigned = list(map(int, re.findall(r"\d+", column.sql))), "unsigned" in column.sql
    if kind in _BITS:
        half = 2 ** (_BITS[kind] - 1)
        low, high = (0, min(2 * half, 2**63) - 1) if unsigned else (-half, half - 1)
        yield value.is_between(low, high), f"whole numbers from {low} to {high}"
    elif kind in _LARGEST:
        yield value.abs() <= _LARGEST[kind], f"numbers up to {_LARGEST[kind]:.2g}"  # NaN is larger still
        if unsigned:
            yield value >= 0, "no negative number"
        if sizes[1:]:
            fits = (value.round(sizes[1]) == value) & (value.abs() < 10.0 ** (sizes[0] - sizes[1]))
            yield fits, f"{sizes[0]} digits, {sizes[1]} of them decimals"
    elif kind in _MOMENTS:
        whole = value.str.replace(r"^([0-9-]{10})$", "$1 00:00:00") if kind == "datetime" else value
        yield value.is_null() | whole.str.to_datetime(_MOMENTS[kind], strict=False).is_not_null(), f"an ISO {kind}"
    elif sizes:
        yield value.str.len_chars() <= sizes[0], f"{sizes[0]} character{'s' * (sizes[0] > 1)}"


def _refuse_repeats(table: str, rows: pl.DataFrame) -> None:
    keys = [column.name for column in columns_of(table) if column.key]
    if not keys:
        return
    # The server compares text without its case.
    key = pl.struct("database", *(pl.col(k).str.to_lowercase() if rows.schema[k] == pl.String else k for k in keys))
    if (repeats := rows.filter(~key.is_first_distinct())).height:
        first = rows.filter(key.is_duplicated()).filter(key == key.filter(~key.is_first_distinct()).first())
        values = ", ".join(f"{name} {repeats[name][0]}" for name in keys)
        raise InputError(
            f"{_place(repeats)}: the key of {table} ({values}) is that of row {first['line'][0]} too"
            f"{_others(repeats)}. Keep one row for each key."
        )
