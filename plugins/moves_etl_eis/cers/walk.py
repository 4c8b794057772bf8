"""Walks a growing XML tree: takes the values of what is finished, notes what is out of place, and frees it."""

from __future__ import annotations

import math
import re
from datetime import date
from difflib import get_close_matches
from functools import lru_cache

from moves_etl import Context, InputError
from moves_etl_eis.cers.element_map import HEADER_NAMESPACE, NAMESPACES
from moves_etl_eis.cers.exchange import Exchange, other_category
from moves_etl_eis.cers.grammar import Kind, Slot, cers_kind, document_kind, homes, tag_of, version_of
from moves_etl_eis.cers.parsing import Node, line_of, split_tag
from moves_etl_eis.cers.problems import Problems, quote
from moves_etl_eis.cers.rows import SPACE, ZONE, Component, Rows

_HINTS = "{http://www.w3.org/2001/XMLSchema-instance}"
_SIGNATURE = "{http://www.w3.org/2000/09/xmldsig#}Signature"
_NOT_COUNTY_LEVEL = ("ReleasePointApportionment", "QualityFinding")
_FORMS = {"year": "a year of four digits", "date": "a date like 2023-12-31", "number": "a number"}
# What a left-out element becomes while it is still growing, so that it is reported once.
_SKIPPED = Kind("", "", {})


