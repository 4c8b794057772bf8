"""Renders a batch's locations as XML, a column at a time and from the leaves up."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import groupby

import polars as pl

from moves_etl import FIELDS, INVENTORY, Dataset
from moves_etl.tables.submission.envelope import ESCAPES
from moves_etl_eis.cers.element_map import Element, list_elements
from moves_etl_eis.components import CHILDREN, component_rows, ensure_columns, has_values, key_columns
from moves_etl_eis.joins import left_join


def render_locations(data: Dataset, version: str) -> bytes:
    """The Location elements, in order."""
    return _join_xml(_render_table(data, "locations", "Location", version, depth=1))


def render_each_area(data: Dataset, version: str) -> Iterator[tuple[str | None, str | None, bytes]]:
    """The same elements for each county, or for each tribe where there is no county, after those two codes."""
    locations = ensure_columns(_render_table(data, "locations", "Location", version, depth=1), "tribe")
    areas = locations.group_by("county", pl.when(pl.col("county").is_null()).then("tribe"), maintain_order=True)
    for (county, tribe), rows in areas:
        yield county, tribe, _join_xml(rows)


def _join_xml(rendered: pl.DataFrame) -> bytes:
    xml: bytes = rendered.select(_flatten_xml(rendered).str.join("").cast(pl.Binary)).item()
    return xml


def _flatten_xml(rendered: pl.DataFrame) -> pl.Expr:
    return pl.col("xml") if rendered["xml"].dtype == pl.String else pl.col("xml").explode()


def _render_table(data: Dataset, table: str, name: str, version: str, depth: int) -> pl.DataFrame:
    """Each row's key and `xml`: a text, or with children a list of texts, so that no level copies those below it."""
    key = key_columns(data, table)
    elements = [element for element in list_elements(table) if element.is_in(version)]
    rows = _sort_siblings(component_rows(data, table), table, key)
    children_xml = []
    for element in elements:
        if element.child and component_rows(data, element.child).height:
            children = _render_table(data, element.child, element.name, version, depth + 1)
            column = f"<{element.child}>"
            rows = left_join(rows, children.group_by(key).agg(_flatten_xml(children).alias(column)), key)
            children_xml.append(pl.col(column).fill_null([]))
    indent = " " * depth
    opening = [pl.lit(f"{indent}<{name}>"), *_render_fields(rows, elements)]
    closing = pl.lit(f"</{name}>\n")
    if CHILDREN.get(table):  # a parent's closing tag has a line of its own
        opening.append(pl.lit("\n"))
        closing = pl.lit(f"{indent}</{name}>\n")
    if children_xml:
        xml = pl.concat_list(pl.concat_str(opening, ignore_nulls=True), *children_xml, closing)
    else:
        xml = pl.concat_str(*opening, closing, ignore_nulls=True)
    return rows.with_columns(xml=xml).select(*key, "xml")


def _sort_siblings(rows: pl.DataFrame, table: str, key: list[str]) -> pl.DataFrame:
    """Sort parents by their key, and other rows by their fields. Gathering them under a parent keeps the order."""
    if table in CHILDREN:
        return rows.sort(key, maintain_order=True)
    fields = [field for field in INVENTORY.tables[table].fields if has_values(rows, field)]
    if not fields or _are_siblings_sorted(rows, key, fields[0]):
        return rows
    return rows.sort(fields, maintain_order=True)


def _are_siblings_sorted(rows: pl.DataFrame, key: list[str], field: str) -> bool:
    """Whether siblings stand together and rise in one field, which is quicker to see than to sort them."""
    has_new_key = pl.any_horizontal(pl.col(key).ne_missing(pl.col(key).shift()))
    is_first_row = pl.int_range(pl.len()) == 0
    rises = (pl.col(field) > pl.col(field).shift()).fill_null(False)
    marks = rows.select(starts_group=has_new_key | is_first_row, rises=rises)
    if not (marks["starts_group"] | marks["rises"]).all():
        return False
    return rows[key].filter(marks["starts_group"]).is_unique().all()


def _render_fields(rows: pl.DataFrame, elements: Iterable[Element]) -> list[pl.Expr]:
    """The pieces of a row's own elements, which both schemas put before its children. A piece is null where absent."""
    pieces: list[pl.Expr] = []
    field_elements = [element for element in elements if element.field]
    for group, members in groupby(field_elements, lambda element: element.group):
        pieces += _render_group(rows, group, members)
    return pieces


def _render_group(rows: pl.DataFrame, group: str, elements: Iterable[Element]) -> list[pl.Expr]:
    """The pieces of neighboring elements, inside the element `group` if they have one."""
    pieces: list[pl.Expr] = []
    texts = []
    for element in elements:
        text = _render_text(rows, element)
        if text is None:
            continue
        texts.append(text)
        tagged = [pl.lit(f"<{element.name}>"), text, pl.lit(f"</{element.name}>")]
        if element.field in rows.columns and not rows[element.field].has_nulls():
            pieces += tagged
        else:
            pieces.append(pl.concat_str(tagged))  # null, with its tags, where the text is
    if not group or not pieces:
        return pieces
    if_used = pl.when(pl.any_horizontal(text.is_not_null() for text in texts))
    return [if_used.then(pl.lit(f"<{group}>")), *pieces, if_used.then(pl.lit(f"</{group}>"))]


def _render_text(rows: pl.DataFrame, element: Element) -> pl.Expr | None:
    """Each row's text for an element, or None if no row has any."""
    field, value = FIELDS[element.field], pl.col(element.field)
    texts = []
    if has_values(rows, field.name):
        if field.kind == "number":
            texts.append(value.cast(pl.String).str.strip_suffix(".0"))
        elif field.kind == "integer":
            texts.append(value.cast(pl.String).str.zfill(4 if element.form == "year" else 0))
        else:
            texts.append(_escape_text(rows[field.name]))
    if has_values(rows, field.unparsed):
        texts.append(_escape_text(rows[field.unparsed]))
    return pl.coalesce(texts) if texts else None


def _escape_text(column: pl.Series) -> pl.Expr:
    text = pl.col(column.name)
    return text.str.replace_many(ESCAPES) if column.str.contains("[&<>\r]").any() else text
