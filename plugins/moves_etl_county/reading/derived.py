"""Fills in what a county and a year determine, as MOVES's County Data Manager does, and names the rest."""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import Any

import attrs
import polars as pl

from moves_etl import Context
from moves_etl.domain.vehicles import ON_ROADS
from moves_etl_county.database.contents import InputTable, Tables
from moves_etl_county.database.tables import (
    COUNTIES_PER_STATE,
    ONE_ZONE_SHARES,
    ZONES_PER_COUNTY,
    key_columns,
    table_fields,
)

Row = dict[str, Any]


@cache
def _load_default_rows(table: str) -> dict[int, Row]:
    """MOVES's own row of the table `county` or `state`, by ID."""
    rows = pl.read_csv(Path(__file__).with_name(f"{table}.csv").read_bytes(), skip_lines=1, infer_schema=False)
    rows = rows.cast({column: table_fields(table)[column].dtype for column in rows.columns})
    return {row[f"{table}ID"]: row for row in rows.iter_rows(named=True)}


def add_key_columns(tables: Tables, county: int | None, year: int | None) -> Tables:
    """The tables with the key columns of county and year that a sheet has left out altogether."""
    ids = {"yearID": year, "fuelYearID": year}
    if county is not None:
        ids |= {"countyID": county, "stateID": county // COUNTIES_PER_STATE, "zoneID": county * ZONES_PER_COUNTY}
    completed = {}
    for name, table in tables.items():
        missing_keys = [column for column in key_columns(name) if ids.get(column) and column not in table.rows.columns]
        new_columns = [pl.lit(ids[column], pl.Int64).alias(column) for column in missing_keys]
        completed[name] = attrs.evolve(table, rows=table.rows.with_columns(new_columns))
    return completed


def add_derived_tables(tables: Tables, county: int | None, year: int | None, label: str, context: Context) -> Tables:
    """The tables with the county, state, zone, zoneroadtype and year rows that they lack."""
    filled_tables = {name for name, table in tables.items() if table.rows.height}
    derived = {
        name: _make_table(name, rows, label)
        for name, rows in sorted(_derive_rows(county, year).items())
        if name not in filled_tables
    }
    if derived:
        context.notice(f"{label}: filled in from the county and the year: {', '.join(derived)}.")
    if county is not None and "county" in derived:
        _note_county_values(county, label, context)
    if county is None and "county" not in filled_tables:
        _note_underivable(label, "county", "county, state, zone and zoneroadtype", context)
    if year is None and "year" not in filled_tables:
        _note_underivable(label, "year", "year", context)
    return {**tables, **derived}


def _derive_rows(county: int | None, year: int | None) -> dict[str, list[Row]]:
    rows: dict[str, list[Row]] = {}
    if year is not None:
        rows["year"] = [{"yearID": year, "isBaseYear": "Y", "fuelYearID": year}]
    if county is not None:
        state, zone = county // COUNTIES_PER_STATE, county * ZONES_PER_COUNTY
        rows["county"] = [_load_default_rows("county").get(county, {}) | {"countyID": county, "stateID": state}]
        rows["state"] = [_load_default_rows("state").get(state, {"stateID": state})]
        rows["zone"] = [{"zoneID": zone, "countyID": county} | ONE_ZONE_SHARES]
        rows["zoneroadtype"] = [
            {"zoneID": zone, "roadTypeID": road, "SHOAllocFactor": 1.0} for road in sorted(ON_ROADS)
        ]
    return rows


def _make_table(name: str, rows: list[Row], label: str) -> InputTable:
    frame = pl.DataFrame(rows, {column: field.dtype for column, field in table_fields(name).items()})
    frame = frame.with_columns(line=pl.int_range(1, len(rows) + 1))
    return InputTable(f"{label}[{name}, derived]", frame, is_derived=True)


def _note_county_values(county: int, label: str, context: Context) -> None:
    if county in _load_default_rows("county"):
        context.notice(
            f"{label}: altitude, GPAFract, barometricPressure, countyTypeID and msa are MOVES 5.0.1's defaults for "
            "the county. To use other values, add a county table."
        )
    else:
        context.notice(
            f"{label}: MOVES 5.0.1 has no county {county:05}, so countyName, altitude, GPAFract, barometricPressure "
            "and countyTypeID cannot be derived, and are blank. Correct the code, or add a county table."
        )


def _note_underivable(label: str, option: str, tables: str, context: Context) -> None:
    context.notice(f"{label} does not name one {option}, so {tables} cannot be derived. Pass --set county.{option}=...")
