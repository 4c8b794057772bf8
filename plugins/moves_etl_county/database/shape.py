"""The shape of a dataset of county inputs.

Beside MOVES's tables it has `databases`, with a row for each database, and `layout`, with a row for each table of each.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import polars as pl

from moves_etl import Context, Dataset, Shape, TableShape
from moves_etl.domain import catalog

SHAPE = "county-inputs"
DATABASE = "database"  # the column, in every table, with the label of the row's database
UNSUPPLIED = "unsupplied"  # the column of `databases` in which `prepare` lists the tables that are still to be supplied
SOURCE_AND_LINE = ("source", "line")
ORIGIN_SCHEMA = pl.Schema({"database": pl.String, "county": pl.String, "source": pl.String, "line": pl.Int64})
DATABASES_SCHEMA = pl.Schema(
    {
        "database": pl.String,
        "county": pl.String,
        "name": pl.String,
        "year": pl.Int64,
        "model": pl.String,
        "form": pl.String,
        "path": pl.String,
        "part": pl.String,
        "source": pl.String,
    }
)
LAYOUT_SCHEMA = pl.Schema(
    {
        "database": pl.String(),
        "county": pl.String(),
        "table": pl.String(),
        "rows": pl.Int64(),
        "extra": pl.List(pl.String),
        "missing": pl.List(pl.String),
        "derived": pl.Boolean(),
        "source": pl.String(),
    }
)
# The forms in which a database reaches EPA's tool with the tables and declarations that it has.
STORED_FORMS = ("myisam", "server", "dump")
EDITED = "edited"  # the form of a database whose rows are no longer those of its source


def _describe_databases(batches: Iterable[Dataset], context: Context) -> Mapping[str, Any]:
    descriptions = []
    for batch in batches:
        for database in batch["databases"].select("database", "county", "year", "model").iter_rows(named=True):
            row_counts = batch["layout"].filter(database=database["database"]).select("table", "rows").rows()
            filled_tables = [f"{table} ({count:,})" for table, count in row_counts if count]
            empty_tables = [table for table, count in row_counts if not count]
            descriptions.append(database | {"tables": filled_tables, "empty": empty_tables})
    return {"databases": descriptions}


COUNTY_INPUTS = Shape(
    name=SHAPE,
    tables={
        **{table.name: TableShape(required=("database", "county")) for table in catalog.tables("input")},
        "databases": TableShape(required=tuple(DATABASES_SCHEMA)),
        "layout": TableShape(required=tuple(LAYOUT_SCHEMA)),
    },
    content=("databases",),
    describe=_describe_databases,
    batch_scale=4,
)
