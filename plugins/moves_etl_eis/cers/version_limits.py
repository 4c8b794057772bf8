"""Refuses what a version of CERS cannot hold. No waiver lifts this: the file would be invalid, or would lose data."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

import polars as pl

from moves_etl import FIELDS, Dataset, InputError
from moves_etl_eis.cers.element_map import Element, elements
from moves_etl_eis.components import CHILDREN, TABLES, disagreements, filled, keys, rows_of, whereabouts

NOT_XML = "[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]"
_LAST_YEAR = 9999


def refuse_unfit(data: Dataset, version: str) -> None:
    for table in TABLES:
        if table in CHILDREN and (found := disagreements(data, table)).height:
            row = found.row(0, named=True)
            raise InputError(
                f"{whereabouts(row)}: {row['field']} is both {row['earlier']!r} and {row['value']!r}, and a "
                "submission has room for one. Make the rows agree."
            )
        if (rows := rows_of(data, table)).is_empty():
            continue
        for item in elements(table):
            if item.child:
                _refuse_child(data, item, version)
            else:
                refuse_field(rows, item, version)


def _refuse_child(data: Dataset, item: Element, version: str) -> None:
    children = rows_of(data, item.child)
    if not item.is_in(version):
        _refuse(children, f"CERS {version} has no {item.element} (the table {item.child}). {_other_version(item)}")
    elif item.required:
        bare = rows_of(data, item.table).join(children, keys(data, item.table), how="anti", nulls_equal=True)
        _refuse(bare, f"the schema needs at least one {item.element} here. Add one, or remove the {item.table} row.")


def refuse_field(rows: pl.DataFrame, item: Element, version: str) -> None:
    """Stop at the first row whose field does not fit its element."""
    field = FIELDS[item.field]
    if filled(rows, field.unparsed):
        unread = rows.drop_nulls(field.unparsed)
        _refuse(unread, f"{unread[field.unparsed][0]!r} cannot be read as {field.name}. Correct it.")
    if item.required and item.is_in(version):
        group = [other.field for other in elements(item.table) if other.group == item.group]
        due = [pl.col(name).is_not_null() for name in group if filled(rows, name)] if item.group else [pl.lit(True)]
        absent = pl.col(field.name).is_null() if field.name in rows.columns else pl.lit(True)
        if due:
            message = f"the schema needs {item.element} ({field.name}). Give it a value."
            _refuse(rows.filter(pl.any_horizontal(due) & absent), message)
    if not filled(rows, field.name):
        return
    if not item.is_in(version):
        message = f"CERS {version} has no {item.element} (the field {field.name}). {_other_version(item)}"
        _refuse(rows.drop_nulls(field.name), message)
    for unfit, problem in chain(_by_kind(field.name), _by_form(item, version)):
        if (found := rows.filter(unfit)).height:
            value = found[field.name][0]
            if field.dtype == pl.String and (character := found[field.name].str.extract(NOT_XML, 0)[0]):
                problem = problem.format(character=f"U+{ord(character):04X}")
            _refuse(found, f"{field.name} {repr(value)[:80]} {problem}")


def _by_kind(name: str) -> Iterator[tuple[pl.Expr, str]]:
    if FIELDS[name].kind == "number":
        yield ~pl.col(name).is_finite(), "is not a finite number. Correct it."
    elif FIELDS[name].kind != "integer":
        yield pl.col(name).str.contains(NOT_XML), "holds the character {character}, which XML cannot. Remove it."


def _by_form(item: Element, version: str) -> Iterator[tuple[pl.Expr, str]]:
    value = pl.col(item.field)
    if item.form == "year":
        yield ~value.is_between(1, _LAST_YEAR), "is not a year. Give four digits."
    elif item.form == "date":
        written = value.str.contains(r"^[1-9][0-9]{3}-[0-9]{2}-[0-9]{2}(Z|[+-](0[0-9]|1[0-3]):[0-5][0-9])?$")
        real = value.str.head(10).str.to_date("%Y-%m-%d", strict=False).is_not_null()
        yield value.is_not_null() & ~(written & real), "is not a date. Write it as YYYY-MM-DD."
    elif item.form == "percent" and version == "1.2":
        fits = value.is_between(0, 100) & value.cast(pl.String).str.contains(r"^-?[0-9]+\.[0-9]$")
        yield ~fits, "does not fit CERS 1.2, which takes 0 to 100 with one decimal. Round it, or write CERS 2.0."


def _other_version(item: Element) -> str:
    return (
        f"Pass --cers-version {item.only}, which can hold it, "
        f"or leave it out with --set eis.drop={item.group or item.field or item.child}."
    )


def _refuse(rows: pl.DataFrame, problem: str) -> None:
    if rows.height:
        raise InputError(f"{whereabouts(rows.row(0, named=True))}: {problem}")
