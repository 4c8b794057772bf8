"""Every table of MOVES's default, input and output databases, and the names of its IDs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from types import MappingProxyType

import attrs
import polars as pl

_FOLDER = Path(__file__).parent
_SCHEMAS: dict[str, dict[str, type[pl.DataType]]] = {
    "columns": {"nullable": pl.Int8, "key": pl.Int8},
    "ids": {"id": pl.Int64},
    "lookups": {},
    "nonroad_ids": {"id": pl.Int64},
    "equipment": {"scc": pl.String},
}
FILES = {name: _FOLDER / f"{name}.csv" for name in _SCHEMAS}


@attrs.frozen
class CatalogColumn:
    name: str
    sql: str
    nullable: bool
    key: bool


@attrs.frozen
class CatalogTable:
    name: str
    columns: tuple[CatalogColumn, ...]


def table(name: str, database: str = "input") -> CatalogTable | None:
    """The table of that name in any case. The default database counts as "input"."""
    return _tables(database).get(name.casefold())


def tables(database: str = "input") -> tuple[CatalogTable, ...]:
    return tuple(_tables(database).values())


def closest(name: str, columns: Iterable[str]) -> CatalogTable | None:
    """The table of that name in either database. Where both have one, that with more of these columns."""
    held = {column.casefold() for column in columns}
    found = filter(None, (table(name, "input"), table(name, "output")))
    return max(found, key=lambda known: sum(c.name.casefold() in held for c in known.columns), default=None)


@cache
def lookups(column: str) -> tuple[tuple[str, str], ...]:
    """The tables in which a database may name a column's IDs, best first, each with its column of names."""
    return tuple(
        read_facts("lookups").filter(pl.col("column").str.to_lowercase() == column.lower()).drop("column").rows()
    )


@cache
def names(column: str) -> Mapping[int, str]:
    """The name of each known ID of a column such as sourceTypeID, in any case. Empty for any other column."""
    rows = read_facts("ids").filter(pl.col("column").str.to_lowercase() == column.lower())
    return MappingProxyType(dict(rows.select("id", "name").iter_rows()))


def equipment() -> pl.DataFrame:
    """Each nonroad `scc`, with its `equipment_type` and `name`."""
    return read_facts("equipment")


@cache
def read_facts(name: str) -> pl.DataFrame:
    rows = pl.read_csv(FILES[name].read_bytes(), skip_lines=1, schema_overrides=_SCHEMAS[name])
    return rows.cast({pl.Int8: pl.Boolean})


@cache
def _tables(database: str) -> dict[str, CatalogTable]:
    found: dict[str, list[CatalogColumn]] = {}
    for _, name, *column in read_facts("columns").filter(database=database).iter_rows():
        found.setdefault(name, []).append(CatalogColumn(*column))
    return {name: CatalogTable(name, tuple(columns)) for name, columns in found.items()}
