"""What the two writers do alike: list a batch's databases and tables, and name what cannot be written."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import polars as pl

from moves_etl import Context, Dataset, InputError
from moves_etl_county.database.audit_log import log_version
from moves_etl_county.database.contents import DatabaseRow, build_dataset, join_databases, split_dataset
from moves_etl_county.database.shape import DATABASES_SCHEMA, EDITED, LAYOUT_SCHEMA
from moves_etl_county.database.tables import table_fields
from moves_etl_county.database.versions import infer_versions


def list_databases(batches: Iterable[Dataset]) -> list[DatabaseRow]:
    databases: list[DatabaseRow] = []
    for batch in batches:
        databases += batch.table("databases", *DATABASES_SCHEMA).iter_rows(named=True)
    if any(database["database"] is None for database in databases):
        raise InputError("A row of `databases` names no database. Fix the plugin that made it.")
    return databases


def list_layout(data: Dataset) -> Iterator[Mapping[str, Any]]:
    return data.table("layout", *LAYOUT_SCHEMA).drop_nulls("table").iter_rows(named=True)


def select_filled_tables(data: Dataset) -> dict[str, pl.DataFrame]:
    """MOVES's own tables, as far as they have rows."""
    return {table: rows for table, rows in data.tables.items() if rows.height and table_fields(table)}


def note_unwritten(data: Dataset, context: Context) -> None:
    for entry in list_layout(data):
        source = entry["source"]
        if not table_fields(entry["table"]):
            context.notice(f"{source} is not written, as MOVES has no such table. --table copies any table.")
        elif entry["extra"] and entry["rows"]:
            context.notice(f"{source}: not written, as MOVES has no such column: {', '.join(entry['extra'])}.")


def log_stated_versions(data: Dataset, context: Context) -> Dataset:
    """What is written keeps the version that the user stated, so that a package need not ask again."""
    if not data.table("databases", "moves_version")["moves_version"].count():
        return data
    versions, databases = infer_versions(data), []
    for tables, database in split_dataset(data):
        label = database["database"]
        version = versions[label]
        if version.stated and not version.logged and not version.is_contradicted:
            tables = log_version(tables, version.stated, label, context.now)
        databases.append(build_dataset(tables, database))
    return join_databases(data, databases)


def mark_rebuilt(data: Dataset) -> Dataset:
    """For the checks: how the source declared its tables, and which it lacked, is no fault of what is written."""
    return data.replace(databases=data.table("databases", *DATABASES_SCHEMA).with_columns(form=pl.lit(EDITED)))
