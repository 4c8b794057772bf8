"""Motor vehicle emissions budgets, and the one that each analysis year is held to."""

from __future__ import annotations

import difflib
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from moves_etl import Column, Context, DeclaredTable, InputError, read_table
from moves_etl.domain.fields import fold
from moves_etl.domain.names import period_label
from moves_etl.domain.periods import PARTIAL, is_a_day
from moves_etl.domain.wording import some
from moves_etl.tables.declared.codes import normalize_spaces
from moves_etl_summary.measures.maker import MeasureMaker
from moves_etl_summary.measures.measure import parse_measure
from moves_etl_summary.measures.pollutants import CRITERIA_AND_LEAD
from moves_etl_summary.measures.units import UNITS_PER_TON

_MASS_WORDS = {
    "ton": ("ton", "tons", "shortton", "shorttons", "uston", "ustons"),
    "tonne": ("tonne", "tonnes", "metricton", "metrictons"),
    "kg": ("kg", "kilogram", "kilograms"),
    "lb": ("lb", "lbs", "pound", "pounds"),
    "g": ("g", "gram", "grams"),
}
_ABBREVIATIONS = {"tpd": "ton/day", "tpy": "ton/year"}
_AS_RUN_LENGTHS = {frozenset({"Day"}): "day", frozenset({"Year"}): "year"}  # by the time steps of the runs
_LIKENESS_OF_A_TYPO = 0.88
_ROUNDING = 1e-9
_TEST_SCHEMA = {
    "area": pl.String,
    "year": pl.Int64,
    "period": pl.String,
    "measure": pl.String,
    "budget_year": pl.Int64,
    "budget": pl.Float64,
    "place": pl.String,
}


def _parse_unit(text: str) -> str:
    """The mass and, if the text gives a time, `/day` or `/year`."""
    mass_text, *time_texts = re.split(r"/|\bper\b", _ABBREVIATIONS.get(fold(text), text.lower()), maxsplit=1)
    mass = next((mass for mass, words in _MASS_WORDS.items() if fold(mass_text) in words), None)
    if mass and not time_texts:
        return mass
    if mass and time_texts[0].strip().endswith("day"):
        return f"{mass}/day"
    if mass and time_texts[0].strip().endswith(("year", "yr")):
        return f"{mass}/year"
    raise ValueError(f"{text!r} is no unit of a budget. Write ton/day, ton/year, kg/day or the like.")


