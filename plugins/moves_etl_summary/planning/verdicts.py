"""Holds each whole area's total to its budget and to its baselines, by 40 CFR 93.118 and 93.119."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from moves_etl_summary.planning.baselines import Baselines, select_base_year

PASS, FAIL = "Pass", "Fail"
_ROUNDING = 1e-9  # the last bits of a sum decide nothing


class Test(NamedTuple):
    """The columns of a summary's lines that hold one kind of test."""

    limit: str
    margin: str
    result: str


BUDGET = Test("budget", "margin", "result")
BASELINE = Test("baseline_value", "baseline_margin", "baseline_result")
BASE_YEAR = Test("base_year_value", "base_year_margin", "base_year_result")
TESTS = (BUDGET, BASELINE, BASE_YEAR)


def list_tests(columns: Collection[str]) -> list[Test]:
    return [test for test in TESTS if test.result in columns]


def fails(line: Mapping[str, Any]) -> bool:
    return any(line.get(test.result) == FAIL for test in TESTS)


def list_budget_keys(budget_tests: pl.DataFrame) -> list[str]:
    """The columns that join a budget to a line."""
    return [name for name in ("scenario", "area", "year", "period", "measure") if name in budget_tests.columns]


def is_whole_area(lines: pl.DataFrame) -> pl.Expr:
    """What lies outside every area is not one."""
    is_total = (pl.col("level") == 0) & (pl.col("is_total") == pl.col("is_total").any())
    return is_total & pl.col("area").is_not_null() if "area" in lines.columns else is_total


def add_budgets(lines: pl.DataFrame, budget_tests: pl.DataFrame) -> pl.DataFrame:
    limits = budget_tests.drop("place", "cause")
    lines = lines.join(limits, list_budget_keys(budget_tests), how="left", maintain_order="left")
    lines = lines.with_columns(pl.when(is_whole_area(lines)).then(name) for name in ("budget", "budget_year"))
    return _add_result(lines, BUDGET, less_than=False)


def add_baseline_tests(
    lines: pl.DataFrame, fixed_keys: Sequence[str], baselines: Baselines, measures: Collection[str], *, less_than: bool
) -> pl.DataFrame:
    """Adds `is_tested`, and the columns of each test. A tested line whose baseline has no result gets no verdict."""
    is_candidate = is_whole_area(lines) & pl.col("measure").is_in(list(measures))
    candidates = lines.filter(is_candidate)
    lines = lines.with_columns(is_tested=is_candidate & baselines.is_plan)
    for test, base_lines, differing_keys in _list_bases(candidates, baselines):
        keys = [key for key in (*fixed_keys, "measure") if key not in differing_keys]
        limits = base_lines.select(*keys, pl.col("value").alias(test.limit))
        lines = lines.join(limits, keys, how="left", nulls_equal=True, maintain_order="left")
        lines = _add_result(lines.with_columns(pl.when("is_tested").then(test.limit)), test, less_than=less_than)
    return lines


def _list_bases(lines: pl.DataFrame, baselines: Baselines) -> Iterator[tuple[Test, pl.DataFrame, list[str]]]:
    if baselines.scenario:
        base_lines = lines.filter(scenario=pl.lit(baselines.scenario))
        years, plan_years = base_lines["year"].unique().drop_nulls(), lines.filter(baselines.is_plan)["year"]
        # A no-build of one analysis year says nothing of another. Only a year before them all is a base for each.
        is_base_year = len(years) == 1 and (plan_years > years[0]).all()
        yield BASELINE, base_lines, ["scenario", "year"] if is_base_year else ["scenario"]
    if baselines.year:
        yield BASE_YEAR, *select_base_year(lines, baselines.year)


def _add_result(lines: pl.DataFrame, test: Test, *, less_than: bool) -> pl.DataFrame:
    limit = pl.col(test.limit)
    difference = limit - pl.col("value")
    margin = pl.when(difference.abs() <= _ROUNDING * limit).then(0.0).otherwise(difference)
    passes = margin > 0 if less_than else margin >= 0
    result = pl.when(passes).then(pl.lit(PASS)).when(~passes).then(pl.lit(FAIL))
    return lines.with_columns(margin.alias(test.margin), result.alias(test.result))
