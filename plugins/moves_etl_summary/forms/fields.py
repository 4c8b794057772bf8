"""The rows that one total may have in a report: its credits, its tests and its change from a baseline."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from moves_etl_summary.forms.numbers import Decimals, Line, Number, Verdict
from moves_etl_summary.planning.credits import OTHER_CREDITS, add_other_credits, name_credit_column
from moves_etl_summary.planning.verdicts import BASE_YEAR, BUDGET, FAIL, TESTS
from moves_etl_summary.shape import Layout

CHANGE_TITLES = {"change": "Change", "percent": "Change, %"}


class Field(NamedTuple):
    name: str  # of a column of the lines
    title: str


def list_lines(lines: pl.DataFrame, layout: Layout) -> list[Line]:
    """With the `gross` amount before any credit, and the name of a year that was not modeled."""
    lines = add_other_credits(name_years(lines, layout))
    return list(lines.with_columns(gross=pl.col("value") - pl.col("credit")).to_dicts())


def name_years(lines: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    names = {year: f"{year} ({mark})" for year, mark, _ in layout.projections}
    return lines.with_columns(year_name=pl.col("year").replace_strict(names, default=None)) if names else lines


def list_amount_fields(lines: Sequence[Line], layout: Layout, title: str = "Emissions") -> list[Field]:
    """The amount alone, or the gross, each credit and the net."""
    credits = [Field(name_credit_column(number), name) for number, name in enumerate(layout.credits)]
    adds = any(line[OTHER_CREDITS] > 0 for line in lines)
    credits.append(Field(OTHER_CREDITS, "Adjustments" if adds else "Off-model credits"))
    credits = [field for field in credits if any(line.get(field.name) for line in lines)]
    if not credits:
        return [Field("value", title)]
    return [Field("gross", "Emissions"), *credits, Field("value", "Net emissions")]


def list_test_fields(lines: Sequence[Line], layout: Layout) -> list[Field]:
    fields = []
    for test in TESTS:
        if any(line.get(test.result) for line in lines):
            title = "Budget" if test is BUDGET else f"Baseline ({layout.name_baseline(is_year=test is BASE_YEAR)})"
            fields += [Field(test.limit, title), Field(test.margin, "Margin"), Field(test.result, "Result")]
    return fields


def make_cell(line: Line | None, field: str, decimals: Decimals) -> Number | Verdict | None:
    """A credit is left empty where there is none."""
    value = line.get(field) if line else None
    if line is None or value is None or (not value and "credit" in field):
        return None
    if isinstance(value, str):
        return Verdict(value)
    is_excess = any(field == test.margin and line[test.result] == FAIL for test in TESTS)
    count = 1 if field == "percent" else decimals[line["measure"], line["unit"], line["period"]]
    return Number(value, count, is_signed=field in CHANGE_TITLES, is_excess=is_excess)
