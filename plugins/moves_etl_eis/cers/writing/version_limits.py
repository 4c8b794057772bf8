"""Refuses what a version of CERS cannot hold. No waiver lifts this: the file would be invalid, or would lose data."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl

from moves_etl import FIELDS, Dataset, InputError
from moves_etl.tables.submission.envelope import LAST_YEAR, NOT_XML, Header
from moves_etl_eis.cers.element_map import Element, list_elements
from moves_etl_eis.components import CHILDREN, TABLES, component_rows, find_conflicts, has_values, key_columns
from moves_etl_eis.header import settle_year
from moves_etl_eis.joins import drop_matching
from moves_etl_eis.wording import describe_row

_DATE = r"^[1-9][0-9]{3}-[0-9]{2}-[0-9]{2}(Z|[+-](0[0-9]|1[0-3]):[0-5][0-9])?$"
_ONE_DECIMAL = r"^-?[0-9]+\.[0-9]$"


def refuse_unfit_header(header: Header, version: str) -> None:
    """The envelope sees to the other fields. Only this one comes from a source, and has a form."""
    if header.creation_date is not None:
        (element,) = [element for element in list_elements("header") if element.field == "creation_date"]
        row = pl.DataFrame({"source": ["The header"], "creation_date": [header.creation_date]})
        _refuse_unfit_field(row, element, version)


def refuse_unfit_batch(data: Dataset, year: int, version: str) -> None:
    settle_year(data, year)  # which stops at a row of another year
    for table in TABLES:
        if table in CHILDREN:
            _refuse_conflicts(data, table)
        rows = component_rows(data, table)
        if rows.is_empty():
            continue
        for element in list_elements(table):
            if element.child:
                _refuse_unfit_children(data, element, version)
            else:
                _refuse_unfit_field(rows, element, version)


def _refuse_conflicts(data: Dataset, table: str) -> None:
    conflicts = find_conflicts(data, table)
    if conflicts.height:
        row = conflicts.row(0, named=True)
        raise InputError(
            f"{describe_row(row)}: {row['field']} is both {row['earlier']!r} and {row['value']!r}, and a "
            "submission has room for one. Make the rows agree."
        )


def _refuse_unfit_children(data: Dataset, element: Element, version: str) -> None:
    children = component_rows(data, element.child)
    if not element.is_in(version):
        problem = f"CERS {version} has no {element.name} (the table {element.child})."
        _refuse_any(children, f"{problem} {_advise_other_version(element)}")
    elif element.required:
        childless = drop_matching(component_rows(data, element.table), children, key_columns(data, element.table))
        problem = f"the schema needs at least one {element.name} here. Add one, or remove the {element.table} row."
        _refuse_any(childless, problem)


def _refuse_unfit_field(rows: pl.DataFrame, element: Element, version: str) -> None:
    field = FIELDS[element.field]
    if has_values(rows, field.unparsed):
        unreadable = rows.drop_nulls(field.unparsed)
        _refuse_any(unreadable, f"{unreadable[field.unparsed][0]!r} cannot be read as {field.name}. Correct it.")
    if element.required and element.is_in(version):
        _refuse_missing_values(rows, element)
    if not has_values(rows, field.name):
        return
    if not element.is_in(version):
        problem = f"CERS {version} has no {element.name} (the field {field.name})."
        _refuse_any(rows.drop_nulls(field.name), f"{problem} {_advise_other_version(element)}")
    if field.dtype == pl.String:
        _refuse_unwritable_characters(rows, field.name)
    for is_unfit, problem in _list_limits(element, version):
        _refuse_value(rows.filter(is_unfit), field.name, problem)


def _refuse_missing_values(rows: pl.DataFrame, element: Element) -> None:
    """An element of a group is required only in the rows that have another element of that group."""
    if element.group:
        group_fields = [other.field for other in list_elements(element.table) if other.group == element.group]
        used_fields = [field for field in group_fields if has_values(rows, field)]
        if not used_fields:
            return
        rows = rows.filter(pl.any_horizontal(pl.col(used_fields).is_not_null()))
    if element.field in rows.columns:
        rows = rows.filter(pl.col(element.field).is_null())
    _refuse_any(rows, f"the schema needs {element.name} ({element.field}). Give it a value.")


def _refuse_unwritable_characters(rows: pl.DataFrame, field: str) -> None:
    unwritable = rows.filter(pl.col(field).str.contains(NOT_XML))
    if unwritable.height:
        character = unwritable[field].str.extract(NOT_XML, 0)[0]
        _refuse_value(unwritable, field, f"holds the character U+{ord(character):04X}, which XML cannot. Remove it.")


def _list_limits(element: Element, version: str) -> Iterator[tuple[pl.Expr, str]]:
    """For each limit of the schema on an element's value: whether a row breaks it, and the words for that."""
    value = pl.col(element.field)
    if FIELDS[element.field].kind == "number":
        yield ~value.is_finite(), "is not a finite number. Correct it."
    if element.form == "year":
        yield ~value.is_between(1, LAST_YEAR), "is not a year. Give four digits."
    elif element.form == "date":
        is_real_day = value.str.head(10).str.to_date("%Y-%m-%d", strict=False).is_not_null()
        is_date = value.str.contains(_DATE) & is_real_day
        yield value.is_not_null() & ~is_date, "is not a date. Write it as YYYY-MM-DD."
    elif element.form == "percent" and version == "1.2":
        fits = value.is_between(0, 100) & value.cast(pl.String).str.contains(_ONE_DECIMAL)
        yield ~fits, "does not fit CERS 1.2, which takes 0 to 100 with one decimal. Round it, or write CERS 2.0."


def _advise_other_version(element: Element) -> str:
    return (
        f"Pass --cers-version {element.only_version}, which can hold it, "
        f"or leave it out with --set eis.drop={element.group or element.field or element.child}."
    )


def _refuse_value(rows: pl.DataFrame, field: str, problem: str) -> None:
    if rows.height:
        _refuse_any(rows, f"{field} {rows[field][0]!r:.80} {problem}")


def _refuse_any(rows: pl.DataFrame, problem: str) -> None:
    if rows.height:
        raise InputError(f"{describe_row(rows.row(0, named=True))}: {problem}")
