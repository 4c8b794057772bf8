"""The shape of county inputs, and the tables that a county database has."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import attrs
import polars as pl

from moves_etl import Context, Dataset, Field, Shape, TableShape
from moves_etl.domain import catalog

NAME = "county-inputs"
PLACE = pl.Schema({"database": pl.String, "county": pl.String, "source": pl.String, "line": pl.Int64})
DATABASES = pl.Schema(
    dict.fromkeys(("database", "county", "name"), pl.String())
    | {"year": pl.Int64()}
    | dict.fromkeys(("model", "form", "path", "part", "source"), pl.String())
)
LAYOUT = pl.Schema(
    dict.fromkeys(("database", "county", "table"), pl.String())
    | {"rows": pl.Int64(), "extra": pl.List(pl.String), "missing": pl.List(pl.String)}
    | {"derived": pl.Boolean(), "source": pl.String()}
)


@attrs.frozen
class Usage:
    """The models whose database has a table even when it is empty, the columns that must not be blank, and
    whether MOVES's default rows can stand for a county's."""

    created: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()
    has_default: bool = False


@cache
def county_tables() -> Mapping[str, Usage]:
    lines = Path(__file__).with_name("tables.csv").read_text(encoding="utf-8").splitlines()
    return {
        name: Usage(tuple(made.split()), tuple(needs.split()), bool(default))
        for name, made, needs, default in csv.reader(lines[2:])
    }


@cache
def columns_of(table: str) -> tuple[catalog.CatalogColumn, ...]:
    """Nothing, for a table that MOVES does not have."""
    known = catalog.table(table)
    return known.columns if known else ()


@cache
def fields_of(table: str) -> Mapping[str, Field]:
    return {column.name: _field(column) for column in columns_of(table)}


def _field(column: catalog.CatalogColumn) -> Field:
    if re.match(r"(tiny|small|medium|big)?int", column.sql):
        return Field(column.name, "integer")
    return Field(column.name, "number" if column.sql.startswith(("float", "double", "decimal")) else "text")


def _describe(batches: Iterable[Dataset], context: Context) -> Mapping[str, Any]:
    described = []
    for batch in batches:
        for row in batch["databases"].select("database", "county", "year", "model").iter_rows(named=True):
            rows = batch["layout"].filter(database=row["database"]).select("table", "rows").rows()
            filled = [f"{table} ({count:,})" for table, count in rows if count]
            described.append(row | {"tables": filled, "empty": [table for table, count in rows if not count]})
    return {"databases": described}


COUNTY_INPUTS = Shape(
    name=NAME,
    tables={table.name: TableShape(required=("database", "county")) for table in catalog.tables("input")}
    | {"databases": TableShape(required=tuple(DATABASES)), "layout": TableShape(required=tuple(LAYOUT))},
    content=("databases",),
    describe=_describe,
    batch_scale=4,
)
