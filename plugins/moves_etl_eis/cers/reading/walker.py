"""Walks an XML tree while it is parsed: takes the values of what is finished, notes what is misplaced, and frees it."""

from __future__ import annotations

import math
import re
from datetime import date
from difflib import get_close_matches
from functools import lru_cache

from moves_etl import Context, InputError
from moves_etl.tables.submission.envelope import (
    CERS_NAMESPACES,
    HEADER_NAMESPACE,
    find_cers_version,
    local_name,
    split_tag,
)
from moves_etl_eis.cers.reading.exchange_header import ExchangeHeader, other_category_error
from moves_etl_eis.cers.reading.grammar import (
    Kind,
    Slot,
    build_cers_kind,
    build_document_kind,
    list_parents_by_name,
    make_tag,
)
from moves_etl_eis.cers.reading.parsing import Node, find_line
from moves_etl_eis.cers.reading.problems import Problems, quote
from moves_etl_eis.cers.reading.rows import TIME_ZONE, XML_SPACE, Component, FinishedRows

_SCHEMA_INSTANCE = "{http://www.w3.org/2001/XMLSchema-instance}"  # the namespace of attributes like schemaLocation
_SIGNATURE = "{http://www.w3.org/2000/09/xmldsig#}Signature"
_NOT_COUNTY_LEVEL = ("ReleasePointApportionment", "QualityFinding")
_FORM_WORDS = {"year": "a year of four digits", "date": "a date like 2023-12-31", "number": "a number"}
_LONGEST_NAME = 100
# The kind of an unfinished element that is not read, so that it is reported only once.
_SKIPPED = Kind("", "", {})


