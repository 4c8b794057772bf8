"""Time weighting: typical hours and days become reporting periods."""

import re
from collections.abc import Collection
from functools import cached_property
from pathlib import Path

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Transform, option, tons_per
from moves_etl.domain import species
from moves_etl.domain.periods import MONTH_CODES
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.runs import coverage
from moves_etl_movesdb.runs.shared_activity import DISTANCE, IS_STOCK, IS_TIMED, count_once, usable_activity
from moves_etl_movesdb.runs.weights import by_calendar, unfilled, unused, weighted
from moves_etl_movesdb.transforms.calendar import (
    MONTHS,
    OZONE_SEASON,
    Calendar,
    Period,
    name_months,
    periods_named,
    read_month_map,
)
from moves_etl_movesdb.transforms.chosen_periods import PARTIAL, ChosenPeriods
from moves_etl_movesdb.transforms.grouping import sum_by
from moves_etl_movesdb.transforms.shape import MOVES_OUTPUT, MOVES_TOTALS
from moves_etl_movesdb.wholeness.scope import with_labels

AS_RUN = "AS-RUN"
_TIME = {"time_step", *coverage.IDS}
RATES = "rates per mile"  # in the meta of MOVES output whose rows are rates, which no weight may touch


@attrs.frozen(kw_only=True)
class Periods(Transform):
    """Weights MOVES output to a year, months, seasons or mean days, or leaves it as run.

    Of an inventory in a summary it keeps those periods, and stops if one is not there.
    """

    name = "periods"
    takes = (MOVES_OUTPUT,)
    periods: tuple[str, ...] = option(
        ("annual",),
        "annual, monthly, jan to dec, ozone-day, ozone-season, winter; average-day, weekday or weekend-day, each "
        "with any months and a name, as in weekday:dec-feb or planning-day=weekday:6-8; or as-run.",
    )
    ozone_months: tuple[int, ...] = option(OZONE_SEASON, "The months whose mean weekday is the ozone day.")
    month_map: Path | None = option(None, "A table of `month` and the `modeled_month` that stands for it.")
    leap_days: bool = option(False, "Give February 29 days in a leap year. MOVES itself never does.")

    def __attrs_post_init__(self) -> None:
        if not self.periods or (self.as_run and len(self.periods) > 1):
            raise ValueError("name at least one period, or as-run alone.")
        if not self.ozone_months or not set(self.ozone_months) <= set(MONTHS):
            raise ValueError("the ozone months must be numbers from 1 to 12.")
        periods_named(() if self.as_run else self.periods, self.ozone_months)

    @property
    def as_run(self) -> bool:
        return "as-run" in map(str.lower, self.periods)

    def fitted(self, data: Dataset) -> "Periods":
        return attrs.evolve(self, periods=("as-run",)) if data.meta.get(RATES) else self

    @cached_property
    def calendar(self) -> Calendar:
        month_map = read_month_map(self.month_map) if self.month_map else {}
        if self.as_run:
            return Calendar((), {}, self.leap_days)
        return Calendar(periods_named(self.periods, self.ozone_months), month_map, self.leap_days)

    def needs(self) -> list[str]:
        return ["hour"] if self.as_run else []

    def splits_by(self) -> str | None:
        return "month" if self.as_run else None

    def gives(self, shape: str) -> str:
        return MOVES_TOTALS.name

    def for_inventories(self) -> Transform:
        return ChosenPeriods(tuple(period.code for period in self.calendar.periods) or (AS_RUN,))

    def apply(self, data: Dataset, context: Context) -> Dataset:
        if not self.as_run and (fitted := self.fitted(data)).as_run:
            return fitted.apply(data, context)
        for name in self._idle_options():
            context.notice(f"periods.{name} has no effect on the periods asked for ({', '.join(self.periods)}).")
        parts = [self._totals(part, calendar, context) for part, calendar in by_calendar(data, self.calendar)]
        emissions, activity = (pl.concat(frames, how="diagonal_relaxed") for frames in zip(*parts, strict=True))
        tables = {"emissions": emissions.rename({"quantity": "emissions"}), "activity": activity}
        return Dataset(MOVES_TOTALS.name, {**tables, "header": _header(data["runs"])}, data.meta)

    def _totals(self, data: Dataset, calendar: Calendar, context: Context) -> tuple[pl.DataFrame, pl.DataFrame]:
        runs = data["runs"]
        emissions = coverage.with_step(data["emissions"], runs)
        activity, _ = count_once(usable_activity(data, context.needs if context.summarizes else None), runs)
        kept_times = context.needs & coverage.IDS.keys() if context.summarizes else frozenset()
        if "month" in kept_times and calendar.month_map:
            raise InputError(
                "With a month map, a month's rows stand for several. Use --periods monthly, not --by month."
            )
        away = {"rows", "nulls", "non_finite", "minimum", "hour_mask", "weight"} | ({"run", "state"} - context.needs)
        if (emissions if emissions.height else activity)["iteration"].n_unique() == 1:
            away.add("iteration")
        if self.as_run:
            emissions, activity = (rows.with_columns(period=pl.lit(AS_RUN)) for rows in (emissions, activity))
        else:
            if (idle := unused(emissions, calendar)).height:
                context.drop(idle, "of times that are not part of the periods")
            self._name_months_kept(emissions, calendar, context)
            if not context.summarizes:
                _note_months(emissions, runs, calendar, context)
            emissions, activity = _weighted(emissions, activity, calendar, kept_times)
            away |= _TIME - kept_times
        emissions = _with_unit(sum_by(emissions, "quantity", away - {"run"}), runs)
        emissions = with_labels(emissions, data, context)
        activity = activity if context.uses_emissions else _with_fleets(activity, data, context)
        emissions, activity = (sum_by(rows, "quantity", away) for rows in (emissions, activity))
        emissions = (emissions if kept_times else _with_idle_months(emissions)).drop_nulls("quantity")
        return (
            (emissions, activity)
            if self.as_run
            else _mark_partial(emissions, activity, unfilled(data, calendar), context)
        )

    def _idle_options(self) -> list[str]:
        idle = [name for name in ("month_map", "leap_days") if self.as_run and getattr(self, name)]
        return idle + ["ozone_months"] * (
            self.ozone_months != OZONE_SEASON and not any(p.code == "O3D" for p in self.calendar.periods)
        )

    def _name_months_kept(self, emissions: pl.DataFrame, calendar: Calendar, context: Context) -> None:
        kept = [
            month for month, other in self.calendar.month_map.items() if calendar.month_map.get(month, month) != other
        ]
        for model in emissions["model"].unique().sort() if kept else ():
            context.notice(
                f"A month that ran stands for itself, so the month map is not used for {name_months(kept)} where "
                f"{model} runs have them."
            )


