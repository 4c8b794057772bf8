"""The inventory as EIS sees it: a tree of components, in which a child implies its parents."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import polars as pl

from moves_etl import FIELDS, INVENTORY, Dataset
from moves_etl.tables.batches import per_batch

# The components that exist once for each key, with their children. Every other table is a list under its parent.
CHILDREN = {
    "locations": ("processes", "excluded_locations"),
    "processes": ("periods", "process_identifiers", "regulations", "controls", "deletions"),
    "controls": ("control_measures", "control_pollutants"),
    "periods": ("emissions", "quality_identifiers", "operating_details", "parameters"),
    "operating_details": (),
}
TABLES = ("locations", *(child for children in CHILDREN.values() for child in children))
PLACE = ("source", "line")
_ALWAYS = ("county", "scc", "period")


def filled(frame: pl.DataFrame, column: str) -> bool:
    """Whether any row has a value in this column."""
    return column in frame.schema and frame[column].null_count() < frame.height


def keys(data: Dataset, table: str, *, copies: bool = True) -> list[str]:
    """The columns that tell a table's parents apart, without those that the batch never uses."""
    used: frozenset[str] = _used_keys(data)
    return [key for key in INVENTORY.tables[table].key if key in used and (copies or not key.endswith("_copy"))]


@per_batch
def _used_keys(data: Dataset) -> frozenset[str]:
    tables = [name for name in TABLES if name in data]
    return frozenset(_ALWAYS).union(
        key
        for name in tables
        for key in INVENTORY.tables[name].key
        if filled(data[name], key) or filled(data[name], FIELDS[key].unparsed)
    )


def rows_of(data: Dataset, table: str, *columns: str) -> pl.DataFrame:
    """A component's rows, with their keys, their place and these columns. Parents are merged or implied."""
    frame: pl.DataFrame = _component(data, table)
    if not columns:
        return frame
    return Dataset(data.shape, {table: frame}).table(table, *columns)


@per_batch
def _component(data: Dataset, table: str) -> pl.DataFrame:
    key = keys(data, table)
    own = _own_rows(data, table)
    if table not in CHILDREN:
        return own
    unread = pl.selectors.by_name([FIELDS[name].unparsed for name in key], require_all=False)
    children = [rows_of(data, child).select(*key, *PLACE, unread) for child in CHILDREN[table]]
    implied = [child.unique(key, keep="first", maintain_order=True) for child in children if child.height]
    values = [column for column in own.columns if column not in (*INVENTORY.tables[table].key, *PLACE)]
    rows = pl.concat([own.select(*key, *PLACE, *values), *implied], how="diagonal_relaxed")
    if rows.is_empty() or (own.is_empty() and len(implied) == 1):
        return rows
    return rows.group_by(key, maintain_order=True).agg(
        pl.col(*PLACE).first(), pl.exclude(*key, *PLACE).first(ignore_nulls=True)
    )


def _own_rows(data: Dataset, table: str) -> pl.DataFrame:
    """A key that could not be read stands as its text, so that it is not taken for a missing one."""
    key = keys(data, table)
    rows = data.table(table, *key, *PLACE)
    unread = [pl.coalesce(name, FIELDS[name].unparsed) for name in key if filled(rows, FIELDS[name].unparsed)]
    return rows.with_columns(unread) if unread else rows


def details(data: Dataset, table: str) -> list[str]:
    """The columns with values, such as `road_type`, for which EIS has no place in this table."""
    shape, frame = INVENTORY.tables[table], data.table(table)
    fields = (*shape.key, *shape.fields)
    known = {*fields, *(FIELDS[field].unparsed for field in fields), *PLACE, "year"}
    return [column for column in frame.columns if column not in known and filled(frame, column)]


def disagreements(data: Dataset, table: str) -> pl.DataFrame:
    """For each parent and field, the first row that gives another `value` than an `earlier` row for that parent."""
    key = keys(data, table)
    own = _own_rows(data, table)
    columns = [field for field in INVENTORY.tables[table].fields if filled(own, field)] + details(data, table)
    if not columns or own.n_unique(key) == own.height:
        return pl.DataFrame()
    return pl.concat(
        own.select(*key, *PLACE, field=pl.lit(column), value=pl.col(column).cast(pl.String))
        .drop_nulls("value")
        .with_columns(earlier=pl.col("value").first().over(key))
        .filter(pl.col("value") != pl.col("earlier"))
        .unique(key, keep="first", maintain_order=True)
        for column in columns
    )


def whereabouts(row: Mapping[str, Any]) -> str:
    """A row's file and line, and its keys, for an error."""
    place = ":".join(str(row[column]) for column in PLACE if row.get(column) is not None)
    named = ", ".join(f"{key} {row[key]}" for key in ("county", "tribe", "scc", "period", "pollutant") if row.get(key))
    return f"{place} ({named})" if place and named else place or named or "The inventory"
