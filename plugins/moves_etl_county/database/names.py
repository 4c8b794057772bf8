"""EPA's names for county databases, such as c26161y2023_20240601."""

import re
from datetime import date

_COUNTY_AND_YEAR = r"c(?P<county>[0-9]{5})y(?P<year>[0-9]{4})"
NAME_START = re.compile(_COUNTY_AND_YEAR, re.IGNORECASE)
WHOLE_NAME = re.compile(_COUNTY_AND_YEAR + r"_(?:nr_)?(?P<date>[0-9]{8})")


def is_epa_name(name: str) -> bool:
    match = WHOLE_NAME.fullmatch(name)
    try:
        return bool(match and date.fromisoformat(match["date"]))
    except ValueError:
        return False


def make_epa_name(county: str, year: int, day: date, *, marks_nonroad: bool = False) -> str:
    mark = "nr_" if marks_nonroad else ""
    return f"c{county}y{year:04}_{mark}{day:%Y%m%d}"
