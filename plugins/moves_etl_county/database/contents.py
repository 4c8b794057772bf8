"""One county database as separate tables, and its conversion to and from a dataset."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import attrs
import polars as pl

from moves_etl import Dataset, InputError
from moves_etl_county.database.shape import DATABASES_SCHEMA, EDITED, LAYOUT_SCHEMA, ORIGIN_SCHEMA, SHAPE
from moves_etl_county.database.tables import ZONES_PER_COUNTY, county_tables, is_nonroad_table, table_fields

_TABLES_OF_BOTH_MODELS = {
    "auditlog", "county", "state", "year", "zone", "zoneroadtype", "zonemonthhour",
    "fuelformulation", "fuelsupply", "fuelusagefraction",
}  # fmt: skip


@attrs.frozen(eq=False)
class InputTable:
    """One table. Its `rows` have those of MOVES's columns that the source has, and each row's `line`.

    A table that `is_derived` was filled in by us. `wrong_declarations` say how a stored column differs from MOVES's.
    """

    label: str
    rows: pl.DataFrame
    extra_columns: Sequence[str] = ()
    is_derived: bool = False
    wrong_declarations: Sequence[str] = ()


Tables = Mapping[str, InputTable]
DatabaseRow = Mapping[str, Any]  # a row of the dataset's table `databases`


def collect_values(tables: Iterable[InputTable], column: str) -> set[int]:
    """The distinct values of a column, in those of the tables that have it."""
    values: set[int] = set()
    for table in tables:
        if table.rows.height and column in table.rows.columns:
            values.update(value for value in table.rows[column].unique().to_list() if value is not None)
    return values


def find_counties(tables: Tables) -> set[int]:
    """The counties that a database says it is for: by its county table, else by any county or zone in it."""
    if "county" in tables and (counties := collect_values([tables["county"]], "countyID")):
        return counties
    zones = collect_values(tables.values(), "zoneID")
    return collect_values(tables.values(), "countyID") | {zone // ZONES_PER_COUNTY for zone in zones}


def find_years(tables: Tables) -> set[int]:
    """The years that a database says it is for: by its year table, else by its onroad tables, else by its fuels."""
    if "year" in tables and (years := collect_values([tables["year"]], "yearID")):
        return years
    onroad = [table for name, table in tables.items() if name in county_tables() and not is_nonroad_table(name)]
    return collect_values(onroad, "yearID") or collect_values(tables.values(), "fuelYearID")


def find_model(tables: Tables, database_name: str | None) -> str:
    """Nonroad, where a table or the name says so and no table that only the onroad model reads has a row."""
    for name, table in tables.items():
        is_only_onroad = name in county_tables() and name not in _TABLES_OF_BOTH_MODELS and not is_nonroad_table(name)
        if is_only_onroad and table.rows.height:
            return "onroad"
    is_named_nonroad = re.search(r"(?i)(^|_)(nr|nonroad)(_|$)", database_name or "")
    return "nonroad" if is_named_nonroad or any(map(is_nonroad_table, tables)) else "onroad"


def mark_edited(database: DatabaseRow) -> dict[str, Any]:
    return {**database, "form": EDITED, "path": None, "part": None}


def build_dataset(tables: Tables, database: DatabaseRow) -> Dataset:
    frames, layout = {}, []
    for name, table in sorted(tables.items()):
        layout.append(_describe_table(name, table, database))
        if table_fields(name):
            frames[name] = _complete_rows(name, table, database) if table.rows.height else _make_empty_table(name)
    frames["databases"] = pl.DataFrame(
        [database], {**DATABASES_SCHEMA, "moves_version": pl.Int64, "defaults_version": pl.Int64}
    )
    frames["layout"] = pl.DataFrame(layout, {**LAYOUT_SCHEMA, "misdeclared": pl.List(pl.String)})
    return Dataset(SHAPE, frames)


def _describe_table(name: str, table: InputTable, database: DatabaseRow) -> dict[str, Any]:
    """The table's row of `layout`."""
    present_columns = set(table.rows.columns)
    return {
        "database": database["database"],
        "county": database["county"],
        "table": name,
        "rows": table.rows.height,
        "extra": list(table.extra_columns),
        "missing": [column for column in table_fields(name) if column not in present_columns],
        "derived": table.is_derived,
        "source": table.label,
        "misdeclared": list(table.wrong_declarations),
    }


def _complete_rows(name: str, table: InputTable, database: DatabaseRow) -> pl.DataFrame:
    """The rows with all of MOVES's columns, their origin, and the text of any cells that could not be read."""
    fields, present_columns = table_fields(name).values(), set(table.rows.columns)
    return table.rows.select(
        *(
            field.name if field.name in present_columns else pl.lit(None, field.dtype).alias(field.name)
            for field in fields
        ),
        pl.lit(database["database"], pl.String).alias("database"),
        pl.lit(database["county"], pl.String).alias("county"),
        pl.lit(table.label, pl.String).alias("source"),
        "line",
        *(field.unparsed for field in fields if field.unparsed in present_columns),
    )


@cache
def _make_empty_table(name: str) -> pl.DataFrame:
    return pl.DataFrame(schema={column: field.dtype for column, field in table_fields(name).items()} | ORIGIN_SCHEMA)


def split_dataset(data: Dataset) -> Iterator[tuple[Tables, DatabaseRow]]:
    """The reverse of `build_dataset`, for each database of a batch."""
    layout = data.table("layout", *LAYOUT_SCHEMA, "misdeclared")
    databases = data.table("databases", *DATABASES_SCHEMA, "moves_version", "defaults_version")
    if layout["table"].has_nulls() or databases["database"].has_nulls():
        raise InputError("A table or a database of the county inputs has no name. Correct the plugin that made it.")
    for database in databases.iter_rows(named=True):
        entries = layout.filter(database=database["database"]).iter_rows(named=True)
        yield {entry["table"]: _extract_table(data, entry) for entry in entries}, database


def join_databases(data: Dataset, databases: Iterable[Dataset]) -> Dataset:
    """The batch with these databases in the place of its own, from which `split_dataset` took them."""
    frames_by_table: dict[str, list[pl.DataFrame]] = {}
    for database in databases:
        for name, rows in database.tables.items():
            frames_by_table.setdefault(name, []).append(rows)
    joined = {name: pl.concat(frames, how="diagonal") for name, frames in frames_by_table.items()}
    return attrs.evolve(data, tables=joined) if joined else data


def _extract_table(data: Dataset, entry: Mapping[str, Any]) -> InputTable:
    """The table that a row of `layout` describes."""
    rows = data.table(entry["table"], *ORIGIN_SCHEMA).filter(database=entry["database"])
    rows = rows.drop("database", "county", "source", *(entry["missing"] or ()), strict=False)
    return InputTable(entry["source"], rows, entry["extra"] or (), entry["derived"], entry["misdeclared"] or ())
