"""Knows sheets and CSV files by their columns, and splits their rows among counties."""

from __future__ import annotations

import difflib
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import chain
from pathlib import Path

import attrs
import polars as pl

from moves_etl import Column, Context, DeclaredTable, Field, InputError, Source, Table, open_tables
from moves_etl.domain.fields import fold
from moves_etl.tables.declared.reader import blocks_without_remarks
from moves_etl.tables.declared.sheets import IF_A_REMARK, has_amounts, is_sheet_of_notes
from moves_etl_county.databases.contents import InputTable, Tables, counties_in
from moves_etl_county.databases.shape import columns_of, county_tables, fields_of

EMPTY_TEXT = '""'
"""How a sheet spells a text without characters, since an empty cell is NULL."""
DETERMINED = ("countyID", "stateID", "zoneID", "yearID", "fuelYearID")
_COUNTY = Field("county_column", "integer")
_COUNTY_HEADERS = ("fip", "fips", "fipscode", "countyfips", "countyfip", "countycode", "geoid", "countyid", "county")
_LOOKUPS_TOO = ("county", "state", "zone", "year")  # MOVES's templates list their IDs in sheets of these names
_LAST_COUNTY = 99_999
_MISSPELLED = 0.85


@cache
def _known_columns() -> frozenset[str]:
    return frozenset(column for table in county_tables() for column in fields_of(table))


def sheets_in(source: Source) -> list[list[Table]]:
    """Each sheet or file, with the further sheets that hold what passed Excel's row limit."""
    path = Path(source.location)
    sheets: dict[tuple[Path, str], list[Table]] = {}
    for file in source.companions if path.is_dir() else [path]:
        label = f"{source.label}/{file.name}" if path.is_dir() else source.label
        for table in open_tables(file, _known_columns(), label=label):
            sheets.setdefault((file, table.name), []).append(table)
    return list(sheets.values())


def tables_fitting(sheet: Table) -> list[str]:
    """The tables that a sheet's columns fit best. Its name only decides between equals."""
    title, present = fold(sheet.name), set(map(fold, sheet.columns))
    scores = {name: score for name in county_tables() if (score := _score(name, present, named=name == title))}
    if _is_other_table(title, present):
        scores[title] = (len(fields_of(title)), 0)
    best = [name for name, score in scores.items() if score == max(scores.values())]
    return [name for name in best if name == title] or [name for name in best if name in title] or best


def _score(table: str, present: set[str], *, named: bool) -> tuple[int, int] | None:
    """A fit has one of the table's values, which no list of IDs has, and lacks at most one key."""
    held = [column for column in columns_of(table) if fold(column.name) in present]
    lacking = sum(c.key and c not in held and c.name not in DETERMINED for c in columns_of(table))
    values = any(not column.key and not column.name.endswith(("ID", "Name")) for column in held)
    fits = values or len(held) == len(columns_of(table)) or (named and table not in _LOOKUPS_TOO)
    return (len(held), -lacking) if fits and lacking <= 1 and len(held) > 1 else None


def _is_other_table(title: str, present: set[str]) -> bool:
    """Any other MOVES table may replace the default one, but is taken only by its name and all its columns."""
    columns = [fold(column) for column in fields_of(title)]
    lookup = any(column.endswith(("name", "desc", "description")) for column in columns) or title == "hourday"
    return bool(columns) and title not in county_tables() and present.issuperset(columns) and not lookup


def read_sheets(source: Source, context: Context) -> dict[str, InputTable]:
    chosen: dict[str, list[Table]] = {}
    unknown = []
    for parts in sheets_in(source):
        sheet, fitting = parts[0], tables_fitting(parts[0])
        title = fold(sheet.name)
        if not fitting and title in county_tables() and title not in _LOOKUPS_TOO and _has_values(sheet):
            columns = ", ".join(column.name for column in columns_of(title))
            raise InputError(
                f"{sheet.label} is named for a table, and lacks its columns. Give it the header {columns}."
            )
        if not fitting:
            _refuse_misspelled(sheet)
            _refuse_unnamed_amounts(sheet)
            unknown.append(sheet.name)
        elif fitting[1:]:
            raise InputError(
                f"{sheet.label}: its columns fit {' and '.join(fitting)} equally. Give it the name of its table."
            )
        elif (first := chosen.setdefault(fitting[0], parts)) is not parts:
            raise InputError(
                f"{first[0].label} and {sheet.label} could each be the table {fitting[0]}. Keep one, or join them "
                "in one table with a FIPS column."
            )
    if not chosen:
        raise InputError(
            f"{source.label}: no table has the columns of a county input. Each needs a header row with MOVES's "
            "column names, such as yearID, sourceTypeID and sourceTypePopulation."
        )
    if unknown:
        context.notice(
            f"{source.label}: these are no inputs, as no county input table has their columns: {', '.join(unknown)}."
        )
    return {name: _read(name, parts, context) for name, parts in chosen.items()}


def _refuse_misspelled(sheet: Table) -> None:
    """Stop at a sheet that would be an input if one of its headings were spelled otherwise."""
    known = {fold(column): column for column in _known_columns()}
    for heading in (heading for heading in sheet.columns if fold(heading) not in known):
        for near in difflib.get_close_matches(fold(heading), known, 3, _MISSPELLED):
            present = {*map(fold, sheet.columns), near}
            if any(_score(name, present, named=False) for name in county_tables()) and _has_values(sheet):
                raise InputError(
                    f"{sheet.label}: the column {heading!r} is unknown. Did you mean {known[near]!r}? "
                    "Rename it, or remove the table if it is no input."
                )


