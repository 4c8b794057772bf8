"""Lays out the facts that `inspect` shows, with names beside IDs and codes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from moves_etl.domain import catalog, species
from moves_etl.domain.dimensions import DIMENSIONS
from moves_etl.domain.names import pollutant_name
from moves_etl.domain.wording import make_heading, name_shape
from moves_etl.model.report_wording import name_period, name_unit

_SHOWN_ITEMS = 30
_LINE_WIDTH = 100
# MOVES's column for each fact that lists its IDs.
_ID_COLUMNS = {f"{dimension.name}s": dimension.column for dimension in DIMENSIONS} | {
    "processes": "processID",
    "states": "stateID",
    "counties": "countyID",
    "county": "countyID",
    "months": "monthID",
    "days": "dayID",
    "hours": "hourID",
}
# What a run's record holds, and what MOVES's own screens call that.
_RUN_SETTINGS = {("scale", "Inv"): "Inventory", ("domain", "SINGLE"): "County"}


def describe_contents(sources: Sequence[str], contents: Mapping[str, Any]) -> list[str]:
    facts: dict[str, Any] = {"sources": list(sources)}
    if "shape" in contents:
        facts["data"] = name_shape(contents["shape"])
    facts |= {name: value for name, value in contents.items() if name != "shape"}
    return list(_describe_facts(facts, indent=""))


def _describe_facts(facts: Mapping[str, Any], indent: str) -> Iterator[str]:
    width = max(map(len, facts), default=0)
    for name, value in facts.items():
        if isinstance(value, list) and value and isinstance(value[0], Mapping):
            yield from _describe_sections(name, value, indent)
        else:
            yield from _wrap_items(f"{indent}{make_heading(name):<{width}}  ", _list_items(name, value))


def _describe_sections(name: str, sections: Sequence[Mapping[str, Any]], indent: str) -> Iterator[str]:
    """Each run or database is a section, and its first fact is its heading."""
    for section in sections[:_SHOWN_ITEMS]:
        (kind, label), *other_facts = section.items()
        yield f"{indent}{make_heading(kind)} {label}"
        yield from _describe_facts(dict(other_facts), indent + "  ")
    if len(sections) > _SHOWN_ITEMS:
        yield f"{indent}... and {len(sections) - _SHOWN_ITEMS} more {name}; --json lists them."


def _list_items(fact: str, value: Any) -> list[str]:
    if value is None:
        return ["unknown"]
    if isinstance(value, Mapping):
        value = [f"{key} ({item})" for key, item in value.items()]
    if not isinstance(value, list):
        return [_name_value(fact, value)]
    if not value:
        return ["none"]
    all_ids = _look_up_names(fact)
    if len(all_ids) > 2 and value == sorted(all_ids):
        return [f"all {len(value)}"]
    items = [_name_value(fact, item) for item in value[:_SHOWN_ITEMS]]
    if len(value) > _SHOWN_ITEMS:
        items.append(f"... ({len(value):,} in all)")
    return items


def _look_up_names(fact: str) -> Mapping[int, str]:
    return catalog.names(_ID_COLUMNS[fact]) if fact in _ID_COLUMNS else {}


def _name_value(fact: str, value: object) -> str:
    """`Passenger Car (21)`, or the value alone where it has no name."""
    text = str(value)
    if fact == "rows" and isinstance(value, int):
        return f"{value:,}"
    if fact.endswith("_unit"):
        return name_unit(text)
    if fact == "periods":
        return name_period(text)
    if fact == "pollutants":
        name = species.pollutant_title(value) if isinstance(value, int) else pollutant_name(text)
    elif fact in _ID_COLUMNS and fact != "hours" and text.isdecimal():  # the name of an hour is a whole phrase
        name = _look_up_names(fact).get(int(text))
    else:
        name = _RUN_SETTINGS.get((fact, text))
    return text if name in (None, text) else f"{name} ({text})"


def _wrap_items(heading: str, items: Sequence[str]) -> list[str]:
    """The items after their heading, with line breaks only between items."""
    first, *others = items
    lines = [heading + first]
    for item in others:
        lines[-1] += ","
        if len(lines[-1]) + len(item) < _LINE_WIDTH:
            lines[-1] += f" {item}"
        else:
            lines.append(" " * len(heading) + item)
    return lines
