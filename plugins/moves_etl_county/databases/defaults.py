"""Takes a county's rows from the user's own copy of MOVES's default database."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import attrs
import polars as pl

from moves_etl import Context, InputError, Source
from moves_etl.tables.moves.forms import form_of
from moves_etl_county.databases.contents import InputTable, Tables, read_stored
from moves_etl_county.databases.shape import columns_of, county_tables

_FUELS = {
    "onroad": ("avft", "fuelsupply", "fuelusagefraction", "fuelformulation"),
    "nonroad": ("nrfuelsupply", "fuelformulation"),
}
_REGION_CODES = {"fuelsupply": 1, "nrfuelsupply": 2}
_NATION = 990000  # the zone of rows that hold everywhere
_AVFT_KEY = ["sourceTypeID", "modelYearID", "fuelTypeID", "engTechID"]


def fillable() -> list[str]:
    return [name for name, usage in county_tables().items() if usage.has_default]


@attrs.frozen
class Defaults:
    """`names` are the tables to fill where they are empty; with none, those of fuels."""

    place: Path | str
    names: Sequence[str] = ()

    def _database(self) -> Source:
        source = Source(str(self.place))
        if source.path and not source.path.exists():
            raise InputError(f"{source.label} does not exist. Name MOVES's default database in county.defaults.")
        found: list[Source] = form_of(source).databases(source)
        if len(found) != 1:
            raise InputError(
                f"{source.label} holds {len(found)} databases. Name one, such as movesdb20241112, in county.defaults."
            )
        return found[0]

    def fingerprint(self) -> str | None:
        database = self._database()
        mark: str | None = form_of(database).fingerprint_of(database, every_table=True)
        return mark

    def table(self, name: str) -> InputTable:
        mark = self.fingerprint()
        table = _remembered(self._database(), name, mark) if mark else _read(self._database(), name)
        if table is None:
            label = self._database().label
            raise InputError(f"{label} has no table {name}. Name MOVES's default database in county.defaults.")
        for column in columns_of(name):
            if column.key and column.name not in table.rows.columns:
                raise InputError(f"{table.label} has no column {column.name}. Use MOVES4's or MOVES5's defaults.")
        return table

    def filling(self, tables: Tables, facts: Mapping[str, Any], context: Context) -> Tables:
        """The tables with defaults in those that were asked for. The user's own values are never replaced."""
        label, county, year = facts["database"], facts["county"], facts["year"]
        if county is None or year is None:
            raise InputError(
                f"{label} does not name one county and year, so no defaults can be chosen for it. "
                "Pass --set county.county=FIPS and --year."
            )
        asked = dict.fromkeys(name.lower() for name in self.names or _FUELS[facts["model"]])
        filled = dict(tables)
        for name in sorted(asked, key=lambda name: name == "fuelformulation"):  # which depends on the supply
            if name in tables and _has_values(name, tables[name]):
                if not tables[name].derived:
                    context.notice(f"{tables[name].label} has values, which MOVES's defaults never replace.")
                continue
            table = self._rows(name, filled, int(county), year)
            if table.rows.height:
                filled[name] = InputTable(f"{table.label} (default)", table.rows, derived=True)
                context.notice(f"{label}: {name} is MOVES's default, {table.rows.height:,} rows of {table.label}.")
            else:
                context.notice(f"{label}: {name} stays empty, as {table.label} has no rows for {county} in {year}.")
        return filled

    def _rows(self, name: str, tables: Tables, county: int, year: int) -> InputTable:
        if name == "avft":
            return self._avft()
        table = self.table(name)
        wanted = {"countyID": [county], "zoneID": [county * 10], "yearID": [year], "fuelYearID": [year]}
        rows = table.rows
        if name == "hotellingactivitydistribution" and county * 10 not in rows["zoneID"]:
            rows = rows.with_columns(pl.col("zoneID").replace(_NATION, county * 10))
        elif name in _REGION_CODES:
            regions = self.table("regioncounty").rows
            own = regions.filter(countyID=county, fuelYearID=year, regionCodeID=_REGION_CODES[name])
            wanted["fuelRegionID"] = own["regionID"].to_list()
        elif name == "fuelformulation":
            wanted["fuelFormulationID"] = _values(tables, tuple(_REGION_CODES), "fuelFormulationID")
        elif name == "totalidlefraction":
            wanted["idleRegionID"] = _values(tables, ["state"], "idleRegionID", stateID=county // 1000)
            wanted["countyTypeID"] = _values(tables, ["county"], "countyTypeID")
        conditions = [pl.col(column).is_in(ids) for column, ids in wanted.items() if column in rows.columns]
        return attrs.evolve(table, rows=rows.filter(True, *conditions))

    def _avft(self) -> InputTable:
        """The default database leaves avft empty. MOVES's own export sums its sample of vehicles."""
        table = self.table("samplevehiclepopulation")
        rows = table.rows.group_by(_AVFT_KEY).agg(pl.min("line"), fuelEngFraction=pl.sum("stmyFraction"))
        return attrs.evolve(table, rows=rows.sort(_AVFT_KEY))


def _has_values(name: str, table: InputTable) -> bool:
    """A template's sheet has only keys until it is filled in."""
    keys = [column.name for column in columns_of(name) if column.key]
    values = table.rows.drop(*keys, "line", "county_column", strict=False)
    return any(column.null_count() < len(column) for column in values)


def _values(tables: Tables, names: Sequence[str], column: str, **where: int) -> list[int]:
    held = [tables[name].rows for name in names if name in tables and {column, *where} <= {*tables[name].rows.columns}]
    return [value for rows in held for value in rows.filter(True, **where)[column].drop_nulls().unique()]


def _read(database: Source, name: str) -> InputTable | None:
    with form_of(database).open_tables(database) as stored:
        return next((read_stored(table) for table in stored if table.name.lower() == name), None)


@lru_cache(maxsize=16)
def _remembered(database: Source, name: str, fingerprint: str) -> InputTable | None:
    """Each of a state's counties asks for the same tables."""
    return _read(database, name)
