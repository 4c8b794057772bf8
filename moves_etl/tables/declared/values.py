"""Turns the cells of a declared table into its values: percentages, units from headings, and codes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import polars as pl

from moves_etl.domain.fields import Field, fold
from moves_etl.domain.wording import name_place
from moves_etl.errors import InputError
from moves_etl.tables.cell_parsing import unreadable_cell_error
from moves_etl.tables.declared.codes import Counties, KnownCodes, normalize_spaces, read_codes
from moves_etl.tables.declared.declaration import DeclaredTable, make_field
from moves_etl.tables.declared.headings import COUNTY_NAME, Heading
from moves_etl.tables.declared.rows import refuse_out_of_scale, refuse_row
from moves_etl.tables.job import JobContext
from moves_etl.tables.table import Table

_STATE_HEADINGS = ("state", "st", "statename", "statefips", "statecode", "stateabbr")
_PERCENT_CELL = r"^\s*([0-9]*[.,]?[0-9]+)\s*%$"
_SIGNED = "has percent sign"  # a working column


def check_values(rows: pl.DataFrame, heading: Heading, table: Table) -> pl.DataFrame:
    """Read a column's percent signs, and stop at a cell of it that is unreadable or out of its scale."""
    field = heading.field
    scale = heading.column.scale
    rows = rows.with_columns(pl.lit(heading.is_percent).alias(_SIGNED))
    if field.unparsed in rows.columns:
        if scale in ("percent", "fraction"):
            rows = _read_percent_signs(rows, field)
        _refuse_unreadable(rows, heading, table)
    if scale == "fraction":
        value = pl.col(field.name)
        rows = rows.with_columns(pl.when(_SIGNED).then(value / 100).otherwise(value))
    if scale:
        refuse_out_of_scale(rows, field.name, scale, has_percent_sign=pl.col(_SIGNED))
    return rows.drop(field.unparsed, _SIGNED, strict=False)


def _read_percent_signs(rows: pl.DataFrame, field: Field) -> pl.DataFrame:
    """A cell such as 25% was unreadable so far. It becomes 25."""
    percent = pl.col(field.unparsed).str.extract(_PERCENT_CELL).str.replace(",", ".").cast(pl.Float64)
    return rows.with_columns(
        pl.col(field.name).fill_null(percent),
        pl.when(percent.is_null()).then(field.unparsed),
        pl.col(_SIGNED) | percent.is_not_null(),
    )


def _refuse_unreadable(rows: pl.DataFrame, heading: Heading, table: Table) -> None:
    field = heading.field
    unreadable_rows = rows.drop_nulls(field.unparsed)
    if unreadable_rows.height:
        letter = table.letters({heading.text: field}).get(field.name)
        place = name_place(table.label, unreadable_rows["line"][0], letter)
        raise unreadable_cell_error(place, unreadable_rows[field.unparsed][0], field)


def unpivot_wide_columns(rows: pl.DataFrame, headings: Sequence[Heading], declared: DeclaredTable) -> pl.DataFrame:
    """One row for each filled cell of the columns that are headed by a code, such as a pollutant."""
    wide_headings = [heading for heading in headings if heading.code]
    if not wide_headings:
        return rows
    code_column = next(column.name for column in declared.columns if column.across)
    parts = []
    for heading in wide_headings:
        rows_of_code = rows.drop_nulls(heading.field.name).with_columns(
            pl.col(heading.field.name).alias(heading.column.name), pl.lit(heading.code).alias(code_column)
        )
        parts.append(add_unit_of_heading(rows_of_code, heading))
    long_rows = pl.concat(parts, how="diagonal").drop(heading.field.name for heading in wide_headings)
    return long_rows.sort("line", maintain_order=True)


def add_unit_of_heading(rows: pl.DataFrame, heading: Heading) -> pl.DataFrame:
    """Fill the column of units from a heading such as `Throughput (MMCF)`. A row's own unit must agree."""
    unit_column = heading.column.unit
    if not heading.unit or not unit_column:
        return rows
    if unit_column in rows.columns:
        other_units = [unit for unit in rows[unit_column].drop_nulls().unique() if fold(unit) != fold(heading.unit)]
        if other_units:
            is_other_unit = pl.col(unit_column).is_in(other_units)
            refuse_row(rows, is_other_unit, "the unit in the row is not that in the heading. Correct one.")
    return rows.with_columns(pl.lit(heading.unit).alias(unit_column))


def convert_codes(
    rows: pl.DataFrame,
    declared: DeclaredTable,
    remark_fields: Mapping[str, Field],
    context: JobContext | None,
    known: KnownCodes,
) -> pl.DataFrame:
    """The rows with EIS's codes, and with every declared column. One that the file lacks is null."""
    code_columns = [
        column for column in declared.columns if column.name in rows.columns and (column.kind == "code" or column.parse)
    ]
    # A column of states that is only a remark still says where a county's name is.
    state_remarks = [field.name for heading, field in remark_fields.items() if fold(heading) in _STATE_HEADINGS]
    if state_remarks and "state" not in rows.columns:
        rows = rows.with_columns(state=state_remarks[0])
    if rows.height:
        label = rows["source"][0]
        for column in sorted(code_columns, key=lambda column: column.name == "county"):  # it needs the state's code
            rows = rows.with_columns(read_codes(rows, column, label, context, known, wildcards=declared.rules))
    if COUNTY_NAME.name in rows.columns:
        _refuse_name_of_other_county(rows, context)
        rows = rows.drop(COUNTY_NAME.name)
    absent_fields = [make_field(column) for column in declared.columns if column.name not in rows.columns]
    return rows.with_columns(pl.lit(None, field.dtype).alias(field.name) for field in absent_fields)


def _refuse_name_of_other_county(rows: pl.DataFrame, context: JobContext | None) -> None:
    """Stop at a code that stands beside the name of another county of its state."""
    counties = Counties(context)
    code_and_name = ["county", COUNTY_NAME.name]
    distinct_rows = rows.drop_nulls(code_and_name).unique(code_and_name, maintain_order=True)
    for source, line, code, name in distinct_rows["source", "line", *code_and_name].rows():
        namesakes = counties.find_by_name(normalize_spaces(name)) + counties.find_by_name(f"{name} city")
        codes_in_state = [other for other in namesakes if other[:2] == code[:2]]
        if codes_in_state and code not in codes_in_state:
            raise InputError(f"{source}:{line}: {name} is county {codes_in_state[0]}, not {code}. Correct one of them.")
