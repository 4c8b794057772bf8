"""What each element may hold, in the form that the reader looks up: CERS from elements.csv, and the header."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import groupby

import attrs

from moves_etl import INVENTORY
from moves_etl_eis.cers.element_map import NAMESPACES, Element, elements

_SINGLE = ("controls", "operating_details")
_COPIES = {"locations": "location_copy", "processes": "process_copy", "periods": "period_copy"}
# No numbered check asks for these tables' required elements, or for the format of these numbers.
_UNCHECKED_TABLES = ("header", "process_identifiers", "quality_identifiers", "deletions")
_UNCHECKED_NUMBERS = ("co2e", "co2e_factor")


@attrs.frozen(eq=False)
class Slot:
    """A place for a child element: a text that goes to `column` of its parent's row, or an element of its own `kind`.

    `only` names the version that has it, where that is not the file's. A `plain` text needs no further look.
    """

    name: str
    position: int
    column: int = -1
    kind: Kind | None = None
    many: bool = False
    required: bool = False
    form: str = ""
    only: str = ""
    plain: bool = False


@attrs.frozen(eq=False)
class Kind:
    """An element that holds others. One that `wraps` some of its parent's fields has no row of its own.

    `key` lists the columns that its children inherit, and `copy` is the field that tells its repeats apart.
    """

    name: str
    namespace: str
    slots: Mapping[str, Slot]
    table: str = ""
    fields: tuple[str, ...] = ()
    key: tuple[int, ...] = ()
    copy: str = ""
    wraps: bool = False
    attributes: tuple[str, ...] = ()
    required: tuple[Slot, ...] = attrs.field(
        default=attrs.Factory(lambda self: tuple(s for s in self.slots.values() if s.required), takes_self=True)
    )


def tag_of(namespace: str, name: str) -> str:
    return f"{{{namespace}}}{name}" if namespace else name


def version_of(namespace: str) -> str | None:
    return next((version for version, known in NAMESPACES.items() if known == namespace), None)


@lru_cache
def cers_kind(namespace: str, table: str = "header", name: str = "CERS") -> Kind:
    """A table's element. In a namespace of neither version, it may hold the elements of both."""
    fields = tuple(item.field for item in elements(table) if item.field)

    def slot(item: Element, position: int) -> Slot:
        version = version_of(namespace)
        only = "" if version is None or item.is_in(version) else item.only
        if item.child:
            kind = cers_kind(namespace, item.child, item.element)
            return Slot(item.element, position, kind=kind, many=item.child not in _SINGLE, only=only)
        required = item.required and (table in _UNCHECKED_TABLES or bool(item.group))
        form = "number" if item.field in _UNCHECKED_NUMBERS else "" if item.form == "percent" else item.form
        column, plain = fields.index(item.field), not (form or only)
        return Slot(item.element, position, column, required=required, form=form, only=only, plain=plain)

    slots: list[Slot] = []
    for group, items in groupby(elements(table), lambda item: item.group):
        run = [slot(item, position) for position, item in enumerate(items, len(slots))]
        if group:
            inner = _by_tag(namespace, (attrs.evolve(member, only="") for member in run))
            run = [Slot(group, len(slots), kind=Kind(group, namespace, inner, wraps=True), only=run[0].only)]
        slots += run
    key = tuple(column for column, field in enumerate(fields) if field in INVENTORY.tables[table].key)
    return Kind(name, namespace, _by_tag(namespace, slots), table, fields, key, _COPIES.get(table, ""))


@lru_cache
def document_kind(namespace: str) -> Kind:
    """The Exchange Network's Document 2.0. Its fields keep their elements' names."""

    def kind(name: str, outline: str, attributes: tuple[str, ...] = (), **kinds: Kind) -> Kind:
        words = outline.split()  # as in a DTD: ? optional, * any number
        names = tuple(word.rstrip("?*") for word in words)
        slots = (
            Slot(child, n, -1 if child in kinds else n, kinds.get(child), word.endswith("*"), child == word)
            for n, (child, word) in enumerate(zip(names, words, strict=True))
        )
        return Kind(name, namespace, _by_tag(namespace, slots), fields=names, attributes=attributes)

    header = kind(
        "Header",
        "AuthorName OrganizationName DocumentTitle CreationDateTime Keywords? Comment? DataFlowName DataServiceName? "
        "SenderContact? ApplicationUserIdentifier? SenderAddress* Property*",
        Property=kind("Property", "PropertyName PropertyValue"),
    )
    return kind("Document", "Header Payload", ("id",), Header=header, Payload=kind("Payload", "", ("id", "operation")))


def _by_tag(namespace: str, slots: Iterable[Slot]) -> dict[str, Slot]:
    return {tag_of(namespace, slot.name): slot for slot in slots}


@lru_cache
def homes() -> dict[str, list[str]]:
    """For each element's name, the elements in which it belongs."""
    found: dict[str, list[str]] = {}
    kinds = [document_kind(""), cers_kind("")]
    while kinds:
        kind = kinds.pop(0)
        for slot in kind.slots.values():
            found.setdefault(slot.name, []).append(kind.name)
            kinds += [slot.kind] if slot.kind else []
    return found
