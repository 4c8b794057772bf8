"""Gives MOVES's tables MOVES's column types and keys, as far as that changes no value."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

import attrs
import polars as pl

from moves_etl import Context, Dataset
from moves_etl.domain import catalog
from moves_etl.tables.sql.types import parse_sql_type
from moves_etl_tabular.flat import flatten_tables, get_shape

_CHARACTER_BYTES = 4  # at most, in UTF-8
_NUMBER_BYTES = 8  # at most
_MOST_KEY_BYTES = 1000  # MyISAM's limit
_MOST_TEXT_BYTES = 65_535
_MIDNIGHT_OR_ZERO_FRACTION = r"(?: 00:00:00)?(?:\.0+)?$"


@attrs.frozen
class TypedTable:
    """A table's rows, with the MySQL types of the columns that take MOVES's, and its primary key."""

    frames: Iterator[pl.DataFrame]
    types: Mapping[str, str] = attrs.field(factory=dict)
    key: tuple[str, ...] = ()


def assign_moves_types(batches: Iterable[Dataset], context: Context) -> dict[str, TypedTable]:
    """Only copied tables can be MOVES's. Those are gone through twice: to choose the types, and to write them."""
    tables = flatten_tables(batches, context)
    if get_shape(batches) != "tables":
        return {name: TypedTable(frames) for name, frames in tables.items()}
    meta = next(iter(batches)).meta
    typed_tables = {}
    for name, frames in flatten_tables(batches, context).items():
        survey = _Survey(name, source_has_types=f"typed {name}" in meta, context=context)
        if catalog.closest(name, ()):
            survey.examine(frames)
        typed_tables[name] = TypedTable(_convert_frames(tables[name], survey.types), survey.types, survey.choose_key())
    return typed_tables


@attrs.define
class _Survey:
    """Starts from MOVES's types and key, and gives up each that a row cannot bear."""

    table: str
    source_has_types: bool
    context: Context
    types: dict[str, str] = attrs.field(factory=dict)
    key: list[str] = attrs.field(factory=list)
    key_hashes: list[pl.Series] = attrs.field(factory=list)
    key_has_nulls: bool = False

    def examine(self, frames: Iterable[pl.DataFrame]) -> None:
        for number, frame in enumerate(frames):
            if number == 0:
                self.types, self.key = _look_up_layout(self.table, frame.columns)
            self.types = {name: sql for name, sql in self.types.items() if self._can_take_type(frame[name], sql)}
            if any(name not in self.types for name in self.key):
                self.key = []
            if self.key:
                self._note_keys(frame)

    def _can_take_type(self, column: pl.Series, sql: str) -> bool:
        if self.source_has_types and column.dtype not in (parse_sql_type(sql), pl.Null):
            return False
        if _fits_type(column, sql):
            return True
        self.context.notice(
            f"{self.table}.{column.name} has a value that MOVES's type {sql} would change, so it keeps its own."
        )
        return False

    def _note_keys(self, frame: pl.DataFrame) -> None:
        keys = pl.DataFrame(_fold_key(_convert_column(frame[name], self.types[name])) for name in self.key)
        self.key_has_nulls |= any(column.has_nulls() for column in keys)
        self.key_hashes.append(keys.hash_rows())

    def choose_key(self) -> tuple[str, ...]:
        if not self.key or sum(_count_key_bytes(self.types[name]) for name in self.key) > _MOST_KEY_BYTES:
            return ()
        if self.key_has_nulls or pl.concat(self.key_hashes).is_duplicated().any():
            self.context.notice(
                f"{self.table} gets no primary key: its rows repeat or lack values of {', '.join(self.key)}."
            )
            return ()
        return tuple(self.key)


