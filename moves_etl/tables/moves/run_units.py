"""A run's units and output period: how they are spelled, and which statement of them counts."""

from __future__ import annotations

from collections.abc import Mapping

import attrs

from moves_etl.domain.fields import fold
from moves_etl.errors import InputError


@attrs.frozen
class UnitKind:
    """`spellings` has, under each of our codes, how movesrun, RunSpecs and people write it, folded."""

    title: str
    flag: str
    spellings: Mapping[str, tuple[str, ...]]

    def find_code(self, text: str) -> str | None:
        return next((code for code, spellings in self.spellings.items() if fold(text) in spellings), None)

    def parse(self, text: str, place: str) -> str:
        if code := self.find_code(text):
            return code
        choices = ", ".join(spellings[0] for spellings in self.spellings.values())
        raise InputError(f"{place}: {text!r} is not a {self.title} of MOVES. Use one of {choices}.")


UNIT_KINDS = {
    "mass_unit": UnitKind(
        "mass unit",
        "--mass-unit (g, kg, lb or ton)",
        {
            "G": ("g", "gram", "grams"),
            "KG": ("kg", "kilograms"),
            "LB": ("lb", "lbs", "pounds"),
            "TON": ("ton", "tons", "uston", "ustons", "shortton", "shorttons"),
        },
    ),
    "distance_unit": UnitKind(
        "distance unit",
        "--distance-unit (mi or km)",
        {"MILE": ("mi", "mile", "miles"), "KM": ("km", "kilometers")},
    ),
    "energy_unit": UnitKind(
        "energy unit",
        "",
        {"J": ("j", "joules"), "KJ": ("kj", "kilojoules"), "MMBTU": ("mmbtu", "millionbtu")},
    ),
    "time_step": UnitKind(
        "output period",
        "--time-period (Hour, Day, WkPrt, Month or Year)",
        {
            "Hour": ("hour",),
            "Day": ("day", "24hourday"),
            "WkPrt": ("wkprt", "portionofweek", "week"),
            "Month": ("month",),
            "Year": ("year",),
        },
    ),
}
BY_COLUMN, BY_COMMAND = "the table's own column", "the command"


@attrs.frozen
class Statements:
    """What is said of one of a run's units: our code for it by who states it, the most trusted first.

    `runspec_codes` are what the run's possible RunSpecs state, where each states one and they differ.
    """

    kind: UnitKind
    codes: Mapping[str, str]
    runspec_codes: frozenset[str] = frozenset()

    @property
    def code(self) -> str | None:
        return next(iter(self.codes.values()), None)

    @property
    def stated_by(self) -> str | None:
        return next(iter(self.codes), None)

    @property
    def column_contradicts_run(self) -> bool:
        """Whether the table's own column differs from movesrun or the RunSpec, as when its amounts were converted."""
        recorded_codes = {code for stated_by, code in self.codes.items() if stated_by != BY_COMMAND}
        return self.stated_by == BY_COLUMN and len(recorded_codes) > 1

    def describe_conflict(self) -> str | None:
        claims = [f"{code} by {stated_by}" for stated_by, code in self.codes.items()]
        if len(set(self.codes.values())) > 1:
            return f"its {self.kind.title} is {', but '.join(claims)}"
        if claims and self.runspec_codes and self.code not in self.runspec_codes:
            alternatives = " or ".join(sorted(self.runspec_codes))
            return f"its {self.kind.title} is {claims[0]}, but {alternatives} by the RunSpecs"
        return None
