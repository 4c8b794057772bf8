"""A blank county workbook, with a row for each key that the checks ask for."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import attrs
import polars as pl

import moves_etl
from moves_etl import Context, Dataset, InputError, Template, option
from moves_etl_county.batch import Batch
from moves_etl_county.checks import SHAPE
from moves_etl_county.facts import facts
from moves_etl_county.rules.combinations import combinations, vehicle_fuels

_SHEETS = {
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
_USAGE = {"sourceBinFuelTypeID": [1, 2, 3, 5, 5, 9], "fuelSupplyFuelTypeID": [1, 2, 3, 1, 5, 9]}


@attrs.frozen(kw_only=True)
class CountyWorkbook(Template):
    """A workbook of onroad county inputs for one county and year, with its keys filled in and its values blank."""

    name = "county"
    county: str | None = option(None, "The five digits of the county.")
    year: int | None = option(None, "The year.")
    moves_version: Literal[4, 5] | None = option(None, "The MOVES that it is for; 5 by default.")

    def write(self, folder: Path, context: Context) -> str:
        if self.county is None or self.year is None:
            raise InputError("The template needs its county and year: --set county.county=36109 --set county.year=2023")
        batch = Batch(Dataset(SHAPE, {}), context)
        if not self.county.isdecimal() or (county := int(self.county)) not in batch.ids("countyID"):
            raise InputError(
                f"MOVES has no county {self.county}. Give the five digits of its FIPS code, such as 36109."
            )
        if self.year not in batch.ids("yearID"):
            raise InputError(f"MOVES has no year {self.year}. It models 1990, and 1999 to 2060.")
        name = f"c{county:05}y{self.year}.xlsx"
        with moves_etl.Workbook(folder / name) as book:
            for table, rows in _sheets(batch, county, self.year, self.moves_version or 5):
                book.sheet(table, [rows])
        return f"Fill in the last column of each sheet but zone. Next: moves-etl validate {{folder}}/{name}"


def _sheets(batch: Batch, county: int, year: int, version: int) -> Iterator[tuple[str, pl.DataFrame]]:
    known = {"countyID": county, "yearID": year, "fuelYearID": year, "modelYearGroupID": 0}
    axes = {fact.table: fact.names for fact in facts() if fact.rule == "complete"}
    for table, value in _SHEETS.items():
        rows = combinations(axes[table], batch, version, year) if table in axes else pl.DataFrame(_USAGE)
        rows = rows.join(vehicle_fuels(batch), ["sourceTypeID", "fuelTypeID"]) if table == "avft" else rows
        if version == 4 and table in _OFF_NETWORK_IN_MOVES4:
            rows = pl.concat([rows, rows.filter(roadTypeID=2).with_columns(roadTypeID=pl.lit(1, pl.Int64))])
        key = [column.name for column in batch.columns(table) if column.key]
        rows = rows.with_columns(**known).select(key).sort(key)
        yield table, rows.with_columns(pl.lit(None, pl.Float64).alias(value))
    shares = dict.fromkeys(("startAllocFactor", "idleAllocFactor", "SHPAllocFactor"), 1.0)
    yield "zone", pl.DataFrame({"zoneID": county * 10, "countyID": county, **shares})
