"""Time weighting: typical hours and days become reporting periods."""

from functools import cached_property
from pathlib import Path

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Transform, option
from moves_etl.domain.dimensions import TIMES
from moves_etl.domain.shape_names import RATES_PER_MILE
from moves_etl_movesdb.runs.calendar import MONTHS, Calendar
from moves_etl_movesdb.runs.facts import find_newest_version
from moves_etl_movesdb.runs.names import name_months
from moves_etl_movesdb.runs.weights import split_by_month_map
from moves_etl_movesdb.shape import MOVES_OUTPUT
from moves_etl_movesdb.transforms.chosen_periods import ChosenPeriods
from moves_etl_movesdb.transforms.footer import note_methods
from moves_etl_movesdb.transforms.period_options import AS_RUN, OZONE_DAY, OZONE_SEASON, parse_periods, read_month_map
from moves_etl_movesdb.transforms.period_totals import Tables, total_as_run, total_by_period
from moves_etl_movesdb.transforms.shape import MOVES_TOTALS


@attrs.frozen(kw_only=True)
class Periods(Transform):
    """Weights MOVES output to a year, months, seasons or mean days, or leaves it as run.

    Of an inventory in a summary it keeps those periods, and stops if one is not there.
    """

    name = "periods"
    takes = (MOVES_OUTPUT.name,)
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
        if not self.as_run:
            parse_periods(self.periods, self.ozone_months)

    @property
    def as_run(self) -> bool:
        return any(period.lower() == "as-run" for period in self.periods)

    def leaves_as_run(self, data: Dataset) -> bool:
        """Rates are never weighted, whatever periods were asked for."""
        return self.as_run or bool(data.meta.get(RATES_PER_MILE))

    @cached_property
    def calendar(self) -> Calendar:
        month_map = read_month_map(self.month_map) if self.month_map else {}
        if self.as_run:
            return Calendar((), {}, self.leap_days)
        return Calendar(parse_periods(self.periods, self.ozone_months), month_map, self.leap_days, self.month_map)

    def needs(self) -> list[str]:
        return ["hour"] if self.as_run else []

    def splits_by(self) -> str | None:
        return "month" if self.as_run else None

    def gives(self, shape: str) -> str:
        return MOVES_TOTALS.name

    def for_inventories(self) -> Transform:
        return ChosenPeriods(tuple(period.code for period in self.calendar.periods) or (AS_RUN,))

    def apply(self, data: Dataset, context: Context) -> Dataset:
        if self.leaves_as_run(data) and not self.as_run:
            return attrs.evolve(self, periods=("as-run",)).apply(data, context)
        for name in self._list_unused_options():
            context.notice(f"periods.{name} has no effect on the periods asked for ({', '.join(self.periods)}).")
        if context.summarizes:
            note_methods(data, self.calendar, context)
        parts = [self._total(part, calendar, context) for part, calendar in split_by_month_map(data, self.calendar)]
        emissions = pl.concat([part.emissions for part in parts], how="diagonal_relaxed")
        tables = {
            "emissions": emissions.rename({"quantity": "emissions"}),
            "activity": pl.concat([part.activity for part in parts], how="diagonal_relaxed"),
            "header": _make_header(data["runs"]),
        }
        return Dataset(MOVES_TOTALS.name, tables, data.meta)

    def _total(self, data: Dataset, calendar: Calendar, context: Context) -> Tables:
        kept_times = context.needs.intersection(TIMES) if context.summarizes else frozenset()
        if self.as_run:
            return total_as_run(data, kept_times, context)
        if "month" in kept_times and calendar.month_map:
            raise InputError(
                "With a month map, a month's rows stand for several. Use --periods monthly, not --by month."
            )
        self._report_unmapped_months(data["emissions"], calendar, context)
        return total_by_period(data, calendar, kept_times, context)

    def _list_unused_options(self) -> list[str]:
        unused = []
        if self.as_run and self.month_map:
            unused.append("month_map")
        if self.as_run and self.leap_days:
            unused.append("leap_days")
        if self.ozone_months != OZONE_SEASON and all(period.code != OZONE_DAY for period in self.calendar.periods):
            unused.append("ozone_months")
        return unused

    def _report_unmapped_months(self, emissions: pl.DataFrame, calendar_in_use: Calendar, context: Context) -> None:
        user_map = self.calendar.month_map
        unmapped = [month for month in user_map if calendar_in_use.get_modeled_month(month) != user_map[month]]
        if not unmapped:
            return
        for model in emissions["model"].unique().sort():
            context.notice(
                f"A month that ran stands for itself, so the month map is not used for {name_months(unmapped)} where "
                f"{model} runs have them."
            )


def _make_header(runs: pl.DataFrame) -> pl.DataFrame:
    facts = {"origin": "moves", "model_name": "MOVES", "model_version": find_newest_version(runs)}
    return pl.DataFrame([facts], dict.fromkeys(facts, pl.String))
