"""Reporting periods and MOVES's day types: their codes, their names and their order."""

import re

MONTH_NAMES = (
    "January", "February", "March", "April", "May", "June",
    "July", "August", "September", "October", "November", "December",
)  # fmt: skip
MONTH_CODES = tuple(name[:3].upper() for name in MONTH_NAMES)
DAYS_IN_MONTH = dict(enumerate((31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31), 1))  # MOVES has no leap day
WEEKEND, WEEKDAY = 2, 5
PARTIAL = "-PARTIAL"  # ends the code of a period that the runs do not fill
PERIOD_NAMES = {"A": "Annual", "5MN": "Ozone season", "O3D": "Ozone-season day", "W": "Winter", "AS-RUN": "As run"}
PERIOD_NAMES |= dict(zip(MONTH_CODES, MONTH_NAMES, strict=True))


def period_name(code: str) -> str:
    """`Annual` for A, and `Weekday, Dec to Feb` for WEEKDAY-DEC-FEB."""
    if code.endswith(PARTIAL):
        return f"{period_name(code.removesuffix(PARTIAL))} (partial)"
    if typical_day := re.fullmatch(r"(AVERAGE-DAY|WEEKDAY|WEEKEND-DAY)(?:-(.+))?", code):
        kind = typical_day[1].replace("-", " ").capitalize()
        months = (typical_day[2] or "").title().replace("-", " to ").replace("+", " and ")
        return f"{kind}, {months}" if months else kind
    return PERIOD_NAMES.get(code) or code.capitalize()


def period_order(code: str) -> tuple[int, str]:
    """A sort key: the year, the seasons, the months, and then the periods that a user has named."""
    codes, whole = list(PERIOD_NAMES), code.removesuffix(PARTIAL)
    return codes.index(whole) if whole in codes else len(codes), code


def is_a_day(code: str) -> bool:
    """Whether a period's amounts are those of one typical day."""
    return code == "O3D" or code not in (*PERIOD_NAMES, "SP", "SU", "F", "7MN")
