"""Reads a declared table from a file, so that all of it is used or stops the job."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import attrs
import polars as pl

from moves_etl.domain.fields import Field, fold
from moves_etl.domain.wording import name_place, some
from moves_etl.errors import InputError
from moves_etl.tables.declared.codes import KnownCodes
from moves_etl.tables.declared.declaration import Column, DeclaredTable, required_names
from moves_etl.tables.declared.headings import COUNTY_NAME, Heading, find_headings, known_headings
from moves_etl.tables.declared.remarks import make_remark_fields, refuse_missing_columns, refuse_unless_remarks
from moves_etl.tables.declared.rows import (
    list_filled_keys,
    refuse_differing_remarks,
    refuse_impossible_years,
    refuse_long_text,
    refuse_repeats,
    refuse_state_beside_counties,
    select_year,
)
from moves_etl.tables.declared.sheets import find_table
from moves_etl.tables.declared.subjects import counts_rows, is_note
from moves_etl.tables.declared.totals import refuse_last_sum, refuse_sums_of_parts, refuse_total_labels
from moves_etl.tables.declared.values import add_unit_of_heading, check_values, convert_codes, unpivot_wide_columns
from moves_etl.tables.job import JobContext
from moves_etl.tables.open_tables import open_tables
from moves_etl.tables.table import Progress, Table


class _Part(NamedTuple):
    """The rows of one file or sheet, and the fields of its undeclared columns by heading."""

    rows: pl.DataFrame
    remark_fields: dict[str, Field]


def read_table(
    path: Path,
    fields: DeclaredTable | Mapping[str, Field],
    required: Iterable[str] = (),
    *,
    context: JobContext | None = None,
    year: int | None = None,
    known: Mapping[str, Iterable[str]] | None = None,
) -> pl.DataFrame:
    """A table that a user typed, with each row's `source` and `line`. All of it is used, or it stops the job.

    A `DeclaredTable` gives all its columns, with EIS's codes. Those need the `context`, and codes that are `known` from
    the job's data, by the name of their list, count too. `year` is the job's, for a table of one year.
    For a table with no key and no codes, give its `fields` by heading and the names of those `required`; it gives the
    columns that the file has.
    """
    declared = fields if isinstance(fields, DeclaredTable) else _declare_fields(fields, set(required))
    table = find_table(open_tables(path, known_headings(declared)), declared, path.name, context)
    known_codes = {list_name: set(filter(None, codes)) for list_name, codes in (known or {}).items()}
    rows = read_declared([table], declared, context, year=year, known=known_codes)
    if rows.is_empty():
        raise InputError(f"{table.label}: the table has no rows. Fill it in, or leave it out.")
    if isinstance(fields, DeclaredTable):
        return rows
    present_names = [heading.column.name for heading in _list_headings(table, declared)]
    return rows.select(*present_names, "source", "line")


def read_declared(
    tables: Sequence[Table],
    declared: DeclaredTable,
    context: JobContext | None,
    *,
    year: int | None = None,
    known: KnownCodes | None = None,
    skipped: Mapping[str, Collection[str]] | None = None,
) -> pl.DataFrame:
    """The rows of some files or sheets that are all of one table.

    Where a sheet holds a second table too, the headings of that one are `skipped`, by the sheet's label.
    """
    skipped = skipped or {}
    parts = [_read_part(table, declared, context, year, known or {}, skipped.get(table.label, ())) for table in tables]
    for part in parts:
        if declared.has_parts:
            refuse_sums_of_parts(part.rows, declared, part.remark_fields)
        else:
            refuse_differing_remarks(part.rows, list_filled_keys(part.rows, declared), part.remark_fields)
    rows = pl.concat((part.rows for part in parts), how="diagonal")
    refuse_repeats(rows, declared)
    if declared.key and not declared.rules and not declared.has_parts:
        refuse_state_beside_counties(rows, declared.key)
    return rows.select(*(column.name for column in declared.columns), "source", "line")


def read_blocks_without_remarks(
    table: Table,
    declared: DeclaredTable,
    fields: Mapping[str, Field],
    context: JobContext,
    labels: Collection[str] = (),
    *,
    percents: Collection[str] = (),
    key: Sequence[str] = (),
) -> Iterator[pl.DataFrame]:
    """The `fields` of a table of any size, block by block. Its rows are left to the checks.

    Every other column must be a remark, or among the `labels`. None may tell apart the rows of one `key`.
    """
    remark_fields = make_remark_fields(table, [*fields, *labels])
    if not key:  # a note is then harmless whatever it holds, and need not be read
        remark_fields = {heading: field for heading, field in remark_fields.items() if not is_note(heading)}
    remark_columns = [name for field in remark_fields.values() for name in (field.name, field.unparsed)]
    progress = partial(context.progress, table.label)
    for rows in _read_blocks(table, {**fields, **remark_fields}, percents=percents, progress=progress):
        refuse_unless_remarks(rows, remark_fields, declared, table.label, context)
        row_numbers = _find_row_numbers(rows, remark_fields)
        other_remarks = {heading: field for heading, field in remark_fields.items() if field.name not in row_numbers}
        refuse_differing_remarks(rows.with_columns(source=pl.lit(table.label)), key, other_remarks)
        yield rows.drop(remark_columns, strict=False)


def _declare_fields(fields: Mapping[str, Field], required: Collection[str]) -> DeclaredTable:
    field_by_name = {field.name: field for field in fields.values()}
    columns = []
    for name, field in field_by_name.items():
        aliases = [heading for heading in fields if fields[heading].name == name]
        columns.append(Column(name, field.kind, digits=field.digits, aliases=aliases, required=name in required))
    return DeclaredTable("this kind", columns, rules=True)


def _list_headings(table: Table, declared: DeclaredTable) -> list[Heading]:
    """In the file's order. Without a list of counties, their names are a column like any other."""
    headings = find_headings(declared, table.columns)
    if not any(column.codes == "county" for column in declared.columns):
        headings = [heading for heading in headings if heading.column is not COUNTY_NAME]
    return sorted(headings, key=lambda heading: table.columns.index(heading.text))


