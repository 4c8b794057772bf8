"""The tables of a county database, and their columns."""

from __future__ import annotations

import csv
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import attrs

from moves_etl import Field
from moves_etl.domain import catalog

EMPTY_TEXT = '""'  # how a sheet spells a text without characters, since an empty cell is NULL
COUNTIES_PER_STATE = 1000  # a countyID is its stateID and three digits
ZONES_PER_COUNTY = 10  # a county database has one zone, whose ID is the countyID and a 0
ONE_ZONE_SHARES = {"startAllocFactor": 1.0, "idleAllocFactor": 1.0, "SHPAllocFactor": 1.0}


@attrs.frozen
class CountyTable:
    """A row of tables.csv.

    The databases of the models in `created_for` have the table even when it is empty. The `needed_columns` must not
    be blank. With `has_default`, MOVES's default rows can stand for a county's.
    """

    created_for: tuple[str, ...]
    needed_columns: tuple[str, ...]
    has_default: bool


def read_data_file(text: str) -> list[list[str]]:
    """The rows of one of this plugin's CSV files, without its comments and its heading."""
    _, *rows = csv.reader(line for line in text.splitlines() if not line.startswith("#"))
    return rows


@cache
def county_tables() -> Mapping[str, CountyTable]:
    rows = read_data_file(Path(__file__).with_suffix(".csv").read_text(encoding="utf-8"))
    return {
        name: CountyTable(tuple(models.split()), tuple(needed_columns.split()), bool(has_default))
        for name, models, needed_columns, has_default in rows
    }


def is_nonroad_table(table: str) -> bool:
    return table.startswith("nr")


@cache
def table_columns(table: str) -> tuple[catalog.CatalogColumn, ...]:
    """The columns of any input table of MOVES. Nothing, for a table that MOVES does not have."""
    catalog_table = catalog.table(table)
    return catalog_table.columns if catalog_table else ()


def key_columns(table: str) -> list[str]:
    return [column.name for column in table_columns(table) if column.key]


def needed_columns(table: str) -> tuple[str, ...]:
    """The columns that SQL lets be NULL, but that MOVES cannot do without."""
    return county_tables()[table].needed_columns if table in county_tables() else ()


@cache
def table_fields(table: str) -> Mapping[str, Field]:
    return {column.name: _make_field(column) for column in table_columns(table)}


def _make_field(column: catalog.CatalogColumn) -> Field:
    if re.match(r"(tiny|small|medium|big)?int", column.sql):
        return Field(column.name, "integer")
    if column.sql.startswith(("float", "double", "decimal")):
        return Field(column.name, "number")
    return Field(column.name, "text")
