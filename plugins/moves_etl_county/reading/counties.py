"""Splits the sheets of a workbook among its counties."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import polars as pl

from moves_etl import InputError
from moves_etl.domain.wording import some
from moves_etl_county.database.contents import InputTable, Tables, collect_values, find_counties
from moves_etl_county.database.tables import COUNTIES_PER_STATE, ZONES_PER_COUNTY
from moves_etl_county.reading.sheets import COUNTY_COLUMN

_MOST_NAMED = 8


def split_by_county(tables: Tables, chosen_county: int | None, label: str) -> list[tuple[int | None, Tables]]:
    """Each county and its tables, or only the chosen county's. A table that names no county holds for all."""
    in_county_columns = collect_values(tables.values(), COUNTY_COLUMN)
    counties = sorted(in_county_columns or find_counties(tables))
    listing = some((f"{county:05}" for county in counties), _MOST_NAMED)
    if chosen_county is not None and counties and chosen_county not in counties:
        raise InputError(f"{label} is for {listing}, not {chosen_county:05}. Correct county.county, or leave it out.")
    if len(counties) < 2:
        return [(counties[0] if counties else chosen_county, tables)]
    if chosen_county is not None:
        return [(chosen_county, _select_county(tables, chosen_county))]
    if not in_county_columns:
        raise InputError(
            f"{label} names the counties {listing}, and has no column that splits it. Add a FIPS column to the tables "
            "that differ by county, or pass --set county.county=FIPS."
        )
    for name, table in tables.items():
        _refuse_other_counties(name, table, counties)
    return [(county, _select_county(tables, county)) for county in counties]


def _is_for_counties(name: str, table: InputTable, counties: Sequence[int]) -> pl.Expr | None:
    """Whether each row is for one of these counties, or null where its ID is blank. None if the table does not say."""
    columns = table.rows.columns
    if COUNTY_COLUMN in columns:
        return pl.col(COUNTY_COLUMN).is_in(counties)
    if "countyID" in columns:
        return pl.col("countyID").is_in(counties)
    if "zoneID" in columns:
        return (pl.col("zoneID") // ZONES_PER_COUNTY).is_in(counties)
    if name == "state" and "stateID" in columns:
        return pl.col("stateID").is_in([county // COUNTIES_PER_STATE for county in counties])
    return None


def _refuse_other_counties(name: str, table: InputTable, counties: Sequence[int]) -> None:
    is_used = _is_for_counties(name, table, counties)
    if is_used is None:
        return
    unused = table.rows.filter(~is_used)
    if unused.height:
        raise InputError(
            f"{table.label}: {unused.height:,} rows, from row {unused['line'][0]} on, are for counties that "
            "no FIPS column names. Correct their IDs or delete them, or choose a county with county.county."
        )


def _select_county(tables: Tables, county: int) -> Tables:
    """A row with a blank ID goes to every county, for the checks to find."""
    selected = dict(tables)
    for name, table in tables.items():
        is_its_row = _is_for_counties(name, table, [county])
        if is_its_row is not None:
            selected[name] = attrs.evolve(table, rows=table.rows.filter(is_its_row.fill_null(True)))
    return selected
