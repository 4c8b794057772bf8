"""The transform that makes a summary of an inventory."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Literal

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Transform, option
from moves_etl.domain.dimensions import ENGINE_DIMENSIONS
from moves_etl.domain.periods import period_order
from moves_etl_summary import checks
from moves_etl_summary.areas import in_areas, overlap, read_areas
from moves_etl_summary.budgets import applied, budgeted_measures, read_budgets, tested_pollutants
from moves_etl_summary.cells import cells_of, keys_of, with_one_year
from moves_etl_summary.columns import ALWAYS, NAMED, column_named, names_of, needed_for
from moves_etl_summary.flat import flat_table
from moves_etl_summary.lines import Fallbacks, Keys, lines_of, with_budgets, with_change
from moves_etl_summary.measures import ACTIVITIES, PER, Measure, Measures, label_phrases, own_measure, per_activity
from moves_etl_summary.shape import SUMMARY

_RATES = "rates per mile"  # a key in the meta of moves-output
_OF_ACTIVITY = (*ACTIVITIES, "speed")
_DETAIL = {"speed": ("road_type",), "gallons": ("fuel_type", "fuel_subtype"), "hp-hours": ENGINE_DIMENSIONS}


@attrs.frozen(kw_only=True)
class Summary(Transform):
    """Makes a table of emissions, activity or emission factors, with scenarios, areas and budgets."""

    name = "summary"
    summarizes = True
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
        self.needs()  # refuses an unknown column
        if self.per and self.budget:
            raise ValueError("a budget is for emissions, not for factors. Leave out --per or --budget.")
        if self.off_network_miles and not (self.per == "mile" and "road_type" in self._columns):
            raise ValueError("off_network_miles is for --per mile with --by road_type. Add those, or leave it out.")
        if any(potential < 0 for potential in self.gwp.values()):
            raise ValueError("a warming potential cannot be negative.")

    @property
    def _across(self) -> str | None:
        return self.across and column_named(self.across)

    @property
    def _columns(self) -> list[str]:
        """Those that the user asks for, by name or by giving areas or budgets."""
        named = [*map(column_named, self.by), *filter(None, [self._across])]
        implied = ["area"] * bool(self.areas) + ["year"] * bool(self.budget)
        return [c for c in dict.fromkeys([*(c for c in implied if c not in named), *named]) if c not in ALWAYS]

    @property
    def _detail(self) -> list[str]:
        """The further columns that the measures are worked out from."""
        names = [*map(own_measure, self.measures), PER.get(self.per or "")]
        by_id = self.budget or any(own_measure(word) is None for word in self.measures)
        detail = [column for name in names for column in _DETAIL.get(name or "", ())] + ["pollutant_id"] * bool(by_id)
        return [*detail, "road_type"] if self._is_per_link_mile else detail

    @property
    def _is_per_link_mile(self) -> bool:
        return self.per == "mile" and "link" in self._columns

    def uses_emissions(self) -> bool:
        is_activity = [own_measure(word) in _OF_ACTIVITY for word in self.measures]
        return bool(self.budget or self.per or not is_activity or not all(is_activity))

    def needs(self) -> list[str]:
        return ["model", "adjust_factor", *needed_for(self._columns), *self._detail]

    def tests(self) -> set[str]:
        return tested_pollutants(self.budget) if self.budget else set()

    def gives(self, shape: str) -> str:
        return SUMMARY.name

    def gathers(self) -> bool:
        return True

    def shrink(self, data: Dataset, context: Context) -> Dataset:
        of_engines_only = set(ENGINE_DIMENSIONS) - set(_DETAIL["gallons"])
        columns = [*self._columns, *(column for column in self._detail if column not in of_engines_only)]
        return cells_of(data, columns, uses_emissions=self.uses_emissions())

    def apply(self, data: Dataset, context: Context) -> Dataset:
        is_rates = bool(data.meta.get(_RATES))
        self._refuse_idle(is_rates, context)
        if data.table("emissions").is_empty() and data.table("activity").is_empty():
            raise InputError("The sources have no emissions to summarize. Check that they are the right files.")
        data = with_one_year(data, apart="year" in self._columns)
        emissions, activity, areas = data["emissions"], data["activity"], None
        if self.areas:
            areas = read_areas(self.areas, set(emissions["county"].drop_nulls()), context)
            emissions, activity = (
                in_areas(emissions, areas, "emissions", "credit"),
                in_areas(activity, areas, "quantity"),
            )
        columns, fixed = keys_of(emissions, self._columns, context)
        fixed += ["area"] * ("area" in columns and bool(self.budget or (areas is not None and overlap(areas))))
        nested = [column for column in columns if column not in (*fixed, self._across)]
        keys = Keys([column for column in columns if column in fixed], nested, self._across)

        maker = Measures(emissions, activity, self.unit or ("g" if self.per else "ton"), self.gwp, context)
        maker = maker.with_off_network_miles() if self._is_per_link_mile else maker
        named, budgets = cache(maker.named), read_budgets(self.budget, context) if self.budget else None
        budgeted = [] if budgets is None else budgeted_measures(budgets, named)
        words = self.measures or budgeted or maker.defaults(with_miles=not self.per, with_co2e=bool(self.gwp))
        measures = list({measure.code: measure for measure in map(named, [*words, *budgeted])}.values())
        if self.gwp and all(measure.code != "CO2E" for measure in measures):
            raise InputError("--gwp is for the measure CO2E. Add that to --measures, or leave --gwp out.")
        measures, fallbacks = self._as_factors(measures, maker, is_rates, context)

        lines = lines_of(measures, keys, fallbacks, with_totals=not is_rates)
        if self.baseline:
            lines = with_change(lines, keys, self.baseline, [m.code for m in measures if m.per is None])
        areas = _areas_of(emissions, is_tested=bool(self.budget)) if areas is None else areas
        found = checks.uneven(data["parts"], emissions, maker.used)
        found += checks.unfilled_areas(areas, emissions, maker.used)
        if budgets is not None:
            held_to = applied(budgets, emissions, areas["area"].drop_nulls().unique().sort().to_list(), named, context)
            lines = with_budgets(lines, held_to)
            found += checks.untested(held_to, lines, measures)

        lines = _in_order(lines, keys, measures, context)
        lines = lines.with_columns(names_of(lines[column], context) for column in keys.all if column in NAMED)
        cells = lines.filter(level=len(keys.nested), is_total=False)
        self._name_empty_cells(cells, measures, context)
        layout = attrs.asdict(keys) | {
            "asked": self._columns,
            "title": self.title,
            "per": self.per,
            "baseline": self.baseline,
            "measures": {measure.code: measure.full_title for measure in measures},
            "versions": data["header"]["model_version"].drop_nulls().unique().sort().to_list(),
            "notes": maker.notes,
            "fleet": label_phrases(emissions, "fleet"),
            "is_rates": is_rates,
            "from_moves": emissions["source"].has_nulls(),
            "emits": bool(_emitted(measures)),
            "years": emissions["year"].drop_nulls().unique().sort().to_list(),
        }
        tables = {
            "summary": flat_table(cells, columns, self._across),
            "lines": lines,
            "problems": checks.problems(found),
        }
        return Dataset(SUMMARY.name, tables, {"layout": layout})

    def _refuse_idle(self, is_rates: bool, context: Context) -> None:
        if self.baseline and self.baseline not in context.scenarios:
            held = f"Choose from {', '.join(context.scenarios)}" if context.scenarios else "Name each with --scenario"
            raise InputError(f"--baseline {self.baseline}: there is no such scenario. {held}.")
        if not context.scenarios and "scenario" in (*map(column_named, self.by), self._across):
            raise InputError("There are no scenarios to group by. Name each with --scenario NAME=SOURCE.")
        if is_rates and (self.per != "mile" or self.areas):
            raise InputError(
                "The source holds rates, not emissions. Pass --per mile, and no --areas, for its rates by link, "
                "or multiply them by your own miles with --activity."
            )

    def _as_factors(
        self, measures: list[Measure], maker: Measures, is_rates: bool, context: Context
    ) -> tuple[list[Measure], Fallbacks]:
        """Activity stays as it is beside the factors."""
        if not self.per:
            return measures, Fallbacks()
        emitted = _emitted(measures)
        if not emitted or (is_rates and len(emitted) < len(measures)):
            raise InputError(f"--per {self.per} divides pollutants by activity. Name only pollutants in --measures.")
        activity = maker.counted(PER[self.per])
        factors = [per_activity(m, activity, context) if m in emitted else m for m in measures]
        traffic = maker.traffic() if self._is_per_link_mile else None
        return factors, Fallbacks(traffic, self.off_network_miles)

    def _name_empty_cells(self, cells: pl.DataFrame, measures: Sequence[Measure], context: Context) -> None:
        ratios = cells.filter(pl.col("measure").is_in([m.code for m in measures if m.per is not None]))
        if empty := ratios["value"].null_count():
            hint = " Road type 1, off the network, has no miles." * (
                self.per == "mile" and "road_type" in cells.columns
            )
            context.notice(f"{empty:,} of {ratios.height:,} values are empty: there is no activity to divide by.{hint}")
        if "budget" in cells.columns and not cells["budget"].count():
            context.notice("Budgets are for whole areas. They are beside the totals of a report, and in no flat table.")


def _areas_of(emissions: pl.DataFrame, *, is_tested: bool) -> pl.DataFrame:
    """With no table of areas: those that the emissions name or, for a budget, all their counties as one."""
    if "area" not in emissions.columns:
        emissions = (emissions if is_tested else emissions.clear()).with_columns(area=pl.lit(None, pl.String))
    else:
        emissions = emissions.drop_nulls("area")
    return emissions.select("area", "county", fraction=1.0).unique(maintain_order=True)


def _emitted(measures: Sequence[Measure]) -> list[Measure]:
    return [measure for measure in measures if measure.code not in _OF_ACTIVITY]


def _in_order(lines: pl.DataFrame, keys: Keys, measures: Sequence[Measure], context: Context) -> pl.DataFrame:
    """Each subtotal after its parts. Scenarios and measures stay in the user's order."""
    listed = {
        "scenario": context.scenarios,
        "period": sorted(lines["period"].unique(), key=period_order),
        "measure": [measure.code for measure in measures],
    }

    def order(column: str) -> pl.Expr:
        return pl.col(column).cast(pl.Enum(listed[column])) if column in listed else pl.col(column)

    nested = (part for at, column in enumerate(keys.nested) for part in (pl.col("level") <= at, order(column)))
    last = map(order, ["is_total", *keys.totaled_across, "measure"])
    return lines.sort(*map(order, keys.fixed), *nested, *last, nulls_last=True, maintain_order=True)
