"""Reads a declared table from a file, so that all of it is used or stops the job."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import attrs
import polars as pl

from moves_etl.domain.fields import Field, fold
from moves_etl.domain.wording import name_place, some
from moves_etl.errors import InputError
from moves_etl.tables.declared import rows as checks
from moves_etl.tables.declared.declaration import Column, DeclaredTable, required_names
from moves_etl.tables.declared.headings import COUNTY_NAME, Heading, find_headings, known_headings
from moves_etl.tables.declared.remarks import refuse_lacking, refuse_unless_remarks, remark_fields
from moves_etl.tables.declared.sheets import find_table
from moves_etl.tables.declared.subjects import counts_rows, is_note
from moves_etl.tables.declared.totals import refuse_last_sum, refuse_sums_of_parts, refuse_total_labels
from moves_etl.tables.declared.values import Known, unpivoted, with_codes, with_heading_units, with_values
from moves_etl.tables.job import JobContext
from moves_etl.tables.open_tables import open_tables
from moves_etl.tables.table import Progress, Table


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
    declared = fields if isinstance(fields, DeclaredTable) else _declared(fields, set(required))
    table = find_table(open_tables(path, known_headings(declared)), declared, path.name, context)
    codes = {name: set(filter(None, own)) for name, own in (known or {}).items()}
    rows = read_declared([table], declared, context, year=year, known=codes)
    if rows.is_empty():
        raise InputError(f"{table.label}: the table has no rows. Fill it in, or leave it out.")
    if isinstance(fields, DeclaredTable):
        return rows
    return rows.select(*(heading.column.name for heading in _headings(table, declared)), "source", "line")


def _declared(fields: Mapping[str, Field], required: Collection[str]) -> DeclaredTable:
    columns = [
        Column(
            field.name,
            field.kind,
            digits=field.digits,
            aliases=[heading for heading, own in fields.items() if own.name == field.name],
            required=field.name in required,
        )
        for field in {field.name: field for field in fields.values()}.values()
    ]
    return DeclaredTable("this kind", columns, rules=True)


def read_declared(
    tables: Sequence[Table],
    declared: DeclaredTable,
    context: JobContext | None,
    *,
    year: int | None = None,
    known: Known | None = None,
    skipped: Mapping[str, Collection[str]] | None = None,
) -> pl.DataFrame:
    """The rows of some files or sheets that are all of one table.

    Where a sheet holds a second table too, the headings of that one are `skipped`, by the sheet's label.
    """
    parts = [
        _read_part(table, declared, context, year, known or {}, (skipped or {}).get(table.label, ()))
        for table in tables
    ]
    rows = pl.concat((rows for rows, _ in parts), how="diagonal")
    for own, others in parts:
        if declared.has_parts:
            refuse_sums_of_parts(own, declared, others)
        else:
            checks.refuse_told_apart(own, [name for name in declared.key if own[name].count()], others)
    checks.refuse_repeats(rows, declared)
    if declared.key and not declared.rules and not declared.has_parts:
        checks.refuse_state_beside_counties(rows, declared.key)
    return rows.select(*(column.name for column in declared.columns), "source", "line")


def blocks_without_remarks(
    table: Table,
    declared: DeclaredTable,
    fields: Mapping[str, Field],
    context: JobContext,
    labels: Collection[str] = (),
    *,
    percents: Collection[str] = (),
    key: Sequence[str] = (),
) -> Iterator[pl.DataFrame]:
    """A table of any size whose rows are left to the checks, with the `fields` that its headings were taken for.

    Every other column must be a remark, or among the `labels`. None may tell apart the rows of one `key`.
    """
    others = remark_fields(table, [*fields, *labels])
    read = {heading: field for heading, field in others.items() if key or not is_note(heading)}
    progress = partial(context.progress, table.label)
    for rows in _typed_blocks(table, {**fields, **read}, percents=percents, progress=progress):
        refuse_unless_remarks(rows, read, declared, table.label, context)
        telling = {heading: field for heading, field in read.items() if not counts_rows(heading, rows[field.name])}
        checks.refuse_told_apart(rows.with_columns(source=pl.lit(table.label)), key, telling)
        yield rows.drop((name for field in read.values() for name in (field.name, field.unparsed)), strict=False)


def _typed_blocks(
    table: Table,
    fields: Mapping[str, Field],
    *,
    rules: bool = False,
    percents: Collection[str] = (),
    progress: Progress | None = None,
) -> Iterator[pl.DataFrame]:
    """A typed table of any size, with no row of totals. The text of an unreadable cell is in `field.unparsed`."""
    layout = table._layout(fields, wildcards=rules)
    positions = [int(position) for position, field in layout.fields.items() if field.name in percents]
    texts = [field.name for field in fields.values() if field.kind == "text"]  # other cells have a far lower limit
    for rows in table._blocks(attrs.evolve(layout, percents=positions, is_typed=True), True, progress):
        checks.refuse_long_text(rows, texts, table.label)
        refuse_total_labels(rows, ("county", COUNTY_NAME.name, "scc"), table.label, rules=rules)
        yield rows


def _headings(table: Table, declared: DeclaredTable) -> list[Heading]:
    """In the file's order. Without a list of counties, their names are a column like any other."""
    has_list = any(column.codes == "county" for column in declared.columns)
    found = [h for h in find_headings(declared, table.columns) if has_list or h.column is not COUNTY_NAME]
    return sorted(found, key=lambda heading: table.columns.index(heading.text))


def _read_part(
    table: Table,
    declared: DeclaredTable,
    context: JobContext | None,
    year: int | None,
    known: Known,
    skipped: Collection[str],
) -> tuple[pl.DataFrame, dict[str, Field]]:
    """The rows with their undeclared columns too, and those by heading."""
    refuse_lacking(table, declared)
    headings, label = [h for h in _headings(table, declared) if h.text not in skipped], table.label
    fields = {heading.text: heading.field for heading in headings}
    others = remark_fields(table, [*fields, *skipped])
    percents = [h.field.name for h in headings if h.column.scale == "percent" or h.is_percent]
    blocks = _typed_blocks(table, fields | others, rules=declared.rules, percents=percents)
    rows = pl.concat(blocks, how="diagonal")
    if declared.rules and rows.height:
        refuse_last_sum(rows, label)
    rows = rows.with_columns(source=pl.lit(label))
    for heading in headings:
        rows = with_values(rows, heading, table)
    rows = with_heading_units(unpivoted(rows, headings, declared), headings)
    if COUNTY_NAME.name in rows.columns:
        rows = rows.with_columns(county=pl.coalesce(*{"county"}.intersection(rows.columns), COUNTY_NAME.name))
    checks.refuse_impossible_years(rows)
    refuse_unless_remarks(rows, others, declared, label, context, {code[:2] for code in known.get("county", ())})
    if context and (renamed := [h for h in headings if fold(h.text) != fold(h.column.name) and not h.code]):
        context.notice(f"{label}: read the column {some(f'{h.text} as {h.column.name}' for h in renamed)}.")
    rows = with_codes(rows, declared, others, context, known)
    for name in required_names(declared):
        if (empty := rows.filter(pl.col(name).is_null())).height:
            place = name_place(label, empty["line"][0], table.letters(fields).get(name))
            zero = ", with 0 for none" if rows.schema[name] == pl.Float64 else ""
            raise InputError(f"{place}: {name} is empty. Fill it in{zero}, or delete the row.")
    if declared.one_year and rows.height:
        rows = checks.of_year(rows, year, declared.key)
    return rows.drop(field.name for heading, field in others.items() if counts_rows(heading, rows[field.name])), others
