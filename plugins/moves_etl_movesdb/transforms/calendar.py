"""Reporting periods, and the weight that a row of MOVES output has in each."""

from __future__ import annotations

import calendar
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import attrs
import polars as pl

from moves_etl import Column, DeclaredTable, InputError, read_table
from moves_etl.domain.periods import MONTH_CODES, WEEKDAY, WEEKEND

MONTHS = tuple(range(1, 13))
OZONE_SEASON = (5, 6, 7, 8, 9)
_DAYS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)  # MOVES has no leap day
_KINDS = {"average-day": (WEEKEND, WEEKDAY), "weekday": (WEEKDAY,), "weekend-day": (WEEKEND,)}
_SEASONS = {"winter": (12, 1, 2), "spring": (3, 4, 5), "summer": (6, 7, 8), "fall": (9, 10, 11)}


@attrs.frozen
class Period:
    code: str
    months: tuple[int, ...]
    days: tuple[int, ...] = (WEEKEND, WEEKDAY)
    is_mean: bool = False  # the mean of those days, not their sum


def periods_named(names: Sequence[str], ozone_months: Sequence[int]) -> tuple[Period, ...]:
    monthly = [Period(code, (month,)) for month, code in zip(MONTHS, MONTH_CODES, strict=True)]
    known = {
        "annual": [Period("A", MONTHS)],
        "monthly": monthly,
        "ozone-day": [Period("O3D", tuple(sorted(set(ozone_months))), (WEEKDAY,), is_mean=True)],
        "ozone-season": [Period("5MN", OZONE_SEASON)],
        "winter": [Period("W", (1, 2, 12))],
    } | {period.code.lower(): [period] for period in monthly}
    periods = dict.fromkeys(period for name in names for period in known.get(name.lower()) or [_mean_day(name)])
    if len({period.code for period in periods}) < len(periods):
        raise ValueError("two periods have one name. Give each a name of its own.")
    return tuple(periods)


def _mean_day(text: str) -> Period:
    """`weekday`, `weekday:dec-feb`, `winter-weekday` or `planning-day=weekday:jan+jul`, and so for the other days."""
    found = re.fullmatch(rf"(?:([^=]+)=)?(?:(\w+)-)??({'|'.join(_KINDS)})(?::(.+))?", text.strip().lower())
    if not found or (found[2] and found[4]):
        raise ValueError(
            f"there is no period {text!r}. Choose from annual, monthly, jan to dec, ozone-day, ozone-season, winter, "
            "as-run, and average-day, weekday or weekend-day, each with any months as in weekday:dec-feb."
        )
    name, kind, months = found[1], found[3], found[2] or found[4]
    if name and (name.upper() in ("A", "W", "5MN", "AS-RUN", *MONTH_CODES) or name.endswith("-partial")):
        raise ValueError(f"{name.upper()} is the name of another period. Choose another for {text!r}.")
    spans = [_span(part, text) for part in months.split("+")] if months else [("", MONTHS)]
    code = name or "-".join(filter(None, [kind, "+".join(words for words, _ in spans)]))
    return Period(code.strip().upper(), tuple(sorted({m for _, own in spans for m in own})), _KINDS[kind], is_mean=True)


def _span(text: str, period: str) -> tuple[str, Sequence[int]]:
    """Its name and its months. A span may go through the turn of the year, within one year's output."""
    if text in _SEASONS:
        return text, _SEASONS[text]
    try:
        first, last = (int(_month(end)) for end in (text.split("-", 1) * 2)[:2])
    except ValueError:
        raise ValueError(f"{period!r} names no months. Write them as jul, 6-8, dec-feb, jan+jul or winter.") from None
    months = [(first + step - 1) % 12 + 1 for step in range((last - first) % 12 + 1)]
    return "-".join(dict.fromkeys(MONTH_CODES[end - 1] for end in (first, last))), months


@attrs.frozen
class Calendar:
    """The periods to make, and the modeled month that stands for each calendar month, if the user gave a map."""

    periods: tuple[Period, ...]
    month_map: Mapping[int, int] = attrs.field(factory=dict)
    leap_days: bool = False

    @property
    def spans_year(self) -> bool:
        """Whether the periods make a year's total, as one or as its months."""
        return {month for period in self.periods if period.days[1:] for month in period.months} == set(MONTHS)

    def slots(self, period: Period) -> list[tuple[int, int]]:
        """The modeled months and day types that a period is made of."""
        months = sorted({self.month_map.get(month, month) for month in period.months})
        return [(month, day) for month in months for day in period.days]

    def _days(self, year: int | None, month: int) -> int:
        return _DAYS[month - 1] + (self.leap_days and month == 2 and calendar.isleap(year or 1))

    def weight(self, period: Period, step: str, year: int | None, month: int | None, day: int | None) -> float | None:
        """What a row is multiplied by: 0 where it is not part of the period, None where it is too coarse for it."""
        length = sum(self._days(year, month) for month in period.months)
        per = length if period.is_mean else 1
        daily = (1 if step == "WkPrt" else day or 7) / 7  # the share of a week's days that the row stands for
        if step == "Year" or not month:
            if period.months != MONTHS or not period.days[1:] or self.month_map or step == "Month":
                return None
            return daily * length / per if step != "Year" else 1 / per if length == sum(_DAYS) else None
        days = sum(self._days(year, m) for m in period.months if self.month_map.get(m, m) == month)
        if not days:
            return 0.0
        if period.days[1:]:
            return (days / _DAYS[month - 1] if step == "Month" else daily * days) / per
        if step == "Month" or not day:
            return None
        return (day in period.days) * days / length / (day if step == "WkPrt" else 1)


def _month(text: str) -> str:
    if text.isdecimal() and int(text) in MONTHS:
        return str(int(text))
    if text[:3].upper() in MONTH_CODES:
        return str(MONTH_CODES.index(text[:3].upper()) + 1)
    raise ValueError(f"{text!r} is not a month. Write 1 to 12, or the month's name.")


MONTH_MAP = DeclaredTable(
    "months",
    [
        Column("month", "code", aliases=["monthID", "calendar month"], required=True, parse=_month),
        Column(
            "modeled_month",
            aliases=["modelled_month", "modeled", "modelled", "model month"],
            required=True,
            parse=_month,
        ),
    ],
    key=["month"],
    rules=True,
)


def read_month_map(path: Path) -> dict[int, int]:
    stands_for = dict(read_table(path, MONTH_MAP).select(pl.col("month", "modeled_month").cast(pl.Int64)).rows())
    if absent := [month for month in MONTHS if month not in stands_for]:
        raise InputError(f"{path}: no row for {name_months(absent)}. Give each of the twelve calendar months a row.")
    return stands_for


def spans(numbers: Sequence[int], names: Sequence[str] = ()) -> str:
    """`1 to 4, 9` for 1, 2, 3, 4 and 9."""
    ordered = sorted(set(numbers))
    starts = [n for n in ordered if n - 1 not in ordered]
    ends = [n for n in ordered if n + 1 not in ordered]
    words = {n: names[n - 1].title() if names else str(n) for n in ordered}
    return ", ".join(words[a] if a == b else f"{words[a]} to {words[b]}" for a, b in zip(starts, ends, strict=True))


def name_months(months: Sequence[int]) -> str:
    return spans(months, MONTH_CODES)