class Walk:
    def __init__(self, problems: Problems, context: Context) -> None:
        self.rows = Rows(problems.source)
        self.exchange = Exchange(problems, context)
        self.cers: Component | None = None
        self.root: Component | None = None
        self._note, self._source = problems.add, problems.source

    def advance(self, root: Node, finished: bool) -> None:
        self.root = self.root or self._open_root(root)
        self._read(root, self.root, finished)

    def _open_root(self, node: Node) -> Component:
        namespace, name = split_tag(node.tag)
        if name == "CERS":
            return self._open_cers(node)
        if name != "Document":
            raise InputError(
                f"{self._source}: the root is {name}, not Document or CERS. Check that it is a submission."
            )
        if namespace != HEADER_NAMESPACE:
            self._wrong_namespace(node, HEADER_NAMESPACE)
        self.exchange.identify(node.get("id"), line_of(node))
        return Component(document_kind(namespace), None, line_of(node))

    def _open_cers(self, node: Node) -> Component:
        namespace = split_tag(node.tag)[0]
        if version_of(namespace) is None:
            self._wrong_namespace(node, " or ".join(NAMESPACES.values()))
        self.cers = Component(cers_kind(namespace), None, line_of(node))
        return self.cers

    def _read(self, node: Node, component: Component, finished: bool) -> None:
        """Every element passes through this loop, so the usual case makes no call of its own."""
        slots, texts = component.kind.slots, component.texts
        for child in node if finished else list(node)[:-1]:
            slot = slots.get(child.tag)
            if slot and slot.plain and slot.position > component.position and not len(child) and not child.keys():
                component.position = slot.position
                texts[slot.column] = child.text or ""
            else:
                inner, component.open = component.open or self._admit(child, slot, component), None
                if inner and inner.kind is not _SKIPPED:
                    self._read(child, inner, True)
            if (tail := child.tail) and not tail.isspace():
                self._stray(tail, component, line_of(child))
        if finished:
            self._close(node, component)
        elif len(node):
            child = node[-1]  # also lets go of the others, which lxml can then free at once
            del node[:-1]
            self._begin(child, component)

    def _begin(self, node: Node, parent: Component) -> None:
        """Go into an unfinished element. Its line is sure only once it has a child, and a text must be whole."""
        if not len(node):
            return
        slot = self._find(node, parent)
        if parent.open is None and not (slot and slot.column >= 0) and (len(node) > 1 or len(node[0])):
            parent.open = self._admit(node, parent.kind.slots.get(node.tag), parent)
            parent.open = parent.open or Component(_SKIPPED, None, 0)
        if parent.open and parent.open.kind is not _SKIPPED:
            self._read(node, parent.open, False)
            return
        while len(node):
            del node[:-1]
            node = node[0]

    def _find(self, node: Node, parent: Component) -> Slot | None:
        return parent.kind.slots.get(tag_of(parent.kind.namespace, split_tag(node.tag)[1]))

    def _admit(self, node: Node, slot: Slot | None, parent: Component) -> Component | None:
        """Take a child that is not a plain text in its place. If it has children to read, give its component."""
        if slot is None:
            if (slot := self._find(node, parent)) is None:
                return self._unknown(node, parent)
            self._wrong_namespace(node, parent.kind.namespace or "none, like its parent")
        line = line_of(node)
        if slot.only:
            self._note("xml.element", f"{slot.name} is only in CERS {slot.only}, which this file is not.", line)
        if not slot.many and (parent.seen >> slot.position & 1 if slot.kind else parent.texts[slot.column] is not None):
            if not self._repeated(node, slot, parent, line):
                return None
        elif slot.position < parent.position:
            later = next(other.name for other in parent.kind.slots.values() if other.position == parent.position)
            self._note("xml.order", f"{slot.name} must come before {later} in {parent.kind.name}.", line)
        else:
            parent.position = slot.position
        if slot.kind:
            parent.seen |= 1 << slot.position
            return Component(slot.kind, parent, line)
        self._text(node, slot, parent, line)
        return None

    def _repeated(self, node: Node, slot: Slot, parent: Component, line: int) -> bool:
        """Report a second element where one is allowed, and say whether it can be read all the same."""
        if slot.name == "Payload":
            self._note("xml.payload", "The document has a further Payload, which is not read.", line)
            return False
        readable = bool(slot.kind and slot.kind.table)
        value = "" if slot.kind else f", {quote(node.text)}"
        outcome = "" if readable else " Only the first is read."
        self._note("xml.repeated", f"{parent.kind.name} has a further {slot.name}{value}.{outcome}", line)
        return readable

    def _text(self, node: Node, slot: Slot, parent: Component, line: int) -> None:
        if parent.key is not None and slot.column in parent.kind.key:
            raise InputError(
                f"{self._source}:{line}: {slot.name} comes long after the records that it places. "
                f"Move it to the start of its {parent.kind.name}."
            )
        self._attributes(node, (), line)
        text = node.text or ""
        if len(node):
            self._note("xml.element", f"{slot.name} holds elements where only text belongs. It is not read.", line)
            text = ""
        elif slot.form and not _fits(text.strip(SPACE), slot.form):
            self._note("xml.value", f"{slot.name} is {quote(text)}, not {_FORMS[slot.form]}.", line)
        parent.texts[slot.column] = text
        if parent.kind.name == "Header":
            self.exchange.field(slot.name, text, line)

    def _unknown(self, node: Node, parent: Component) -> Component | None:
        name, within, line = split_tag(node.tag)[1], parent.kind.name, line_of(node)
        if within == "Payload" and name == "CERS":
            if self.cers is None:
                return self._open_cers(node)
            self._note("xml.payload", "Payload has a further CERS, which is not read.", line)
        elif within == "CERS" and name in ("FacilitySite", "Event"):
            raise other_category(f"{self._source}:{line}", name)
        elif within == "Header" and node.tag == _SIGNATURE:
            self.exchange.leave(name)
        else:
            self._note("xml.element", _describe(name[:100], parent.kind), line)
        return None

    def _close(self, node: Node, component: Component) -> None:
        kind = component.kind
        if (text := node.text) and not text.isspace():
            self._stray(text, component, component.line)
        if node.keys():
            self._attributes(node, kind.attributes, component.line)
        for slot in kind.required:
            if not (component.seen >> slot.position & 1 if slot.kind else (component.texts[slot.column] or "").strip()):
                self._note("xml.missing", f"{kind.name} has no {slot.name}.", component.line)
        if kind.table and component.parent:
            self.rows.waiting[kind].append(component)
        elif kind.name == "Property":
            self.exchange.property(component)
        elif kind.name == "Header":
            self.exchange.close(component)
        elif kind.name == "Payload":
            if node.get("operation"):
                self.exchange.leave("the operation of Payload")
            if self.cers is None:
                self._note("xml.missing", "Payload has no CERS.", component.line)

    def _attributes(self, node: Node, allowed: tuple[str, ...], line: int) -> None:
        for name in map(str, node.keys()):
            if name not in allowed and (not name.startswith(_HINTS) or name == f"{_HINTS}nil"):
                message = f"{split_tag(node.tag)[1]} takes no attribute {quote(split_tag(name)[1])}. It is not read."
                self._note("xml.element", message, line)

    def _stray(self, text: str, within: Component, line: int) -> None:
        message = f"The text {quote(text.strip())} stands between the elements of {within.kind.name}. It is not read."
        self._note("xml.element", message, line)

    def _wrong_namespace(self, node: Node, due: str) -> None:
        namespace, name = split_tag(node.tag)
        found = f"the namespace {quote(namespace)}" if namespace else "no namespace"
        self._note("xml.namespace", f"{name} is in {found}; it must be in {due}.", line_of(node))


@lru_cache
def _describe(name: str, parent: Kind) -> str:
    if name in _NOT_COUNTY_LEVEL:
        return f"{name} has no place in county-level data. It is not read."
    if name in homes():
        return f"{name} belongs in {' or '.join(homes()[name])}, not in {parent.name}. It is not read."
    close = get_close_matches(name, [slot.name for slot in parent.slots.values()], 1, 0.75)
    return f"{parent.name} has no element {name}. It is not read." + (f" Did you mean {close[0]}?" if close else "")


@lru_cache
def _fits(text: str, form: str) -> bool:
    if form == "year":
        return re.fullmatch(f"(?!0000)[0-9]{{4}}{ZONE}", text) is not None
    try:
        if form == "number":
            return not text or (math.isfinite(float(text)) and text.isascii() and "_" not in text)
        date.fromisoformat(text[:10])
    except ValueError:
        return False
    return re.fullmatch(f"[0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}{ZONE}", text) is not None
