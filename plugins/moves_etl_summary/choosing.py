"""Makes the measures that a summary's options ask for."""

from __future__ import annotations

import polars as pl

from moves_etl import Context, Dataset, InputError
from moves_etl_summary.measures.activity import ActivityMeasures, divide_by_activity
from moves_etl_summary.measures.declared import list_built_in_words
from moves_etl_summary.measures.emissions import EmissionMeasures
from moves_etl_summary.measures.maker import MeasureMaker
from moves_etl_summary.measures.measure import DIVISORS, Measure, parse_measure
from moves_etl_summary.measures.pollutants import Pollutants
from moves_etl_summary.options import SummaryOptions
from moves_etl_summary.planning.budgets import check_budget_pollutants


def prepare_maker(options: SummaryOptions, cells: Dataset, context: Context) -> MeasureMaker:
    emissions = cells["emissions"]
    default_unit = "g" if options.per else "ton"
    of_emissions = EmissionMeasures(emissions, Pollutants(emissions, context), options.unit or default_unit, context)
    of_activity = ActivityMeasures(emissions, cells["activity"], context)
    if options.is_per_link_mile:
        of_activity = of_activity.with_off_network_miles()
    return MeasureMaker(of_emissions, of_activity, options.gwp)


def make_measures(
    options: SummaryOptions, maker: MeasureMaker, budgets: pl.DataFrame | None, context: Context, *, holds_rates: bool
) -> tuple[list[Measure], list[str]]:
    """Those that the user names, and those that have a budget. Two words for one measure give it once.

    A test's report has VMT unasked. The codes of such measures, which the flat table leaves out, come second.
    """
    words = list(options.measures)
    if budgets is not None:
        check_budget_pollutants(budgets, maker)
        words += budgets["pollutant"].to_list()
    words = words or maker.list_defaults(with_vmt=not options.per)
    measures_by_code = {measure.code: measure for measure in map(maker.make, words)}
    if options.gwp and "CO2E" not in map(parse_measure, list_built_in_words(words)):
        raise InputError("--gwp is for the measure CO2E. Add that to --measures, or leave --gwp out.")
    measures = list(measures_by_code.values())
    if options.per:
        return _make_factors(measures, maker, options.per, holds_rates, context), []
    if options.has_blocks and "vmt" not in measures_by_code and maker.activity.select("vmt").height:
        return [*measures, maker.make("vmt")], ["vmt"]
    return measures, []


def _make_factors(
    measures: list[Measure], maker: MeasureMaker, per: str, holds_rates: bool, context: Context
) -> list[Measure]:
    """Divide the pollutants by the activity of --per. A measure of activity stays as it is beside them."""
    is_activity = [measure.is_activity for measure in measures]
    if all(is_activity) or (holds_rates and any(is_activity)):
        raise InputError(f"--per {per} divides pollutants by activity. Name only pollutants in --measures.")
    if ratios := [measure.code for measure in measures if measure.per is not None and not measure.is_activity]:
        raise InputError(f"{ratios[0]} is a ratio already, so --per cannot divide it. Leave one of the two out.")
    activity = maker.activity.make(DIVISORS[per])
    return [measure if measure.is_activity else divide_by_activity(measure, activity, context) for measure in measures]