def _look_up_layout(table: str, columns: Sequence[str]) -> tuple[dict[str, str], list[str]]:
    """MOVES's types of these columns and its key, as the table spells them. No key if a part of it is absent."""
    moves_table = catalog.closest(table, columns)
    spellings = {name.casefold(): name for name in columns}
    types, key = {}, []
    has_whole_key = True
    for column in moves_table.columns if moves_table else ():
        name = spellings.get(column.name.casefold())
        if name is not None:
            # Two columns of varchar(32000) pass the limit of a row in UTF-8.
            types[name] = "text" if column.sql == "varchar(32000)" else column.sql
            if column.key:
                key.append(name)
        elif column.key:
            has_whole_key = False
    return types, key if has_whole_key else []


def _count_characters(sql: str) -> int:
    """How many characters a type of text holds."""
    digits = re.sub(r"\D", "", sql)
    return int(digits) if digits else _MOST_TEXT_BYTES // _CHARACTER_BYTES


def _count_key_bytes(sql: str) -> int:
    return _count_characters(sql) * _CHARACTER_BYTES if "char" in sql else _NUMBER_BYTES


def _fits_type(column: pl.Series, sql: str) -> bool:
    """Whether a server would give back every value as it is."""
    values = column.drop_nulls()
    dtype = parse_sql_type(sql)
    if values.is_empty():
        return True
    if dtype == pl.String:
        return _fits_text(values, sql)
    if dtype.is_temporal():
        return _fits_time(values, sql)
    return _fits_number(values, dtype)


def _fits_text(values: pl.Series, sql: str) -> bool:
    if values.dtype != pl.String and not values.dtype.is_integer():
        return False
    texts = values.cast(pl.String)
    if sql.startswith("char") and texts.str.ends_with(" ").any():  # a server trims those
        return False
    return (texts.str.len_chars() <= _count_characters(sql)).all()


def _fits_time(values: pl.Series, sql: str) -> bool:
    if values.dtype != pl.String and not values.dtype.is_temporal():
        return False
    stored = _convert_column(values, sql)
    if isinstance(stored.dtype, pl.Datetime):
        stored = stored.dt.truncate("1s")
    if values.dtype != pl.String:
        return stored.cast(values.dtype, strict=False).eq_missing(values).all()
    stored_texts = stored.cast(pl.String).str.replace(_MIDNIGHT_OR_ZERO_FRACTION, "")
    return stored_texts.eq_missing(values.str.replace(_MIDNIGHT_OR_ZERO_FRACTION, "")).all()


def _fits_number(values: pl.Series, dtype: pl.DataType) -> bool:
    if values.dtype != pl.String and not values.dtype.is_numeric():
        return False
    stored = values.cast(dtype, strict=False)
    is_same = stored.cast(values.dtype, strict=False).eq_missing(values)
    if dtype == pl.Float32 and values.dtype.is_numeric():  # a FLOAT holds 0.1 if it prints as 0.1
        printed = stored.cast(pl.String).cast(pl.Float64)
        is_same |= printed.cast(values.dtype, strict=False).eq_missing(values)
    return is_same.all()


def _fold_key(column: pl.Series) -> pl.Series:
    """As a server compares keys: without case or trailing spaces. Text beyond ASCII might equal any, so it is null."""
    if column.dtype != pl.String:
        return column
    is_beyond_ascii = column.str.contains("[^ -~]").fill_null(False)
    return column.str.to_lowercase().str.strip_chars_end().set(is_beyond_ascii, None)


def _convert_frames(frames: Iterable[pl.DataFrame], types: Mapping[str, str]) -> Iterator[pl.DataFrame]:
    for frame in frames:
        yield frame.with_columns(_convert_column(frame[name], sql) for name, sql in types.items())


def _convert_column(column: pl.Series, sql: str) -> pl.Series:
    dtype = parse_sql_type(sql)
    if column.null_count() == len(column):
        return pl.Series(column.name, dtype=dtype).clear(len(column))
    if column.dtype == pl.String and dtype.is_temporal():
        with_time = column.str.replace(r"^([0-9-]{10})$", "$1 00:00:00")
        return with_time.str.to_datetime("%Y-%m-%d %H:%M:%S", strict=False, time_unit="us").cast(dtype)
    return column.cast(dtype, strict=False)
