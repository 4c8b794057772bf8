"""The options of a summary, and what follows from them before there is any data."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Literal

import attrs

from moves_etl import Options, option
from moves_etl.domain.dimensions import ENGINE_DIMENSIONS
from moves_etl_summary.columns import BUILT_IN, list_needed_columns, parse_column
from moves_etl_summary.measures.declared import list_built_in_words, list_declared_needs
from moves_etl_summary.measures.measure import DIVISORS, parse_measure
from moves_etl_summary.planning.baselines import may_be_year

FUEL_COLUMNS = ("fuel_type", "fuel_subtype")
# The columns that a measure is worked out from, whether or not the table shows them.
_DETAIL_OF_MEASURES = {"speed": ("road_type",), "gallons": FUEL_COLUMNS, "hp-hours": ENGINE_DIMENSIONS}
_MOST_DIGITS = 12


@attrs.frozen(kw_only=True)
class SummaryOptions(Options):
    name = "summary"
    by: tuple[str, ...] = option((), "The columns to group by, such as county, area, year or source_type.")
    measures: tuple[str, ...] = option((), "Pollutants and activity. By default the criteria pollutants and vmt.")
    across: str | None = option(None, "The column whose values each get a column of their own.")
    unit: Literal["ton", "tonne", "kg", "lb", "g"] | None = option(None, "The unit of mass: ton, or g for factors.")
    per: Literal["mile", "hour", "vehicle", "start", "hp-hr"] | None = option(None, "The activity to divide by.")
    gwp: Mapping[str, float] = option({}, "Warming potentials for CO2E, as CH4=28,N2O=265. By default MOVES's own.")
    areas: Path | None = option(None, "A table of `county`, `area` and, for part of a county, `fraction`.")
    baseline: tuple[str, ...] = option((), "The scenario or the year that the rest is compared with, or one of each.")
    budget: Path | None = option(None, "A table of `area`, `year`, `pollutant`, `budget` and `unit`.")
    test: tuple[Literal["budget", "baseline"], ...] = option((), "The tests to make. Giving budgets implies `budget`.")
    less_than: bool = option(
        False, "In the baseline test, emissions must be less than the baseline's, not just no greater."
    )
    years: tuple[int, ...] = option((), "The years to show. One between two modeled years is interpolated.")
    credits: Path | None = option(
        None, "A table of `area` or `county`, `year`, `pollutant`, `measure`, `credit` and `unit`."
    )
    day_factors: Path | None = option(None, "A table of `scc`, `period` and `factor`, the day's share of the year.")
    growth: Path | None = option(None, "A table of `scc`, `year` and `factor`, to project a base year to `years`.")
    digits: int | None = option(
        None, "How many decimals a report shows of each mass. By default enough for four digits."
    )
    title: str | None = option(None, "The title of the printed table, the sheet and the page.")
    off_network_miles: bool = option(
        False, "Per mile, divide road type 1 by the miles on all roads, as EPA's script does."
    )

    def __attrs_post_init__(self) -> None:
        columns = self.asked_columns  # refuses an unknown one
        if self.per and self.budget:
            raise ValueError("a budget is for emissions, not for factors. Leave out --per or --budget.")
        if self.per and (self.test or self.credits):
            raise ValueError("tests and credits are for emissions, not for factors. Leave out --per, or those.")
        if self.off_network_miles and not (self.per == "mile" and "road_type" in columns):
            raise ValueError("off_network_miles is for --per mile with --by road_type. Add those, or leave it out.")
        if any(potential < 0 for potential in self.gwp.values()):
            raise ValueError("a warming potential cannot be negative.")
        if "budget" in self.test and not self.budget:
            raise ValueError("--test budget needs the budgets. Pass --budget FILE.")
        if self.tests_baseline and not self.baseline:
            raise ValueError("--test baseline needs --baseline, with a scenario's name or a year.")
        if self.less_than and not self.tests_baseline:
            raise ValueError("--less-than is for --test baseline. Add that, or leave it out.")
        if self.growth and not self.years:
            raise ValueError('--growth needs the years to show, as in --years "2023,2032".')
        if self.digits is not None and not 0 <= self.digits <= _MOST_DIGITS:
            raise ValueError(f"--digits is a number of decimals, from 0 to {_MOST_DIGITS}.")

    @property
    def tests_baseline(self) -> bool:
        return "baseline" in self.test

    @property
    def is_test(self) -> bool:
        return bool(self.budget or self.tests_baseline)

    @property
    def across_column(self) -> str | None:
        return parse_column(self.across) if self.across else None

    @property
    def named_columns(self) -> list[str]:
        words = [*self.by, self.across] if self.across else self.by
        return list(dict.fromkeys(map(parse_column, words)))

    @property
    def asked_columns(self) -> list[str]:
        """Those that the user asks for, by name or by giving areas, years or a test."""
        columns = [column for column in self.named_columns if column not in BUILT_IN]
        if "year" not in columns and (self.is_test or self.years or any(map(may_be_year, self.baseline))):
            columns.insert(0, "year")
        if self.areas and "area" not in columns:
            columns.insert(0, "area")
        return columns

    @property
    def detail_columns(self) -> list[str]:
        """The further columns that the measures are worked out from."""
        names = [parse_measure(word) for word in list_built_in_words(self.measures)]
        may_name_moves_ids = self.budget or self.credits or None in names
        if self.per:
            names.append(DIVISORS[self.per])
        columns = [column for name in names if name for column in _DETAIL_OF_MEASURES.get(name, ())]
        columns += list_needed_columns(list_declared_needs(self.measures))
        if may_name_moves_ids:
            columns.append("pollutant_id")
        if self.is_per_link_mile:
            columns.append("road_type")
        if self.growth or self.day_factors:
            columns.append("scc")
        return columns

    @property
    def is_per_link_mile(self) -> bool:
        return self.per == "mile" and "link" in self.asked_columns

    @property
    def shows_whole_areas(self) -> bool:
        return {"area", "year"}.issuperset(self.asked_columns)

    @property
    def has_blocks(self) -> bool:
        """Whether its report is a test's, with a block for each area and pollutant."""
        return self.is_test and self.shows_whole_areas and self.across_column in (None, "year")
