"""Finds a declared table among the sheets of a file. Each other sheet is a remark, or it stops the job."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

from moves_etl.domain.fields import fold
from moves_etl.errors import InputError
from moves_etl.tables.declared.declaration import DeclaredTable, required_names
from moves_etl.tables.declared.headings import COUNTY_NAME, find_headings, find_missing_columns
from moves_etl.tables.declared.remarks import (
    find_similar_pollutant,
    guess_missing_columns,
    make_remark_fields,
    refuse_missing_columns,
)
from moves_etl.tables.declared.restatements import has_new_sccs, holds_only_emissions, read_content, restates
from moves_etl.tables.declared.subjects import holds_amounts, is_code, is_note, split_words
from moves_etl.tables.job import JobContext
from moves_etl.tables.table import Table

IF_A_REMARK = "If the sheet is no input, start its name with Notes."
# With a name that starts so, the user says that a sheet is no input, whatever it holds.
_SAYS_NOTES = re.compile(r"(?:notes|remarks|comments|instructions|contacts|about|read ?me)\b|(?:note|remark|comment)$")
# These only hint at it: `Oil results` and `Roundabouts` may hold amounts that are nowhere else.
_HINTS_AT_NOTES = re.compile(
    "note|readme|about|comment|remark|instruction|contact|summary|^sums?$|total|pivot|result|check|^qa"
)
_OTHER_OPTIONS = re.compile("area|budget|credit|adjust|crosswalk|month")  # one workbook may serve several
_EXAMINED_ROWS = 200


def has_required_columns(table: Table, declared: DeclaredTable) -> bool:
    """Whether the table has every required column."""
    headings = find_headings(declared, table.columns)
    return bool(headings) and not find_missing_columns(declared, headings)


def find_table(tables: Sequence[Table], declared: DeclaredTable, label: str, context: JobContext | None) -> Table:
    """The one sheet of a file that has this table's columns, or else the nearest. Other sheets must be remarks."""
    if not tables:
        raise InputError(f"{label}: the file is empty or holds no table. Give a CSV, Parquet or .xlsx file.")
    fitting_tables = [table for table in tables if has_required_columns(table, declared)]
    if not fitting_tables:
        return max(tables, key=lambda table: len(find_headings(declared, table.columns)))
    candidates = [table for table in fitting_tables if _has_value_column(table, declared)] or fitting_tables
    if len(candidates) > 1:
        names = ", ".join(table.label for table in candidates)
        raise InputError(f"{label}: several sheets could be the table ({names}). Keep only one in the file.")
    (chosen,) = candidates
    for table in tables:
        if table is not chosen:
            account_for_sheet(table, [declared], context, tables)
    return chosen


def _has_value_column(table: Table, declared: DeclaredTable) -> bool:
    """Whether it has more than keys and units, which other tables have too."""
    common_names = {*declared.key, COUNTY_NAME.name, *(column.unit for column in declared.columns)}
    return any(heading.column.name not in common_names for heading in find_headings(declared, table.columns))


def account_for_sheet(
    table: Table, kinds: Sequence[DeclaredTable], context: JobContext | None, source_tables: Sequence[Table]
) -> None:
    """For a sheet or file that is none of these tables: stop if it nearly is one, and else take it for remarks.

    A sheet of totals may restate another of the `source_tables`.
    """
    if not _says_notes(table):
        by_likeness = sorted(kinds, key=lambda kind: _count_like_headings(table, kind), reverse=True)
        nearest = next((declared for declared in by_likeness if _is_nearly(table, declared)), None)
        if nearest:
            code_headings = _list_code_headings([table, *source_tables], kinds)
            if not is_shown_to_be_remark(
                table, code_headings, source_tables, may_be_result=_are_for_calculation(kinds)
            ):
                refuse_missing_columns(table, nearest, IF_A_REMARK)
    if context:
        names = " or ".join(declared.name for declared in kinds)
        context.notice(f"{table.label} is no table of {names}, and is taken for remarks.")


