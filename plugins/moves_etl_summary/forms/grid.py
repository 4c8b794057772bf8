"""Lays a summary's lines out as the rows and columns of a report."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs

from moves_etl import Dataset, InputError
from moves_etl.domain.periods import period_name
from moves_etl_summary.columns import title_of
from moves_etl_summary.wording import unit_words

Line = Mapping[str, Any]
MOST_CELLS = 2_000_000
_WITH_CODES = ("county", "scc", "tribe")
_FIELDS = {"modeled": "Modeled", "credit": "Off-model credits", "value": "Emissions"}
_FIELDS |= {"budget": "Budget", "margin": "Margin", "change": "Change", "percent": "Change, %"}


@attrs.frozen
class Number:
    """`decimals` is None where the value needs an exponent."""

    value: float
    decimals: int | None
    is_signed: bool = False
    is_excess: bool = False

    def __str__(self) -> str:
        form = "+" * (self.is_signed and self.value != 0) + (".2e" if self.decimals is None else f",.{self.decimals}f")
        return format(self.value + 0.0, form)


@attrs.frozen
class Row:
    """`depth` is 0 for a cell, and grows for each column that a subtotal adds over. A label that repeats is blank."""

    labels: Sequence[str]
    numbers: Sequence[Number | None]
    depth: int
    starts_group: bool


@attrs.frozen
class Grid:
    headings: Sequence[str]  # of the labels
    columns: Sequence[tuple[str, str]]  # each a title and its unit
    rows: Sequence[Row]


def label_of(line: Line, column: str) -> str:
    code, name = line[column], line.get(f"{column}_name")
    if code is None:
        return "Outside the areas" if column == "area" else "(none)"
    if column in ("period", "category", "model"):
        return period_name(code) if column == "period" else str(code).capitalize()
    return f"{name} ({code})" if name and column in _WITH_CODES else name or str(code)


def shown_keys(data: Dataset) -> list[str]:
    """The columns of labels. One that holds a single value and was not asked for goes in the subtitle."""
    layout, lines = data.meta["layout"], data["lines"]
    fixed = [key for key in layout["fixed"] if key in layout["asked"] or lines[key].n_unique() > 1]
    return [key for key in (*fixed, *layout["nested"]) if key != layout["across"]]


def grid_of(data: Dataset) -> Grid:
    layout, keys = data.meta["layout"], shown_keys(data)
    if data["lines"].height > MOST_CELLS:
        raise InputError(f"A report holds at most {MOST_CELLS:,} values. Write .csv or .parquet, or use fewer columns.")
    lines = [_with_modeled(line) for line in data["lines"].iter_rows(named=True)]
    across = None if layout["across"] == "measure" else layout["across"]
    decimals, units = _decimals(lines), {(line["measure"], line["unit"]): None for line in lines}
    titles = {
        (code, unit): (title, unit_words(unit))
        for code, title in layout["measures"].items()
        for measure, unit in units
        if measure == code
    }

    def column_of(line: Line) -> Any:
        return (line["is_total"], line[across]) if across else (line["measure"], line["unit"])

    # Each column's key, and the field that it shows whatever the row does.
    columns = {(key, ""): title for key, title in (_across(lines, across) if across else titles).items()}
    baseline = layout["baseline"]
    if across == "scenario" and baseline:
        others = [(key, title) for (key, _), (title, _) in columns.items() if key[1] != baseline]
        columns |= {(key, field): (title, _FIELDS[field]) for key, title in others for field in ("change", "percent")}
        baseline = None
    groups: dict[tuple[Any, ...], dict[Any, Line]] = {}
    for line in lines:
        own = (line["measure"], line["unit"]) if across else ()
        groups.setdefault((line["level"], *(line[key] for key in keys), *own), {})[column_of(line)] = line
    fields = {group: _fields(list(cells.values()), baseline) for group, cells in groups.items()}
    has_fields = any(own != ["value"] for own in fields.values())

    def rows() -> Iterator[Row]:
        above: list[str] = []
        for group, cells in groups.items():
            first = next(iter(cells.values()))
            depth = len(layout["nested"]) - first["level"]
            labels = [label_of(first, key) for key in keys[: len(keys) - depth]]
            labels += ["Subtotal" if first["level"] else "Total", *[""] * (depth - 1)] if depth else []
            labels += ["{} ({})".format(*titles[first["measure"], first["unit"]])] if across else []
            for field in fields[group]:
                name = "Value" if field == "value" and baseline else _FIELDS[field]
                own = [*labels, name] if has_fields else labels
                same = next((at for at, pair in enumerate(zip(own, above, strict=False)) if pair[0] != pair[1]), 0)
                numbers = [
                    None if fixed and field != "value" else _number(cells.get(key), fixed or field, decimals)
                    for key, fixed in columns
                ]
                yield Row([""] * same + own[same:], numbers, depth, same == 0 and len(own) > 1)
                above = own

    headings = [*map(title_of, keys), *["Measure"] * bool(across), *[""] * has_fields]
    return Grid(headings, list(columns.values()), list(rows()))


def _with_modeled(line: dict[str, Any]) -> Line:
    known = line["value"] is not None and line["credit"] is not None
    return line | {"modeled": line["value"] - line["credit"] if known else None}


def _across(lines: Sequence[Line], across: str) -> dict[Any, tuple[str, str]]:
    firsts = {(line["is_total"], line[across]): line for line in lines}
    in_order = list(firsts)
    if across not in ("scenario", "period"):
        in_order.sort(key=lambda key: (key[0], key[1] is None, key[1]))
    return {key: ("Total" if key[0] else label_of(firsts[key], across), "") for key in in_order}


def _fields(lines: Sequence[Line], baseline: str | None) -> list[str]:
    """What to show of one row's lines, each on a row of its own."""
    fields = ["modeled", "credit", "value"] if any(line["credit"] for line in lines) else ["value"]
    if any(line.get("budget") is not None for line in lines):
        fields += ["budget", "margin"]
    if baseline and any(line.get("change") is not None and line["scenario"] != baseline for line in lines):
        fields += ["change", "percent"]
    return fields


def _kind(line: Line) -> tuple[str, ...]:
    return line["measure"], line["unit"], line["period"]


def _decimals(lines: Sequence[Line]) -> dict[tuple[str, ...], int | None]:
    """For each measure and period: enough for four digits of its middle value, and at most seven of its largest."""
    sizes: dict[tuple[str, ...], list[float]] = {}
    for line in lines:
        sizes.setdefault(_kind(line), []).extend(filter(None, [abs(line["value"] or 0)]))
    found: dict[tuple[str, ...], int | None] = {}
    for key, own in sizes.items():
        middle, largest = (math.floor(math.log10(pick(own or [1]))) for pick in (statistics.median, max))
        decimals = max(0, min(3 - middle, 6 - largest))
        found[key] = decimals if decimals <= 7 else None
    return found


def _number(line: Line | None, field: str, decimals: Mapping[tuple[str, ...], int | None]) -> Number | None:
    if line is None or line.get(field) is None:
        return None
    digits = 1 if field == "percent" else decimals[_kind(line)]
    is_excess = field == "margin" and line["margin"] < -1e-9 * line["budget"]
    if is_excess and digits is not None:  # an excess must not be rounded away
        digits = max(digits, -math.floor(math.log10(-line["margin"])))
    return Number(line[field], digits, field in ("change", "percent"), is_excess)
