"""Finds the tables of a source, and tells which sheet of the staging workbook each is."""

from __future__ import annotations

from pathlib import Path

from moves_etl import INVENTORY, Context, InputError, Source, Table, open_tables
from moves_etl.domain.fields import fold
from moves_etl.tables.declared.sheets import account_for_sheet, is_named_like_notes
from moves_etl_eis.bridge.flat_columns import SYNONYMS, holds_emissions
from moves_etl_eis.bridge.sheets import (
    AREA_FIELDS,
    SHEETS,
    declare_sheet,
    fields_by_heading,
    find_fields,
    has_bridge_headings,
    headings_by_field,
    list_known_headings,
)
from moves_etl_eis.cers.element_map import list_elements
from moves_etl_eis.components import TABLES

_LAST_ROW = 1_048_576  # of a sheet in Excel
_ENDINGS = (".csv", ".tsv", ".tab", ".txt", ".gz", ".parquet", ".pq", ".xlsx", ".xlsm")
_ELEMENT_NAMES = {element.child: element.name for table in TABLES for element in list_elements(table) if element.child}


def list_table_files(folder: Path) -> list[Path]:
    """Without hidden files, and those by which Excel locks a workbook."""
    files = [path for path in folder.iterdir() if path.is_file() and path.suffix.lower() in _ENDINGS]
    return sorted(path for path in files if not path.name.startswith((".", "~$")))


def open_source(source: Source) -> list[Table]:
    if source.path is None:
        return open_tables(source.location, label=source.label)
    if source.path.is_dir():
        labels = {path: f"{source.label}/{path.name}" for path in list_table_files(source.path)}
    elif source.head(16) == b"SQLite format 3\0":
        return open_tables(f"sqlite:///{source.path}", label=source.label)
    else:
        labels = {source.path: source.label}
        labels |= {path: Path(source.label).with_name(path.name).as_posix() for path in source.companions}
    headings = (*list_known_headings(), *SYNONYMS)
    return [table for path, label in labels.items() for table in open_tables(path, headings, label=label)]


def identify_sheet(table: Table) -> str | None:
    """Which sheet a table is: Emissions if it has them, else by its name, else by its columns other than keys."""
    if holds_emissions(table) or {"pollutant", "emissions"} <= find_fields(table, "Emissions"):
        return "Emissions"
    for sheet, name in SHEETS.items():
        spellings = map(fold, (sheet, name, _ELEMENT_NAMES.get(name, name)))
        if fold(table.name) in spellings and find_fields(table, sheet):
            return sheet
    counts = {sheet: _count_matching_columns(table, sheet) for sheet in SHEETS}
    value_count, key_count = max(counts.values())
    best_sheets = [sheet for sheet in SHEETS if counts[sheet] == (value_count, key_count)]
    return best_sheets[0] if len(best_sheets) == 1 and value_count else None


def _count_matching_columns(table: Table, sheet: str) -> tuple[int, int]:
    """How many of a sheet's values a table has, and how many of its keys."""
    fields, key = find_fields(table, sheet), set(INVENTORY.tables[SHEETS[sheet]].key)
    if key and fields.isdisjoint({*AREA_FIELDS, "scc"}):
        return 0, 0
    # Keys alone could be a deletion or a period; only a sheet's name may ask for a deletion.
    value_fields = set(headings_by_field(sheet)) - key - {"period", "operating_type", "year", "header_comment"}
    return len(value_fields & fields), len(key & fields)


def is_surely_a_sheet(table: Table) -> bool:
    """Whether more than a few common columns show that a table is part of an inventory."""
    sheet = identify_sheet(table)
    if sheet is None:
        return False
    is_named_for_it = sheet != "Emissions" and fold(table.name) == fold(sheet)
    return is_named_for_it or holds_emissions(table) or has_bridge_headings(table)


def find_sheets(source: Source, context: Context) -> dict[str, list[Table]]:
    """Each sheet's table, followed by those that hold what passed Excel's row limit."""
    sheets: dict[str, list[Table]] = {}
    tables = open_source(source)
    for table in tables:
        sheet = identify_sheet(table)
        if sheet is None or (is_named_like_notes(table) and not is_surely_a_sheet(table)):
            account_for_sheet(table, [declare_sheet("Emissions")], context, tables)
            continue
        parts = sheets.setdefault(sheet, [])
        if parts and not _is_continuation(table, parts[-1], sheet):
            raise InputError(
                f"{parts[0].label} and {table.label} are both the table {sheet}, and one may be a copy. "
                "Keep one, put their rows in one table, or name each file as a source of its own."
            )
        parts.append(table)
    if not sheets:
        raise InputError(
            f"{source.label} holds no inventory. A table of emissions needs a header row with StateAndCountyFIPSCode, "
            "SourceClassificationCode, ReportingPeriodTypeCode, PollutantCode and TotalEmissions, "
            "or with county, scc, period, pollutant and emissions."
        )
    return sheets


def _is_continuation(table: Table, previous: Table, sheet: str) -> bool:
    """Excel names a copied sheet just as we name the rest of a long one, so the previous sheet must be full."""
    if previous.name != table.name or not table.label.endswith(")]"):
        return False
    return any(_LAST_ROW in block["line"] for block in previous.blocks(fields_by_heading(sheet), keep_unparsed=True))
