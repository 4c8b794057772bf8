"""Fills in what a county and a year determine, as MOVES's County Data Manager does, and names the rest."""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import Any

import attrs
import polars as pl

from moves_etl import Context
from moves_etl_county.databases.contents import InputTable, Tables
from moves_etl_county.databases.shape import columns_of, fields_of

_ROAD_TYPES = (2, 3, 4, 5)


@cache
def _defaults(name: str) -> dict[int, dict[str, Any]]:
    """MOVES's own row for each county or state."""
    types = {column: field.dtype for column, field in fields_of(name).items()}
    rows = pl.read_csv(Path(__file__).with_name(f"{name}.csv").read_bytes(), skip_lines=1, infer_schema=False)
    rows = rows.cast({column: types[column] for column in rows.columns})
    return {row[f"{name}ID"]: row for row in rows.iter_rows(named=True)}


def with_ids(tables: Tables, county: int | None, year: int | None) -> Tables:
    """The tables with the key columns of county and year that a sheet has left out altogether."""
    ids = {"yearID": year, "fuelYearID": year}
    if county is not None:
        ids |= {"countyID": county, "stateID": county // 1000, "zoneID": county * 10}

    def completed(name: str, table: InputTable) -> InputTable:
        absent = [c.name for c in columns_of(name) if c.key and ids.get(c.name) and c.name not in table.rows.columns]
        return attrs.evolve(table, rows=table.rows.with_columns(pl.lit(ids[c], pl.Int64).alias(c) for c in absent))

    return {name: completed(name, table) for name, table in tables.items()}


def with_places(tables: Tables, county: int | None, year: int | None, label: str, context: Context) -> Tables:
    """The tables with the county, state, zone, zoneroadtype and year rows that they lack."""
    due: dict[str, list[dict[str, Any]]] = {}
    if year is not None:
        due["year"] = [{"yearID": year, "isBaseYear": "Y", "fuelYearID": year}]
    if county is not None:
        state, zone = county // 1000, county * 10
        due["county"] = [_defaults("county").get(county, {}) | {"countyID": county, "stateID": state}]
        due["state"] = [_defaults("state").get(state, {"stateID": state})]
        # A county database has one zone, which so has all of the activity.
        shares = dict.fromkeys(("startAllocFactor", "idleAllocFactor", "SHPAllocFactor"), 1.0)
        due["zone"] = [{"zoneID": zone, "countyID": county} | shares]
        due["zoneroadtype"] = [{"zoneID": zone, "roadTypeID": road, "SHOAllocFactor": 1.0} for road in _ROAD_TYPES]
    given = {name for name, table in tables.items() if table.rows.height}
    made = {name: _table(name, rows, label) for name, rows in sorted(due.items()) if name not in given}
    if made:
        context.notice(f"{label}: filled in from the county and the year: {', '.join(made)}.")
    if "county" in made and county in _defaults("county"):
        context.notice(
            f"{label}: altitude, GPAFract, barometricPressure, countyTypeID and msa are MOVES 5.0.1's defaults for "
            "the county. To use other values, add a county table."
        )
    elif "county" in made:
        context.notice(
            f"{label}: MOVES 5.0.1 has no county {county:05}, so countyName, altitude, GPAFract, barometricPressure "
            "and countyTypeID cannot be derived, and are blank. Correct the code, or add a county table."
        )
    for option, value in (("county", county), ("year", year)):
        if value is None and option not in given:
            lacking = "year" if option == "year" else "county, state, zone and zoneroadtype"
            context.notice(
                f"{label} does not name one {option}, so {lacking} cannot be derived. Pass --set county.{option}=..."
            )
    return {**tables, **made}


def _table(name: str, rows: list[dict[str, Any]], label: str) -> InputTable:
    frame = pl.DataFrame(rows, {column: field.dtype for column, field in fields_of(name).items()})
    return InputTable(f"{label}[{name}, derived]", frame.with_columns(line=pl.int_range(1, len(rows) + 1)), (), True)
