"""The transform that makes a summary of an inventory."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Transform
from moves_etl.domain.dimensions import ENGINE_DIMENSIONS
from moves_etl.domain.names import has_names, look_up_names
from moves_etl.domain.periods import is_a_day
from moves_etl_summary import checks
from moves_etl_summary.analysis import Analysis
from moves_etl_summary.areas import areas_overlap, infer_areas, read_areas, share_among_areas
from moves_etl_summary.cells import holds_rates, sum_to_cells
from moves_etl_summary.choosing import make_measures, prepare_maker
from moves_etl_summary.columns import list_needed_columns
from moves_etl_summary.flat import make_flat_table
from moves_etl_summary.keys import Keys, choose_keys, settle_years
from moves_etl_summary.lines import Fallbacks, add_changes, compute_lines, sort_lines
from moves_etl_summary.measures.declared import list_built_in_words, list_declared_needs
from moves_etl_summary.measures.measure import ACTIVITY_MEASURES, Measure, parse_measure
from moves_etl_summary.measures.pollutants import CRITERIA_AND_LEAD
from moves_etl_summary.options import FUEL_COLUMNS, SummaryOptions
from moves_etl_summary.planning.budgets import list_tested_pollutants, read_budgets
from moves_etl_summary.planning.checks import find_untested_years
from moves_etl_summary.planning.sources import PrepareSource, keep_onroad
from moves_etl_summary.shape import SUMMARY, Layout
from moves_etl_summary.vehicles import find_lost_vehicles
from moves_etl_summary.wording import describe_labels


@attrs.frozen(kw_only=True)
class Summary(SummaryOptions, Transform):
    """Makes a table of emissions, activity or emission factors, with scenarios, areas, projections and tests."""

    summarizes = True
    sums_detail = True

    def uses_emissions(self) -> bool:
        if self.is_test or self.credits or self.per or not self.measures:
            return True
        return any(parse_measure(word) not in ACTIVITY_MEASURES for word in list_built_in_words(self.measures))

    def needs(self) -> list[str]:
        return ["model", "adjust_factor", *list_needed_columns(self.asked_columns), *self.detail_columns]

    def tests(self) -> set[str]:
        words = read_budgets(self.budget)["pollutant"].to_list() if self.budget else []
        if self.tests_baseline:
            named = [word for word in self.measures if parse_measure(word) not in ACTIVITY_MEASURES]
            words += named if self.measures or self.budget else CRITERIA_AND_LEAD
        return list_tested_pollutants(words)

    def for_inventories(self) -> Transform | None:
        return PrepareSource(self.is_test, self.day_factors) if self.is_test or self.day_factors else None

    def gives(self, shape: str) -> str:
        return SUMMARY.name

    def gathers(self) -> bool:
        return True

    def shrink(self, data: Dataset, context: Context) -> Dataset:
        if self.is_test:  # a crosswalk may have moved some since they were read
            data = keep_onroad(data, context)
        # An earlier step has made horsepower-hours of the engines' detail, which can now be summed away.
        engine_columns = set(ENGINE_DIMENSIONS).difference(FUEL_COLUMNS)
        detail_columns = [column for column in self.detail_columns if column not in engine_columns]
        detail_columns += list_declared_needs(self.measures)
        return sum_to_cells(data, [*self.asked_columns, *detail_columns], uses_emissions=self.uses_emissions())

    def apply(self, data: Dataset, context: Context) -> Dataset:
        self._refuse_unusable_options(data, context)
        cells = settle_years(data, by_year="year" in self.asked_columns)
        analysis = Analysis.start(self, cells, context)
        cells, areas = self._assign_areas(analysis.choose_years(cells), context)
        emissions = cells["emissions"]
        adds_areas = not self.is_test and not (self.areas and areas_overlap(areas))
        keys = choose_keys(emissions, self.asked_columns, self.across_column, context, adds_areas=adds_areas)

        maker = prepare_maker(self, cells, context)
        measures, hidden_measures = make_measures(self, maker, analysis.budgets, context, holds_rates=holds_rates(data))
        measures = analysis.add_credits(measures, cells, areas, maker)
        traffic = maker.activity.select_link_traffic() if self.is_per_link_mile else None
        fallbacks = Fallbacks(traffic, self.off_network_miles)
        lines = compute_lines(measures, keys, fallbacks, with_totals=not holds_rates(data))
        if analysis.baselines.title:
            additive_measures = [measure.code for measure in measures if measure.per is None]
            lines = add_changes(lines, keys, analysis.baselines, additive_measures)
        lines = analysis.add_tests(lines, keys, measures, emissions, areas, maker)
        lines = _add_names(sort_lines(lines, keys, measures, context.scenarios), keys, context)

        layout = self._describe_layout(cells, keys, measures, analysis)
        pollutants = {code for measure in measures for code in measure.pollutants}
        by_category = bool(self.years)
        uneven_parts = checks.find_uneven_coverage(
            cells["parts"], analysis.modeled, pollutants, by_category=by_category
        )
        problems = [
            *(uneven_parts or find_lost_vehicles(cells["vehicles"], pollutants)),
            *checks.find_gaps_in_areas(areas, emissions, pollutants),
            *analysis.list_problems(emissions, measures, pollutants),
            *find_untested_years(lines, layout),
        ]
        is_shown = ~pl.col("measure").is_in(hidden_measures)
        cell_lines = lines.filter(is_shown, level=len(keys.nested), is_total=False)
        self._explain_empty_cells(cell_lines, measures, context)
        tables = {
            "summary": make_flat_table(cell_lines, keys, layout.credits),
            "lines": lines,
            "problems": checks.tabulate_problems(problems),
        }
        return Dataset(SUMMARY.name, tables, {"layout": attrs.asdict(layout)})

    def _refuse_unusable_options(self, data: Dataset, context: Context) -> None:
        if not context.scenarios and "scenario" in self.named_columns:
            raise InputError("There are no scenarios to group by. Name each with --scenario NAME=SOURCE.")
        if holds_rates(data) and (self.per != "mile" or self.areas or self.growth):
            raise InputError(
                "The source holds rates, not emissions. Pass --per mile, and no --areas, for its rates by link, "
                "or multiply them by your own miles with --activity."
            )
        if data.table("emissions").is_empty() and data.table("activity").is_empty():
            raise InputError("The sources have no emissions to summarize. Check that they are the right files.")
        if self.day_factors and not any(map(is_a_day, data["emissions"]["period"].unique())):
            raise InputError("--day-factors makes typical days. Ask for one, as with --periods ozone-day.")

    def _assign_areas(self, cells: Dataset, context: Context) -> tuple[Dataset, pl.DataFrame]:
        """The cells, shared among the user's areas if there are any, and the counties of each area."""
        if not self.areas:
            return cells, infer_areas(cells["emissions"], is_test=self.is_test)
        areas = read_areas(self.areas, set(cells["emissions"]["county"].drop_nulls()), context)
        emissions = share_among_areas(cells["emissions"], areas, "emissions", "credit")
        activity = share_among_areas(cells["activity"], areas, "quantity")
        return cells.replace(emissions=emissions, activity=activity), areas

    def _explain_empty_cells(self, cell_lines: pl.DataFrame, measures: Sequence[Measure], context: Context) -> None:
        ratio_codes = [measure.code for measure in measures if measure.per is not None]
        ratios = cell_lines.filter(pl.col("measure").is_in(ratio_codes))
        if empty_count := ratios["value"].null_count():
            notice = f"{empty_count:,} of {ratios.height:,} values are empty: there is no activity to divide by."
            if self.per == "mile" and "road_type" in cell_lines.columns:
                notice += " Road type 1, off the network, has no miles."
            context.notice(notice)
        if self.is_test and not self.shows_whole_areas:
            context.notice(
                "Budgets and tests are for whole areas. They are beside the totals of a report, and in no flat table."
            )

    def _describe_layout(self, cells: Dataset, keys: Keys, measures: Sequence[Measure], analysis: Analysis) -> Layout:
        emissions = cells["emissions"]
        notes = [measure.note for measure in measures if measure.note]
        if self.is_per_link_mile and not holds_rates(cells):
            notes.append("A total over links takes only the links that have miles.")
        return Layout(
            fixed=keys.fixed,
            nested=keys.nested,
            across=keys.across,
            asked=self.asked_columns,
            title=self.title,
            per=self.per,
            baseline=analysis.baselines.scenario,
            baseline_title=analysis.name_baseline_scenario(emissions),
            base_year=analysis.baselines.year,
            less_than=self.less_than,
            has_blocks=self.has_blocks,
            digits=self.digits,
            measures={measure.code: measure.full_title for measure in measures},
            masses=[measure.code for measure in measures if measure.is_mass],
            credits=analysis.credit_names,
            projections=analysis.describe_projections(emissions),
            versions=cells["header"]["model_version"].drop_nulls().unique().sort().to_list(),
            notes=notes,
            fleet=describe_labels(emissions, "fleet"),
            is_rates=holds_rates(cells),
            from_moves=emissions["source"].has_nulls(),
            emits=not all(measure.is_activity for measure in measures),
            years=emissions["year"].drop_nulls().unique().sort().to_list(),
        )


def _add_names(lines: pl.DataFrame, keys: Keys, context: Context) -> pl.DataFrame:
    named_keys = [key for key in keys.all if has_names(key)]
    return lines.with_columns(look_up_names(lines[key], context).alias(f"{key}_name") for key in named_keys)