def _read_part(
    table: Table,
    declared: DeclaredTable,
    context: JobContext | None,
    year: int | None,
    known: KnownCodes,
    skipped_headings: Collection[str],
) -> _Part:
    refuse_missing_columns(table, declared)
    headings = [heading for heading in _list_headings(table, declared) if heading.text not in skipped_headings]
    fields = {heading.text: heading.field for heading in headings}
    remark_fields = make_remark_fields(table, [*fields, *skipped_headings])
    rows = _read_values(table, declared, headings, fields | remark_fields)
    refuse_impossible_years(rows)
    states = {county[:2] for county in known.get("county", ())}
    refuse_unless_remarks(rows, remark_fields, declared, table.label, context, states)
    if context:
        _tell_of_aliases(headings, table.label, context)
    rows = convert_codes(rows, declared, remark_fields, context, known)
    _refuse_empty_cells(rows, declared, table, fields)
    if declared.one_year and rows.height:
        rows = select_year(rows, year, declared.key)
    return _Part(rows.drop(_find_row_numbers(rows, remark_fields)), remark_fields)


def _read_values(
    table: Table, declared: DeclaredTable, headings: Sequence[Heading], fields: Mapping[str, Field]
) -> pl.DataFrame:
    """All the rows with their `source`, one for each amount, and with what the headings say of them."""
    percents = [heading.field.name for heading in headings if heading.column.scale == "percent" or heading.is_percent]
    rows = pl.concat(_read_blocks(table, fields, rules=declared.rules, percents=percents), how="diagonal")
    if declared.rules:
        refuse_last_sum(rows, table.label)
    rows = rows.with_columns(source=pl.lit(table.label))
    for heading in headings:
        rows = check_values(rows, heading, table)
    rows = unpivot_wide_columns(rows, headings, declared)
    for heading in headings:
        if not heading.code:
            rows = add_unit_of_heading(rows, heading)
    if COUNTY_NAME.name in rows.columns:  # a name stands in for a missing code
        county_columns = [name for name in ("county", COUNTY_NAME.name) if name in rows.columns]
        rows = rows.with_columns(county=pl.coalesce(county_columns))
    return rows


def _read_blocks(
    table: Table,
    fields: Mapping[str, Field],
    *,
    rules: bool = False,
    percents: Collection[str] = (),
    progress: Progress | None = None,
) -> Iterator[pl.DataFrame]:
    """The blocks of a user's table, with no row of totals. The text of an unreadable cell is in `field.unparsed`."""
    layout = attrs.evolve(table._find_layout(fields), keys_may_be_empty=rules, percents=percents, is_typed_by_user=True)
    text_columns = [field.name for field in fields.values() if field.kind == "text"]  # others have a far lower limit
    for rows in table._read_blocks(layout, keep_unparsed=True, progress=progress):
        refuse_long_text(rows, text_columns, table.label)
        refuse_total_labels(rows, ("county", COUNTY_NAME.name, "scc"), table.label, rules=rules)
        yield rows


def _tell_of_aliases(headings: Sequence[Heading], label: str, context: JobContext) -> None:
    aliases = [
        f"{heading.text} as {heading.column.name}"
        for heading in headings
        if fold(heading.text) != fold(heading.column.name) and not heading.code
    ]
    if aliases:
        context.notice(f"{label}: read the column {some(aliases)}.")


def _refuse_empty_cells(rows: pl.DataFrame, declared: DeclaredTable, table: Table, fields: Mapping[str, Field]) -> None:
    for name in required_names(declared):
        empty_rows = rows.filter(pl.col(name).is_null())
        if empty_rows.height:
            place = name_place(table.label, empty_rows["line"][0], table.letters(fields).get(name))
            hint = ", with 0 for none" if rows.schema[name] == pl.Float64 else ""
            raise InputError(f"{place}: {name} is empty. Fill it in{hint}, or delete the row.")


def _find_row_numbers(rows: pl.DataFrame, remark_fields: Mapping[str, Field]) -> list[str]:
    """The columns that only number the rows, and so tell none apart."""
    return [field.name for heading, field in remark_fields.items() if counts_rows(heading, rows[field.name])]
