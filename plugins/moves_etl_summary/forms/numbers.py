"""The cells of a report, and how many decimals they show."""

from __future__ import annotations

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from moves_etl_summary.planning.verdicts import BUDGET, FAIL, TESTS
from moves_etl_summary.shape import Layout

Line = Mapping[str, Any]
Decimals = Mapping[tuple[str, str, str], int | None]  # by measure, unit and period
_MOST_DECIMALS = 7
_MOST_TELLING_DECIMALS = 20


@attrs.frozen
class Number:
    """`decimals` is None where the value needs an exponent."""

    value: float
    decimals: int | None
    is_signed: bool = False
    is_excess: bool = False

    def __str__(self) -> str:
        sign = "+" if self.is_signed and self.value != 0 else ""
        digits = ".2e" if self.decimals is None else f",.{self.decimals}f"
        return format(self.value + 0.0, sign + digits)  # adding 0.0 turns -0.0 into 0.0


@attrs.frozen
class Verdict:
    """Pass or Fail, in the place of a number."""

    value: str

    @property
    def is_excess(self) -> bool:
        return self.value == FAIL

    def __str__(self) -> str:
        return self.value


def choose_decimals(lines: Sequence[Line], layout: Layout) -> Decimals:
    """For each measure and period: the user's, or enough for four digits of its middle value and at most seven of its
    largest. Then as many more as it takes to show why each test ends as it does."""
    lines_by_key: dict[tuple[str, str, str], list[Line]] = {}
    for line in lines:
        lines_by_key.setdefault((line["measure"], line["unit"], line["period"]), []).append(line)
    decimals_by_key = {}
    for key, alike in lines_by_key.items():
        takes_digits = layout.digits is not None and (key[0] in layout.masses or "/" in key[1])
        sizes = [abs(line["value"]) for line in alike if line["value"]]
        decimals = layout.digits if takes_digits else _count_decimals(sizes or [1])
        decimals_by_key[key] = _add_telling_decimals(decimals, alike, layout)
    return decimals_by_key


def _count_decimals(sizes: Sequence[float]) -> int | None:
    for_four_digits = 3 - _find_magnitude(statistics.median(sizes))
    for_seven_digits = 6 - _find_magnitude(max(sizes))
    decimals = max(0, min(for_four_digits, for_seven_digits))
    return decimals if decimals <= _MOST_DECIMALS else None


def _find_magnitude(size: float) -> int:
    """The power of ten of a positive number's first digit."""
    return math.floor(math.log10(size))


def _add_telling_decimals(decimals: int | None, lines: Sequence[Line], layout: Layout) -> int | None:
    """Rounding must not make a failure look like a tie, nor a pass where a tie would fail."""
    gaps = [
        (line["value"], line[test.limit])
        for line in lines
        for test in TESTS
        if line.get(test.margin) and (line[test.result] == FAIL or (layout.less_than and test is not BUDGET))
    ]
    if not gaps:
        return decimals
    for count in range(decimals or 0, _MOST_TELLING_DECIMALS):
        if all(round(value, count) != round(limit, count) and round(limit - value, count) for value, limit in gaps):
            return count
    return None