def _weighted(
    emissions: pl.DataFrame, activity: pl.DataFrame, calendar: Calendar, kept_times: Collection[str]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    emissions, flows = (
        weighted(rows, calendar).drop_nulls("weight").with_columns(pl.col("quantity") * pl.col("weight"))
        for rows in (emissions, activity.filter(~IS_STOCK))
    )
    periods = pl.DataFrame({"period": [period.code for period in calendar.periods]})
    stocks = [activity.filter(IS_STOCK, ~IS_TIMED).join(periods, how="cross", maintain_order="left_right")]
    if (timed := activity.filter(IS_STOCK, IS_TIMED)).height:
        stocks.append(_mean_stocks(timed, calendar, kept_times))
    return emissions, pl.concat([flows, *stocks], how="diagonal")


def _with_fleets(activity: pl.DataFrame, data: Dataset, context: Context) -> pl.DataFrame:
    """With the `fleet` label of each county that has no emissions to carry it."""
    if (rows := coverage.activity_alone(data)).is_empty():
        return activity
    # Starts and population are off the network, and say nothing of the roads that ran.
    is_miles = pl.col("activity_id") == DISTANCE
    rows = rows.filter(is_miles | ~is_miles.any().over(coverage.COUNTY)).with_columns(
        pl.when(is_miles).then("road_type"), pollutant_id=pl.lit(coverage.THROUGHPUT), process=pl.lit(None, pl.Int64)
    )
    if "fleet" not in (rows := with_labels(rows, data, context)).columns:
        return activity
    fleets = group_rows(rows, [*coverage.COUNTY, "fleet"])
    return activity.join(fleets, coverage.COUNTY, how="left", nulls_equal=True, maintain_order="left")


def _mean_stocks(rows: pl.DataFrame, calendar: Calendar, kept_times: Collection[str]) -> pl.DataFrame:
    """Nonroad writes its population again for each month and day. A period has the mean, not the sum."""
    counts = {"rows", "nulls", "non_finite", "minimum"}
    slots = sum_by(weighted(rows, calendar).drop_nulls("weight"), "quantity", {"run", *counts})
    keys = [name for name in slots.columns if name in kept_times or name not in {"quantity", "weight", *_TIME}]
    mean = (pl.col("quantity") * pl.col("weight")).sum() / pl.sum("weight")
    return group_rows(slots, keys, mean)


def _note_months(emissions: pl.DataFrame, runs: pl.DataFrame, calendar: Calendar, context: Context) -> None:
    """For the chart of months on the review page, where the periods are not the months themselves."""
    if not any(period.code == "A" for period in calendar.periods) or emissions["month"].has_nulls():
        return
    keys = ["run", "county", "pollutant_id", "time_step", "year", "month", "day"]
    months = tuple(Period(code, (month,)) for month, code in zip(MONTHS, MONTH_CODES, strict=True))
    rows = weighted(group_rows(emissions, keys, pl.sum("quantity")), attrs.evolve(calendar, periods=months))
    tons = pl.col("quantity") * pl.col("weight") * tons_per()
    rows = _with_unit(rows, runs).filter(species.use() == "report").with_columns(pollutant=species.code())
    by_month = rows.group_by("county", "year", "pollutant", "period", maintain_order=True).agg(emissions=tons.sum())
    context.note("months", by_month)


def _with_unit(rows: pl.DataFrame, runs: pl.DataFrame) -> pl.DataFrame:
    def of_run(fact: str) -> pl.Expr:
        stated = runs[fact] if fact in runs.columns else [None] * runs.height
        return pl.col("run").replace_strict(runs["run"], stated, default=None, return_dtype=pl.String)

    use = species.use()
    unit = (
        pl.when(use == "energy")
        .then(of_run("energy_unit").fill_null("ENERGY"))
        .when(use == "moles")
        .then(pl.lit("MOL"))
        .when(use == "fuel")
        .then("FUEL-" + of_run("mass_unit"))
        .otherwise(of_run("mass_unit"))
    )
    return rows.with_columns(unit=unit)


def _with_idle_months(rows: pl.DataFrame) -> pl.DataFrame:
    """A zero for each month that ran and gave a cell no rows, as July gives snowmobiles. EIS wants all twelve."""
    monthly = rows.filter(pl.col("period").is_in(MONTH_CODES))
    if monthly.is_empty():
        return rows
    ran = monthly.select(*coverage.COUNTY, "pollutant_id", "period").unique(maintain_order=True)
    cells = monthly.drop_nulls("quantity").drop("period", "quantity").unique(maintain_order=True)
    due = cells.join(ran, on=ran.columns[:-1], nulls_equal=True, maintain_order="left_right")
    idle = due.join(monthly, on=due.columns, how="anti", nulls_equal=True, maintain_order="left")
    return pl.concat([rows, idle.with_columns(quantity=0.0)], how="diagonal")


def _mark_partial(
    emissions: pl.DataFrame, activity: pl.DataFrame, short: pl.DataFrame, context: Context
) -> tuple[pl.DataFrame, pl.DataFrame]:
    if short.is_empty():
        return emissions, activity
    on = [*coverage.COUNTY, "period"]
    marked = emissions.join(short, on=on, how="left", nulls_equal=True, maintain_order="left")
    if marked["activity_only"].is_not_null().any():
        context.notice(
            f"Where runs cover part of a period, activity is left out and the period's name ends in {PARTIAL}."
        )
    label = pl.when(~pl.col("activity_only")).then(pl.col("period") + PARTIAL).otherwise("period")
    return (
        marked.with_columns(period=label).drop("activity_only"),
        activity.join(short, on=on, how="anti", nulls_equal=True, maintain_order="left"),
    )


def _header(runs: pl.DataFrame) -> pl.DataFrame:
    def age(version: str) -> tuple[bool, list[int], str]:
        numbers = [int(number) for number in re.findall(r"\d+", version)]
        return bool(numbers) and numbers[0] < 2000, numbers, version  # MOVES3 came after MOVES2014

    versions = runs["version"].drop_nulls().unique().to_list() if "version" in runs.columns else []
    facts = {"origin": "moves", "model_name": "MOVES", "model_version": max(versions, key=age, default=None)}
    return pl.DataFrame([facts], dict.fromkeys(facts, pl.String))
