"""Reads the sheets of a workbook, or CSV files, and knows each one's table by its columns."""

from __future__ import annotations

import difflib
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import polars as pl

from moves_etl import Column, Context, DeclaredTable, Field, InputError, Source, Table, open_tables
from moves_etl.domain.fields import fold
from moves_etl.tables.declared.reader import read_blocks_without_remarks
from moves_etl.tables.declared.sheets import IF_A_REMARK, has_amounts, is_shown_to_be_remark
from moves_etl_county.database.contents import InputTable
from moves_etl_county.database.tables import (
    EMPTY_TEXT,
    county_tables,
    key_columns,
    needed_columns,
    table_columns,
    table_fields,
)

COUNTY_COLUMN = "county_column"  # holds the county of each row, where a sheet has a column such as FIPS
_COUNTY_HEADINGS = ("fip", "fips", "fipscode", "countyfips", "countyfip", "countycode", "geoid", "countyid", "county")
_FIRST_COUNTY, _LAST_COUNTY = 1001, 99_999
_DERIVABLE_COLUMNS = ("countyID", "stateID", "zoneID", "yearID", "fuelYearID")  # a sheet may leave them out
_LOOKUP_NAMES = ("county", "state", "zone", "year")  # MOVES's templates list their IDs in sheets of these names
_LEAST_LIKENESS = 0.85  # of a misspelled heading to the right one


class _Fit(NamedTuple):
    """How well a sheet fits a table. The greater fits better."""

    column_count: int
    has_all_keys: bool


@cache
def _list_known_columns() -> frozenset[str]:
    return frozenset(column for table in county_tables() for column in table_fields(table))


def open_sheets(source: Source) -> list[list[Table]]:
    """Each sheet or file, followed by the further sheets that hold what passed Excel's row limit."""
    path = Path(source.location)
    labels = {path: source.label}
    if path.is_dir():
        labels = {file: f"{source.label}/{file.name}" for file in source.companions}
    sheets: dict[tuple[Path, str], list[Table]] = {}
    for file, label in labels.items():
        for table in open_tables(file, _list_known_columns(), label=label):
            sheets.setdefault((file, table.name), []).append(table)
    return list(sheets.values())


def find_fitting_tables(sheet: Table) -> list[str]:
    """The tables that a sheet's columns fit best. Its name only decides between equals."""
    title, headings = fold(sheet.name), set(map(fold, sheet.columns))
    fits = {}
    for table in county_tables():
        if fit := _measure_fit(table, headings, is_named=table == title):
            fits[table] = fit
    if _is_other_moves_table(title, headings):
        fits[title] = _Fit(len(table_fields(title)), has_all_keys=True)
    best_tables = [table for table, fit in fits.items() if fit == max(fits.values())]
    if title in best_tables:
        return [title]
    return [table for table in best_tables if table in title] or best_tables


def _measure_fit(table: str, headings: set[str], *, is_named: bool) -> _Fit | None:
    """None unless the sheet has two of the table's columns, lacks at most one key, and is more than a list of IDs."""
    columns = [column for column in table_columns(table) if fold(column.name) in headings]
    missing_keys = [name for name in _list_needed_keys(table) if fold(name) not in headings]
    if len(columns) < 2 or len(missing_keys) > 1:
        return None
    has_a_value = any(not column.key and not column.name.endswith(("ID", "Name")) for column in columns)
    has_all_columns = len(columns) == len(table_columns(table))
    if has_a_value or has_all_columns or (is_named and table not in _LOOKUP_NAMES):
        return _Fit(len(columns), has_all_keys=not missing_keys)
    return None


def _list_needed_keys(table: str) -> list[str]:
    return [column for column in key_columns(table) if column not in _DERIVABLE_COLUMNS]


def _is_other_moves_table(title: str, headings: set[str]) -> bool:
    """Any other MOVES table may replace the default one, but is taken only by its name and all its columns."""
    columns = [fold(column) for column in table_fields(title)]
    is_lookup = any(column.endswith(("name", "desc", "description")) for column in columns) or title == "hourday"
    return bool(columns) and title not in county_tables() and headings.issuperset(columns) and not is_lookup


def read_sheets(source: Source, context: Context) -> dict[str, InputTable]:
    sheets_by_table: dict[str, list[Table]] = {}
    other_sheets = []
    all_parts = list(open_sheets(source))
    all_sheets = [parts[0] for parts in all_parts]
    for sheet, parts in zip(all_sheets, all_parts, strict=True):
        table = _identify_table(sheet, all_sheets)
        if table is None:
            other_sheets.append(sheet.name)
        elif table in sheets_by_table:
            raise InputError(
                f"{sheets_by_table[table][0].label} and {sheet.label} could each be the table {table}. Keep one, or "
                "join them in one table with a FIPS column."
            )
        else:
            sheets_by_table[table] = parts
    if not sheets_by_table:
        raise InputError(
            f"{source.label}: no table has the columns of a county input. Each needs a header row with MOVES's "
            "column names, such as yearID, sourceTypeID and sourceTypePopulation."
        )
    if other_sheets:
        listing = ", ".join(other_sheets)
        context.notice(f"{source.label}: these are no inputs, as no county input table has their columns: {listing}.")
    return {table: _read_sheet(table, parts, context) for table, parts in sheets_by_table.items()}


