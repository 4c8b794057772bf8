"""Renders a batch's locations as XML, a column at a time and from the leaves up."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import groupby

import polars as pl

from moves_etl import FIELDS, INVENTORY, Dataset
from moves_etl_eis.cers.element_map import Element, elements
from moves_etl_eis.components import CHILDREN, filled, keys, rows_of

# A parser would turn a bare carriage return into a line feed.
ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;"}


def render_locations(data: Dataset, version: str) -> bytes:
    """The Location elements, in order."""
    return _joined(_render(data, "locations", "Location", version, 1))


def render_places(data: Dataset, version: str) -> Iterator[tuple[str | None, str | None, bytes]]:
    """The same elements for each county, or for each tribe where there is no county."""
    locations = Dataset(data.shape, {"rows": _render(data, "locations", "Location", version, 1)}).table("rows", "tribe")
    places = locations.group_by("county", pl.when(pl.col("county").is_null()).then("tribe"), maintain_order=True)
    for (county, tribe), rows in places:
        yield county, tribe, _joined(rows)


def _joined(rendered: pl.DataFrame) -> bytes:
    text: bytes = rendered.select(_flat(rendered).str.join("").cast(pl.Binary)).item()
    return text


def _flat(rendered: pl.DataFrame) -> pl.Expr:
    return pl.col("xml") if rendered["xml"].dtype == pl.String else pl.col("xml").explode()


def _render(data: Dataset, table: str, name: str, version: str, depth: int) -> pl.DataFrame:
    """Each row's `xml`: a text, or with children a list of texts, so that no level copies those below it."""
    key, rows = keys(data, table), rows_of(data, table)
    held = [item for item in elements(table) if item.is_in(version)]
    # Siblings are put in order here; gathering them under their parent keeps that order.
    order = key if table in CHILDREN else [field for field in INVENTORY.tables[table].fields if filled(rows, field)]
    if order and (table in CHILDREN or not _in_order(rows, key, order[0])):
        rows = rows.sort(order, maintain_order=True)
    for item in held:
        if item.child and rows_of(data, item.child).height:
            children = _render(data, item.child, item.element, version, depth + 1)
            gathered = children.group_by(key).agg(_flat(children).alias(f"<{item.child}>"))
            rows = rows.join(gathered, key, how="left", nulls_equal=True, maintain_order="left")
    indent = " " * depth
    line_end = "\n" if CHILDREN.get(table) else ""
    opening = [pl.lit(f"{indent}<{name}>"), *_fields(rows, held), pl.lit(line_end)]
    inner = [pl.col(f"<{item.child}>").fill_null([]) for item in held if f"<{item.child}>" in rows.columns]
    closing = pl.lit(f"{indent if line_end else ''}</{name}>\n")
    if inner:
        xml = pl.concat_list(pl.concat_str(opening, ignore_nulls=True), *inner, closing)
    else:
        xml = pl.concat_str(*opening, closing, ignore_nulls=True)
    return rows.with_columns(xml=xml).select(*key, "xml")


def _in_order(rows: pl.DataFrame, key: list[str], field: str) -> bool:
    """Whether siblings stand together and rise in one field, which is quicker to see than to sort them."""
    opens = pl.any_horizontal(pl.col(key).ne_missing(pl.col(key).shift())) | (pl.int_range(pl.len()) == 0)
    marks = rows.select(opens=opens, rises=(pl.col(field) > pl.col(field).shift()).fill_null(False))
    return (marks["opens"] | marks["rises"]).all() and rows[key].filter(marks["opens"]).is_unique().all()


def _fields(rows: pl.DataFrame, held: Iterable[Element]) -> list[pl.Expr]:
    """The pieces of a row's own elements, which both schemas put before its children. A piece is null where absent."""
    pieces: list[pl.Expr] = []
    for group, items in groupby((item for item in held if item.field), lambda item: item.group):
        texts = {item: text for item in items if (text := _text(rows, item)) is not None}
        inner = []
        for item, text in texts.items():
            tagged = [pl.lit(f"<{item.element}>"), text, pl.lit(f"</{item.element}>")]
            always = item.field in rows.columns and not rows[item.field].has_nulls()
            inner += tagged if always else [pl.concat_str(tagged)]
        if group and inner:
            used = pl.when(pl.any_horizontal(text.is_not_null() for text in texts.values()))
            inner = [used.then(pl.lit(f"<{group}>")), *inner, used.then(pl.lit(f"</{group}>"))]
        pieces += inner
    return pieces


def _text(rows: pl.DataFrame, item: Element) -> pl.Expr | None:
    field, value = FIELDS[item.field], pl.col(item.field)
    texts = []
    if filled(rows, field.name):
        if field.kind == "number":
            texts.append(value.cast(pl.String).str.strip_suffix(".0"))
        elif field.kind == "integer":
            texts.append(value.cast(pl.String).str.zfill(4 if item.form == "year" else 0))
        else:
            texts.append(_escaped(rows[field.name]))
    if filled(rows, field.unparsed):
        texts.append(_escaped(rows[field.unparsed]))
    return pl.coalesce(texts) if texts else None


def _escaped(column: pl.Series) -> pl.Expr:
    text = pl.col(column.name)
    return text.str.replace_many(ESCAPES) if column.str.contains("[&<>\r]").any() else text
