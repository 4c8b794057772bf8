"""Takes a county's rows from the user's own copy of MOVES's default database."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import attrs
import polars as pl

from moves_etl import Context, InputError, Source
from moves_etl.tables.moves.forms import form_of
from moves_etl_county.database.contents import DatabaseRow, InputTable, Tables, collect_values
from moves_etl_county.database.tables import COUNTIES_PER_STATE, ZONES_PER_COUNTY, county_tables, key_columns
from moves_etl_county.reading.sheets import COUNTY_COLUMN
from moves_etl_county.reading.stored import read_stored_table

_FUEL_TABLES = {
    "onroad": ("avft", "fuelsupply", "fuelusagefraction", "fuelformulation"),
    "nonroad": ("nrfuelsupply", "fuelformulation"),
}
_REGION_CODES = {"fuelsupply": 1, "nrfuelsupply": 2}  # the regionCodeID of each table of fuel supply
_NATIONAL_ZONE = 990000  # the zone of rows that hold everywhere
_AVFT_KEY = ["sourceTypeID", "modelYearID", "fuelTypeID", "engTechID"]


def list_fillable_tables() -> list[str]:
    return [name for name, table in county_tables().items() if table.has_default]


@attrs.frozen
class DefaultDatabase:
    """`table_names` are the tables to fill where they are empty. With none, those of fuels are filled."""

    location: Path | str
    table_names: Sequence[str] = ()

    def fingerprint(self) -> str | None:
        database = self._locate()
        fingerprint: str | None = form_of(database).fingerprint_of(database, every_table=True)
        return fingerprint

    def read_table(self, name: str) -> InputTable:
        database, fingerprint = self._locate(), self.fingerprint()
        table = _read_table_once(database, name, fingerprint) if fingerprint else _read_table(database, name)
        if table is None:
            raise InputError(f"{database.label} has no table {name}. Name MOVES's default database in county.defaults.")
        for column in key_columns(name):
            if column not in table.rows.columns:
                raise InputError(f"{table.label} has no column {column}. Use MOVES4's or MOVES5's defaults.")
        return table

    def fill_tables(self, tables: Tables, database: DatabaseRow, context: Context) -> Tables:
        """The tables with defaults in those that were asked for. The user's own values are never replaced."""
        label, county, year = database["database"], database["county"], database["year"]
        if county is None or year is None:
            raise InputError(
                f"{label} does not name one county and year, so no defaults can be chosen for it. "
                "Pass --set county.county=FIPS and --year."
            )
        filled = dict(tables)
        for name in self._list_tables_to_fill(database["model"]):
            if name in tables and _has_values(name, tables[name]):
                if not tables[name].is_derived:
                    context.notice(f"{tables[name].label} has values, which MOVES's defaults never replace.")
                continue
            table = self._select_rows(name, filled, int(county), year)
            if table.rows.height:
                filled[name] = InputTable(f"{table.label} (default)", table.rows, is_derived=True)
                context.notice(f"{label}: {name} is MOVES's default, {table.rows.height:,} rows of {table.label}.")
            else:
                context.notice(f"{label}: {name} stays empty, as {table.label} has no rows for {county} in {year}.")
        return filled

    def _list_tables_to_fill(self, model: str) -> list[str]:
        """The formulations come last, since the supply says which are needed."""
        names = dict.fromkeys(name.lower() for name in self.table_names or _FUEL_TABLES[model])
        return sorted(names, key=lambda name: name == "fuelformulation")

    def _locate(self) -> Source:
        source = Source(str(self.location))
        if source.path and not source.path.exists():
            raise InputError(f"{source.label} does not exist. Name MOVES's default database in county.defaults.")
        databases: list[Source] = form_of(source).databases(source)
        if len(databases) != 1:
            raise InputError(
                f"{source.label} holds {len(databases)} databases. Name one, such as movesdb20241112, in "
                "county.defaults."
            )
        return databases[0]

    def _select_rows(self, name: str, tables: Tables, county: int, year: int) -> InputTable:
        """The default rows of one table for a county and a year. `tables` are the county's so far."""
        if name == "avft":
            return self._derive_avft()
        table, zone = self.read_table(name), county * ZONES_PER_COUNTY
        rows = table.rows
        if name == "hotellingactivitydistribution" and zone not in rows["zoneID"]:
            rows = rows.with_columns(pl.col("zoneID").replace(_NATIONAL_ZONE, zone))
        wanted_ids = {"countyID": [county], "zoneID": [zone], "yearID": [year], "fuelYearID": [year]}
        wanted_ids |= self._look_up_ids(name, tables, county, year)
        for column, ids in wanted_ids.items():
            if column in rows.columns:
                rows = rows.filter(pl.col(column).is_in(ids))
        return attrs.evolve(table, rows=rows)

    def _look_up_ids(self, name: str, tables: Tables, county: int, year: int) -> dict[str, list[int]]:
        """By column, the IDs that pick a county's rows in a table that does not name counties."""
        if name in _REGION_CODES:
            regions = self.read_table("regioncounty").rows
            regions = regions.filter(countyID=county, fuelYearID=year, regionCodeID=_REGION_CODES[name])
            return {"fuelRegionID": regions["regionID"].to_list()}
        if name == "fuelformulation":
            return {"fuelFormulationID": _list_ids(tables, list(_REGION_CODES), "fuelFormulationID")}
        if name == "totalidlefraction":
            return {
                "idleRegionID": _list_idle_regions(tables, county // COUNTIES_PER_STATE),
                "countyTypeID": _list_ids(tables, ["county"], "countyTypeID"),
            }
        return {}

    def _derive_avft(self) -> InputTable:
        """The default database leaves avft empty. MOVES's own export sums its sample of vehicles."""
        table = self.read_table("samplevehiclepopulation")
        rows = table.rows.group_by(_AVFT_KEY).agg(pl.min("line"), fuelEngFraction=pl.sum("stmyFraction"))
        return attrs.evolve(table, rows=rows.sort(_AVFT_KEY))


def _has_values(name: str, table: InputTable) -> bool:
    """A template's sheet has only keys until it is filled in."""
    values = table.rows.drop(*key_columns(name), "line", COUNTY_COLUMN, strict=False)
    return any(column.count() for column in values)


def _list_ids(tables: Tables, names: Sequence[str], column: str) -> list[int]:
    return sorted(collect_values([tables[name] for name in names if name in tables], column))


def _list_idle_regions(tables: Tables, state: int) -> list[int]:
    if "state" not in tables or not {"stateID", "idleRegionID"} <= set(tables["state"].rows.columns):
        return []
    return tables["state"].rows.filter(stateID=state)["idleRegionID"].drop_nulls().to_list()


def _read_table(database: Source, name: str) -> InputTable | None:
    with form_of(database).open_tables(database) as tables:
        return next((read_stored_table(table) for table in tables if table.name.lower() == name), None)


@lru_cache(maxsize=16)
def _read_table_once(database: Source, name: str, fingerprint: str) -> InputTable | None:
    """Each of a state's counties asks for the same tables. They are read again if the fingerprint changes."""
    return _read_table(database, name)