def _identify_table(sheet: Table, all_sheets: Sequence[Table]) -> str | None:
    """The sheet's one table, or None if it is surely no input."""
    tables = find_fitting_tables(sheet)
    if len(tables) > 1:
        raise InputError(
            f"{sheet.label}: its columns fit {' and '.join(tables)} equally. Give it the name of its table."
        )
    if tables:
        return tables[0]
    _refuse_named_for_a_table(sheet)
    _refuse_misspelled_heading(sheet)
    _refuse_unnamed_amounts(sheet, all_sheets)
    return None


def _refuse_named_for_a_table(sheet: Table) -> None:
    title = fold(sheet.name)
    if title in county_tables() and title not in _LOOKUP_NAMES and _has_values(sheet):
        header = ", ".join(table_fields(title))
        raise InputError(f"{sheet.label} is named for a table, and lacks its columns. Give it the header {header}.")


def _refuse_misspelled_heading(sheet: Table) -> None:
    """Stop at a sheet that would be an input if one of its headings were spelled otherwise."""
    columns_by_word = {fold(column): column for column in _list_known_columns()}
    unknown_headings = [heading for heading in sheet.columns if fold(heading) not in columns_by_word]
    for heading in unknown_headings:
        for word in difflib.get_close_matches(fold(heading), columns_by_word, n=3, cutoff=_LEAST_LIKENESS):
            corrected_headings = {*map(fold, sheet.columns), word}
            would_fit = any(_measure_fit(table, corrected_headings, is_named=False) for table in county_tables())
            if would_fit and _has_values(sheet):
                raise InputError(
                    f"{sheet.label}: the column {heading!r} is unknown. Did you mean {columns_by_word[word]!r}? "
                    "Rename it, or remove the table if it is no input."
                )


def _refuse_unnamed_amounts(sheet: Table, all_sheets: Sequence[Table]) -> None:
    """Stop at a sheet that has an input's keys, and amounts under a heading of its own, such as `Annual VMT`."""
    known_words = set(map(fold, _list_known_columns()))
    known_headings = [heading for heading in sheet.columns if fold(heading) in known_words]
    tables = [
        table for table in county_tables() if set(map(fold, key_columns(table))) == set(map(fold, known_headings))
    ]
    looks_like_input = len(known_headings) > 1 and tables and has_amounts(sheet, known_headings)
    if looks_like_input and not is_shown_to_be_remark(sheet, known_headings, all_sheets):
        headers = "; ".join(f"{table} has {', '.join(table_fields(table))}" for table in tables)
        raise InputError(
            f"{sheet.label} has amounts by {' and '.join(known_headings)}, but is no county input. Give it the header "
            f"of its table ({headers}). {IF_A_REMARK}"
        )


def _has_values(sheet: Table) -> bool:
    """Whether it is more than an empty sheet or a list of IDs, such as MOVES's templates have."""
    is_list = all(column.lower().endswith(("id", "name", "desc")) for column in sheet.columns)
    return not is_list and any(rows.height for rows in sheet.rows())


@cache
def _declare_table(table: str) -> DeclaredTable:
    """The checks of county databases judge its rows, so it declares no key and no codes."""
    required = {*key_columns(table), *needed_columns(table)} - set(_DERIVABLE_COLUMNS)
    columns = [Column(name, field.kind, required=name in required) for name, field in table_fields(table).items()]
    return DeclaredTable(table, columns)


def _read_sheet(table: str, parts: Sequence[Table], context: Context) -> InputTable:
    sheet = parts[0]
    fields = {fold(column): field for column, field in table_fields(table).items()}
    county_headings = [heading for heading in _COUNTY_HEADINGS if sheet.has(heading) and heading not in fields]
    label_headings = []
    if len(county_headings) > 1 and "county" in county_headings:  # beside a code, it holds the name
        county_headings.remove("county")
        label_headings.append("county")
    fields |= dict.fromkeys(county_headings, Field(COUNTY_COLUMN, "integer"))
    present_columns = {field.name for heading, field in fields.items() if sheet.has(heading)}
    key = [column for column in (COUNTY_COLUMN, *key_columns(table)) if column in present_columns]
    blocks: list[pl.DataFrame] = []
    for part in parts:
        blocks += read_blocks_without_remarks(part, _declare_table(table), fields, context, label_headings, key=key)
    rows = pl.concat(blocks, how="diagonal")
    if county_headings:
        _refuse_rows_without_county(rows, sheet, county_headings[0])
    text_columns = [field.name for field in fields.values() if field.kind == "text" and field.name in rows.columns]
    extra_columns = [column for column in sheet.columns if column and fold(column) not in fields]
    return InputTable(sheet.label, rows.with_columns(pl.col(text_columns).replace(EMPTY_TEXT, "")), extra_columns)


def _refuse_rows_without_county(rows: pl.DataFrame, sheet: Table, folded_heading: str) -> None:
    has_county = pl.col(COUNTY_COLUMN).is_between(_FIRST_COUNTY, _LAST_COUNTY).fill_null(False)
    wrong_rows = rows.filter(~has_county)
    if wrong_rows.height:
        heading = next(column for column in sheet.columns if fold(column) == folded_heading)
        raise InputError(
            f"{sheet.label}, row {wrong_rows['line'][0]}: {heading} does not say which county the row is for. "
            "Write the five digits of state and county, such as 36061."
        )
