"""How a summary's messages and tables word lists, periods and units."""

import calendar
import re

MONTHS = {name.upper(): calendar.month_name[number] for number, name in enumerate(calendar.month_abbr) if name}
_PERIODS = {"A": "Annual", "5MN": "Ozone season", "O3D": "Ozone-season day", "W": "Winter", "AS-RUN": "As run"} | MONTHS
_UNITS = {"ton": "short tons", "tonne": "metric tons", "mile/hour": "mph", "hp-hr": "hp-hr", "MMBtu": "MMBtu"}
PARTIAL = "-PARTIAL"


def period_words(code: str) -> str:
    if code.endswith(PARTIAL):
        return f"{period_words(code.removesuffix(PARTIAL))} (partial)"
    if mean := re.fullmatch(r"(AVERAGE-DAY|WEEKDAY|WEEKEND-DAY)(?:-(.+))?", code):
        months = (mean[2] or "").title().replace("-", " to ").replace("+", " and ")
        return ", ".join(filter(None, [mean[1].replace("-", " ").capitalize(), months]))
    return _PERIODS.get(code) or code.capitalize()


def period_order(code: str) -> tuple[int, str]:
    known = code.removesuffix(PARTIAL)
    return list(_PERIODS).index(known) if known in _PERIODS else len(_PERIODS), code


def is_a_day(period: str) -> bool:
    return period == "O3D" or period not in (*_PERIODS, "SP", "SU", "F", "7MN")


def unit_words(unit: str) -> str:
    return _UNITS.get(unit) or (unit if "/" in unit or len(unit) < 3 else f"{unit}s")
