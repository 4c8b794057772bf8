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


def mark_keys(columns: Sequence[Declared], indexes: Iterable[Index]) -> tuple[Declared, ...]:
    """The columns, each with the `key` that a server would show for these indexes.

    A server takes the first unique index that cannot hold a null for the primary key, so list that one first.
    """
    nullable_names = {column.name.lower() for column in columns if column.nullable}
    keys: dict[str, str] = {}
    primary_key: list[str] = []
    for index in indexes:
        names = [name.lower() for name in index.columns]
        if index.unique and len(names) == 1:
            keys[names[0]] = "UNI"
        elif names:
            keys.setdefault(names[0], "MUL")
        if index.unique and not primary_key and nullable_names.isdisjoint(names):
            primary_key = names
    keys |= dict.fromkeys(primary_key, "PRI")
    return tuple(column._replace(key=keys.get(column.name.lower(), "")) for column in columns)
