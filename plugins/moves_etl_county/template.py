"""A blank county workbook, with a row for each key that the checks ask for."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import attrs
import polars as pl

import moves_etl
from moves_etl import Context, InputError, Template, option
from moves_etl.domain.vehicles import OFF_NETWORK
from moves_etl_county.checks.facts import find_facts
from moves_etl_county.checks.ids import known_ids, list_vehicle_fuels
from moves_etl_county.checks.rules.combinations import list_combinations
from moves_etl_county.database.audit_log import AUDIT_LOG, make_entry
from moves_etl_county.database.tables import ONE_ZONE_SHARES, ZONES_PER_COUNTY, key_columns

_VALUE_COLUMNS = {
    "sourcetypeyear": "sourceTypePopulation",
    "sourcetypeyearvmt": "VMT",
    "sourcetypeagedistribution": "ageFraction",
    "roadtypedistribution": "roadTypeVMTFraction",
    "avgspeeddistribution": "avgSpeedFraction",
    "monthvmtfraction": "monthVMTFraction",
    "dayvmtfraction": "dayVMTFraction",
    "hourvmtfraction": "hourVMTFraction",
    "avft": "fuelEngFraction",
    "fuelusagefraction": "usageFraction",
}
_OFF_NETWORK_IN_MOVES4 = ("dayvmtfraction", "hourvmtfraction")
_FUEL_USAGE_KEYS = {"sourceBinFuelTypeID": [1, 2, 3, 5, 5, 9], "fuelSupplyFuelTypeID": [1, 2, 3, 1, 5, 9]}


@attrs.frozen(kw_only=True)
class CountyWorkbook(Template):
    """A workbook of onroad county inputs for one county and year, with its keys filled in and its values blank."""

    name = "county"
    county: str | None = option(None, "The five digits of the county.")
    year: int | None = option(None, "The year.")
    moves_version: Literal[4, 5, 6] | None = option(None, "The MOVES that it is for. By default it suits 5 and 6.")

    def write(self, folder: Path, context: Context) -> str:
        if self.county is None or self.year is None:
            raise InputError("The template needs its county and year: --set county.county=36109 --set county.year=2023")
        if not self.county.isdecimal() or int(self.county) not in known_ids("countyID"):
            raise InputError(
                f"MOVES has no county {self.county}. Give the five digits of its FIPS code, such as 36109."
            )
        if self.year not in known_ids("yearID"):
            raise InputError(f"MOVES has no year {self.year}. It models 1990, and 1999 to 2060.")
        county = int(self.county)
        name = f"c{county:05}y{self.year}.xlsx"
        with moves_etl.Workbook(folder / name) as book:
            for table, rows in _lay_out_sheets(county, self.year, self.moves_version or 5):
                book.sheet(table, [rows])
            if self.moves_version:
                book.sheet(AUDIT_LOG, [make_entry(self.moves_version, context.now)])
        finished = f"zone and {AUDIT_LOG}" if self.moves_version else "zone"
        return f"Fill in the last column of each sheet but {finished}. Next: moves-etl validate {{folder}}/{name}"


def _lay_out_sheets(county: int, year: int, version: int) -> Iterator[tuple[str, pl.DataFrame]]:
    fixed_ids = {"countyID": county, "yearID": year, "fuelYearID": year, "modelYearGroupID": 0}
    for table, value_column in _VALUE_COLUMNS.items():
        key = key_columns(table)
        rows = _list_keys(table, year, version).with_columns(**fixed_ids).select(key).sort(key)
        yield table, rows.with_columns(pl.lit(None, pl.Float64).alias(value_column))
    yield "zone", pl.DataFrame({"zoneID": county * ZONES_PER_COUNTY, "countyID": county, **ONE_ZONE_SHARES})


def _list_keys(table: str, year: int, version: int) -> pl.DataFrame:
    """The IDs that differ from row to row of a table."""
    if table == "fuelusagefraction":
        return pl.DataFrame(_FUEL_USAGE_KEYS)
    (completeness,) = find_facts(table, "complete")
    rows = list_combinations(completeness.names, version, year)
    if table == "avft":
        return rows.join(list_vehicle_fuels(), ["sourceTypeID", "fuelTypeID"])
    if version == 4 and table in _OFF_NETWORK_IN_MOVES4:
        off_network = rows.with_columns(roadTypeID=pl.lit(OFF_NETWORK, pl.Int64)).unique()
        return pl.concat([rows, off_network])
    return rows
