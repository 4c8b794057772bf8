"""The transform that makes a summary of an inventory."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Transform, option
from moves_etl.domain.dimensions import ENGINE_DIMENSIONS
from moves_etl.domain.names import has_names, look_up_names
from moves_etl.domain.shape_names import RATES_PER_MILE
from moves_etl_summary import checks
from moves_etl_summary.areas import areas_overlap, infer_areas, read_areas, share_among_areas
from moves_etl_summary.budgets import check_budget_pollutants, list_tested_pollutants, plan_budget_tests, read_budgets
from moves_etl_summary.cells import sum_to_cells
from moves_etl_summary.columns import BUILT_IN, list_needed_columns, parse_column
from moves_etl_summary.flat import make_flat_table
from moves_etl_summary.keys import Keys, choose_keys, settle_years
from moves_etl_summary.lines import Fallbacks, add_budgets, add_changes, compute_lines, sort_lines
from moves_etl_summary.measures.activity import ActivityMeasures, divide_by_activity
from moves_etl_summary.measures.declared import list_built_in_words, list_declared_needs
from moves_etl_summary.measures.emissions import EmissionMeasures
from moves_etl_summary.measures.maker import MeasureMaker
from moves_etl_summary.measures.measure import ACTIVITY_MEASURES, DIVISORS, Measure, parse_measure
from moves_etl_summary.measures.pollutants import Pollutants
from moves_etl_summary.shape import SUMMARY, Layout
from moves_etl_summary.wording import describe_labels

_FUEL_COLUMNS = ("fuel_type", "fuel_subtype")
# The columns that a measure is worked out from, whether or not the table shows them.
_DETAIL_OF_MEASURES = {"speed": ("road_type",), "gallons": _FUEL_COLUMNS, "hp-hours": ENGINE_DIMENSIONS}


@attrs.frozen(kw_only=True)
class Summary(Transform):
    """Makes a table of emissions, activity or emission factors, with scenarios, areas and budgets."""

    name = "summary"
    summarizes = True
    sums_detail = True
    by: tuple[str, ...] = option((), "The columns to group by, such as county, area, year or source_type.")
    measures: tuple[str, ...] = option((), "Pollutants and activity. By default the criteria pollutants and vmt.")
    across: str | None = option(None, "The column whose values each get a column of their own.")
    unit: Literal["ton", "tonne", "kg", "lb", "g"] | None = option(None, "The unit of mass: ton, or g for factors.")
    per: Literal["mile", "hour", "vehicle", "start", "hp-hr"] | None = option(None, "The activity to divide by.")
    gwp: Mapping[str, float] = option({}, "Warming potentials for CO2E, as CH4=28,N2O=265. By default MOVES's own.")
    areas: Path | None = option(None, "A table of `county`, `area` and, for part of a county, `fraction`.")
    baseline: str | None = option(None, "The scenario from which the others' change is shown.")
    budget: Path | None = option(None, "A table of `area`, `year`, `pollutant`, `budget` and `unit`.")
    title: str | None = option(None, "The title of the printed table, the sheet and the page.")
    off_network_miles: bool = option(
        False, "Per mile, divide road type 1 by the miles on all roads, as EPA's script does."
    )

    def __attrs_post_init__(self) -> None:
        columns = self._asked_columns  # refuses an unknown one
        if self.per and self.budget:
            raise ValueError("a budget is for emissions, not for factors. Leave out --per or --budget.")
        if self.off_network_miles and not (self.per == "mile" and "road_type" in columns):
            raise ValueError("off_network_miles is for --per mile with --by road_type. Add those, or leave it out.")
        if any(potential < 0 for potential in self.gwp.values()):
            raise ValueError("a warming potential cannot be negative.")

    @property
    def _across(self) -> str | None:
        return parse_column(self.across) if self.across else None

    @property
    def _named_columns(self) -> list[str]:
        words = [*self.by, self.across] if self.across else self.by
        return list(dict.fromkeys(map(parse_column, words)))

    @property
    def _asked_columns(self) -> list[str]:
        """Those that the user asks for, by name or by giving areas or budgets."""
        columns = [column for column in self._named_columns if column not in BUILT_IN]
        if self.budget and "year" not in columns:
            columns.insert(0, "year")
        if self.areas and "area" not in columns:
            columns.insert(0, "area")
        return columns

    @property
    def _detail_columns(self) -> list[str]:
        """The further columns that the measures are worked out from."""
        names = [parse_measure(word) for word in list_built_in_words(self.measures)]
        may_name_moves_ids = self.budget or None in names
        if self.per:
            names.append(DIVISORS[self.per])
        columns = [column for name in names if name for column in _DETAIL_OF_MEASURES.get(name, ())]
        columns += list_needed_columns(list_declared_needs(self.measures))
        if may_name_moves_ids:
            columns.append("pollutant_id")
        if self._is_per_link_mile:
            columns.append("road_type")
        return columns

    @property
    def _is_per_link_mile(self) -> bool:
        return self.per == "mile" and "link" in self._asked_columns

    def uses_emissions(self) -> bool:
        if self.budget or self.per or not self.measures:
            return True
        return any(parse_measure(word) not in ACTIVITY_MEASURES for word in list_built_in_words(self.measures))

    def needs(self) -> list[str]:
        return ["model", "adjust_factor", *list_needed_columns(self._asked_columns), *self._detail_columns]

    def tests(self) -> set[str]:
        return list_tested_pollutants(self.budget) if self.budget else set()

    def gives(self, shape: str) -> str:
        return SUMMARY.name

    def gathers(self) -> bool:
        return True

    def shrink(self, data: Dataset, context: Context) -> Dataset:
        # An earlier step has made horsepower-hours of the engines' detail, which can now be summed away.
        engine_columns = set(ENGINE_DIMENSIONS).difference(_FUEL_COLUMNS)
        detail_columns = [column for column in self._detail_columns if column not in engine_columns]
        detail_columns += list_declared_needs(self.measures)
        return sum_to_cells(data, [*self._asked_columns, *detail_columns], uses_emissions=self.uses_emissions())

    def apply(self, data: Dataset, context: Context) -> Dataset:
        self._refuse_unusable_options(data, context)
        if data.table("emissions").is_empty() and data.table("activity").is_empty():
            raise InputError("The sources have no emissions to summarize. Check that they are the right files.")
        cells = settle_years(data, by_year="year" in self._asked_columns)
        cells, areas = self._assign_areas(cells, context)
        emissions = cells["emissions"]
        adds_areas = not self.budget and not (self.areas and areas_overlap(areas))
        keys = choose_keys(emissions, self._asked_columns, self._across, context, adds_areas=adds_areas)

        maker = self._prepare_maker(cells, context)
        budgets = read_budgets(self.budget, context) if self.budget else None
        measures = self._make_measures(maker, budgets)
        if self.per:
            measures = self._make_factors(measures, maker, DIVISORS[self.per], _holds_rates(data), context)
        lines = self._compute_lines(measures, keys, maker, with_totals=not _holds_rates(data))

        pollutants = {code for measure in measures for code in measure.pollutants}
        problems = checks.find_uneven_coverage(cells["parts"], emissions, pollutants)
        problems += checks.find_gaps_in_areas(areas, emissions, pollutants)
        if budgets is not None:
            area_names = areas["area"].drop_nulls().unique().sort().to_list()
            budget_tests = plan_budget_tests(budgets, emissions, area_names, maker, context)
            lines = add_budgets(lines, budget_tests)
            problems += checks.find_untested_budgets(budget_tests, lines, measures)

        lines = _add_names(sort_lines(lines, keys, measures, context.scenarios), keys, context)
        cell_lines = lines.filter(level=len(keys.nested), is_total=False)
        self._explain_empty_cells(cell_lines, measures, context)
        tables = {
            "summary": make_flat_table(cell_lines, keys),
            "lines": lines,
            "problems": checks.tabulate_problems(problems),
        }
        return Dataset(SUMMARY.name, tables, {"layout": attrs.asdict(self._describe_layout(cells, keys, measures))})

    def _refuse_unusable_options(self, data: Dataset, context: Context) -> None:
        scenarios = context.scenarios
        if self.baseline and self.baseline not in scenarios:
            remedy = f"Choose from {', '.join(scenarios)}" if scenarios else "Name each with --scenario"
            raise InputError(f"--baseline {self.baseline}: there is no such scenario. {remedy}.")
        if not scenarios and "scenario" in self._named_columns:
            raise InputError("There are no scenarios to group by. Name each with --scenario NAME=SOURCE.")
        if _holds_rates(data) and (self.per != "mile" or self.areas):
            raise InputError(
                "The source holds rates, not emissions. Pass --per mile, and no --areas, for its rates by link, "
                "or multiply them by your own miles with --activity."
            )

    def _assign_areas(self, cells: Dataset, context: Context) -> tuple[Dataset, pl.DataFrame]:
        """The cells, shared among the user's areas if there are any, and the counties of each area."""
        if not self.areas:
            return cells, infer_areas(cells["emissions"], has_budget=bool(self.budget))
        areas = read_areas(self.areas, set(cells["emissions"]["county"].drop_nulls()), context)
        emissions = share_among_areas(cells["emissions"], areas, "emissions", "credit")
        activity = share_among_areas(cells["activity"], areas, "quantity")
        return cells.replace(emissions=emissions, activity=activity), areas

    def _prepare_maker(self, cells: Dataset, context: Context) -> MeasureMaker:
        emissions = cells["emissions"]
        default_unit = "g" if self.per else "ton"
        of_emissions = EmissionMeasures(emissions, Pollutants(emissions, context), self.unit or default_unit, context)
        of_activity = ActivityMeasures(emissions, cells["activity"], context)
        if self._is_per_link_mile:
            of_activity = of_activity.with_off_network_miles()
        return MeasureMaker(of_emissions, of_activity, self.gwp)

    def _make_measures(self, maker: MeasureMaker, budgets: pl.DataFrame | None) -> list[Measure]:
        """Those that the user names, and those that have a budget. Two words for one measure give it once."""
        words = list(self.measures)
        if budgets is not None:
            check_budget_pollutants(budgets, maker)
            words += budgets["pollutant"].to_list()
        words = words or maker.list_defaults(with_vmt=not self.per)
        measures_by_code = {measure.code: measure for measure in map(maker.make, words)}
        if self.gwp and "CO2E" not in map(parse_measure, list_built_in_words(words)):
            raise InputError("--gwp is for the measure CO2E. Add that to --measures, or leave --gwp out.")
        return list(measures_by_code.values())

    def _make_factors(
        self, measures: list[Measure], maker: MeasureMaker, divisor: str, holds_rates: bool, context: Context
    ) -> list[Measure]:
        """Divide the pollutants by the activity of --per. A measure of activity stays as it is beside them."""
        is_activity = [measure.is_activity for measure in measures]
        if all(is_activity) or (holds_rates and any(is_activity)):
            raise InputError(f"--per {self.per} divides pollutants by activity. Name only pollutants in --measures.")
        if ratios := [measure.code for measure in measures if measure.per is not None and not measure.is_activity]:
            raise InputError(f"{ratios[0]} is a ratio already, so --per cannot divide it. Leave one of the two out.")
        activity = maker.activity.make(divisor)
        return [
            measure if measure.is_activity else divide_by_activity(measure, activity, context) for measure in measures
        ]

    def _compute_lines(
        self, measures: Sequence[Measure], keys: Keys, maker: MeasureMaker, *, with_totals: bool
    ) -> pl.DataFrame:
        traffic = maker.activity.select_link_traffic() if self._is_per_link_mile else None
        lines = compute_lines(measures, keys, Fallbacks(traffic, self.off_network_miles), with_totals=with_totals)
        if not self.baseline:
            return lines
        additive_measures = [measure.code for measure in measures if measure.per is None]
        return add_changes(lines, keys, self.baseline, additive_measures)

    def _explain_empty_cells(self, cell_lines: pl.DataFrame, measures: Sequence[Measure], context: Context) -> None:
        ratio_codes = [measure.code for measure in measures if measure.per is not None]
        ratios = cell_lines.filter(pl.col("measure").is_in(ratio_codes))
        if empty_count := ratios["value"].null_count():
            notice = f"{empty_count:,} of {ratios.height:,} values are empty: there is no activity to divide by."
            if self.per == "mile" and "road_type" in cell_lines.columns:
                notice += " Road type 1, off the network, has no miles."
            context.notice(notice)
        if "budget" in cell_lines.columns and not cell_lines["budget"].count():
            context.notice("Budgets are for whole areas. They are beside the totals of a report, and in no flat table.")

    def _describe_layout(self, cells: Dataset, keys: Keys, measures: Sequence[Measure]) -> Layout:
        emissions = cells["emissions"]
        return Layout(
            fixed=keys.fixed,
            nested=keys.nested,
            across=keys.across,
            asked=self._asked_columns,
            title=self.title,
            per=self.per,
            baseline=self.baseline,
            measures={measure.code: measure.full_title for measure in measures},
            versions=cells["header"]["model_version"].drop_nulls().unique().sort().to_list(),
            notes=[measure.note for measure in measures if measure.note],
            fleet=describe_labels(emissions, "fleet"),
            is_rates=_holds_rates(cells),
            from_moves=emissions["source"].has_nulls(),
            emits=not all(measure.is_activity for measure in measures),
            years=emissions["year"].drop_nulls().unique().sort().to_list(),
        )


def _holds_rates(data: Dataset) -> bool:
    return bool(data.meta.get(RATES_PER_MILE))


def _add_names(lines: pl.DataFrame, keys: Keys, context: Context) -> pl.DataFrame:
    named_keys = [key for key in keys.all if has_names(key)]
    return lines.with_columns(look_up_names(lines[key], context).alias(f"{key}_name") for key in named_keys)
