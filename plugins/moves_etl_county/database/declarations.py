"""How MOVES declares its databases and tables in SQL, and where a source declares one otherwise."""

import re
from collections.abc import Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

from moves_etl.tables.declarations import Declared, Index, mark_keys
from moves_etl.tables.sql.script import SqlTable
from moves_etl_county.database.tables import key_columns, read_data_file, table_columns

_KEY_WORDS = {"PRI": "in the primary key", "UNI": "with a unique index", "MUL": "with an index", "": "with no key"}


class _TableKeys(NamedTuple):
    """A row of keys.csv. `defaults` has the default value of each column that has one."""

    key: list[str]
    indexes: list[list[str]]
    defaults: dict[str, str]


@cache
def _load_keys() -> Mapping[str, _TableKeys]:
    rows = read_data_file(Path(__file__).with_name("keys.csv").read_text(encoding="utf-8"))
    return {
        table: _TableKeys(
            key.split(),
            [index.split("+") for index in indexes.split()],
            dict(default.split("=") for default in defaults.split()),
        )
        for table, key, indexes, defaults in rows
    }


def create_database_sql(name: str) -> str:
    return f"CREATE DATABASE IF NOT EXISTS {SqlTable.quote(name)} CHARACTER SET utf8mb4"


def declare_table(name: str) -> SqlTable:
    columns = table_columns(name)
    keys = _load_keys().get(name) or _TableKeys(key_columns(name), [], {})
    definitions = {}
    for column in columns:
        definitions[column.name] = _word_type(column.sql, column.nullable)
        if column.name in keys.defaults:
            definitions[column.name] += f" DEFAULT {keys.defaults[column.name]}"
    has_nullable_key = any(column.nullable and column.key for column in columns)
    return SqlTable(name, definitions, key=keys.key, unique=has_nullable_key, indexes=keys.indexes, readable=True)


@lru_cache(maxsize=512)
def find_wrong_declarations(table: str, declared_columns: tuple[Declared, ...]) -> list[str]:
    """As EPA's QA tool does, this compares the type, the nulls and the key of each column that both sides have."""
    actual_by_name = {column.name.lower(): column for column in declared_columns}
    faults = []
    for expected in _list_expected_columns(table):
        actual = actual_by_name.get(expected.name.lower())
        if actual and not _is_declared_alike(actual, expected):
            faults.append(
                f"{expected.name} is declared {_word_column(actual)}, and MOVES's is {_word_column(expected)}"
            )
    return faults


def _list_expected_columns(table: str) -> tuple[Declared, ...]:
    sql_table = declare_table(table)
    indexes = [Index(tuple(sql_table.key), unique=True), *(Index(tuple(columns)) for columns in sql_table.indexes)]
    return mark_keys([Declared(column.name, column.sql, column.nullable) for column in table_columns(table)], indexes)


def _is_declared_alike(actual: Declared, expected: Declared) -> bool:
    without_width = re.sub(r"int\(\d+\)", "int", expected.sql)  # MySQL 8 no longer shows the width of an integer
    is_same_type = actual.sql in (expected.sql, without_width)
    return is_same_type and actual.nullable == expected.nullable and actual.key == expected.key


def _word_type(sql_type: str, nullable: bool) -> str:
    return f"{sql_type} NULL" if nullable else f"{sql_type} NOT NULL"


def _word_column(column: Declared) -> str:
    return f"{_word_type(column.sql, column.nullable)}, {_KEY_WORDS[column.key]}"
