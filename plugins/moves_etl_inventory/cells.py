"""The tables and columns of an inventory that place its rows."""

import polars as pl

from moves_etl import INVENTORY, Dataset


def components(data: Dataset) -> list[str]:
    """The tables that belong to places."""
    return [name for name in data.tables if not INVENTORY.tables[name].shared]


def with_state(rows: pl.DataFrame) -> pl.DataFrame:
    known = ["state"] if "state" in rows.columns else []
    return rows.with_columns(state=pl.coalesce(pl.col("county").str.head(2), *known))