class TreeWalker:
    def __init__(self, problems: Problems, context: Context) -> None:
        self.rows = FinishedRows(problems.source)
        self.exchange_header = ExchangeHeader(problems, context)
        self.cers: Component | None = None
        self.root: Component | None = None
        self._report, self._source = problems.add, problems.source

    def advance(self, root: Node, finished: bool) -> None:
        """Read what the parser has added to the tree since the last call."""
        self.root = self.root or self._open_root(root)
        self._read_children(root, self.root, finished)

    def _open_root(self, node: Node) -> Component:
        namespace, name = split_tag(node.tag)
        if name == "CERS":
            return self._open_cers(node)
        if name != "Document":
            raise InputError(
                f"{self._source}: the root is {name}, not Document or CERS. Check that it is a submission."
            )
        if namespace != HEADER_NAMESPACE:
            self._report_namespace(node, HEADER_NAMESPACE)
        self.exchange_header.check_id(node.get("id"), find_line(node))
        return Component(build_document_kind(namespace), None, find_line(node))

    def _open_cers(self, node: Node) -> Component:
        namespace, _ = split_tag(node.tag)
        if find_cers_version(namespace) is None:
            self._report_namespace(node, " or ".join(CERS_NAMESPACES.values()))
        self.cers = Component(build_cers_kind(namespace), None, find_line(node))
        return self.cers

    def _read_children(self, node: Node, component: Component, finished: bool) -> None:
        """Every element passes through this loop, so the usual case, a plain text in its place, makes no call."""
        slots, texts = component.kind.slots, component.texts
        finished_children = node if finished else list(node)[:-1]
        for child in finished_children:
            slot = slots.get(child.tag)
            if slot and slot.is_plain and slot.position > component.last_position and not (len(child) or child.keys()):
                component.last_position = slot.position
                texts[slot.column] = child.text or ""
            else:
                inner = component.unfinished_child or self._open_child(child, slot, component)
                component.unfinished_child = None
                if inner and inner.kind is not _SKIPPED:
                    self._read_children(child, inner, True)
            tail = child.tail
            if tail and not tail.isspace():
                self._report_stray_text(tail, component, find_line(child))
        if finished:
            self._close(node, component)
        elif len(node):
            child = node[-1]
            del finished_children  # with no reference to the others, lxml can free them at once
            del node[:-1]
            self._read_unfinished(child, component)

    def _read_unfinished(self, node: Node, parent: Component) -> None:
        """Go into an unfinished element. Its line is sure only once it has a child, and a text must be whole."""
        if not len(node):
            return
        slot = _find_slot_by_name(node, parent)
        is_text = slot is not None and slot.column >= 0
        has_sure_line = len(node) > 1 or len(node[0]) > 0
        if parent.unfinished_child is None and has_sure_line and not is_text:
            opened = self._open_child(node, parent.kind.slots.get(node.tag), parent)
            parent.unfinished_child = opened or Component(_SKIPPED, None, 0)
        if parent.unfinished_child and parent.unfinished_child.kind is not _SKIPPED:
            self._read_children(node, parent.unfinished_child, False)
        else:
            _free_finished_descendants(node)

    def _open_child(self, node: Node, slot: Slot | None, parent: Component) -> Component | None:
        """Take a child that is not a plain text in its place. If it has children to read, give its component."""
        if slot is None:
            slot = _find_slot_by_name(node, parent)
            if slot is None:
                return self._open_unexpected(node, parent)
            self._report_namespace(node, parent.kind.namespace or "none, like its parent")
        line = find_line(node)
        if slot.only_version:
            message = f"{slot.name} is only in CERS {slot.only_version}, which this file is not."
            self._report("xml.element", message, line)
        if not slot.repeats and _is_filled(slot, parent):
            self._report_repeat(node, slot, parent, line)
            if not _makes_a_row(slot):
                return None
        elif slot.position < parent.last_position:
            self._report_order(slot, parent, line)
        else:
            parent.last_position = slot.position
        if slot.kind:
            parent.seen_slots |= 1 << slot.position
            return Component(slot.kind, parent, line)
        self._read_text(node, slot, parent, line)
        return None

    def _read_text(self, node: Node, slot: Slot, parent: Component, line: int) -> None:
        if parent.key is not None and slot.column in parent.kind.key_columns:
            raise InputError(
                f"{self._source}:{line}: {slot.name} comes long after the records that it places. "
                f"Move it to the start of its {parent.kind.name}."
            )
        self._check_attributes(node, (), line)
        text = node.text or ""
        if len(node):
            self._report("xml.element", f"{slot.name} holds elements where only text belongs. It is not read.", line)
            text = ""
        elif slot.form and not _has_form(text.strip(XML_SPACE), slot.form):
            self._report("xml.value", f"{slot.name} is {quote(text)}, not {_FORM_WORDS[slot.form]}.", line)
        parent.texts[slot.column] = text
        if parent.kind.name == "Header":
            self.exchange_header.read_field(slot.name, text, line)

    def _open_unexpected(self, node: Node, parent: Component) -> Component | None:
        """Take an element for which its parent has no slot. Only the payload's CERS is read."""
        name, parent_name, line = local_name(node.tag), parent.kind.name, find_line(node)
        if parent_name == "Payload" and name == "CERS":
            if self.cers is None:
                return self._open_cers(node)
            self._report("xml.payload", "Payload has a further CERS, which is not read.", line)
        elif parent_name == "CERS" and name in ("FacilitySite", "Event"):
            raise other_category_error(f"{self._source}:{line}", name)
        elif parent_name == "Header" and node.tag == _SIGNATURE:
            self.exchange_header.note_dropped(name)
        else:
            self._report("xml.element", _describe_unknown(name[:_LONGEST_NAME], parent.kind), line)
        return None

    def _close(self, node: Node, component: Component) -> None:
        kind, text = component.kind, node.text
        if text and not text.isspace():
            self._report_stray_text(text, component, component.line)
        if node.keys():
            self._check_attributes(node, kind.attributes, component.line)
        for slot in kind.required_slots:
            if not _has_content(slot, component):
                self._report("xml.missing", f"{kind.name} has no {slot.name}.", component.line)
        if kind.table and component.parent:
            self.rows.by_kind[kind].append(component)
        elif kind.name == "Property":
            self.exchange_header.read_property(component)
        elif kind.name == "Header":
            self.exchange_header.check_properties(component)
        elif kind.name == "Payload":
            if node.get("operation"):
                self.exchange_header.note_dropped("the operation of Payload")
            if self.cers is None:
                self._report("xml.missing", "Payload has no CERS.", component.line)

    def _check_attributes(self, node: Node, allowed: tuple[str, ...], line: int) -> None:
        for name in map(str, node.keys()):
            is_schema_hint = name.startswith(_SCHEMA_INSTANCE) and local_name(name) != "nil"
            if name not in allowed and not is_schema_hint:
                message = f"{local_name(node.tag)} takes no attribute {quote(local_name(name))}. It is not read."
                self._report("xml.element", message, line)

    def _report_repeat(self, node: Node, slot: Slot, parent: Component, line: int) -> None:
        if slot.name == "Payload":
            self._report("xml.payload", "The document has a further Payload, which is not read.", line)
            return
        value = "" if slot.kind else f", {quote(node.text)}"
        outcome = "" if _makes_a_row(slot) else " Only the first is read."
        self._report("xml.repeated", f"{parent.kind.name} has a further {slot.name}{value}.{outcome}", line)

    def _report_order(self, slot: Slot, parent: Component, line: int) -> None:
        previous = next(other for other in parent.kind.slots.values() if other.position == parent.last_position)
        self._report("xml.order", f"{slot.name} must come before {previous.name} in {parent.kind.name}.", line)

    def _report_stray_text(self, text: str, parent: Component, line: int) -> None:
        message = f"The text {quote(text.strip())} stands between the elements of {parent.kind.name}. It is not read."
        self._report("xml.element", message, line)

    def _report_namespace(self, node: Node, expected: str) -> None:
        namespace, name = split_tag(node.tag)
        actual = f"the namespace {quote(namespace)}" if namespace else "no namespace"
        self._report("xml.namespace", f"{name} is in {actual}; it must be in {expected}.", find_line(node))


