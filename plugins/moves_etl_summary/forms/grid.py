"""Lays a summary's lines out as the rows and columns of a report."""

from __future__ import annotations

import math
import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import polars as pl

from moves_etl import Dataset, InputError
from moves_etl.domain.periods import period_name
from moves_etl_summary.budgets import exceeds_budget
from moves_etl_summary.columns import column_title
from moves_etl_summary.shape import Layout
from moves_etl_summary.wording import name_unit

Line = Mapping[str, Any]
ColumnKey = tuple[Any, Any]  # a measure and its unit, or `is_total` and a value of the column that goes across
Decimals = Mapping[tuple[str, str, str], int | None]  # by measure, unit and period
MOST_CELLS = 2_000_000
_MOST_DECIMALS = 7
_SHOWN_WITH_CODES = ("county", "scc", "tribe")
_FIELD_TITLES = {
    "modeled": "Modeled",
    "credit": "Off-model credits",
    "value": "Emissions",
    "budget": "Budget",
    "margin": "Margin",
    "change": "Change",
    "percent": "Change, %",
}
_CHANGE_FIELDS = ("change", "percent")


@attrs.frozen
class Number:
    """`decimals` is None where the value needs an exponent."""

    value: float
    decimals: int | None
    is_signed: bool = False
    is_excess: bool = False

    def __str__(self) -> str:
        sign = "+" if self.is_signed and self.value != 0 else ""
        digits = ".2e" if self.decimals is None else f",.{self.decimals}f"
        return format(self.value + 0.0, sign + digits)  # adding 0.0 turns -0.0 into 0.0


@attrs.frozen
class Column:
    """A column of numbers. One that has a `field`, such as the change from a baseline, shows that in every row."""

    key: ColumnKey
    title: str
    unit: str = ""
    field: str | None = None


@attrs.frozen
class Row:
    """`depth` is 0 for a cell, and grows for each column that a subtotal adds over. A label that repeats is blank."""

    labels: Sequence[str]
    numbers: Sequence[Number | None]
    depth: int
    starts_group: bool = False


@attrs.frozen
class Grid:
    headings: Sequence[str]  # of the labels
    columns: Sequence[Column]
    rows: Sequence[Row]


def label_value(line: Line, column: str) -> str:
    """What a report shows for a line's value in one of the key columns."""
    code, name = line[column], line.get(f"{column}_name")
    if code is None:
        return "Outside the areas" if column == "area" else "(none)"
    if column == "period":
        return period_name(code)
    if column in ("category", "model"):
        return str(code).capitalize()
    if name and column in _SHOWN_WITH_CODES:
        return f"{name} ({code})"
    return name or str(code)


def list_shown_keys(layout: Layout, lines: pl.DataFrame) -> list[str]:
    """The columns of labels. One that holds a single value and was not asked for goes in the subtitle."""
    fixed = [key for key in layout.fixed if key in layout.asked or lines[key].n_unique() > 1]
    return [key for key in (*fixed, *layout.nested) if key != layout.across]


def lay_out_grid(summary: Dataset) -> Grid:
    if summary["lines"].height > MOST_CELLS:
        raise InputError(f"A report holds at most {MOST_CELLS:,} values. Write .csv or .parquet, or use fewer columns.")
    return _GridBuilder(Layout.of(summary), summary["lines"]).build()


