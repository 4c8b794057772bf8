"""How the page writes numbers, units and file names."""

import math
import re

from markupsafe import Markup

from moves_etl.domain.names import Names
from moves_etl_report.verdict import fit_text

_NO_CHANGE_PERCENT = 1e-4  # the tolerance of the comparison


def format_number(value: float | None, digits: int = 4, sign: str = "") -> str:
    """At least `digits` significant digits, and every digit before the point."""
    if value is None or not math.isfinite(value):
        return "\N{EN DASH}"
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e10:
        return f"{value:{sign}.{digits - 1}e}"
    magnitude = math.floor(math.log10(abs(value)))
    decimals = max(0, digits - 1 - magnitude)
    return f"{value:{sign},.{decimals}f}"


def format_change(percent: float | None) -> str:
    """A change, with an arrow so that its direction shows without color."""
    if percent is None or not math.isfinite(percent):
        return "new"
    if abs(percent) < _NO_CHANGE_PERCENT:
        return "no change"
    arrow = "▲" if percent > 0 else "▼"
    size = "<0.1" if abs(percent) < 0.05 else f"{abs(percent):,.1f}"
    return f"{arrow} {size}%"


def format_unit(unit: str | None) -> str:
    if unit == "TON":
        return "short tons"
    return unit or "no unit"


def strip_folders(path: str) -> str:
    """The last part of a path, whichever system wrote it."""
    return re.split(r"[\\/]", path)[-1]


def name_toxics(message: str, names: Names) -> str:
    """Give a toxic its name where a message says `tons of 71432`."""
    return re.sub(r"(?<=tons of )\d+\b", lambda match: names.pollutant(match[0]), message)


def format_value(value: object) -> object:
    """What a template shows for any value. Text that is already HTML, as `Markup` is, stays as it is."""
    if value is None:
        return ""
    if type(value) is str:
        return _mark_up_code(fit_text(value))
    return value


def _mark_up_code(text: str) -> str:
    """Messages put a command or a name in backticks."""
    if "`" not in text:
        return text
    parts = re.split(r"`([^`]+)`", text)  # every second part was in backticks
    code = Markup("<code>{}</code>")
    return Markup().join(code.format(part) if position % 2 else part for position, part in enumerate(parts))