BUDGETS = DeclaredTable(
    "budgets",
    [
        Column("area", "code", aliases=["area name"]),
        Column("year", aliases=["budget year"], required=True),
        Column("pollutant", required=True),
        Column("budget", "number", aliases=["MVEB"], required=True, scale="amount", unit="unit"),
        Column("unit", aliases=["units"], required=True, parse=_parse_unit),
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
    """With the amount in `tons`, `per` as day or year where the unit says, and each row's `place` in the file."""
    rows = read_table(path, BUDGETS, context=context)
    unit_parts = pl.col("unit").str.split("/")
    units_per_ton = unit_parts.list.first().replace_strict(UNITS_PER_TON, return_dtype=pl.Float64)
    return rows.with_columns(
        place=pl.format("{}:{}", "source", "line"),
        tons=pl.col("budget") / units_per_ton,
        per=unit_parts.list.get(1, null_on_oob=True),
    )


def list_tested_pollutants(path: Path) -> set[str]:
    """The codes that have a budget, with `*` for a name that only the data can tell."""
    codes = [parse_measure(word) or word.strip().upper() for word in read_budgets(path)["pollutant"]]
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


def exceeds_budget(line: Mapping[str, Any]) -> bool:
    """Whether a summary's line is over its budget by more than the last bits of a sum."""
    return line.get("margin") is not None and bool(line["margin"] < -_ROUNDING * line["budget"])


def plan_budget_tests(
    budgets: pl.DataFrame, cells: pl.DataFrame, areas: Sequence[str], maker: MeasureMaker, context: Context
) -> pl.DataFrame:
    """For each `area`, `year`, `period` and `measure` that has one: its `budget`, with its `budget_year` and `place`.

    A budget that should be tested, and that no year of the emissions takes, gets a row with no `year`.
    """
    file = budgets["source"][0]
    if not areas and budgets["area"].n_unique() > 1:
        raise InputError(f"{file} has budgets for several areas. Give their counties with --areas FILE.")
    if cells["year"].has_nulls():
        raise InputError("A budget needs the year of the emissions, which a source does not state. Pass --year.")
    budgets_by_subject = _group_budgets(budgets, cells, areas, maker)
    _check_areas_without_budgets(areas, {subject.area for subject in budgets_by_subject}, file, context)
    analysis_years = cells["year"].unique().sort().to_list()
    rows = []
    for subject, budgets_by_year in budgets_by_subject.items():
        for year, budget_year in _pair_years(analysis_years, list(budgets_by_year), subject.area, context):
            budget = budgets_by_year[budget_year]
            rows.append((subject.area, year, subject.period, subject.measure, budget_year, budget.amount, budget.place))
    tests = pl.DataFrame(rows, _TEST_SCHEMA, orient="row")
    if not tests["year"].count():
        raise InputError(f"{file}: no budget is of the sources' years or earlier. Correct its years.")
    return tests if areas else tests.drop("area")


def _group_budgets(
    budgets: pl.DataFrame, cells: pl.DataFrame, areas: Sequence[str], maker: MeasureMaker
) -> dict[_Subject, dict[int, _Budget]]:
    budgets_by_subject: dict[_Subject, dict[int, _Budget]] = defaultdict(dict)
    for row in budgets.iter_rows(named=True):
        measure = maker.make(row["pollutant"])
        subject = _Subject(_match_area(row, areas), _match_period(row, cells), measure.code)
        if row["year"] in budgets_by_subject[subject]:
            raise InputError(f"{row['place']}: {measure.title} has a budget for {row['year']} already. Delete one row.")
        budgets_by_subject[subject][row["year"]] = _Budget(row["tons"] * UNITS_PER_TON[measure.unit], row["place"])
    return budgets_by_subject


def _pair_years(
    analysis_years: Sequence[int], budget_years: Sequence[int], area: str | None, context: Context
) -> Iterator[tuple[int | None, int]]:
    """Each analysis year with the latest budget year that is not later. Then None with each budget that is missed."""
    used_years = set()
    for year in analysis_years:
        budget_year = max((budget_year for budget_year in budget_years if budget_year <= year), default=None)
        if budget_year is None:
            of_area = f" of {area}" if area else ""
            context.notice(f"{year} comes before the first budget{of_area}, so it has none.")
        else:
            used_years.add(budget_year)
            yield year, budget_year
    if not used_years:
        yield None, min(budget_years)
        return
    for budget_year in budget_years:
        if analysis_years[0] < budget_year < analysis_years[-1] and budget_year not in used_years:
            yield None, budget_year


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


def _match_area(budget: Mapping[str, Any], areas: Sequence[str]) -> str | None:
    """With no areas, the sources are the budget's one area. A budget may leave its area empty where there is one."""
    if not areas:
        return None
    if budget["area"]:
        matches = [
            area for area in areas if normalize_spaces(area).casefold() == normalize_spaces(budget["area"]).casefold()
        ]
        problem = f"there are no emissions of an area {budget['area']!r}"
    else:
        matches = list(areas)
        problem = "the area is empty"
    if len(matches) != 1:
        raise InputError(
            f"{budget['place']}: {problem}. Choose from {some(areas)}, or add its counties and their runs."
        )
    return matches[0]


def _match_period(budget: Mapping[str, Any], cells: pl.DataFrame) -> str:
    """The period of the emissions that a budget is for. Tons per day must never be compared with a year's total."""
    periods: list[str] = cells["period"].unique().sort().to_list()
    if partial_periods := [period for period in periods if period.endswith(PARTIAL)]:
        name = period_label(partial_periods[0].removesuffix(PARTIAL))
        raise InputError(f"The runs cover only part of a period ({name}), which cannot be held to a budget.")
    matches = periods
    if budget["per"]:
        matches = [period for period in matches if _find_length(period, cells) == budget["per"]]
    if spelling := fold(budget["period"] or ""):
        matches = [period for period in matches if spelling in _list_spellings(period)]
    if len(matches) == 1:
        return matches[0]
    if matches:
        choices = some(map(period_label, matches))
        raise InputError(f"{budget['place']}: the budget could be for {choices}. Name one in a column `period`.")
    stated = f"{budget['unit']} for {budget['period']}" if budget["period"] else budget["unit"]
    raise InputError(
        f"{budget['place']}: the budget is in {stated}, and the table has {some(map(period_label, periods))}. "
        "Ask for its period, as with --periods ozone-day or --periods weekday:dec-feb."
    )


def _find_length(period: str, cells: pl.DataFrame) -> str | None:
    """`day` or `year`. None for any other length, such as a month."""
    if period == "AS-RUN":
        return _AS_RUN_LENGTHS.get(frozenset(cells.filter(period="AS-RUN")["time_step"].unique()))
    if period == "A":
        return "year"
    return "day" if is_a_day(period) else None


def _list_spellings(period: str) -> set[str]:
    spellings = {fold(period), fold(period_label(period))}
    if period == "O3D":
        spellings.add("ozoneday")  # as --periods has it
    return spellings
