"""The words that go beside codes, and how numbers are written."""

import calendar
import csv
import math
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import attrs

from moves_etl import Context, MovesEtlError

MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
PERIODS = {"A": "Annual", "5MN": "Ozone season", "O3D": "Ozone-season day", "W": "Winter"}
PERIODS |= {code: calendar.month_name[number] for number, code in enumerate(MONTHS, 1)}
OTHER = "Other or not stated"
TRIBE = "Tribe "


@attrs.frozen
class Names:
    counties: Mapping[str, str] = attrs.field(factory=dict)
    pollutants: Mapping[str, str] = attrs.field(factory=dict)

    def county(self, code: str | None) -> str:
        return f"{self.counties[code]} ({code})" if code and code in self.counties else code or ""

    def pollutant(self, code: str | None) -> str:
        return f"{self.pollutants[code]} ({code})" if code and code in self.pollutants else code or ""

    def spelled_out(self, message: str) -> str:
        return re.sub(r"(?<=tons of )\d+\b", lambda code: self.pollutant(code[0]), message)

    def short(self, pollutant: str) -> str:
        """A toxic's code is a CAS number, which few know by heart."""
        return self.pollutants.get(pollutant, pollutant) if pollutant.isdecimal() else pollutant


def names_from(context: Context) -> Names:
    def listed(table: str, column: str) -> dict[str, str]:
        try:
            rows = context.reference("codes", table)
        except MovesEtlError:  # the plugin is disabled, or its lists are what stopped the job
            return {}
        if rows is None or not {"code", column} <= set(rows.columns):
            return {}
        return dict(rows.select("code", column).drop_nulls().iter_rows())

    states = listed("state", "usps")
    counties = {
        code: f"{name}, {states[code[:2]]}" if code[:2] in states else name
        for code, name in listed("county", "name").items()
    }
    return Names(counties, listed("pollutant", "name"))


@cache
def _patterns() -> list[tuple[str, re.Pattern[str], str]]:
    with Path(__file__).with_name("sccs.csv").open(encoding="utf-8", newline="") as file:
        return [(row["kind"], re.compile(row["pattern"]), row["name"]) for row in csv.DictReader(file)]


def group_of(scc: str | None, kind: str) -> str:
    """An SCC's `vehicle` class or its `fuel`. The first pattern that fits counts."""
    return next((name for of, pattern, name in _patterns() if of == kind and pattern.match(scc or "")), OTHER)


def scc_words(scc: str | None) -> str:
    return ", ".join(name for kind in ("vehicle", "fuel") if (name := group_of(scc, kind)) != OTHER)


def period_name(period: str | None) -> str:
    """A period's code, perhaps with a year after it, in words."""
    code, space, year = (period or "").partition(" ")
    return PERIODS.get(code, code) + space + year


def period_order(period: str) -> tuple[int, str]:
    code = period.partition(" ")[0]
    return list(PERIODS).index(code) if code in PERIODS else len(PERIODS), period


def unit_name(unit: str | None) -> str:
    return "short tons" if unit == "TON" else unit or "no unit"


def number(value: float | None, digits: int = 4, sign: str = "") -> str:
    """At least `digits` significant digits, and every digit before the point."""
    if value is None or not math.isfinite(value):
        return "\N{EN DASH}"
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e10:
        return f"{value:{sign}.{digits - 1}e}"
    return f"{value:{sign},.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def percent(value: float | None) -> str:
    """A change, whose direction shows without color."""
    if value is None or not math.isfinite(value):
        return "new"
    if abs(value) < 1e-4:  # the tolerance of the comparison
        return "no change"
    size = "<0.1" if abs(value) < 0.05 else f"{abs(value):,.1f}"
    return f"{'▲' if value > 0 else '▼'} {size}%"


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"