def _find_slot_by_name(node: Node, parent: Component) -> Slot | None:
    """The slot that an element would have in its parent's namespace."""
    return parent.kind.slots.get(make_tag(parent.kind.namespace, local_name(node.tag)))


def _is_filled(slot: Slot, parent: Component) -> bool:
    if slot.kind:
        return bool(parent.seen_slots & (1 << slot.position))
    return parent.texts[slot.column] is not None


def _has_content(slot: Slot, parent: Component) -> bool:
    if slot.kind:
        return _is_filled(slot, parent)
    return bool((parent.texts[slot.column] or "").strip())


def _makes_a_row(slot: Slot) -> bool:
    """Such an element can be read even where it is one too many."""
    return bool(slot.kind and slot.kind.table)


def _free_finished_descendants(node: Node) -> None:
    while len(node):
        del node[:-1]
        node = node[0]


@lru_cache
def _describe_unknown(name: str, parent: Kind) -> str:
    if name in _NOT_COUNTY_LEVEL:
        return f"{name} has no place in county-level data. It is not read."
    if parents := list_parents_by_name().get(name):
        return f"{name} belongs in {' or '.join(parents)}, not in {parent.name}. It is not read."
    nearest = get_close_matches(name, [slot.name for slot in parent.slots.values()], n=1, cutoff=0.75)
    hint = f" Did you mean {nearest[0]}?" if nearest else ""
    return f"{parent.name} has no element {name}. It is not read.{hint}"


@lru_cache
def _has_form(text: str, form: str) -> bool:
    if form == "year":
        return re.fullmatch(f"(?!0000)[0-9]{{4}}{TIME_ZONE}", text) is not None
    if form == "number":
        return not text or _is_number(text)
    return _is_date(text)


def _is_number(text: str) -> bool:
    """Python also takes underscores and the digits of other scripts, which the schema does not."""
    try:
        return math.isfinite(float(text)) and text.isascii() and "_" not in text
    except ValueError:
        return False


def _is_date(text: str) -> bool:
    match = re.fullmatch(f"(?P<day>[0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}){TIME_ZONE}", text)
    try:
        return bool(match and date.fromisoformat(match["day"]))
    except ValueError:
        return False
