"""Reads a table of a stored database: MyISAM files, a server, a dump or SQLite."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache

import polars as pl

from moves_etl import Field, Table
from moves_etl.domain.fields import fold
from moves_etl.tables.declared.rows import refuse_differing_remarks
from moves_etl_county.database.contents import InputTable
from moves_etl_county.database.declarations import find_wrong_declarations
from moves_etl_county.database.tables import key_columns, table_fields

_NULL_TEXTS = ["", "NA", "N/A", "NULL", "\\N"]


def read_stored_table(table: Table) -> InputTable:
    name = table.name.lower()
    fields, extra_columns, no_rows = _match_columns(name, tuple(table.columns))
    # Of a table that MOVES does not know, one column is read to count the rows.
    blocks = [block for block in table.typed_rows(list(fields) or extra_columns[:1]) if block.height]
    wrong_declarations = find_wrong_declarations(name, table.declared()) if fields else ()
    if not blocks:
        return InputTable(table.label, no_rows, extra_columns, wrong_declarations=wrong_declarations)
    stored_rows = blocks[0] if len(blocks) == 1 else pl.concat(blocks, how="vertical_relaxed", rechunk=True)
    rows = _convert_rows(stored_rows, fields)
    key = [column for column in key_columns(name) if column in rows.columns]
    if extra_columns and key and rows.select(pl.struct(key).is_duplicated().any()).item():
        _refuse_keys_in_extra_columns(table, fields, extra_columns, key)
    return InputTable(table.label, rows, extra_columns, wrong_declarations=wrong_declarations)


@lru_cache(maxsize=512)
def _match_columns(table: str, columns: tuple[str, ...]) -> tuple[Mapping[str, Field], list[str], pl.DataFrame]:
    """The field of each column that MOVES knows, the other columns, and the table as it is when empty."""
    fields_by_word = {fold(name): field for name, field in table_fields(table).items()}
    fields = {column: fields_by_word[fold(column)] for column in columns if fold(column) in fields_by_word}
    no_rows = pl.DataFrame(schema={field.name: field.dtype for field in fields.values()} | {"line": pl.Int64()})
    return fields, [column for column in columns if column not in fields], no_rows


def _refuse_keys_in_extra_columns(
    table: Table, fields: Mapping[str, Field], extra_columns: Sequence[str], key: list[str]
) -> None:
    """Stop at two rows that only a column which MOVES lacks tells apart.

    All columns are read again in one pass, since a server promises no order of rows.
    """
    stored_rows = pl.concat(table.typed_rows([*fields, *extra_columns]), how="vertical_relaxed")
    extra_fields = {column: Field(f"remark {number}") for number, column in enumerate(extra_columns)}
    extra_values = [stored_rows[column].alias(field.name) for column, field in extra_fields.items()]
    rows = _convert_rows(stored_rows, fields).with_columns(*extra_values, source=pl.lit(table.label))
    refuse_differing_remarks(rows, key, extra_fields)


def _convert_rows(stored_rows: pl.DataFrame, fields: Mapping[str, Field]) -> pl.DataFrame:
    """The columns under MOVES's names and types, and each row's number as its `line`."""
    columns = []
    for column, field in fields.items():
        columns += _convert_column(stored_rows.get_column(column).alias(field.name), field)
    lines = stored_rows.with_row_index("", offset=1).to_series().cast(pl.Int64).alias("line")
    return pl.DataFrame([*columns, lines])


def _convert_column(values: pl.Series, field: Field) -> list[pl.Series]:
    """The column, and the text of its unreadable cells if it has any."""
    stored_type = values.dtype
    if stored_type == pl.Float32:  # by way of its shortest digits, so that 0.1 stays 0.1
        values = values.cast(pl.String).cast(pl.Float64)
    if field.kind == "text":
        return [values.dt.to_string("%F %T") if stored_type == pl.Datetime else values.cast(pl.String)]
    fits_as_integer = stored_type.is_integer() and stored_type != pl.UInt64
    fits_as_float = stored_type.is_float() and field.kind == "number"
    if fits_as_integer or fits_as_float:
        return [values if values.dtype == field.dtype else values.cast(field.dtype)]
    return _parse_numbers(values.cast(pl.String).str.strip_chars(), field)


def _parse_numbers(texts: pl.Series, field: Field) -> list[pl.Series]:
    texts = texts.set(texts.str.to_uppercase().is_in(_NULL_TEXTS).fill_null(False), None)
    floats = texts.cast(pl.Float64, strict=False)
    numbers = floats.cast(field.dtype, strict=False)
    is_exact = ((numbers == floats) & floats.is_finite()).fill_null(False)
    is_unreadable = texts.is_not_null() & ~is_exact
    if not is_unreadable.any():
        return [numbers]
    return [numbers.set(is_unreadable, None), texts.set(~is_unreadable, None).alias(field.unparsed)]
