"""Gathers the texts that the reader finds, and turns them into the inventory's tables."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import polars as pl

from moves_etl import FIELDS, INVENTORY
from moves_etl_eis.cers.grammar import Kind

SPACE = " \t\r\n"
ZONE = "(?:Z|[+-](?:0[0-9]|1[0-4]):[0-5][0-9])?"
_KEYS = INVENTORY.tables["periods"].key


class Component:
    """An element that is being read: the `texts` of its fields, and how far its children have come."""

    __slots__ = ("copies", "key", "kind", "line", "open", "parent", "position", "seen", "texts")

    def __init__(self, kind: Kind, parent: Component | None, line: int) -> None:
        self.kind, self.parent, self.line = kind, parent, line
        self.texts: list[str | None] = parent.texts if parent and kind.wraps else [None] * len(kind.fields)
        self.position = -1
        self.seen = 0  # a bit for the position of each child that has children
        self.open: Component | None = None
        self.key: dict[str, Any] | None = None
        self.copies: dict[tuple[str | None, ...], int] | None = None


class Rows:
    """The finished components since the last batch."""

    def __init__(self, source: str) -> None:
        self._source = source
        self.waiting: defaultdict[Kind, list[Component]] = defaultdict(list)

    def take(self) -> dict[str, pl.DataFrame]:
        waiting, self.waiting = self.waiting, defaultdict(list)
        # Keys are settled in the file's order, so that the first of several copies is the one without a number.
        for kind, components in waiting.items():
            for component in components if kind.copy else ():
                _key(component)
        return {kind.table: self.table(components) for kind, components in waiting.items()}

    def table(self, components: list[Component]) -> pl.DataFrame:
        kind = components[0].kind
        owners: dict[Any, int] = {}
        places = pl.Series([owners.setdefault(c if kind.copy else c.parent, len(owners)) for c in components])
        keys = [_key(owner) for owner in owners]
        used = set().union(*keys)
        columns = [
            pl.Series(name, [key.get(name) for key in keys], FIELDS[name].dtype).gather(places)
            for name in _KEYS
            if name in used
        ]
        for field, texts in zip(kind.fields, zip(*[c.texts for c in components], strict=True), strict=True):
            if any(texts) and not (kind.copy and field in _KEYS):
                columns += _typed(field, texts)
        lines = pl.Series("line", [c.line for c in components], pl.Int64)
        table = pl.DataFrame([*columns, lines]).with_columns(source=pl.lit(self._source))
        absent = (name for name in INVENTORY.tables[kind.table].required if name not in table.columns)
        return table.with_columns(pl.lit(None, FIELDS[name].dtype).alias(name) for name in absent)


def _key(component: Component | None) -> dict[str, Any]:
    """The values that place a component's children. They are settled when first asked for."""
    if component is None or component.parent is None:
        return {}
    if component.key is None:
        kind, parent = component.kind, component.parent
        key = _key(parent)
        if kind.copy:
            texts = (component.texts[column] for column in kind.key)
            own = tuple(text if text and text.strip(SPACE) else None for text in texts)
            key = key | {kind.fields[column]: text for column, text in zip(kind.key, own, strict=True) if text}
            copies = parent.copies = parent.copies or {}
            copies[own] = copies.get(own, -1) + 1
            if copies[own]:
                key[kind.copy] = copies[own]
        component.key = key
    return component.key


def _typed(name: str, texts: Sequence[str | None]) -> list[pl.Series]:
    """A field's column and, where some text cannot be read, its unparsed column. An empty element is null."""
    field, written = FIELDS[name], pl.Series(name, texts, pl.String)
    bare = written if field.kind == "text" else written.str.strip_chars(SPACE)
    if (blank := (bare == "").fill_null(False)).any():
        written, bare = written.set(blank, None), bare.set(blank, None)
    if field.kind in ("text", "code"):
        return [written]
    if field.kind == "number":
        values = bare.cast(pl.Float64, strict=False)
    elif field.kind == "integer":
        values = bare.str.extract(f"^([+-]?[0-9]+){ZONE}$").cast(pl.Int64, strict=False)
    else:
        day = bare.str.extract(f"^([0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}){ZONE}$").str.to_date("%Y-%m-%d", strict=False)
        values = bare.set(day.is_null(), None)
    if values.null_count() == bare.null_count():
        return [values]
    return [values, bare.set(values.is_not_null(), None).alias(field.unparsed)]
