"""Gathers the texts that the walker finds, and turns them into the inventory's tables."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import polars as pl

from moves_etl import FIELDS, INVENTORY
from moves_etl_eis.cers.reading.grammar import Kind
from moves_etl_eis.components import ensure_columns

XML_SPACE = " \t\r\n"
TIME_ZONE = "(?:Z|[+-](?:0[0-9]|1[0-4]):[0-5][0-9])?"  # which the schema allows after a year or a date
_KEY_FIELDS = INVENTORY.tables["periods"].key


class Component:
    """An element that holds others, as far as it has been read.

    `texts` has its fields, and `last_position` is the slot of its latest child. `unfinished_child` is one that the
    parser has not reached the end of. `copy_counts` numbers the children that have the same codes.
    """

    __slots__ = (
        "copy_counts", "key", "kind", "last_position", "line", "parent", "seen_slots", "texts", "unfinished_child",
    )  # fmt: skip

    def __init__(self, kind: Kind, parent: Component | None, line: int) -> None:
        self.kind, self.parent, self.line = kind, parent, line
        self.texts: list[str | None] = parent.texts if parent and kind.is_group else [None] * len(kind.fields)
        self.last_position = -1
        self.seen_slots = 0  # a bit for the position of each child that has children
        self.unfinished_child: Component | None = None
        self.key: dict[str, Any] | None = None
        self.copy_counts: dict[tuple[tuple[str, str], ...], int] | None = None


class FinishedRows:
    """The components that have been finished since the last batch."""

    def __init__(self, source: str) -> None:
        self._source = source
        self.by_kind: defaultdict[Kind, list[Component]] = defaultdict(list)

    def take_tables(self) -> dict[str, pl.DataFrame]:
        by_kind, self.by_kind = self.by_kind, defaultdict(list)
        # Keys are settled in the file's order, so that the first of several copies is the one without a number.
        for kind, components in by_kind.items():
            if kind.copy_field:
                for component in components:
                    _settle_key(component)
        return {kind.table: self.build_table(components) for kind, components in by_kind.items()}

    def build_table(self, components: list[Component]) -> pl.DataFrame:
        """The rows of components that are all of one kind."""
        kind = components[0].kind
        columns = _build_key_columns(components)
        texts_by_column = zip(*[component.texts for component in components], strict=True)
        for field, texts in zip(kind.fields, texts_by_column, strict=True):
            is_in_key = kind.copy_field and field in _KEY_FIELDS
            if any(texts) and not is_in_key:
                columns += _parse_column(field, texts)
        lines = pl.Series("line", [component.line for component in components], pl.Int64)
        table = pl.DataFrame([*columns, lines]).with_columns(source=pl.lit(self._source))
        return ensure_columns(table, *INVENTORY.tables[kind.table].required)


def _build_key_columns(components: list[Component]) -> list[pl.Series]:
    """A location, process or period has a key of its own, and any other component its parent's.

    Many rows share a key, so each key is put in a column once and then gathered.
    """
    has_own_key = bool(components[0].kind.copy_field)
    owners = components if has_own_key else [component.parent for component in components]
    numbers_by_owner: dict[Component | None, int] = {}
    owner_numbers = pl.Series([numbers_by_owner.setdefault(owner, len(numbers_by_owner)) for owner in owners])
    keys = [_settle_key(owner) for owner in numbers_by_owner]
    used_fields = set().union(*keys)
    return [
        pl.Series(field, [key.get(field) for key in keys], FIELDS[field].dtype).gather(owner_numbers)
        for field in _KEY_FIELDS
        if field in used_fields
    ]


def _settle_key(component: Component | None) -> dict[str, Any]:
    """The codes that a component's children inherit. They are fixed when first asked for."""
    if component is None or component.parent is None:
        return {}
    if component.key is None:
        key = _settle_key(component.parent)
        if component.kind.copy_field:
            key = key | _read_own_codes(component, component.parent)
        component.key = key
    return component.key


def _read_own_codes(component: Component, parent: Component) -> dict[str, Any]:
    """The component's part of the key, with its number if an earlier sibling has the same codes."""
    kind = component.kind
    codes: dict[str, Any] = {}
    for column in kind.key_columns:
        text = component.texts[column]
        if text and text.strip(XML_SPACE):
            codes[kind.fields[column]] = text
    if parent.copy_counts is None:
        parent.copy_counts = {}
    identity = tuple(codes.items())
    earlier_copies = parent.copy_counts.get(identity, 0)
    parent.copy_counts[identity] = earlier_copies + 1
    if earlier_copies:
        codes[kind.copy_field] = earlier_copies
    return codes


def _parse_column(name: str, texts: Sequence[str | None]) -> list[pl.Series]:
    """A field's column and, where some text cannot be read, its unparsed column. An empty element is null."""
    field = FIELDS[name]
    as_written = pl.Series(name, texts, pl.String)
    stripped = as_written if field.kind == "text" else as_written.str.strip_chars(XML_SPACE)
    is_blank = (stripped == "").fill_null(False)
    if is_blank.any():
        as_written, stripped = as_written.set(is_blank, None), stripped.set(is_blank, None)
    if field.kind in ("text", "code"):
        return [as_written]
    values = _parse_values(stripped, field.kind)
    if values.null_count() == stripped.null_count():
        return [values]
    return [values, stripped.set(values.is_not_null(), None).alias(field.unparsed)]


def _parse_values(texts: pl.Series, kind: str) -> pl.Series:
    """Numbers, integers or dates, with null for what cannot be read. A date stays text."""
    if kind == "number":
        return texts.cast(pl.Float64, strict=False)
    if kind == "integer":
        return texts.str.extract(f"^([+-]?[0-9]+){TIME_ZONE}$").cast(pl.Int64, strict=False)
    days = texts.str.extract(f"^([0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}){TIME_ZONE}$").str.to_date("%Y-%m-%d", strict=False)
    return texts.set(days.is_null(), None)
