"""Takes a county's rows from the user's own copy of MOVES's default database."""

from __future__ import annotations

import re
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
# By the date in the name of each default database that EPA has released.
_VERSIONS_BY_DATE = {
    **dict.fromkeys(("20201105", "20210209", "20210726", "20220105", "20220802", "20220805", "20221007"), 3),
    **dict.fromkeys(("20230515", "20230615", "20240104"), 4),
    **dict.fromkeys(("20241026", "20241112"), 5),
    **dict.fromkeys(("20260608", "20260729"), 6),
}


def list_fillable_tables() -> list[str]:
    return [name for name, table in county_tables().items() if table.has_default]


@attrs.frozen
class DefaultDatabase:
    """`table_names` are the tables to fill where they are empty. With none, those of fuels are filled."""

    location: Path | str
    table_names: Sequence[str] = ()
    stated_version: int | None = None

    def find_version(self) -> int | None:
        """The MOVES whose defaults these are, by EPA's name for the database or by the user's word."""
        label = self._locate().label
        dates = re.findall(r"movesdb(\d{8})", re.split(r"[/\\]", label.rstrip("/\\"))[-1].lower())
        by_name = _VERSIONS_BY_DATE.get(dates[-1]) if dates else None
        if by_name and self.stated_version not in (None, by_name):
            raise InputError(f"{label} is MOVES{by_name}'s default database. Correct county.defaults_version.")
        return by_name or self.stated_version

    def refuse_other_version(self, wanted: int, context: Context) -> None:
        """MOVES5's and MOVES6's defaults have one layout and other values, so no check would find a mix-up."""
        label, version = self._locate().label, self.find_version()
        if version is None and wanted == 6:
            raise InputError(
                f"The name of {label} does not show whose defaults it holds. Name MOVES6's, movesdb20260729, in "
                "county.defaults. If this is a copy of it, pass --set county.defaults_version=6."
            )
        if version is None:
            context.notice(f"{label} is used as MOVES{wanted}'s default database, which its name does not show.")
        elif version != wanted:
            raise InputError(
                f"{label} is MOVES{version}'s default database, and the inputs are to be MOVES{wanted}'s. "
                f"Name MOVES{wanted}'s in county.defaults, or correct --moves-version."
            )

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
                raise InputError(f"{table.label} has no column {column}. Use the defaults of MOVES4 or later.")
        return table

    def fill_tables(self, tables: Tables, database: DatabaseRow, context: Context) -> Tables:
        """The tables with defaults in those that were asked for. The user's own values are never replaced."""
        label, county, year = database["database"], database["county"], database["year"]
        if county is None or year is None:
            raise InputError(
                f"{label} does not name one county and year, so no defaults can be chosen for it. "
                "Pass --set county.county=FIPS and --year."
            )
        filled, moves = dict(tables), f"MOVES{self.find_version() or ''}"
        for name in self._list_tables_to_fill(database["model"]):
            if name in tables and _has_values(name, tables[name]):
                if not tables[name].is_derived:
                    context.notice(f"{tables[name].label} has values, which MOVES's defaults never replace.")
                continue
            table = self._select_rows(name, filled, int(county), year)
            if table.rows.height:
                filled[name] = InputTable(f"{table.label} (default)", table.rows, is_derived=True)
                context.notice(f"{label}: {name} is {moves}'s default, {table.rows.height:,} rows of {table.label}.")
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
