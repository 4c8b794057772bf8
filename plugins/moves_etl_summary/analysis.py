"""The planner's steps of one summary, in the order in which they are taken: years, credits and tests."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError
from moves_etl.domain.labels import SEPARATOR
from moves_etl.domain.wording import in_words, some
from moves_etl_summary.checks import Problem
from moves_etl_summary.keys import Keys
from moves_etl_summary.measures.maker import MeasureMaker
from moves_etl_summary.measures.measure import Measure
from moves_etl_summary.options import SummaryOptions
from moves_etl_summary.planning import checks
from moves_etl_summary.planning.amounts import refuse_partial_periods
from moves_etl_summary.planning.baselines import Baselines, parse_baselines
from moves_etl_summary.planning.budgets import plan_budget_tests, read_budgets
from moves_etl_summary.planning.credits import (
    CreditPlacer,
    read_credits,
    refuse_grown_adjustments,
    refuse_scaled_adjustments,
)
from moves_etl_summary.planning.growth import Growth
from moves_etl_summary.planning.verdicts import add_baseline_tests, add_budgets
from moves_etl_summary.planning.years import choose_years
from moves_etl_summary.shape import BASIS


@attrs.define(eq=False)
class Analysis:
    """`modeled` are the cells of emissions as the sources gave them."""

    options: SummaryOptions
    context: Context
    modeled: pl.DataFrame
    baselines: Baselines
    budgets: pl.DataFrame | None
    growth: Growth | None
    credit_names: list[str] = attrs.field(factory=list)
    _problems: list[Problem] = attrs.field(factory=list)

    @classmethod
    def start(cls, options: SummaryOptions, cells: Dataset, context: Context) -> Analysis:
        emissions = cells["emissions"]
        baselines = parse_baselines(options.baseline, context.scenarios)
        years = emissions["year"].drop_nulls().unique().sort()
        if baselines.year and baselines.year not in years:
            raise InputError(
                f"--baseline {baselines.year}: there is no such scenario, and the sources are of "
                f"{in_words(map(str, years)) or 'no stated year'}. Add that year's run."
            )
        budgets = read_budgets(options.budget, context) if options.budget else None
        growth = Growth.read(options.growth, emissions, context) if options.growth else None
        return cls(options, context, emissions, baselines, budgets, growth)

    def choose_years(self, cells: Dataset) -> Dataset:
        if not self.options.years:
            return cells
        cells = choose_years(cells, sorted(set(self.options.years)), self.baselines, self.growth, self.context)
        if "subtractions" in cells:
            refuse_grown_adjustments(cells["subtractions"], cells["emissions"])
        return cells

    def add_credits(
        self, measures: list[Measure], cells: Dataset, areas: pl.DataFrame, maker: MeasureMaker
    ) -> list[Measure]:
        """Those of the table, and the rows of `adjust` that name an area."""
        emissions, tables = cells["emissions"], []
        if self.options.credits:
            tables.append(read_credits(self.options.credits, set(emissions["county"].drop_nulls()), self.context))
            self.credit_names = tables[0]["name"].unique(maintain_order=True).to_list()
        if "subtractions" in cells:
            refuse_scaled_adjustments(cells["subtractions"], areas)
            of_areas = cells.table("subtractions", "scenario", "category", "name", "per").drop_nulls("area")
            tables += [of_areas.with_columns(-pl.col("tons"))] if of_areas.height else []
        if not tables:
            return measures
        if self.options.per:
            raise InputError("An area's credit is for emissions, not for factors. Leave out --per, or that row.")
        placer = CreditPlacer(emissions, areas, self.baselines, maker, bool(self.options.years), self.context)
        return placer.add_to(measures, pl.concat(tables, how="diagonal_relaxed"), self.credit_names)

    def add_tests(
        self,
        lines: pl.DataFrame,
        keys: Keys,
        measures: Sequence[Measure],
        emissions: pl.DataFrame,
        areas: pl.DataFrame,
        maker: MeasureMaker,
    ) -> pl.DataFrame:
        if not self.options.is_test:
            return lines
        plan = emissions.filter(self._choose_budget_exemptions().is_plan)
        if plan.is_empty() or (self.options.tests_baseline and emissions.filter(self.baselines.is_plan).is_empty()):
            raise InputError("There is nothing to test but the baseline. Add the plan's scenario or its years.")
        if lacking := [name for name in self.context.scenarios if name not in emissions["scenario"]]:
            raise InputError(f"The scenario {some(lacking)} has no onroad emissions to test. Add its runs.")
        refuse_partial_periods(emissions)
        if self.budgets is not None:
            area_names = areas["area"].drop_nulls().unique().sort().to_list()
            budget_tests = plan_budget_tests(self.budgets, plan, area_names, maker, self.context)
            lines = add_budgets(lines, budget_tests)
            self._problems += checks.find_untested_budgets(budget_tests, lines, measures)
        if self.options.tests_baseline:
            masses = [measure.code for measure in measures if measure.is_mass]
            if not masses:
                raise InputError("--test baseline is for pollutants. Name at least one in --measures.")
            lines = add_baseline_tests(lines, keys.fixed, self.baselines, masses, less_than=self.options.less_than)
        return lines

    def _choose_budget_exemptions(self) -> Baselines:
        """The baseline year is excused only where it is nothing but a baseline: no budget's year, and not asked for."""
        year, options = self.baselines.year, self.options
        is_asked_for = year in options.years if options.years else not options.tests_baseline
        if is_asked_for or (self.budgets is not None and year in self.budgets["year"].to_list()):
            return Baselines(self.baselines.scenario)
        return self.baselines

    def name_baseline_scenario(self, emissions: pl.DataFrame) -> str | None:
        """With its year, where other years are compared with that one."""
        name = self.baselines.scenario
        years = emissions.filter(scenario=pl.lit(name, pl.String))["year"].unique().drop_nulls()
        return f"{name}, {years[0]}" if len(years) == 1 and emissions["year"].n_unique() > 1 else name

    def list_problems(
        self, emissions: pl.DataFrame, measures: Sequence[Measure], pollutants: Collection[str]
    ) -> Iterator[Problem]:
        yield from self._problems
        yield from checks.find_excess_credits(measures)
        yield from checks.find_uncovered_emissions(emissions, pollutants)
        if self.growth:
            yield from checks.find_lost_sources(self.growth, pollutants)
            yield from checks.find_unlikely_growth(self.growth)

    def describe_projections(self, emissions: pl.DataFrame) -> list[tuple[int, str, str]]:
        """Each year that was not wholly modeled, with a word for its heading and a sentence for the footer."""
        if BASIS not in emissions.columns:
            return []
        projections = []
        for (year,), rows in emissions.sort("year").group_by("year", maintain_order=True):
            if phrases := _list_bases(rows):
                kinds = [kind for kind in ("interpolated", "grown") if any(kind in phrase for phrase in phrases)]
                mark = ("partly " if rows[BASIS].has_nulls() else "") + " and ".join(kinds)
                by_table = f", by {self.growth.name}" if self.growth and "grown" in kinds else ""
                projections.append((year, mark, f"{year}: {SEPARATOR.join(phrases)}{by_table}."))
        return projections


def _list_bases(rows: pl.DataFrame) -> list[str]:
    """Each with its scenario, unless it holds for all."""
    groups = rows.drop_nulls(BASIS).group_by(BASIS, maintain_order=True).agg(pl.col("scenario").unique().sort())
    scenario_count = rows["scenario"].n_unique()
    return [
        basis if len(scenarios) == scenario_count else f"{basis} ({', '.join(scenarios)})"
        for basis, scenarios in groups.rows()
    ]
