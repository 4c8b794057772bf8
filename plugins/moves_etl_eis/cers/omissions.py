"""Leaves out the fields and tables that a user names, so that data can pass to a version of CERS that lacks them."""

from __future__ import annotations

from collections.abc import Iterable

import attrs

from moves_etl import FIELDS, INVENTORY, Context, Dataset, InputError
from moves_etl_eis.cers.element_map import Element, elements
from moves_etl_eis.components import CHILDREN, TABLES, filled

_BACKBONE = ("locations", "processes", "periods", "emissions")


def omit(data: Dataset, names: Iterable[str], context: Context) -> Dataset:
    """The batch without what the names stand for. Each is a field, a table or an element."""
    tables = dict(data.tables)
    for name in names:
        for item in _named(name):
            if item.child:
                gone = [tables.pop(table) for table in (item.child, *CHILDREN.get(item.child, ())) if table in tables]
                lost = any(rows.height for rows in gone)
            else:
                rows, columns = tables.get(item.table), (item.field, FIELDS[item.field].unparsed)
                if rows is None:
                    continue
                lost = any(filled(rows, column) for column in columns)
                tables[item.table] = rows.drop(columns, strict=False)
            if lost:
                context.notice(
                    f"Left out of the submission, as eis.drop asks: {item.element} ({item.field or item.child})."
                )
    return attrs.evolve(data, tables=tables)


def _named(name: str) -> list[Element]:
    items = [item for table in TABLES for item in elements(table)]
    found = [item for item in items if name.casefold() in map(str.casefold, filter(None, _names(item)))]
    if not found:
        raise InputError(f"eis.drop: no field, table or element of a location is named {name!r}. Check its spelling.")
    for item in found:
        if (
            item.child in _BACKBONE
            or item.field in INVENTORY.tables[item.table].key
            or (item.required and not item.group)
        ):
            raise InputError(
                f"eis.drop: {name} cannot be left out, as it is required or tells records apart. "
                "Name an optional field, or a whole table such as regulations."
            )
    return found


def _names(item: Element) -> tuple[str, ...]:
    return item.field, item.child, item.element, item.group
