"""What `inspect` shows of a Rates run: the size of each table of rates, and the IDs that it has."""

from __future__ import annotations

from typing import Any

import polars as pl

from moves_etl import Context, Dataset, Source
from moves_etl.domain.shape_names import MOVES_DESCRIPTION
from moves_etl.tables.moves.description import tabulate_facts
from moves_etl.tables.moves.rate_tables import (
    HEADER_COLUMNS,
    RATE_TABLES,
    ask_for_activity,
    identify_rate_table,
    list_databases,
    open_all_tables,
)
from moves_etl_rates.library import select_tables
from moves_etl_rates.rate_rows import read_rates

_LISTED_COLUMNS = {
    "runs": "run_id", "scenarios": "scenario", "years": "year", "counties": "county_id", "months": "month",
    "days": "day", "hours": "hour", "links": "link", "pollutants": "pollutant_id", "processes": "process",
    "source_types": "source_type", "fuel_types": "fuel_type", "road_types": "road_type", "speed_bins": "speed_bin",
}  # fmt: skip


def describe_rates(source: Source, context: Context) -> Dataset:
    """All the rates, whatever the options choose, and whether or not their runs have units."""
    context.refuse(ask_for_activity(source.label))
    blocks: dict[str, list[pl.DataFrame]] = {name: [] for name in RATE_TABLES}
    for database in list_databases([source]):
        with open_all_tables(database, HEADER_COLUMNS) as tables:
            for table in select_tables(database, tables):
                if name := identify_rate_table(table.columns):
                    blocks[name].append(read_rates(table, name, is_project={}))
    descriptions = [
        _describe_table(name, pl.concat(frames), source.label)
        for name, frames in blocks.items()
        if any(map(len, frames))
    ]
    return Dataset(MOVES_DESCRIPTION, {"facts": tabulate_facts("rate_tables", descriptions)})


def _describe_table(name: str, rates: pl.DataFrame, label: str) -> dict[str, Any]:
    facts: dict[str, Any] = {"table": name, "source": label, "rows": rates.height}
    for title, column in _LISTED_COLUMNS.items():
        if values := sorted(value for value in rates[column].unique() if value):
            facts[title] = values
    return facts
