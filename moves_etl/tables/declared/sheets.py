"""Finds a declared table among the sheets of a file. Each other sheet is a remark, or it stops the job."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import polars as pl

from moves_etl.domain.fields import fold
from moves_etl.errors import InputError
from moves_etl.tables.declared.declaration import DeclaredTable, required_names
from moves_etl.tables.declared.headings import COUNTY_NAME, find_headings, lacking_columns
from moves_etl.tables.declared.remarks import guessed_columns, mistyped_pollutant, refuse_lacking, remark_fields
from moves_etl.tables.declared.subjects import holds_amounts, is_code, is_note
from moves_etl.tables.job import JobContext
from moves_etl.tables.table import Table

_OF_NOTES = re.compile(
    "note|readme|about|comment|remark|instruction|contact|summary|^sums?$|total|pivot|result|check|^qa"
)
_OF_OTHER_OPTIONS = re.compile("area|budget|credit|adjust|crosswalk|month")  # one workbook may serve several
_MOST_EXAMINED = 200  # rows of a sheet
IF_A_REMARK = "If the sheet is no input, put Notes in its name."


def fits(table: Table, declared: DeclaredTable) -> bool:
    headings = find_headings(declared, table.columns)
    return bool(headings) and not lacking_columns(declared, headings)


def find_table(tables: Sequence[Table], declared: DeclaredTable, label: str, context: JobContext | None) -> Table:
    """The one sheet of a file that has this table's columns, or else the nearest. Other sheets must be remarks."""
    if not tables:
        raise InputError(f"{label}: the file is empty or holds no table. Give a CSV, Parquet or .xlsx file.")
    fitting = [table for table in tables if fits(table, declared)]
    fitting = [table for table in fitting if _has_values(table, declared)] or fitting
    if not fitting:
        return max(tables, key=lambda table: len(find_headings(declared, table.columns)))
    if fitting[1:]:
        names = ", ".join(table.label for table in fitting)
        raise InputError(f"{label}: several sheets could be the table ({names}). Keep only one in the file.")
    for table in tables:
        if table not in fitting:
            account_for_sheet(table, [declared], context)
    return fitting[0]


def _has_values(table: Table, declared: DeclaredTable) -> bool:
    """Whether it has more than keys and units, which other tables have too."""
    shared = {*declared.key, COUNTY_NAME.name, *(column.unit for column in declared.columns)}
    return any(heading.column.name not in shared for heading in find_headings(declared, table.columns))


def is_sheet_of_notes(table: Table) -> bool:
    return bool(_OF_NOTES.search(fold(table.name)))


def account_for_sheet(table: Table, kinds: Sequence[DeclaredTable], context: JobContext | None) -> None:
    """For a sheet or file that is none of these tables: stop if it nearly is one, and else take it for remarks."""
    by_likeness = sorted(
        kinds, key=lambda kind: -len([*find_headings(kind, table.columns), *guessed_columns(table, kind)])
    )
    for declared in () if is_sheet_of_notes(table) else by_likeness:
        if _is_nearly(table, declared):
            refuse_lacking(table, declared, IF_A_REMARK)
    if context:
        names = " or ".join(declared.name for declared in kinds)
        context.notice(f"{table.label} is no table of {names}, and is taken for remarks.")


def _is_nearly(table: Table, declared: DeclaredTable) -> bool:
    """Whether it misspells the columns that it lacks, or has amounts by SCC or beside two of the table's columns."""
    headings = find_headings(declared, table.columns)
    lacking = lacking_columns(declared, headings)
    is_guessed = {name for name, _ in guessed_columns(table, declared)} == set(lacking)
    if is_guessed and 0 < len(lacking) < len(required_names(declared)):
        return True
    if (named := _OF_OTHER_OPTIONS.search(fold(table.name))) and named[0] not in declared.name:
        return False
    held = {heading.column.name for heading in headings} - {COUNTY_NAME.name}
    if any(map(mistyped_pollutant, table.columns)):
        held.add("pollutant")
    codes = [heading.text for heading in headings if heading.field.kind != "number"]
    return bool(lacking) and ("scc" in held or len(held) > 1) and has_amounts(table, codes)


def has_amounts(table: Table, codes: Collection[str]) -> bool:
    """Whether some column but these holds amounts, in the sheet's first rows."""
    fields = {heading: field for heading, field in remark_fields(table, codes).items() if not is_note(heading)}
    rows = next(table.blocks(fields, keep_unparsed=True)).head(_MOST_EXAMINED) if fields else pl.DataFrame()
    return any(
        holds_amounts(heading, rows[field.name].drop_nulls()) and not is_code(heading)
        for heading, field in fields.items()
    )