class _GridBuilder:
    """The columns are the measures, unless another column goes across. Then each measure has rows of its own."""

    def __init__(self, layout: Layout, lines: pl.DataFrame) -> None:
        self._layout = layout
        self._keys = list_shown_keys(layout, lines)
        self._lines = lines.with_columns(modeled=pl.col("value") - pl.col("credit")).to_dicts()
        self._across = None if layout.across == "measure" else layout.across
        self._decimals = _choose_decimals(self._lines)
        # Where the scenarios go across, their changes get columns. Else they get rows.
        self._baseline_of_rows = None if self._across == "scenario" else layout.baseline

    def build(self) -> Grid:
        columns = self._list_value_columns(self._across) if self._across else self._list_measure_columns()
        groups = self._group_lines()
        fields_of_groups = [self._choose_fields(list(group.values())) for group in groups]
        names_fields = any(fields != ["value"] for fields in fields_of_groups)
        rows = []
        for group, fields in zip(groups, fields_of_groups, strict=True):
            first_line = next(iter(group.values()))
            depth = len(self._layout.nested) - first_line["level"]
            labels = self._label_group(first_line, depth)
            for field in fields:
                numbers = [self._make_number(group.get(column.key), field, column) for column in columns]
                rows.append(Row([*labels, self._name_field(field)] if names_fields else labels, numbers, depth))
        headings = [column_title(key) for key in self._keys]
        if self._across:
            headings.append("Measure")
        if names_fields:
            headings.append("")
        return Grid(headings, columns, _blank_repeated_labels(rows))

    def _list_measure_columns(self) -> list[Column]:
        """A measure can have two units, as a project's factors do on a link where vehicles only idle."""
        measures_and_units = dict.fromkeys((line["measure"], line["unit"]) for line in self._lines)
        columns = []
        for code, title in self._layout.measures.items():
            units = [unit for measure, unit in measures_and_units if measure == code]
            columns += [Column((code, unit), title, name_unit(unit)) for unit in units]
        return columns

    def _list_value_columns(self, across: str) -> list[Column]:
        lines_by_key = {self._find_column_key(line): line for line in self._lines}
        lines = list(lines_by_key.values())
        if across not in ("scenario", "period"):  # those are in order already
            lines.sort(key=lambda line: (line["is_total"], line[across] is None, line[across]))
        columns, change_columns = [], []
        for line in lines:
            key = self._find_column_key(line)
            title = "Total" if line["is_total"] else label_value(line, across)
            columns.append(Column(key, title))
            if across == "scenario" and self._layout.baseline and line["scenario"] != self._layout.baseline:
                change_columns += [Column(key, title, _FIELD_TITLES[field], field) for field in _CHANGE_FIELDS]
        return columns + change_columns

    def _find_column_key(self, line: Line) -> ColumnKey:
        if self._across:
            return line["is_total"], line[self._across]
        return line["measure"], line["unit"]

    def _group_lines(self) -> list[dict[ColumnKey, Line]]:
        """The lines that share their labels, by their column."""
        label_columns = ["level", *self._keys]
        if self._across:
            label_columns += ["measure", "unit"]
        groups: dict[tuple[Any, ...], dict[ColumnKey, Line]] = defaultdict(dict)
        for line in self._lines:
            labels = tuple(line[column] for column in label_columns)
            groups[labels][self._find_column_key(line)] = line
        return list(groups.values())

    def _choose_fields(self, lines: Sequence[Line]) -> list[str]:
        """What to show of one group's lines, each on a row of its own."""
        fields = ["modeled", "credit", "value"] if any(line["credit"] for line in lines) else ["value"]
        if any(line.get("budget") is not None for line in lines):
            fields += ["budget", "margin"]
        baseline = self._baseline_of_rows
        if baseline and any(line.get("change") is not None and line["scenario"] != baseline for line in lines):
            fields += _CHANGE_FIELDS
        return fields

    def _label_group(self, line: Line, depth: int) -> list[str]:
        """A subtotal says so in the first column that it adds over, and leaves the others blank."""
        labeled_count = len(self._keys) - depth
        labels = [label_value(line, key) if position < labeled_count else "" for position, key in enumerate(self._keys)]
        if depth:
            labels[labeled_count] = "Subtotal" if line["level"] else "Total"
        if self._across:
            labels.append(f"{self._layout.measures[line['measure']]} ({name_unit(line['unit'])})")
        return labels

    def _name_field(self, field: str) -> str:
        return "Value" if field == "value" and self._baseline_of_rows else _FIELD_TITLES[field]

    def _make_number(self, line: Line | None, row_field: str, column: Column) -> Number | None:
        if column.field and row_field != "value":
            return None
        field = column.field or row_field
        if line is None or line.get(field) is None:
            return None
        decimals = 1 if field == "percent" else self._decimals[line["measure"], line["unit"], line["period"]]
        is_excess = field == "margin" and exceeds_budget(line)
        if is_excess and decimals is not None:  # an excess must not be rounded away
            decimals = max(decimals, -_find_magnitude(-line["margin"]))
        return Number(line[field], decimals, is_signed=field in _CHANGE_FIELDS, is_excess=is_excess)


def _blank_repeated_labels(rows: Sequence[Row]) -> list[Row]:
    """Blank the leading labels that a row shares with the one above. A row that shares none starts a group."""
    blanked_rows = []
    labels_above: Sequence[str] = []
    for row in rows:
        differences = [label != above for label, above in zip(row.labels, labels_above, strict=False)]
        shared_count = differences.index(True) if any(differences) else 0
        labels = ["" if position < shared_count else label for position, label in enumerate(row.labels)]
        blanked_rows.append(Row(labels, row.numbers, row.depth, starts_group=shared_count == 0 and len(labels) > 1))
        labels_above = row.labels
    return blanked_rows


def _choose_decimals(lines: Sequence[Line]) -> Decimals:
    """For each measure and period: enough for four digits of its middle value, and at most seven of its largest."""
    sizes_by_key: dict[tuple[str, str, str], list[float]] = {}
    for line in lines:
        sizes = sizes_by_key.setdefault((line["measure"], line["unit"], line["period"]), [])
        if line["value"]:
            sizes.append(abs(line["value"]))
    return {key: _count_decimals(sizes or [1]) for key, sizes in sizes_by_key.items()}


def _count_decimals(sizes: Sequence[float]) -> int | None:
    for_four_digits = 3 - _find_magnitude(statistics.median(sizes))
    for_seven_digits = 6 - _find_magnitude(max(sizes))
    decimals = max(0, min(for_four_digits, for_seven_digits))
    return decimals if decimals <= _MOST_DECIMALS else None


def _find_magnitude(size: float) -> int:
    """The power of ten of a positive number's first digit."""
    return math.floor(math.log10(size))