def is_named_like_notes(table: Table) -> bool:
    """Whether its name hints at notes or totals. That alone does not show that it holds no input."""
    return bool(_HINTS_AT_NOTES.search(fold(table.name)))


def is_shown_to_be_remark(
    table: Table, code_headings: Collection[str], source_tables: Sequence[Table], *, may_be_result: bool = False
) -> bool:
    """Whether its name says so, or hints at it while its amounts only restate those of the other `source_tables`.

    Numbers under the `code_headings` are no amounts. With `may_be_result`, the other tables are activity and factors,
    and the sheet may also hold the emissions that the user worked out from them.
    """
    if _says_notes(table):
        return True
    content = read_content(table, code_headings) if is_named_like_notes(table) else None
    if content is None:
        return False
    if not content.amounts:
        return True
    originals = []
    for other in source_tables:
        if other.label == table.label or _says_notes(other):
            continue
        original = read_content(other, code_headings)
        # Two sheets that are both named like totals must not excuse each other, so only the fuller one counts.
        if original and (not is_named_like_notes(other) or original.cell_count > content.cell_count):
            originals.append(original)
    if has_new_sccs(content, originals):
        return False
    return (may_be_result and holds_only_emissions(content)) or restates(content, originals)


def _are_for_calculation(kinds: Sequence[DeclaredTable]) -> bool:
    """Whether these are the tables from which emissions are worked out."""
    names = {name for declared in kinds for name in required_names(declared)}
    return {"activity", "factor"} <= names


def _says_notes(table: Table) -> bool:
    return bool(_SAYS_NOTES.match(" ".join(split_words(table.name))))


def _list_code_headings(tables: Sequence[Table], kinds: Sequence[DeclaredTable]) -> set[str]:
    headings = (heading for table in tables for kind in kinds for heading in find_headings(kind, table.columns))
    return {heading.text for heading in headings if heading.field.kind != "number"}


def _count_like_headings(table: Table, declared: DeclaredTable) -> int:
    return len(find_headings(declared, table.columns)) + len(guess_missing_columns(table, declared))


def _is_nearly(table: Table, declared: DeclaredTable) -> bool:
    """Whether it misspells the columns that it lacks, or has amounts by SCC or beside two of the table's columns."""
    headings = find_headings(declared, table.columns)
    missing_names = find_missing_columns(declared, headings)
    if not missing_names:
        return False
    guessed_names = {guess.column_name for guess in guess_missing_columns(table, declared)}
    if guessed_names == set(missing_names) and len(missing_names) < len(required_names(declared)):
        return True
    present_names = {heading.column.name for heading in headings} - {COUNTY_NAME.name}
    if _is_for_another_option(table, declared, has_sccs="scc" in present_names):
        return False
    if any(map(find_similar_pollutant, table.columns)):
        present_names.add("pollutant")
    if "scc" not in present_names and len(present_names) < 2:
        return False
    try:
        return has_amounts(table, [heading.text for heading in headings if heading.field.kind != "number"])
    except InputError:  # its rows are no table, so it may hold anything
        return True


def _is_for_another_option(table: Table, declared: DeclaredTable, *, has_sccs: bool) -> bool:
    option = _OTHER_OPTIONS.search(fold(table.name))
    if option is None or option[0] in declared.name:
        return False
    is_of_area_sources = option[0] == "area" and has_sccs  # a table of areas has no SCCs
    return not is_of_area_sources


def has_amounts(table: Table, codes: Collection[str]) -> bool:
    """Whether some column but those headed by the `codes` holds amounts, in the sheet's first rows."""
    fields = {heading: field for heading, field in make_remark_fields(table, codes).items() if not is_note(heading)}
    if not fields:
        return False
    rows = next(table.blocks(fields, keep_unparsed=True)).head(_EXAMINED_ROWS)
    return any(
        holds_amounts(heading, rows[field.name].drop_nulls()) and not is_code(heading)
        for heading, field in fields.items()
    )
