"""Lays a summary's lines out as the rows and columns of a report."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import attrs
import polars as pl

from moves_etl import Dataset, InputError
from moves_etl.domain.periods import period_name
from moves_etl_summary.columns import column_title
from moves_etl_summary.forms.fields import (
    CHANGE_TITLES,
    Field,
    list_amount_fields,
    list_lines,
    list_test_fields,
    make_cell,
)
from moves_etl_summary.forms.numbers import Line, Number, Verdict, choose_decimals
from moves_etl_summary.shape import Layout
from moves_etl_summary.wording import name_unit

ColumnKey = tuple[Any, Any]  # a measure and its unit, or `is_total` and a value of the column that goes across
MOST_CELLS = 2_000_000
_SHOWN_WITH_CODES = ("county", "scc", "tribe")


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
    numbers: Sequence[Number | Verdict | None]
    depth: int
    starts_group: bool = False
    is_heading: bool = False  # of a block, with no numbers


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
        self._lines = list_lines(lines, layout)
        self._across = None if layout.across == "measure" else layout.across
        self._decimals = choose_decimals(self._lines, layout)
        # Where the scenarios go across, their changes get columns. Else they get rows.
        self._has_change_rows = "change" in lines.columns and not (self._across == "scenario" and layout.baseline)

    def build(self) -> Grid:
        columns = self._list_value_columns(self._across) if self._across else self._list_measure_columns()
        groups = self._group_lines()
        fields_of_groups = [self._choose_fields(list(group.values())) for group in groups]
        names_fields = any(len(fields) > 1 for fields in fields_of_groups)
        rows = []
        for group, fields in zip(groups, fields_of_groups, strict=True):
            first_line = next(iter(group.values()))
            depth = len(self._layout.nested) - first_line["level"]
            labels = self._label_group(first_line, depth)
            for field in fields:
                numbers = [self._make_number(group.get(column.key), field.name, column) for column in columns]
                rows.append(Row([*labels, field.title] if names_fields else labels, numbers, depth))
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
                change_columns += [Column(key, title, unit, field) for field, unit in CHANGE_TITLES.items()]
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
        if self._across not in self._layout.fixed:
            return list(groups.values())
        # The lines are sorted by that column first, so a group that its first value lacks would come last.
        fixed_keys = [key for key in self._layout.fixed if key != self._across]
        places = list(dict.fromkeys(tuple(line[key] for key in fixed_keys) for line in self._lines))
        return sorted(groups.values(), key=lambda group: self._rank(next(iter(group.values())), fixed_keys, places))

    def _rank(self, line: Line, fixed_keys: Sequence[str], places: list[tuple[Any, ...]]) -> list[Any]:
        rank: list[Any] = [places.index(tuple(line[key] for key in fixed_keys))]
        for position, key in enumerate(self._layout.nested):
            rank.append((line["level"] <= position, line[key] is None, line[key]))
        return [*rank, list(self._layout.measures).index(line["measure"])]

    def _choose_fields(self, lines: Sequence[Line]) -> list[Field]:
        """What to show of one group's lines, each on a row of its own."""
        fields = list_amount_fields(lines, self._layout, "Value" if self._has_change_rows else "Emissions")
        fields += list_test_fields(lines, self._layout)
        if self._has_change_rows and any(line["change"] is not None and not self._is_base(line) for line in lines):
            fields += map(Field._make, CHANGE_TITLES.items())
        return fields

    def _is_base(self, line: Line) -> bool:
        layout = self._layout
        return bool(line["scenario"] == layout.baseline if layout.baseline else line["year"] == layout.base_year)

    def _label_group(self, line: Line, depth: int) -> list[str]:
        """A subtotal says so in the first column that it adds over, and leaves the others blank."""
        labeled_count = len(self._keys) - depth
        labels = [label_value(line, key) if position < labeled_count else "" for position, key in enumerate(self._keys)]
        if depth:
            labels[labeled_count] = "Subtotal" if line["level"] else "Total"
        if self._across:
            labels.append(f"{self._layout.measures[line['measure']]} ({name_unit(line['unit'])})")
        return labels

    def _make_number(self, line: Line | None, row_field: str, column: Column) -> Number | Verdict | None:
        if column.field and row_field != "value":
            return None
        return make_cell(line, column.field or row_field, self._decimals)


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
