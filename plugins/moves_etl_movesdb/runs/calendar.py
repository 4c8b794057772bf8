"""Reporting periods, and the weight that a row of MOVES output has in each."""

import calendar
from collections.abc import Iterable, Mapping
from pathlib import Path

import attrs

from moves_etl.domain.periods import DAYS_IN_MONTH, MONTH_CODES, WEEKDAY, WEEKEND

MONTHS = tuple(range(1, 13))
DAY_TYPES = (WEEKEND, WEEKDAY)  # each ID is also the number of such days in a week
_DAYS_IN_YEAR = 365
_FEBRUARY = 2

Slot = tuple[int, int]  # a month and a day type


@attrs.frozen
class Period:
    code: str
    months: tuple[int, ...]
    days: tuple[int, ...] = DAY_TYPES
    is_mean: bool = False  # the mean of those days, not their sum

    @property
    def has_both_day_types(self) -> bool:
        return len(self.days) > 1


YEAR = Period("A", MONTHS)
MONTHLY_PERIODS = tuple(Period(code, (month,)) for month, code in zip(MONTHS, MONTH_CODES, strict=True))


@attrs.frozen
class Calendar:
    """The periods to make, and the modeled month that stands for each calendar month, if the user gave a map."""

    periods: tuple[Period, ...]
    month_map: Mapping[int, int] = attrs.field(factory=dict)
    leap_days: bool = False
    month_map_file: Path | None = None

    @property
    def spans_year(self) -> bool:
        """Whether the periods make a year's total, as one or as its months."""
        whole_months = {month for period in self.periods if period.has_both_day_types for month in period.months}
        return whole_months == set(MONTHS)

    @property
    def slots(self) -> list[Slot]:
        return [slot for period in self.periods for slot in self.list_slots(period)]

    def list_slots(self, period: Period) -> list[Slot]:
        """The modeled months and day types that a period is made of."""
        months = sorted({self.get_modeled_month(month) for month in period.months})
        return [(month, day) for month in months for day in period.days]

    def get_modeled_month(self, month: int) -> int:
        return self.month_map.get(month, month)

    def weigh(self, period: Period, step: str, year: int | None, month: int | None, day: int | None) -> float | None:
        """What a row is multiplied by: 0 where it is not part of the period, None where it is too coarse for it.

        `step` is the output period of the row's run: Hour, Day, WkPrt, Month or Year.
        """
        if step == "Year" or not month:
            return self._weigh_row_of_year(period, step, year, day)
        return self._weigh_row_of_month(period, step, year, month, day)

    def _weigh_row_of_year(self, period: Period, step: str, year: int | None, day: int | None) -> float | None:
        """The row is a year's total, or a typical day of an average month."""
        is_whole_year = period.months == MONTHS and period.has_both_day_types
        if not is_whole_year or self.month_map or step == "Month":
            return None
        days = self._count_days(period.months, year)
        divisor = days if period.is_mean else 1
        if step != "Year":
            return _share_of_week(step, day) * days / divisor
        if days != _DAYS_IN_YEAR:  # a year's total does not say what February's days emit
            return None
        return 1 / divisor

    def _weigh_row_of_month(
        self, period: Period, step: str, year: int | None, month: int, day: int | None
    ) -> float | None:
        calendar_months = [other for other in period.months if self.get_modeled_month(other) == month]
        if not calendar_months:
            return 0.0
        days = self._count_days(calendar_months, year)
        days_of_period = self._count_days(period.months, year)
        if period.has_both_day_types:
            weight = days / DAYS_IN_MONTH[month] if step == "Month" else _share_of_week(step, day) * days
            return weight / days_of_period if period.is_mean else weight
        # The period is the mean of one day type.
        if step == "Month" or not day:
            return None
        if day not in period.days:
            return 0.0
        days_in_row = day if step == "WkPrt" else 1
        return days / days_of_period / days_in_row

    def _count_days(self, months: Iterable[int], year: int | None) -> int:
        days_in_month = DAYS_IN_MONTH
        if self.leap_days and year and calendar.isleap(year):
            days_in_month = DAYS_IN_MONTH | {_FEBRUARY: 29}
        return sum(days_in_month[month] for month in months)


def _share_of_week(step: str, day: int | None) -> float:
    """What a row is multiplied by to give its part of a mean day. A day of 0 or None is the mean day itself."""
    if step == "WkPrt":  # the row holds all five weekdays, or both weekend days
        return 1 / 7
    return (day or 7) / 7
