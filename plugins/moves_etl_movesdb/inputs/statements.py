"""The SQL that makes MOVES's tables, for a script and a server alike."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl

from moves_etl_movesdb.inputs.shape import columns_of

# Strict, or the server might cut a value to fit. Setting the mode also makes sure that a backslash escapes.
SETTINGS = ("SET NAMES utf8mb4", "SET SESSION sql_mode = 'STRICT_ALL_TABLES'")
_INSERT_ROWS = 1000
_ESCAPES = {"\\": "\\\\", "'": "''", "\0": "\\0", "\n": "\\n", "\r": "\\r", "\x1a": "\\Z"}


def quoted(*names: str) -> str:
    return ".".join("`" + name.replace("`", "``") + "`" for name in names)


def create_database(name: str) -> str:
    return f"CREATE DATABASE IF NOT EXISTS {quoted(name)} CHARACTER SET utf8mb4"


def create_table(table: str, target: str) -> str:
    columns = columns_of(table)
    lines = [f"{quoted(column.name)} {column.sql} {'NULL' if column.nullable else 'NOT NULL'}" for column in columns]
    if keys := [column for column in columns if column.key]:
        kind = "UNIQUE" if any(column.nullable for column in keys) else "PRIMARY"
        lines.append(f"{kind} KEY ({', '.join(quoted(column.name) for column in keys)})")
    return f"CREATE TABLE {target} (\n  " + ",\n  ".join(lines) + "\n) ENGINE=MyISAM DEFAULT CHARSET=utf8mb4"


def inserts(table: str, target: str, rows: pl.DataFrame) -> Iterator[str]:
    if rows.is_empty():
        return
    names = [column.name for column in columns_of(table)]
    literals = [_literal(name, rows.schema[name]).fill_null("NULL") for name in names]
    for block in rows.select(pl.concat_str(literals, separator=",")).iter_slices(_INSERT_ROWS):
        yield f"INSERT INTO {target} ({', '.join(map(quoted, names))}) VALUES\n(" + "),\n(".join(block[:, 0]) + ")"


def _literal(name: str, dtype: pl.DataType) -> pl.Expr:
    if dtype == pl.String:
        return pl.lit("'") + pl.col(name).str.replace_many(_ESCAPES) + pl.lit("'")
    return pl.col(name).cast(pl.String)
