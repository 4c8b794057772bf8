"""The tables and columns of an inventory that place its rows."""

import polars as pl

from moves_etl import INVENTORY, Dataset


def components(data: Dataset) -> list[str]:
    """The tables that belong to places."""
    return [name for name in data.tables if not INVENTORY.tables[name].shared]


def with_state(rows: pl.DataFrame) -> pl.DataFrame:
    known = ["state"] if "state" in rows.columns else []
    return rows.with_columns(state=pl.coalesce(pl.col("county").str.head(2), *known))


def stated_year(data: Dataset) -> pl.Expr:
    """The year of rows that have none: that of the sources' headers, if they agree."""
    years = data.table("header", "year")["year"].drop_nulls().unique()
    return pl.lit(years[0] if len(years) == 1 else None, pl.Int64)
