"""Leaves out the fields and tables that a user names, so that data can pass to a version of CERS that lacks them."""

from __future__ import annotations

from collections.abc import Iterable

import attrs

from moves_etl import FIELDS, INVENTORY, Context, Dataset, InputError
from moves_etl_eis.cers.element_map import Element, list_elements
from moves_etl_eis.components import CHILDREN, TABLES, has_cells

_ESSENTIAL_TABLES = ("locations", "processes", "periods", "emissions")


def omit_named(data: Dataset, names: Iterable[str], context: Context) -> Dataset:
    """The batch without what the names stand for. Each is a field, a table or an element."""
    tables = dict(data.tables)
    for name in names:
        for element in _find_elements(name):
            had_values = False
            if element.child:
                removed_tables = {element.child, *CHILDREN.get(element.child, ())} & tables.keys()
                had_values = any(tables[table].height for table in removed_tables)
                tables = {table: rows for table, rows in tables.items() if table not in removed_tables}
            elif element.table in tables:
                rows = tables[element.table]
                had_values = has_cells(rows, element.field)
                tables[element.table] = rows.drop(element.field, FIELDS[element.field].unparsed, strict=False)
            if had_values:
                our_name = element.field or element.child
                context.notice(f"Left out of the submission, as eis.drop asks: {element.name} ({our_name}).")
    return attrs.evolve(data, tables=tables)


def _find_elements(name: str) -> list[Element]:
    elements = [element for table in TABLES for element in list_elements(table) if _is_named(element, name)]
    if not elements:
        raise InputError(f"eis.drop: no field, table or element of a location is named {name!r}. Check its spelling.")
    if any(map(_is_essential, elements)):
        raise InputError(
            f"eis.drop: {name} cannot be left out, as it is required or tells records apart. "
            "Name an optional field, or a whole table such as regulations."
        )
    return elements


def _is_named(element: Element, name: str) -> bool:
    spellings = (element.field, element.child, element.name, element.group)
    return any(spelling and spelling.casefold() == name.casefold() for spelling in spellings)


def _is_essential(element: Element) -> bool:
    is_key = element.field in INVENTORY.tables[element.table].key
    is_always_required = element.required and not element.group
    return element.child in _ESSENTIAL_TABLES or is_key or is_always_required
