"""Motor vehicle emissions budgets, and the one that each analysis year is held to."""

from __future__ import annotations

import difflib
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from moves_etl import Column, Context, DeclaredTable, InputError, read_table
from moves_etl.domain.wording import some
from moves_etl_summary.measures.maker import MeasureMaker
from moves_etl_summary.measures.measure import parse_measure
from moves_etl_summary.measures.pollutants import CRITERIA_AND_LEAD
from moves_etl_summary.measures.units import UNITS_PER_TON
from moves_etl_summary.planning.amounts import add_tons, match_area, match_period, parse_unit

_LIKENESS_OF_A_TYPO = 0.88
_TEST_SCHEMA = {
    "scenario": pl.String,
    "area": pl.String,
    "period": pl.String,
    "measure": pl.String,
    "year": pl.Int64,
    "budget_year": pl.Int64,
    "budget": pl.Float64,
    "place": pl.String,
    "cause": pl.String,
}


BUDGETS = DeclaredTable(
    "budgets",
    [
        Column("area", "code", aliases=["area name"]),
        Column("year", aliases=["budget year"], required=True),
        Column("pollutant", required=True),
        Column("budget", "number", aliases=["MVEB"], required=True, scale="amount", unit="unit"),
        Column("unit", aliases=["units"], required=True, parse=parse_unit),
        Column("period"),
    ],
    key=("area", "year", "pollutant", "period", "unit"),
    rules=True,
    remarks=("date",),
)


class _Subject(NamedTuple):
    """What a budget limits. It may have a budget for each of several years."""

    area: str | None
    period: str
    measure: str


class _Budget(NamedTuple):
    amount: float  # in the unit of its measure
    place: str  # its file and line


def read_budgets(path: Path, context: Context | None = None) -> pl.DataFrame:
    return add_tons(read_table(path, BUDGETS, context=context), pl.col("budget"))


def list_tested_pollutants(words: Sequence[str]) -> set[str]:
    """Their codes, with `*` for a name that only the data can tell."""
    codes = [parse_measure(word) or word.strip().upper() for word in words]
    return {code if code in CRITERIA_AND_LEAD else "*" for code in codes}


def check_budget_pollutants(budgets: pl.DataFrame, maker: MeasureMaker) -> None:
    """Each budget must be for a pollutant that the sources have."""
    for place, word in budgets["place", "pollutant"].rows():
        try:
            measure = maker.make(word)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        if not measure.is_mass:
            raise InputError(f"{place}: a budget is for a pollutant, and {word} is not one.")


def plan_budget_tests(
    budgets: pl.DataFrame, cells: pl.DataFrame, areas: Sequence[str], maker: MeasureMaker, context: Context
) -> pl.DataFrame:
    """The `budget`, `budget_year` and `place` of each scenario, area, period, measure and year of the plan's `cells`.

    A budget that should be tested, and has no year to test, gets a row with no `year`, and the `cause`.
    """
    file = budgets["source"][0]
    if not areas and budgets["area"].n_unique() > 1:
        raise InputError(f"{file} has budgets for several areas. Give their counties with --areas FILE.")
    if cells["year"].has_nulls():
        raise InputError("A budget needs the year of the emissions, which a source does not state. Pass --year.")
    budgets_by_subject = _group_budgets(budgets, cells, areas, maker)
    _check_areas_without_budgets(areas, {subject.area for subject in budgets_by_subject}, file, context)
    rows: list[tuple[object, ...]] = []
    for scenario, years in cells.group_by("scenario", maintain_order=True).agg(pl.col("year").unique().sort()).rows():
        for subject, by_year in budgets_by_subject.items():
            pairs = _pair_years(years, list(by_year), subject.area, context)
            rows += [
                (scenario, *subject, year, budget_year, *by_year[budget_year], None) for year, budget_year in pairs
            ]
            missed_years = _list_missed_years(years, list(by_year))
            rows += [(scenario, *subject, None, year, *by_year[year], cause) for year, cause in missed_years]
    tests = pl.DataFrame(rows, _TEST_SCHEMA, orient="row")
    if not tests["year"].count():
        raise InputError(f"{file}: no budget is of the sources' years or earlier. Correct its years.")
    return tests.drop(name for name in ("scenario", "area") if not tests[name].count())


def _group_budgets(
    budgets: pl.DataFrame, cells: pl.DataFrame, areas: Sequence[str], maker: MeasureMaker
) -> dict[_Subject, dict[int, _Budget]]:
    budgets_by_subject: dict[_Subject, dict[int, _Budget]] = defaultdict(dict)
    for row in budgets.iter_rows(named=True):
        measure = maker.make(row["pollutant"])
        subject = _Subject(match_area(row, areas), match_period(row, cells, "budget"), measure.code)
        if row["year"] in budgets_by_subject[subject]:
            raise InputError(f"{row['place']}: {measure.title} has a budget for {row['year']} already. Delete one row.")
        budgets_by_subject[subject][row["year"]] = _Budget(row["tons"] * UNITS_PER_TON[measure.unit], row["place"])
    return budgets_by_subject


def _pair_years(
    analysis_years: Sequence[int], budget_years: Sequence[int], area: str | None, context: Context
) -> Iterator[tuple[int, int]]:
    """Each analysis year with the latest budget year that is not later."""
    for year in analysis_years:
        budget_year = max((budget_year for budget_year in budget_years if budget_year <= year), default=None)
        if budget_year is None:
            of_area = f" of {area}" if area else ""
            context.notice(f"{year} comes before the first budget{of_area}, so it has none.")
        else:
            yield year, budget_year


def _list_missed_years(analysis_years: Sequence[int], budget_years: Sequence[int]) -> list[tuple[int, str]]:
    """The budget years that need a result and have none, each with why it is not tested. See 40 CFR 93.118(b)."""
    if min(budget_years) > analysis_years[-1]:
        return [(min(budget_years), "no analysis year takes it")]
    missed = [
        year for year in budget_years if analysis_years[0] < year < analysis_years[-1] and year not in analysis_years
    ]
    years = ",".join(map(str, sorted({*analysis_years, *missed})))
    return [(year, f'{year} has no result. Add its run, or interpolate it with --years "{years}"') for year in missed]


def _check_areas_without_budgets(
    areas: Sequence[str], budgeted_areas: set[str | None], file: str, context: Context
) -> None:
    """A county under a misspelling of its area would be left out of that area's test."""
    untested_areas = [area for area in areas if area not in budgeted_areas]
    tested_areas = [area for area in areas if area in budgeted_areas]
    for area in untested_areas:
        # `District 1` is no misspelling of `District 2`.
        candidates = [other for other in tested_areas if re.findall(r"\d", other) == re.findall(r"\d", area)]
        if close_matches := difflib.get_close_matches(area, candidates, 1, _LIKENESS_OF_A_TYPO):
            raise InputError(
                f"{file} has no budget for the area {area!r}. Did you mean {close_matches[0]!r}? Correct the table of "
                "areas, or give the area a name that differs more."
            )
    if untested_areas:
        context.notice(f"{file} has no budget for the area {some(untested_areas)}.")
