"""Spreads miles by year, month or day over the hours, with the fraction tables of a county input database."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import attrs
import polars as pl

from moves_etl import Context, Field, InputError
from moves_etl.domain import output_tables
from moves_etl.domain.fields import fold
from moves_etl.tables.table import Table
from moves_etl_rates.activity import Activity, require
from moves_etl_rates.tables import IDS, cell_of

# For each unit of time: the column of its fractions, and the group within which they add up to 1.
FRACTIONS = {
    "month": ("monthVMTFraction", ("source_type",)),
    "day": ("dayVMTFraction", ("source_type", "month", "road_type")),
    "hour": ("hourVMTFraction", ("source_type", "road_type", "day")),
}
_DAYS = dict(enumerate((31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31), 1))
_TOLERANCE = 1e-3


def unit_of(columns: Iterable[str]) -> str | None:
    present = set(map(fold, columns))
    return next((unit for unit, (column, _) in FRACTIONS.items() if fold(column) in present), None)


def read_fractions(table: Table, unit: str, county: int | None) -> pl.DataFrame:
    """`county` is that of the table's database, for a table with no county column."""
    column, group = FRACTIONS[unit]
    wanted = {name: field for name, field in IDS.items() if field.name in (*group, unit, "county_id")}
    wanted |= dict.fromkeys(("county", "FIP", "FIPS"), IDS["countyID"]) | {column: Field("fraction", "number")}
    rows = pl.concat(table.values(output_tables.present(wanted, table.columns)))
    if absent := [name for name, field in IDS.items() if field.name in {*group, unit} - set(rows.columns)]:
        raise InputError(f"{table.label} has no column {absent[0]}. Use the table as MOVES has it.")
    rows = rows if "county_id" in rows.columns else rows.with_columns(county_id=pl.lit(county, pl.Int64))
    return rows.select("county_id", *group, unit, "fraction", table=pl.lit(table.label))


def spread(miles: Activity, fractions: Mapping[str, pl.DataFrame], context: Context) -> Activity:
    """Miles with no hour are a typical day's. With no day either they are a month's, and with no month a year's."""
    if miles.has("hour") or not fractions:
        return miles
    units = ["hour"] if miles.has("day") else ["day", "hour"] if miles.has("month") else ["month", "day", "hour"]
    cells = miles.cells.filter(pl.col("quantity") > 0)
    for unit in units:
        column, group = FRACTIONS[unit]
        if unit not in fractions:
            raise InputError(f"{miles.label} has no {unit}ID, and there is no table of {column} to spread it. Add one.")
        require(attrs.evolve(miles, cells=cells), group, f"{column} is given by")
        cells = _shared_out(cells, fractions[unit], unit, miles.label)
    if "day" in units:  # a day type's ID is its number of days in the week
        days = pl.col("day") * pl.col("month").replace_strict(_DAYS, default=None) / 7
        cells = cells.with_columns(pl.col("quantity") / days)
    whole = {"month": "a year", "day": "a month", "hour": "a typical day"}[units[0]]
    tables = ", ".join(FRACTIONS[unit][0] for unit in units)
    context.notice(f"{miles.label} is taken as the miles of {whole}, and spread by {tables}.")
    return attrs.evolve(miles, cells=cells)


def _shared_out(cells: pl.DataFrame, fractions: pl.DataFrame, unit: str, label: str) -> pl.DataFrame:
    column, group = FRACTIONS[unit]
    by_county = fractions["county_id"].n_unique() > 1
    key = [*group, *(["county_id"] if by_county else [])]
    if by_county and "county_id" not in cells.columns:
        raise InputError(f"{label} has no countyID, and {column} is given for several counties. Add the column.")
    used = fractions.join(cells, on=key, how="semi", maintain_order="left")
    if (twice := used.filter(used.select(*key, unit).is_duplicated())).height:
        raise InputError(f"{twice['table'][0]}: {cell_of(twice)} has several values of {column}. Keep one.")
    used = used.with_columns(total=pl.sum("fraction").over(key))
    sound = (pl.col("total") - 1).abs().le(_TOLERANCE) & (pl.col("fraction") >= 0) & pl.col(unit).is_not_null()
    if (wrong := used.filter(~sound.fill_null(False))).height:
        raise InputError(
            f"{wrong['table'][0]}: the fractions of {cell_of(wrong.select(key))} must be from 0 up and add up to 1, "
            f"and add up to {wrong['total'][0]:.6g}. Correct them."
        )
    if (lacking := cells.join(used, on=key, how="anti")).height:
        raise InputError(f"{label}: there is no {column} for {cell_of(lacking.select(key))}. Add its rows.")
    shares = used.select(*key, unit, share=pl.col("fraction") / pl.col("total"))
    rows = cells.join(shares, on=key, maintain_order="left_right")
    return rows.with_columns(pl.col("quantity", "given") * pl.col("share")).drop("share")
