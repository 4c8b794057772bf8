"""A batch of county databases, as the rules see it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache, cached_property
from typing import Any

import polars as pl

from moves_etl import Dataset, InputError
from moves_etl_county.database.shape import DATABASE, STORED_FORMS
from moves_etl_county.database.versions import MovesVersion, infer_versions

Row = Mapping[str, Any]
_NONROAD_DIESELS = (23, 24)  # fuel subtypes that are fuel types too


@cache
def parse_sql(text: str) -> pl.Expr:
    return pl.sql_expr(text)


class Batch:
    """Keeps what many checks of one batch share.

    `databases` has the row of each database by its label, and `layout` that of each table by database and name.
    """

    def __init__(self, data: Dataset) -> None:
        _refuse_blank_names(data)
        self._tables = data.tables
        databases = data.table("databases", DATABASE, "county", "name", "year", "model", "form", "source")
        self.databases: dict[str, Row] = {row[DATABASE]: row for row in databases.iter_rows(named=True)}
        layout = data.table("layout", DATABASE, "table", "rows", "extra", "missing", "derived", "source", "misdeclared")
        self.layout: dict[tuple[str, str], Row] = {
            (row[DATABASE], row["table"]): row for row in layout.iter_rows(named=True)
        }
        self._database_type = pl.Enum(list(self.databases))  # which groups faster than text
        # A batch is remembered only while its dataset lives, so it must hold no reference to that very object.
        self._same_data = Dataset(data.shape, data.tables)
        self._rows: dict[tuple[str, str], pl.DataFrame] = {}
        self._databases_with_rows: dict[str, set[str]] = {}

    @cached_property
    def versions(self) -> dict[str, MovesVersion]:
        return infer_versions(self._same_data)

    def version(self, database: str) -> int:
        """The MOVES whose rules apply."""
        return self.versions[database].number

    def is_stored(self, database: str) -> bool:
        """Whether EPA's tool would see the database with the tables and declarations that it has now."""
        return self.databases[database]["form"] in STORED_FORMS

    def missing_columns(self, database: str, table: str) -> list[str]:
        return self.layout.get((database, table), {}).get("missing") or []

    def has_rows(self, table: str) -> bool:
        return table in self._tables and not self._tables[table].is_empty()

    def databases_with_rows(self, table: str) -> set[str]:
        if table not in self._databases_with_rows:
            self._databases_with_rows[table] = (
                set(self.rows(table)[DATABASE].unique()) if self.has_rows(table) else set()
            )
        return self._databases_with_rows[table]

    def rows(self, table: str, where: str = "") -> pl.DataFrame:
        """A table's rows that meet an SQL condition, with the columns that facts name and MOVES leaves implied."""
        if (table, where) not in self._rows:
            rows = self.rows(table).filter(parse_sql(where)) if where else self._add_implied_columns(table)
            self._rows[table, where] = rows
        return self._rows[table, where]

    def map_databases(self, rows: pl.DataFrame, look_up: Callable[[str], int | None]) -> pl.Series:
        """For each of these rows, the number that `look_up` gives for its database."""
        numbers = pl.Series([look_up(database) for database in self.databases], dtype=pl.Int64)
        return numbers.gather(rows[DATABASE].to_physical())

    def _add_implied_columns(self, table: str) -> pl.DataFrame:
        rows = self._tables[table].with_columns(pl.col(DATABASE).cast(self._database_type))
        if table == "avgspeeddistribution":
            return rows.with_columns(hourID=pl.col("hourDayID") // 10, dayID=pl.col("hourDayID") % 10)
        if table in ("avft", "onroadretrofit"):
            years = self.map_databases(rows, lambda database: self.databases[database]["year"])
            return rows.with_columns(analysisYear=years)
        if table in ("fuelsupply", "nrfuelsupply"):
            return self._add_fuel_types(rows)
        return rows

    def _add_fuel_types(self, supply: pl.DataFrame) -> pl.DataFrame:
        """A month with an unlisted formulation gets no fuel types, since none of its sums can be trusted."""
        if not self.has_rows("fuelformulation"):
            return supply.with_columns(fuelTypeID=pl.lit(None, pl.Int64), ETOHVolume=pl.lit(None, pl.Float64))
        key, subtype = [DATABASE, "fuelFormulationID"], pl.col("fuelSubtypeID")
        fuel_type = pl.when(subtype.is_in(_NONROAD_DIESELS)).then(subtype).otherwise(subtype // 10)
        formulations = self.rows("fuelformulation").select(*key, "ETOHVolume", fuelTypeID=fuel_type)
        supply = supply.join(formulations.unique(key, keep="first"), on=key, how="left", maintain_order="left")
        is_known = pl.col("fuelTypeID").is_not_null() | (pl.col("marketShare") == 0)
        return supply.with_columns(pl.when(is_known.all().over(DATABASE, "monthGroupID")).then("fuelTypeID"))


def _refuse_blank_names(data: Dataset) -> None:
    for table, rows in data.tables.items():
        columns = (DATABASE, "table", "rows", "extra", "missing") if table == "layout" else (DATABASE,)
        for column in columns:
            if rows.height and (column not in rows or rows[column].has_nulls()):
                raise InputError(f"A row of {table} has no `{column}`. The plugin that made it must give one.")
