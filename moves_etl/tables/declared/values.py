"""Turns the cells of a declared table into its values: percentages, units from headings, and codes."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import attrs
import polars as pl

from moves_etl.domain.fields import Field, fold
from moves_etl.domain.wording import name_place
from moves_etl.errors import InputError
from moves_etl.tables.cell_parsing import fix_for
from moves_etl.tables.declared import rows as checks
from moves_etl.tables.declared.codes import Counties, evened, read_codes
from moves_etl.tables.declared.declaration import DeclaredTable, field_of
from moves_etl.tables.declared.headings import COUNTY_NAME, Heading
from moves_etl.tables.job import JobContext
from moves_etl.tables.table import Table

Known = Mapping[str, Collection[str]]
_STATE_HEADINGS = ("state", "st", "statename", "statefips", "statecode", "stateabbr")
_PERCENT_CELL = r"^\s*([0-9]*[.,]?[0-9]+)\s*%$"


def with_values(rows: pl.DataFrame, heading: Heading, table: Table) -> pl.DataFrame:
    """With the percent signs of a column read, and none of its cells unreadable or out of its scale."""
    field, scale = heading.field, heading.column.scale
    value, is_signed = pl.col(field.name), pl.lit(heading.is_percent)
    if field.unparsed in rows.columns and scale in ("percent", "fraction"):
        percent = pl.col(field.unparsed).str.extract(_PERCENT_CELL).str.replace(",", ".").cast(pl.Float64)
        rows = rows.with_columns(
            value.fill_null(percent), pl.when(percent.is_null()).then(field.unparsed), signed=percent
        )
        is_signed |= pl.col("signed").is_not_null()
    if field.unparsed in rows.columns and (wrong := rows.drop_nulls(field.unparsed)).height:
        text = wrong[field.unparsed][0]
        place = name_place(table.label, wrong["line"][0], table.letters({heading.text: field}).get(field.name))
        raise InputError(f"{place}: {text[:80]!r} cannot be read as {field.name}. {fix_for(text, field)}")
    if scale == "fraction":
        rows = rows.with_columns(pl.when(is_signed).then(value / 100).otherwise(value))
    if scale:
        checks.refuse_out_of_scale(rows, attrs.evolve(heading.column, name=field.name), is_signed)
    return rows.drop(field.unparsed, "signed", strict=False)


def unpivoted(rows: pl.DataFrame, headings: Sequence[Heading], declared: DeclaredTable) -> pl.DataFrame:
    """One row for each filled cell of the columns that are headed by a code, such as a pollutant."""
    if not (across := [heading for heading in headings if heading.code]):
        return rows
    coded = next(column.name for column in declared.columns if column.across)
    parts = []
    for heading in across:
        own = rows.drop_nulls(heading.field.name).with_columns(
            pl.col(heading.field.name).alias(heading.column.name), pl.lit(heading.code).alias(coded)
        )
        parts.append(with_heading_units(own, [attrs.evolve(heading, code=None)]))
    return pl.concat(parts, how="diagonal").drop(h.field.name for h in across).sort("line", maintain_order=True)


def with_heading_units(rows: pl.DataFrame, headings: Sequence[Heading]) -> pl.DataFrame:
    for heading in headings:
        if heading.unit and (name := heading.column.unit) and not heading.code:
            if name in rows.columns and (units := rows[name].drop_nulls().unique(maintain_order=True)).len():
                differs = pl.col(name).is_in([unit for unit in units if fold(unit) != fold(heading.unit)])
                checks.refuse(rows, differs, "the unit in the row is not that in the heading. Correct one.")
            rows = rows.with_columns(pl.lit(heading.unit).alias(name))
    return rows


def with_codes(
    rows: pl.DataFrame, declared: DeclaredTable, others: Mapping[str, Field], context: JobContext | None, known: Known
) -> pl.DataFrame:
    """With every declared column. A column of states that is only a remark still says where a county's name is."""
    absent = [column for column in declared.columns if column.name not in rows.columns]
    states = [field.name for heading, field in others.items() if fold(heading) in _STATE_HEADINGS]
    if states and "state" not in rows.columns:
        rows = rows.with_columns(state=states[0])
    for column in sorted(declared.columns, key=lambda column: column.name == "county"):
        if column not in absent and (column.kind == "code" or column.parse) and rows.height:
            label = rows["source"][0]
            rows = rows.with_columns(read_codes(rows, column, label, context, known, wildcards=declared.rules))
    if COUNTY_NAME.name in rows.columns:
        _refuse_other_names(rows, context)
    return rows.with_columns(
        pl.lit(None, field_of(column).dtype).alias(column.name) for column in absent if column.name not in rows.columns
    ).drop(COUNTY_NAME.name, strict=False)


def _refuse_other_names(rows: pl.DataFrame, context: JobContext | None) -> None:
    """Stop at a code that stands beside the name of another county of its state."""
    counties, key = Counties(context), ["county", COUNTY_NAME.name]
    for source, line, code, name in (
        rows.drop_nulls(key).unique(key, maintain_order=True)["source", "line", *key].rows()
    ):
        named = [
            other for other in counties.named(evened(name)) + counties.named(f"{name} city") if other[:2] == code[:2]
        ]
        if named and code not in named:
            raise InputError(f"{source}:{line}: {name} is county {named[0]}, not {code}. Correct one of them.")