def _refuse_unnamed_amounts(sheet: Table) -> None:
    """Stop at a sheet that has an input's keys, and amounts under a heading of its own, such as `Annual VMT`."""
    known = set(map(fold, _known_columns()))
    held = [heading for heading in sheet.columns if fold(heading) in known]
    keyed = [
        name for name in county_tables() if {fold(c.name) for c in columns_of(name) if c.key} == set(map(fold, held))
    ]
    if held[1:] and keyed and not is_sheet_of_notes(sheet) and has_amounts(sheet, held):
        headers = "; ".join(f"{name} has {', '.join(fields_of(name))}" for name in keyed)
        raise InputError(
            f"{sheet.label} has amounts by {' and '.join(held)}, but is no county input. Give it the header of its "
            f"table ({headers}). {IF_A_REMARK}"
        )


def _has_values(sheet: Table) -> bool:
    """Whether it is more than an empty sheet or a list of IDs, such as MOVES's templates have."""
    is_list = all(column.lower().endswith(("id", "name", "desc")) for column in sheet.columns)
    return not is_list and any(rows.height for rows in sheet.rows())


@cache
def _declared(name: str) -> DeclaredTable:
    """The checks of county databases judge its rows, so it declares no key and no codes."""
    needed = {column.name for column in columns_of(name) if column.key and column.name not in DETERMINED}
    needed |= set(county_tables()[name].needs) - set(DETERMINED) if name in county_tables() else set()
    return DeclaredTable(name, [Column(c, field.kind, required=c in needed) for c, field in fields_of(name).items()])


def _read(name: str, parts: Sequence[Table], context: Context) -> InputTable:
    sheet = parts[0]
    fields = {fold(column): field for column, field in fields_of(name).items()}
    marks = [header for header in _COUNTY_HEADERS if sheet.has(header) and header not in fields]
    names = [marks.pop()] if marks[1:] and marks[-1] == "county" else []  # beside a code, it holds the name
    fields |= dict.fromkeys(marks, _COUNTY)
    present = {field.name for heading, field in fields.items() if sheet.has(heading)}
    key = [column for column in (_COUNTY.name, *(c.name for c in columns_of(name) if c.key)) if column in present]
    blocks = (blocks_without_remarks(part, _declared(name), fields, context, names, key=key) for part in parts)
    rows = pl.concat(chain.from_iterable(blocks), how="diagonal")
    if marks:
        code = pl.col(_COUNTY.name)
        if (wrong := rows.filter(~code.is_between(1001, _LAST_COUNTY).fill_null(False))).height:
            header = next(column for column in sheet.columns if fold(column) == marks[0])
            raise InputError(
                f"{sheet.label}, row {wrong['line'][0]}: {header} does not say which county the row is for. "
                "Write the five digits of state and county, such as 36061."
            )
    texts = [field.name for field in fields.values() if field.kind == "text" and field.name in rows.columns]
    extra = [column for column in sheet.columns if column and fold(column) not in fields]
    return InputTable(sheet.label, rows.with_columns(pl.col(texts).replace(EMPTY_TEXT, "")), extra)


def by_county(tables: Tables, chosen: int | None, label: str, context: Context) -> Iterator[tuple[int | None, Tables]]:
    """Each county's tables. Those without a county column hold for all."""
    marked = [table.rows[_COUNTY.name] for table in tables.values() if _COUNTY.name in table.rows.columns]
    split = {county for column in marked for county in column.unique()}
    counties = sorted(split or counties_in(tables))
    listed = ", ".join(f"{county:05}" for county in counties[:8]) + (" and more" if counties[8:] else "")
    if chosen is not None and counties and chosen not in counties:
        raise InputError(f"{label} is for {listed}, not {chosen:05}. Correct county.county, or leave it out.")
    if chosen is None and not split and counties[1:]:
        raise InputError(
            f"{label} names the counties {listed}, and has no column that splits it. Add a FIPS column to the tables "
            "that differ by county, or pass --set county.county=FIPS."
        )
    if not counties[1:]:
        yield (counties[0] if counties else chosen), tables
        return
    owners = {name: _owner(name, table.rows.columns) for name, table in tables.items()}
    for name, owner in owners.items():
        kept = {county // owner[1] for county in counties} if owner else ()
        if owner and chosen is None and (strays := tables[name].rows.filter(~owner[0].is_in(kept))).height:
            raise InputError(
                f"{tables[name].label}: {strays.height:,} rows, from row {strays['line'][0]} on, are for counties that "
                "no FIPS column names. Correct their IDs or delete them, or choose a county with county.county."
            )
    for county in counties if chosen is None else [chosen]:
        yield county, {name: _rows_of(county, table, owners[name]) for name, table in tables.items()}


def _owner(table: str, columns: Sequence[str]) -> tuple[pl.Expr, int] | None:
    """What says whose each row is, and what a county's code is divided by to match it."""
    if _COUNTY.name in columns:
        return pl.col(_COUNTY.name), 1
    if "countyID" in columns:
        return pl.col("countyID"), 1
    if "zoneID" in columns:
        return pl.col("zoneID") // 10, 1
    return (pl.col("stateID"), 1000) if table == "state" and "stateID" in columns else None


def _rows_of(county: int, table: InputTable, owner: tuple[pl.Expr, int] | None) -> InputTable:
    if owner is None:
        return table
    # A row with a blank ID goes to every county, for the checks to find.
    return attrs.evolve(table, rows=table.rows.filter((owner[0] == county // owner[1]).fill_null(True)))
