"""Reads what a user writes for periods: their names, such as `weekday:dec-feb`, and the month map."""

import re
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from moves_etl import Column, DeclaredTable, InputError, read_table
from moves_etl.domain.periods import MONTH_CODES, PARTIAL, WEEKDAY, WEEKEND
from moves_etl_movesdb.runs.calendar import DAY_TYPES, MONTHLY_PERIODS, MONTHS, YEAR, Period
from moves_etl_movesdb.runs.names import name_months

AS_RUN, OZONE_DAY = "AS-RUN", "O3D"
OZONE_SEASON = (5, 6, 7, 8, 9)
_KINDS_OF_DAY = {"average-day": DAY_TYPES, "weekday": (WEEKDAY,), "weekend-day": (WEEKEND,)}
_SEASONS = {"winter": (12, 1, 2), "spring": (3, 4, 5), "summer": (6, 7, 8), "fall": (9, 10, 11)}
_RESERVED_CODES = ("A", "W", "5MN", AS_RUN, *MONTH_CODES)
_MEAN_DAY = re.compile(
    rf"(?:(?P<name>[^=]+)=)?(?:(?P<season>\w+)-)??(?P<kind>{'|'.join(_KINDS_OF_DAY)})(?::(?P<months>.+))?"
)


def parse_periods(names: Sequence[str], ozone_months: Sequence[int]) -> tuple[Period, ...]:
    """Each period once. Raises a ValueError that says what is wrong."""
    standard: dict[str, Sequence[Period]] = {
        "annual": [YEAR],
        "monthly": MONTHLY_PERIODS,
        "ozone-day": [Period(OZONE_DAY, tuple(sorted(set(ozone_months))), (WEEKDAY,), is_mean=True)],
        "ozone-season": [Period("5MN", OZONE_SEASON)],
        "winter": [Period("W", (1, 2, 12))],
    }
    standard |= {period.code.lower(): [period] for period in MONTHLY_PERIODS}
    periods: list[Period] = []
    for name in names:
        periods += standard.get(name.lower()) or [_parse_mean_day(name)]
    distinct = tuple(dict.fromkeys(periods))
    if len({period.code for period in distinct}) < len(distinct):
        raise ValueError("two periods have one name. Give each a name of its own.")
    return distinct


def _parse_mean_day(text: str) -> Period:
    """`weekday`, `weekday:dec-feb`, `winter-weekday` or `planning-day=weekday:jan+jul`, and so for the other days."""
    match = _MEAN_DAY.fullmatch(text.strip().lower())
    if not match or (match["season"] and match["months"]):
        raise ValueError(
            f"there is no period {text!r}. Choose from annual, monthly, jan to dec, ozone-day, ozone-season, winter, "
            "as-run, and average-day, weekday or weekend-day, each with any months as in weekday:dec-feb."
        )
    name = (match["name"] or "").strip().upper()
    if name in _RESERVED_CODES or name.endswith(PARTIAL):
        raise ValueError(f"{name} is the name of another period. Choose another for {text!r}.")
    code, months = match["kind"], MONTHS
    if spans := match["season"] or match["months"]:
        months_by_span = [_parse_span(span, text) for span in spans.split("+")]
        code += "-" + "+".join(span_name for span_name, _ in months_by_span)
        months = tuple(sorted({month for _, span_months in months_by_span for month in span_months}))
    return Period(name or code.upper(), months, _KINDS_OF_DAY[match["kind"]], is_mean=True)


def _parse_span(span: str, period: str) -> tuple[str, Sequence[int]]:
    """The name and the months of a season, a month or a range. A range such as dec-feb stays within one year."""
    if span in _SEASONS:
        return span, _SEASONS[span]
    try:
        ends = [_parse_month(end) for end in span.split("-", 1)]
    except ValueError:
        raise ValueError(f"{period!r} names no months. Write them as jul, 6-8, dec-feb, jan+jul or winter.") from None
    first, last = ends[0], ends[-1]
    if first == last:
        return MONTH_CODES[first - 1], [first]
    name = f"{MONTH_CODES[first - 1]}-{MONTH_CODES[last - 1]}"
    if first < last:
        return name, range(first, last + 1)
    return name, [month for month in MONTHS if month >= first or month <= last]


def _parse_month(text: str) -> int:
    if text.isdecimal() and int(text) in MONTHS:
        return int(text)
    abbreviation = text[:3].upper()
    if abbreviation in MONTH_CODES:
        return MONTH_CODES.index(abbreviation) + 1
    raise ValueError(f"{text!r} is not a month. Write 1 to 12, or the month's name.")


def _parse_month_cell(text: str) -> str:
    return str(_parse_month(text))


MONTH_MAP = DeclaredTable(
    "months",
    [
        Column("month", "code", aliases=["monthID", "calendar month"], required=True, parse=_parse_month_cell),
        Column(
            "modeled_month",
            aliases=["modelled_month", "modeled", "modelled", "model month"],
            required=True,
            parse=_parse_month_cell,
        ),
    ],
    key=["month"],
    rules=True,
)


def read_month_map(path: Path) -> dict[int, int]:
    """The modeled month that stands for each calendar month."""
    month_map = dict(read_table(path, MONTH_MAP).select(pl.col("month", "modeled_month").cast(pl.Int64)).rows())
    if absent := [month for month in MONTHS if month not in month_map]:
        raise InputError(f"{path}: no row for {name_months(absent)}. Give each of the twelve calendar months a row.")
    return month_map
