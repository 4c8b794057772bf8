"""Motor vehicle emissions budgets, and the one that each analysis year is held to."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from moves_etl import Column, Context, DeclaredTable, InputError, read_table
from moves_etl.domain.fields import fold
from moves_etl.domain.periods import PARTIAL, is_a_day, period_name
from moves_etl.domain.wording import some
from moves_etl.tables.declared.codes import evened
from moves_etl_summary.measures import CRITERIA, PER_TON, Measure, own_measure

_MASSES = {
    "ton": "ton tons shortton shorttons uston ustons",
    "tonne": "tonne tonnes metricton metrictons",
    "kg": "kg kilogram kilograms",
    "lb": "lb lbs pound pounds",
    "g": "g gram grams",
}
_PER = re.compile(r"/|\bper\b")
_MISSPELLED = 0.88
_SHORT = {"tpd": "ton/day", "tpy": "ton/year"}


def _unit(text: str) -> str:
    """The mass and, if it says one, `/day` or `/year`."""
    name, *per = _PER.split(_SHORT.get(fold(text), text.lower()), maxsplit=1)
    mass = next((mass for mass, words in _MASSES.items() if fold(name) in words.split()), None)
    time = re.search(r"(day|year|yr)$", per[0].strip()) if per else None
    if mass is None or (per and not time):
        raise ValueError(f"{text!r} is no unit of a budget. Write ton/day, ton/year, kg/day or the like.")
    return f"{mass}/{time[1].replace('yr', 'year')}" if time else mass


BUDGETS = DeclaredTable(
    "budgets",
    [
        Column("area", "code", aliases=["area name"]),
        Column("year", aliases=["budget year"], required=True),
        Column("pollutant", required=True),
        Column("budget", "number", aliases=["MVEB"], required=True, scale="amount", unit="unit"),
        Column("unit", aliases=["units"], required=True, parse=_unit),
        Column("period"),
    ],
    key=("area", "year", "pollutant", "period", "unit"),
    rules=True,
    remarks=("date",),
)


def read_budgets(path: Path, context: Context | None = None) -> pl.DataFrame:
    """With the amount in `tons`, and `per` as day or year where the unit says."""
    rows = read_table(path, BUDGETS, context=context)
    mass, per = (pl.col("unit").str.split("/").list.get(at, null_on_oob=True) for at in (0, 1))
    tons = pl.col("budget") / mass.replace_strict(PER_TON, return_dtype=pl.Float64)
    return rows.with_columns(place=pl.format("{}:{}", "source", "line"), tons=tons, per=per)


def tested_pollutants(path: Path) -> set[str]:
    """The codes that have a budget, with `*` for a name that only the data can tell."""
    codes = (own_measure(word) or word.strip().upper() for word in read_budgets(path)["pollutant"])
    return {code if code in CRITERIA else "*" for code in codes}


def budgeted_measures(budgets: pl.DataFrame, measure_of: Callable[[str], Measure]) -> list[str]:
    """The word for each budget's pollutant, once it is known to name one of the sources'."""
    for place, word in budgets["place", "pollutant"].rows():
        try:
            is_mass = measure_of(word).is_mass
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        if not is_mass:
            raise InputError(f"{place}: a budget is for a pollutant, and {word} is not one.")
    return budgets["pollutant"].to_list()


def applied(
    budgets: pl.DataFrame,
    cells: pl.DataFrame,
    areas: Sequence[str],
    measure_of: Callable[[str], Measure],
    context: Context,
) -> pl.DataFrame:
    """For each `area`, `year`, `period` and `measure` that has one: its `budget`, with its `budget_year` and `place`.

    A budget that should be tested, and that no year of the emissions takes, has no `year`.
    """
    if not areas and budgets["area"].n_unique() > 1:
        raise InputError(
            f"{budgets['source'][0]} has budgets for several areas. Give their counties with --areas FILE."
        )
    if cells["year"].has_nulls():
        raise InputError("A budget needs the year of the emissions, which a source does not state. Pass --year.")
    due: dict[tuple[str | None, str, str], dict[int, tuple[float, str]]] = {}
    for row in budgets.iter_rows(named=True):
        measure = measure_of(row["pollutant"])
        years = due.setdefault((_area(row, areas), _period(row, cells), measure.code), {})
        if row["year"] in years:
            raise InputError(f"{row['place']}: {measure.title} has a budget for {row['year']} already. Delete one row.")
        years[row["year"]] = row["tons"] * PER_TON[measure.unit], row["place"]
    if idle := [area for area in areas if all(area != key[0] for key in due)]:
        _refuse_misspelled(idle, [area for area in areas if area not in idle], budgets["source"][0])
        context.notice(f"{budgets['source'][0]} has no budget for the area {some(idle)}.")
    found: list[tuple[Any, ...]] = []
    analysis_years = cells["year"].unique().sort().to_list()
    for (area, period, code), years in due.items():
        taken = {year: max((own for own in years if own <= year), default=None) for year in analysis_years}
        for year, earlier in taken.items():
            if earlier is None:
                context.notice(f"{year} comes before the first budget{f' of {area}' * bool(area)}, so it has none.")
            else:
                found.append((area, year, period, code, earlier, *years[earlier]))
        passed_over = [
            own for own in years if analysis_years[0] < own < analysis_years[-1] and own not in taken.values()
        ]
        untaken = passed_over if any(taken.values()) else [min(years)]
        found += [(area, None, period, code, own, *years[own]) for own in untaken]
    if all(year is None for _, year, *_ in found):
        raise InputError(f"{budgets['source'][0]}: no budget is of the sources' years or earlier. Correct its years.")
    schema = {"area": pl.String, "year": pl.Int64, "period": pl.String, "measure": pl.String, "budget_year": pl.Int64}
    rows = pl.DataFrame(found, schema | {"budget": pl.Float64, "place": pl.String}, orient="row")
    return rows if areas else rows.drop("area")


def _refuse_misspelled(idle: Sequence[str], tested: Sequence[str], label: str) -> None:
    """A county under a misspelling of its area would be left out of that area's test."""
    for area in idle:
        alike = [other for other in tested if re.findall(r"\d", other) == re.findall(r"\d", area)]
        if near := difflib.get_close_matches(area, alike, 1, _MISSPELLED):
            raise InputError(
                f"{label} has no budget for the area {area!r}. Did you mean {near[0]!r}? Correct the table of areas, "
                "or give the area a name that differs more."
            )


