"""An amount that a planner types, such as a budget or a credit: its unit, and the area and period that it is for."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from moves_etl import InputError
from moves_etl.domain.fields import fold
from moves_etl.domain.names import period_label
from moves_etl.domain.periods import PARTIAL, is_a_day
from moves_etl.domain.wording import some
from moves_etl.tables.declared.codes import normalize_spaces
from moves_etl.tables.declared.rows import SOURCE_AND_LINE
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


def parse_unit(text: str) -> str:
    """The mass and, if the text gives a time, `/day` or `/year`."""
    mass_text, *time_texts = re.split(r"/|\bper\b", _ABBREVIATIONS.get(fold(text), text.lower()), maxsplit=1)
    mass = next((mass for mass, words in _MASS_WORDS.items() if fold(mass_text) in words), None)
    if mass and not time_texts:
        return mass
    if mass and time_texts[0].strip().endswith("day"):
        return f"{mass}/day"
    if mass and time_texts[0].strip().endswith(("year", "yr")):
        return f"{mass}/year"
    raise ValueError(f"{text!r} is no unit of mass. Write ton/day, ton/year, kg/day or the like.")


def add_tons(rows: pl.DataFrame, amount: pl.Expr) -> pl.DataFrame:
    """With the amount in `tons`, `per` as day or year where the unit says, and each row's `place` in its file."""
    unit_parts = pl.col("unit").str.split("/")
    units_per_ton = unit_parts.list.first().replace_strict(UNITS_PER_TON, return_dtype=pl.Float64)
    return rows.with_columns(
        place=SOURCE_AND_LINE, tons=amount / units_per_ton, per=unit_parts.list.get(1, null_on_oob=True)
    )


def refuse_partial_periods(cells: pl.DataFrame) -> None:
    if partial_periods := [period for period in cells["period"].unique().sort() if period.endswith(PARTIAL)]:
        name = period_label(partial_periods[0].removesuffix(PARTIAL))
        raise InputError(f"The runs cover only part of a period ({name}), which cannot be held to a budget or a test.")


def match_area(row: Mapping[str, Any], areas: Sequence[str]) -> str | None:
    """With no areas, the sources are the one area. A row may leave its area empty where there is one."""
    if not areas:
        return None
    if row["area"]:
        matches = [
            area for area in areas if normalize_spaces(area).casefold() == normalize_spaces(row["area"]).casefold()
        ]
        problem = f"there are no emissions of an area {row['area']!r}"
    else:
        matches = list(areas)
        problem = "the area is empty"
    if len(matches) != 1:
        raise InputError(f"{row['place']}: {problem}. Choose from {some(areas)}, or add its counties and their runs.")
    return matches[0]


def match_period(row: Mapping[str, Any], cells: pl.DataFrame, noun: str) -> str:
    """The period that a budget or a credit is for. Tons per day must never be compared with a year's total."""
    periods: list[str] = cells["period"].unique().sort().to_list()
    refuse_partial_periods(cells)
    matches = periods
    if row["per"]:
        matches = [period for period in matches if _find_length(period, cells) == row["per"]]
    if spelling := fold(row["period"] or ""):
        matches = [period for period in matches if spelling in _list_spellings(period)]
    if len(matches) == 1:
        return matches[0]
    if matches:
        choices = some(map(period_label, matches))
        raise InputError(f"{row['place']}: the {noun} could be for {choices}. Name one in a column `period`.")
    stated = f"{row['unit']} for {row['period']}" if row["period"] else row["unit"]
    raise InputError(
        f"{row['place']}: the {noun} is in {stated}, and the table has {some(map(period_label, periods))}. "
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
