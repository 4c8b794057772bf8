"""Keeps an inventory whole while transforms move and remove its rows."""

import polars as pl

from moves_etl import INVENTORY, Dataset


def components(data: Dataset) -> list[str]:
    """The tables that belong to places."""
    return [name for name in data.tables if not INVENTORY.tables[name].shared]


def with_state(rows: pl.DataFrame) -> pl.DataFrame:
    known = ["state"] if "state" in rows.columns else []
    return rows.with_columns(state=pl.coalesce(pl.col("county").str.head(2), *known))


def without_orphans(data: Dataset, removed: pl.DataFrame) -> Dataset:
    """The inventory less the locations, processes and periods that lost their last emissions to `removed`."""
    tables = {}
    for name in components(data):
        if name not in ("emissions", "deletions", "activity"):
            key = INVENTORY.tables[name].key
            left, lost = (
                Dataset("", {name: rows}).table(name, *key).select(key) for rows in (data["emissions"], removed)
            )
            gone = lost.join(left, on=key, how="anti", nulls_equal=True)
            rows = data.table(name, *key).join(gone, on=key, how="anti", nulls_equal=True, maintain_order="left")
            tables[name] = rows.select(data[name].columns)
    return data.replace(**tables)