def _area(row: dict[str, Any], areas: Sequence[str]) -> str | None:
    """With no areas, the sources are the budget's one area."""
    fitting = [area for area in areas if evened(area).casefold() == evened(row["area"] or area).casefold()]
    if areas and len(fitting) != 1:
        problem = f"there are no emissions of an area {row['area']!r}" if row["area"] else "the area is empty"
        raise InputError(f"{row['place']}: {problem}. Choose from {some(areas)}, or add its counties and their runs.")
    return fitting[0] if areas else None


def _period(row: dict[str, Any], cells: pl.DataFrame) -> str:
    """Tons per day must never be compared with a year's total."""
    steps = set(cells.filter(period="AS-RUN")["time_step"].unique())

    def length(period: str) -> str:
        if period == "AS-RUN":
            return "day" if steps == {"Day"} else "year" if steps == {"Year"} else "other"
        return "year" if period == "A" else "day" if is_a_day(period) else "other"

    held = cells["period"].unique().sort().to_list()
    if partial := [period for period in held if period.endswith(PARTIAL)]:
        raise InputError(f"The runs cover only part of a period ({partial[0]}), which cannot be held to a budget.")
    names = {period: {fold(period), fold(period_name(period)), "ozoneday" * (period == "O3D")} for period in held}
    fitting = [
        p for p in held if row["per"] in (None, length(p)) and (not row["period"] or fold(row["period"]) in names[p])
    ]
    if len(fitting) == 1:
        return str(fitting[0])
    if fitting:
        raise InputError(f"{row['place']}: the budget could be for {some(fitting)}. Name one in a column `period`.")
    raise InputError(
        f"{row['place']}: the budget is in {' for '.join(filter(None, (row['unit'], row['period'])))}, and the "
        f"table has {some(held)}. Ask for its period, as with --periods ozone-day or --periods weekday:dec-feb."
    )
