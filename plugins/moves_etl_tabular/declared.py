"""Gives MOVES's tables MOVES's column types and keys, as far as that changes no value."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping

import attrs
import polars as pl

from moves_etl import Context, Dataset
from moves_etl_tabular.flat import flat_tables

_BITS = {"tinyint": 8, "smallint": 16, "int": 32, "bigint": 64}
_OTHERS = {"float": pl.Float32(), "double": pl.Float64(), "date": pl.Date(), "datetime": pl.Datetime("us")}
_CHARACTER_BYTES = 4
_KEY_BYTES = 1000  # MyISAM's limit
_TEXT_BYTES = 65_535


@attrs.frozen
class Declared:
    """A table's rows, with the MySQL types of the columns that take MOVES's, and its primary key."""

    frames: Iterator[pl.DataFrame]
    types: Mapping[str, str] = attrs.field(factory=dict)
    key: tuple[str, ...] = ()


def declared_tables(batches: Iterable[Dataset], context: Context) -> dict[str, Declared]:
    tables = flat_tables(batches, context)
    first = next(iter(batches))
    catalog = context.reference("catalog", "columns") if first.shape == "tables" else None
    if catalog is None:
        return {name: Declared(frames) for name, frames in tables.items()}
    found = {}
    for name, frames in flat_tables(batches, context).items():
        known = catalog.filter(pl.col("table") == name.casefold())
        typed = f"typed {name}" in first.meta
        types, key = _survey(name, frames, known, typed, context) if known.height else ({}, ())
        found[name] = Declared(_cast(tables[name], types), types, key)
    return found


def _survey(
    name: str, frames: Iterable[pl.DataFrame], known: pl.DataFrame, typed: bool, context: Context
) -> tuple[dict[str, str], tuple[str, ...]]:
    """The types and the key that every row can bear. A source that declares its types keeps them."""
    types: dict[str, str] = {}
    key: list[str] = []
    hashes = []
    keyed = True
    for number, frame in enumerate(frames):
        if not number:
            types, key = _layout(frame.columns, known)
        for column, sql in list(types.items()):
            if typed and frame[column].dtype not in (_dtype(sql), pl.Null):
                del types[column]
            elif not _fits(frame[column], sql):
                context.notice(
                    f"{name}.{column} has a value that MOVES's type {sql} would change, so it keeps its own."
                )
                del types[column]
        if key := key if types.keys() >= set(key) else []:
            cells = pl.DataFrame(_compared(_converted(frame[column], types[column])) for column in key)
            keyed = keyed and not any(column.has_nulls() for column in cells)
            hashes.append(cells.hash_rows())
    widths = [_length(types[column]) * _CHARACTER_BYTES if "char" in types[column] else 8 for column in key]
    if not key or sum(widths) > _KEY_BYTES:
        return types, ()
    if not keyed or pl.concat(hashes).is_duplicated().any():
        context.notice(f"{name} gets no primary key: its rows repeat or lack values of {', '.join(key)}.")
        return types, ()
    return types, tuple(key)


def _layout(columns: list[str], known: pl.DataFrame) -> tuple[dict[str, str], list[str]]:
    """One name may be a table of both the input and the output database. The columns tell which."""
    spelled = {column.casefold(): column for column in columns}
    known = known.with_columns(pl.col("column").str.to_lowercase().replace_strict(spelled, default=None))
    best = max(known.partition_by("database"), key=lambda layout: layout["column"].count())
    key = best.filter("key")["column"]
    # Two columns of varchar(32000) pass the limit of a row in UTF-8.
    types = best.drop_nulls("column").select("column", pl.col("type").replace("varchar(32000)", "text"))
    return dict(types.iter_rows()), [] if key.has_nulls() else key.to_list()


def _dtype(sql: str) -> pl.DataType:
    kind = re.split(r"\W", sql)[0]
    if kind in _BITS:
        dtype: pl.DataType = getattr(pl, f"{'U' * ('unsigned' in sql)}Int{_BITS[kind]}")()
        return dtype
    return _OTHERS.get(kind, pl.String())


def _length(sql: str) -> int:
    return int(re.sub(r"\D", "", sql) or _TEXT_BYTES // _CHARACTER_BYTES)


def _converted(column: pl.Series, sql: str) -> pl.Series:
    dtype = _dtype(sql)
    if column.dtype == pl.String and dtype.is_temporal():
        full = column.str.replace(r"^([0-9-]{10})$", "$1 00:00:00")
        return full.str.to_datetime("%Y-%m-%d %H:%M:%S", strict=False, time_unit="us").cast(dtype)
    return column.cast(dtype, strict=False)


def _fits(column: pl.Series, sql: str) -> bool:
    column, dtype = column.drop_nulls(), _dtype(sql)
    if column.is_empty():
        return True
    if dtype == pl.String:
        if column.dtype != pl.String and not column.dtype.is_integer():
            return False
        text = column.cast(pl.String)
        trimmed = sql.startswith("char") and text.str.ends_with(" ").any()
        return not trimmed and (text.str.len_chars() <= _length(sql)).all()
    if column.dtype != pl.String and not (
        column.dtype.is_temporal() if dtype.is_temporal() else column.dtype.is_numeric()
    ):
        return False
    values = _converted(column, sql)
    if isinstance(dtype, pl.Datetime):
        values = values.dt.truncate("1s")
    if column.dtype == pl.String and dtype.is_temporal():
        midnight = r"(?: 00:00:00)?(?:\.0+)?$"
        return values.cast(pl.String).str.replace(midnight, "").eq_missing(column.str.replace(midnight, "")).all()
    same = values.cast(column.dtype, strict=False).eq_missing(column)
    if dtype == pl.Float32 and column.dtype.is_numeric():  # a FLOAT holds 0.1 if it prints as 0.1
        same |= values.cast(pl.String).cast(pl.Float64).cast(column.dtype, strict=False).eq_missing(column)
    return same.all()


def _compared(column: pl.Series) -> pl.Series:
    """As a server compares keys: without case or trailing spaces. Any letter beyond ASCII might equal another."""
    if column.dtype != pl.String:
        return column
    return column.str.to_lowercase().str.strip_chars_end().set(column.str.contains("[^ -~]").fill_null(False), None)


def _cast(frames: Iterable[pl.DataFrame], types: Mapping[str, str]) -> Iterator[pl.DataFrame]:
    for frame in frames:
        empty = [name for name in types if frame[name].null_count() == frame.height]
        yield frame.with_columns(
            pl.Series(name, dtype=_dtype(sql)).clear(frame.height) if name in empty else _converted(frame[name], sql)
            for name, sql in types.items()
        )
