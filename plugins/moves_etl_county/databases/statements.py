"""How MOVES declares its databases and tables, and where a source declares one otherwise."""

import csv
import re
from collections.abc import Mapping
from functools import cache, lru_cache
from pathlib import Path

from moves_etl.tables.declarations import Declared, Index, with_keys
from moves_etl.tables.sql.script import SqlTable
from moves_etl_county.databases.shape import columns_of

_KEYS = {"PRI": ", in the primary key", "UNI": ", with a unique index", "MUL": ", with an index", "": ", with no key"}


def create_database(name: str) -> str:
    return f"CREATE DATABASE IF NOT EXISTS {SqlTable.quote(name)} CHARACTER SET utf8mb4"


@cache
def _keys() -> Mapping[str, list[list[str]]]:
    lines = Path(__file__).with_name("keys.csv").read_text(encoding="utf-8").splitlines()
    return {table: [fact.split() for fact in facts] for table, *facts in csv.reader(lines[2:])}


def sql_table(name: str) -> SqlTable:
    columns = columns_of(name)
    key, indexes, defaults = _keys().get(name, [[column.name for column in columns if column.key], [], []])
    default = {column: f" DEFAULT {value}" for column, value in (fact.split("=") for fact in defaults)}
    return SqlTable(
        name,
        {c.name: f"{c.sql} {'NULL' if c.nullable else 'NOT NULL'}{default.get(c.name, '')}" for c in columns},
        key=key,
        unique=any(column.nullable and column.key for column in columns),
        indexes=[index.split("+") for index in indexes],
        readable=True,
    )


@lru_cache(maxsize=512)
def misdeclared(table: str, declared: tuple[Declared, ...]) -> list[str]:
    """As EPA's QA tool does, this compares the type, the nulls and the key of each column that both sides have."""
    sql = sql_table(table)
    indexes = [Index(tuple(sql.key), unique=True), *(Index(tuple(columns)) for columns in sql.indexes)]
    due = with_keys([Declared(column.name, column.sql, column.nullable) for column in columns_of(table)], indexes)
    own = {column.name.lower(): column for column in declared}
    return [
        f"{column.name} is declared {_words(given)}, and MOVES's is {_words(column)}"
        for column in due
        if (given := own.get(column.name.lower()))
        # MySQL 8 no longer shows the width of an integer.
        and (given.sql not in (column.sql, re.sub(r"int\(\d+\)", "int", column.sql)) or given[2:] != column[2:])
    ]


def _words(column: Declared) -> str:
    return f"{column.sql} {'NULL' if column.nullable else 'NOT NULL'}{_KEYS[column.key]}"
