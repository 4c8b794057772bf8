"""How a table declares its columns, in the terms of a server's DESCRIBE."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Index(NamedTuple):
    columns: tuple[str, ...]
    unique: bool = False


class Declared(NamedTuple):
    """`key` is PRI, UNI, MUL or empty."""

    name: str
    sql: str
    nullable: bool
    key: str = ""


def with_keys(columns: Sequence[Declared], indexes: Iterable[Index]) -> tuple[Declared, ...]:
    """A server takes the first unique index that cannot hold a null for the primary key, so list that one first."""
    nullable = {column.name.lower() for column in columns if column.nullable}
    lowered = [Index(tuple(map(str.lower, index.columns)), index.unique) for index in indexes if index.columns]
    primary = next((index.columns for index in lowered if index.unique and nullable.isdisjoint(index.columns)), ())
    keys = {index.columns[0]: "MUL" for index in lowered}
    keys |= {index.columns[0]: "UNI" for index in lowered if index.unique and not index.columns[1:]}
    keys |= dict.fromkeys(primary, "PRI")
    return tuple(column._replace(key=keys.get(column.name.lower(), "")) for column in columns)
