"""The work of the transform `periods`: weights the emissions and the activity, labels them and sums them."""

from collections.abc import Collection
from typing import NamedTuple

import attrs
import polars as pl

from moves_etl import Context, Dataset, tons_per
from moves_etl.domain import species
from moves_etl.domain.dimensions import TIMES
from moves_etl.domain.periods import MONTH_CODES, PARTIAL
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.runs.activity import HAS_MONTH, IS_POPULATION, drop_repeated_activity, select_activity
from moves_etl_movesdb.runs.calendar import MONTHLY_PERIODS, YEAR, Calendar
from moves_etl_movesdb.runs.columns import PLACE, ROW_STATISTICS
from moves_etl_movesdb.runs.coverage import add_time_step
from moves_etl_movesdb.runs.facts import fact_of_run
from moves_etl_movesdb.runs.gaps import find_partial_periods
from moves_etl_movesdb.runs.weights import add_weights, apply_weights, find_unused_rows
from moves_etl_movesdb.transforms.explaining import explain_rows, select_explained_rows
from moves_etl_movesdb.transforms.grouping import sum_by
from moves_etl_movesdb.transforms.labels import label_activity, label_emissions
from moves_etl_movesdb.transforms.period_options import AS_RUN

_TIME_COLUMNS = frozenset({"time_step", *TIMES})


class Tables(NamedTuple):
    emissions: pl.DataFrame
    activity: pl.DataFrame


def total_as_run(data: Dataset, kept_times: Collection[str], context: Context) -> Tables:
    """The rows keep their own times, and get no weight. `kept_times` are those by which a summary is laid out."""
    emissions, activity = _select_rows(data, context)
    summed_columns = _list_summed_columns(emissions, activity, context)
    period = pl.lit(AS_RUN).alias("period")
    rows = Tables(emissions.with_columns(period), activity.with_columns(period))
    if context.explains:
        explained = _add_unit(select_explained_rows(rows.emissions, context), data["runs"])
        explain_rows(explained.with_columns(weight=1.0, weighted="quantity"), context)
    return _label_and_sum(rows, summed_columns, kept_times, data, context)


def total_by_period(data: Dataset, calendar: Calendar, kept_times: Collection[str], context: Context) -> Tables:
    """The rows are weighted, and summed over all their times but the `kept_times`."""
    emissions, activity = _select_rows(data, context)
    summed_columns = _list_summed_columns(emissions, activity, context) | _TIME_COLUMNS.difference(kept_times)
    unused_rows = find_unused_rows(emissions, calendar)
    if unused_rows.height:
        context.drop(unused_rows, "of times that are not part of the periods")
    if context.explains:
        explained = _add_unit(select_explained_rows(emissions, context), data["runs"])
        weighted = apply_weights(explained.with_columns(unweighted="quantity"), calendar)
        explain_rows(weighted.rename({"quantity": "weighted", "unweighted": "quantity"}), context, calendar)
    elif not context.summarizes:
        _note_monthly_tons(emissions, data["runs"], calendar, context)
    tables = Tables(apply_weights(emissions, calendar), _weigh_activity(activity, calendar, kept_times))
    tables = _label_and_sum(tables, summed_columns, kept_times, data, context)
    return _mark_partial_periods(tables, find_partial_periods(data, calendar), context)


def _select_rows(data: Dataset, context: Context) -> Tables:
    activity = select_activity(data, context.needs if context.summarizes else None)
    return Tables(add_time_step(data["emissions"], data["runs"]), drop_repeated_activity(activity, data["runs"]))


def _list_summed_columns(emissions: pl.DataFrame, activity: pl.DataFrame, context: Context) -> set[str]:
    columns = {*ROW_STATISTICS, "hour_mask", "weight"} | ({"run", "state"} - context.needs)
    iterations = emissions["iteration"] if emissions.height else activity["iteration"]
    if iterations.n_unique() == 1:
        columns.add("iteration")
    return columns


def _label_and_sum(
    rows: Tables, summed_columns: set[str], kept_times: Collection[str], data: Dataset, context: Context
) -> Tables:
    # Units and labels depend on the run, so that is summed away last.
    emissions = sum_by(rows.emissions, "quantity", summed_columns - {"run"})
    emissions = label_emissions(_add_unit(emissions, data["runs"]), data, context)
    emissions = sum_by(emissions, "quantity", summed_columns)
    if not kept_times:
        emissions = _add_zeros_for_idle_months(emissions)
    activity = rows.activity if context.uses_emissions else label_activity(rows.activity, data, context)
    return Tables(emissions.drop_nulls("quantity"), sum_by(activity, "quantity", summed_columns))


