"""What each element may hold, in the form that the walker looks up: CERS from the element map, and the header."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import groupby

import attrs

from moves_etl import INVENTORY
from moves_etl.tables.submission.envelope import find_cers_version
from moves_etl_eis.cers.element_map import Element, list_elements

_ONE_PER_PARENT = ("controls", "operating_details")
_COPY_FIELDS = {"locations": "location_copy", "processes": "process_copy", "periods": "period_copy"}
# No numbered check asks for these tables' required elements, or for the format of these numbers.
_UNCHECKED_TABLES = ("header", "process_identifiers", "quality_identifiers", "deletions")
_UNCHECKED_NUMBERS = ("co2e", "co2e_factor")
# The children of the exchange header's elements. As in a DTD, ? marks an optional one and * any number.
_DOCUMENT_CHILDREN = "Header Payload"
_HEADER_CHILDREN = (
    "AuthorName OrganizationName DocumentTitle CreationDateTime Keywords? Comment? DataFlowName DataServiceName? "
    "SenderContact? ApplicationUserIdentifier? SenderAddress* Property*"
)
_PROPERTY_CHILDREN = "PropertyName PropertyValue"


@attrs.frozen(eq=False)
class Slot:
    """A place for a child element: a text that goes to `column` of its parent's row, or an element of its own `kind`.

    `only_version` names the version that has it, where that is not the file's. A text that `is_plain` has no `form`
    to check.
    """

    name: str
    position: int
    column: int = -1
    kind: Kind | None = None
    repeats: bool = False
    required: bool = False
    form: str = ""
    only_version: str = ""
    is_plain: bool = False


@attrs.frozen(eq=False)
class Kind:
    """A kind of element that holds others, with its `slots` by tag.

    One that `is_group` only wraps some of its parent's fields, and has no row of its own. Its children inherit the
    `key_columns`, which are positions in `fields`. The `copy_field` numbers its repeats.
    """

    name: str
    namespace: str
    slots: Mapping[str, Slot]
    table: str = ""
    fields: tuple[str, ...] = ()
    key_columns: tuple[int, ...] = ()
    copy_field: str = ""
    is_group: bool = False
    attributes: tuple[str, ...] = ()
    required_slots: tuple[Slot, ...] = attrs.field()

    @required_slots.default
    def _list_required_slots(self) -> tuple[Slot, ...]:
        return tuple(slot for slot in self.slots.values() if slot.required)


def make_tag(namespace: str, name: str) -> str:
    return f"{{{namespace}}}{name}" if namespace else name


def _index_by_tag(namespace: str, slots: Iterable[Slot]) -> dict[str, Slot]:
    return {make_tag(namespace, slot.name): slot for slot in slots}


@lru_cache
def build_cers_kind(namespace: str, table: str = "header", name: str = "CERS") -> Kind:
    """A table's element. In a namespace of neither version, it may hold the elements of both."""
    fields = tuple(element.field for element in list_elements(table) if element.field)
    slots: list[Slot] = []
    for group, elements in groupby(list_elements(table), lambda element: element.group):
        numbered = enumerate(elements, start=len(slots))
        neighbors = [_build_slot(element, position, fields, namespace) for position, element in numbered]
        if group:
            slots.append(_build_group_slot(group, len(slots), neighbors, namespace))
        else:
            slots += neighbors
    key_columns = tuple(column for column, field in enumerate(fields) if field in INVENTORY.tables[table].key)
    slots_by_tag = _index_by_tag(namespace, slots)
    return Kind(name, namespace, slots_by_tag, table, fields, key_columns, _COPY_FIELDS.get(table, ""))


def _build_slot(element: Element, position: int, fields: tuple[str, ...], namespace: str) -> Slot:
    version = find_cers_version(namespace)
    only_version = element.only_version if version and not element.is_in(version) else ""
    if element.child:
        kind = build_cers_kind(namespace, element.child, element.name)
        repeats = element.child not in _ONE_PER_PARENT
        return Slot(element.name, position, kind=kind, repeats=repeats, only_version=only_version)
    form = _choose_checked_form(element)
    return Slot(
        element.name,
        position,
        column=fields.index(element.field),
        required=element.required and (element.table in _UNCHECKED_TABLES or bool(element.group)),
        form=form,
        only_version=only_version,
        is_plain=not form and not only_version,
    )


def _choose_checked_form(element: Element) -> str:
    """The form that the reader checks. EPA's numbered checks see to percentages and most numbers."""
    if element.field in _UNCHECKED_NUMBERS:
        return "number"
    return "" if element.form == "percent" else element.form


def _build_group_slot(name: str, position: int, members: list[Slot], namespace: str) -> Slot:
    """A group of the other version is reported once, and not again for each member."""
    slots = _index_by_tag(namespace, (attrs.evolve(member, only_version="") for member in members))
    kind = Kind(name, namespace, slots, is_group=True)
    return Slot(name, position, kind=kind, only_version=members[0].only_version)


@lru_cache
def build_document_kind(namespace: str) -> Kind:
    """The Exchange Network's Document 2.0. Its fields keep their elements' names."""
    header_property = _build_header_kind(namespace, "Property", _PROPERTY_CHILDREN)
    header = _build_header_kind(namespace, "Header", _HEADER_CHILDREN, [header_property])
    payload = _build_header_kind(namespace, "Payload", "", attributes=("id", "operation"))
    return _build_header_kind(namespace, "Document", _DOCUMENT_CHILDREN, [header, payload], attributes=("id",))


def _build_header_kind(
    namespace: str, name: str, outline: str, child_kinds: Iterable[Kind] = (), attributes: tuple[str, ...] = ()
) -> Kind:
    kinds_by_name = {kind.name: kind for kind in child_kinds}
    slots = []
    for position, word in enumerate(outline.split()):
        child = word.rstrip("?*")
        kind = kinds_by_name.get(child)
        column = -1 if kind else position
        slots.append(Slot(child, position, column, kind, repeats=word.endswith("*"), required=word == child))
    fields = tuple(slot.name for slot in slots)
    return Kind(name, namespace, _index_by_tag(namespace, slots), fields=fields, attributes=attributes)


@lru_cache
def list_parents_by_name() -> dict[str, list[str]]:
    """For each element's name, the elements in which it belongs."""
    parents: dict[str, list[str]] = {}
    waiting = [build_document_kind(""), build_cers_kind("")]
    while waiting:
        kind = waiting.pop(0)
        for slot in kind.slots.values():
            parents.setdefault(slot.name, []).append(kind.name)
            if slot.kind:
                waiting.append(slot.kind)
    return parents
