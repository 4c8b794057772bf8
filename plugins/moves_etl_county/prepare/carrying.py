"""Takes a base to another year. No amount is grown, and no fleet is aged."""

from __future__ import annotations

import attrs
import polars as pl

from moves_etl import InputError
from moves_etl_county.database.contents import InputTable, Tables
from moves_etl_county.database.tables import county_tables
from moves_etl_county.database.versions import AGE_TABLE
from moves_etl_county.prepare.draft import Draft, name_ids, name_spans
from moves_etl_county.prepare.fuels import AVFT, find_fuel_gaps
from moves_etl_county.prepare.travel import HOUR_TABLE, ROAD_TABLE, SPEED_TABLE
from moves_etl_county.prepare.vmt import VMT_TABLES

# Fuels change by law and market from year to year. The formulations are those that the supply names.
FUEL_TABLES = ("fuelformulation", "fuelsupply", "fuelusagefraction")
_ACTIVITY_TABLES = ("sourcetypeyear", AGE_TABLE, SPEED_TABLE, HOUR_TABLE, ROAD_TABLE)
_ANNUAL_VMT = [name for (_, is_of_days), name in VMT_TABLES.items() if not is_of_days]


def carry_to_year(draft: Draft, base_year: int) -> None:
    if base_year != draft.year:
        _leave_out_fuels(draft)
    for name, table in list(draft.tables.items()):
        if "yearID" not in table.rows.columns or table.rows.is_empty():
            continue
        is_default = table.is_derived and name in county_tables() and county_tables()[name].has_default
        if is_default and base_year != draft.year:  # the defaults have the new year's own
            draft.clear(name)
        else:
            draft.tables[name] = attrs.evolve(table, rows=_restate_year(draft, name, base_year))
    if base_year != draft.year and draft.has_rows("imcoverage"):
        last_model_year = draft.rows("imcoverage")["endModelYearID"].max()
        draft.notes.append(
            f"imcoverage still has the model years of {base_year}'s programs, to {last_model_year!s}. "
            "If a program tests vehicles by their age, move its model years."
        )


def _restate_year(draft: Draft, name: str, base_year: int) -> pl.DataFrame:
    """The rows that the table has for the new year, or else those of the base's year."""
    table = draft.tables[name]
    years = table.rows["yearID"]
    if years.has_nulls():
        line = table.rows.filter(years.is_null())["line"][0]
        raise InputError(f"{table.label}:{line}: the row has no yearID that can be read. Correct it.")
    chosen_year = draft.year if draft.year in years else base_year
    if chosen_year not in years:
        raise InputError(f"{table.label} is for {years[0]}, and its database for {base_year}. Correct one of them.")
    if years.n_unique() > 1:
        draft.notes.append(f"{name} has several years in the base, and its rows of {chosen_year} are used.")
    rows = table.rows.filter(yearID=chosen_year).with_columns(yearID=pl.lit(draft.year, pl.Int64))
    if name == "year" and base_year != draft.year:
        return rows.with_columns(fuelYearID="yearID")
    return rows


def _leave_out_fuels(draft: Draft) -> None:
    """Rows that the base has for the new fuel year stay."""
    had_rows = [name for name in FUEL_TABLES if draft.has_rows(name) and not draft.tables[name].is_derived]
    for name in ("fuelsupply", "fuelusagefraction"):
        if draft.has_rows(name):
            draft.tables[name] = attrs.evolve(draft.tables[name], rows=draft.rows(name).filter(fuelYearID=draft.year))
    if not draft.has_rows("fuelsupply"):
        draft.clear("fuelformulation")
    if left_out := [name for name in had_rows if not draft.has_rows(name)]:
        draft.notes.append(f"the base's fuels are not of {draft.year}, so these are emptied: {', '.join(left_out)}.")


def list_unsupplied(draft: Draft, original_tables: Tables) -> list[str]:
    """What MOVES cannot do without, and the fuels that the base had, as far as the draft now lacks them.

    An absent one is added empty, so that a workbook has a sheet for it.
    """
    had_rows = {name for name, table in original_tables.items() if table.rows.height}
    needed = [name for name in (AVFT, *FUEL_TABLES) if name in (AVFT, "fuelusagefraction", *had_rows)]
    needed += _ACTIVITY_TABLES
    has_vmt = any(map(draft.has_rows, VMT_TABLES.values()))
    if not has_vmt:
        needed.append(_ANNUAL_VMT[0])
    if not has_vmt or any(map(draft.has_rows, _ANNUAL_VMT)):
        needed += ["monthvmtfraction", "dayvmtfraction"]
    unsupplied = [name for name in needed if not draft.has_rows(name)]
    for name in unsupplied:
        draft.tables.setdefault(name, InputTable(f"{draft.label}[{name}]", draft.rows(name), is_derived=True))
    gaps = find_fuel_gaps(draft)
    if gaps.height and AVFT not in unsupplied:
        source_types = name_ids("source type", gaps["sourceTypeID"])
        unsupplied.append(f"{AVFT} (among model years {name_spans(gaps['modelYearID'])} of {source_types})")
    return unsupplied