def _weigh_activity(activity: pl.DataFrame, calendar: Calendar, kept_times: Collection[str]) -> pl.DataFrame:
    """Miles, hours and starts add up over time. A population does not."""
    parts = [apply_weights(activity.filter(~IS_POPULATION), calendar)]
    periods = pl.DataFrame({"period": [period.code for period in calendar.periods]})
    parts.append(activity.filter(IS_POPULATION, ~HAS_MONTH).join(periods, how="cross", maintain_order="left_right"))
    monthly_populations = activity.filter(IS_POPULATION, HAS_MONTH)
    if monthly_populations.height:
        parts.append(_average_populations(monthly_populations, calendar, kept_times))
    return pl.concat(parts, how="diagonal")


def _average_populations(rows: pl.DataFrame, calendar: Calendar, kept_times: Collection[str]) -> pl.DataFrame:
    """Nonroad writes its population again for each month and day. A period has the mean, not the sum."""
    by_time = sum_by(add_weights(rows, calendar).drop_nulls("weight"), "quantity", {"run", *ROW_STATISTICS})
    averaged_columns = {"quantity", "weight", *_TIME_COLUMNS.difference(kept_times)}
    keys = [column for column in by_time.columns if column not in averaged_columns]
    mean = (pl.col("quantity") * pl.col("weight")).sum() / pl.sum("weight")
    return group_rows(by_time, keys, mean)


def _note_monthly_tons(emissions: pl.DataFrame, runs: pl.DataFrame, calendar: Calendar, context: Context) -> None:
    """For the review page's chart of the months of a year."""
    if YEAR not in calendar.periods or emissions["month"].has_nulls():
        return
    keys = ["run", "county", "pollutant_id", "time_step", "year", "month", "day"]
    rows = add_weights(group_rows(emissions, keys, pl.sum("quantity")), attrs.evolve(calendar, periods=MONTHLY_PERIODS))
    rows = (
        _add_unit(rows, runs)
        .filter(species.pollutant_use() == "report")
        .with_columns(pollutant=species.pollutant_code())
    )
    tons = pl.col("quantity") * pl.col("weight") * tons_per()
    by_month = rows.group_by("county", "year", "pollutant", "period", maintain_order=True).agg(emissions=tons.sum())
    context.note("months", by_month)


def _add_unit(emissions: pl.DataFrame, runs: pl.DataFrame) -> pl.DataFrame:
    use, mass_unit = species.pollutant_use(), fact_of_run(runs, "mass_unit")
    unit = (
        pl.when(use == "energy")
        .then(fact_of_run(runs, "energy_unit").fill_null("ENERGY"))
        .when(use == "moles")
        .then(pl.lit("MOL"))
        .when(use == "fuel")
        .then("FUEL-" + mass_unit)
        .otherwise(mass_unit)
    )
    return emissions.with_columns(unit=unit)


def _add_zeros_for_idle_months(emissions: pl.DataFrame) -> pl.DataFrame:
    """A zero for each month that ran and gave a cell no rows, as July gives snowmobiles. EIS wants all twelve."""
    monthly = emissions.filter(pl.col("period").is_in(MONTH_CODES))
    if monthly.is_empty():
        return emissions
    keys = [*PLACE, "pollutant_id"]
    modeled_months = monthly.select(*keys, "period").unique(maintain_order=True)
    cells = monthly.drop_nulls("quantity").drop("period", "quantity").unique(maintain_order=True)
    expected = cells.join(modeled_months, keys, nulls_equal=True, maintain_order="left_right")
    idle = expected.join(monthly, expected.columns, how="anti", nulls_equal=True, maintain_order="left")
    return pl.concat([emissions, idle.with_columns(quantity=0.0)], how="diagonal")


def _mark_partial_periods(totals: Tables, partial_periods: pl.DataFrame, context: Context) -> Tables:
    """Renames the periods that the emissions do not fill, and drops the activity of any that is not filled."""
    if partial_periods.is_empty():
        return totals
    keys = [*PLACE, "period"]
    emissions = totals.emissions.join(partial_periods, keys, how="left", nulls_equal=True, maintain_order="left")
    if emissions["activity_only"].count():
        context.notice(
            f"Where runs cover part of a period, activity is left out and the period's name ends in {PARTIAL}."
        )
    period = pl.when(~pl.col("activity_only")).then(pl.col("period") + PARTIAL).otherwise("period")
    return Tables(
        emissions.with_columns(period=period).drop("activity_only"),
        totals.activity.join(partial_periods, keys, how="anti", nulls_equal=True, maintain_order="left"),
    )
