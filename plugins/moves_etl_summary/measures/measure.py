"""A measure with its cells, and the words that name one whatever the data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import attrs
import polars as pl

from moves_etl.domain.dimensions import NONROAD, ONROAD
from moves_etl.domain.fields import fold
from moves_etl_summary.wording import describe_labels


@attrs.frozen(eq=False)
class Measure:
    """`rows` are cells with their `amount`, which is null where it is unknown, and perhaps the `credit` in it."""

    code: str
    title: str
    unit: str
    rows: pl.DataFrame
    per: pl.DataFrame | None = None  # of a ratio: the cells whose sum it divides by
    is_mass: bool = False
    pollutants: frozenset[str] = frozenset()  # the codes of those that it is made of
    note: str = ""  # what a reader of the table must know of the method

    @property
    def full_title(self) -> str:
        """With what part of the pollutant it is, such as `PM2.5, exhaust only`."""
        return ", ".join([self.title, *describe_labels(self.rows, "scope")])

    @property
    def is_activity(self) -> bool:
        return self.code in ACTIVITY_MEASURES


@attrs.frozen
class Activity:
    title: str
    unit: str
    parts: Mapping[str, Sequence[str]]  # by category: the inventory's measures that add up to it
    checkbox: str = ""  # what selects it on MOVES's General Output panel
    in_every_county: bool = True


_HOTELLING_MODES = ("extended-idle-hours", "auxiliary-power-hours", "shore-power-hours", "engine-off-hours")
ACTIVITIES = {
    "vmt": Activity("VMT", "mile", {ONROAD: ["miles"]}, "Distance Traveled"),
    "population": Activity("Population", "vehicle", {ONROAD: ["population"], NONROAD: ["population"]}, "Population"),
    "starts": Activity("Starts", "start", {ONROAD: ["starts"]}, "Starts"),
    "hours": Activity(
        "Hours", "hour", {ONROAD: ["operating-hours"], NONROAD: ["source-hours"]}, "Source Hours Operating"
    ),
    "hp-hours": Activity("Hp hours", "hp-hr", {NONROAD: ["horsepower-hours"]}),
    "hotelling": Activity("Hotelling", "hour", {ONROAD: _HOTELLING_MODES}, "Hotelling Hours", in_every_county=False),
    "source-hours": Activity(
        "Source hours", "hour", {ONROAD: ["source-hours"], NONROAD: ["source-hours"]}, "Source Hours"
    ),
    **{
        name: Activity(name.replace("-", " ").capitalize(), "hour", {ONROAD: [name]}, in_every_county=False)
        for name in ("parked-hours", *_HOTELLING_MODES)
    },
}
ACTIVITY_MEASURES = (*ACTIVITIES, "speed")
NAMED_MEASURES = (*ACTIVITIES, "CO2E", "energy", "gallons", "speed")
# The activity that each value of --per divides by.
DIVISORS = {"mile": "vmt", "hour": "hours", "vehicle": "population", "start": "starts", "hp-hr": "hp-hours"}
_ALIASES = {
    "pm25": "PM25-PRI", "pm10": "PM10-PRI", "miles": "vmt", "distance": "vmt", "averagespeed": "speed",
    "avgspeed": "speed", "hoteling": "hotelling", "co2eq": "CO2E", "co2equivalent": "CO2E", "vht": "hours",
    "operatinghours": "hours", "hphr": "hp-hours", "horsepowerhours": "hp-hours", "lead": "7439921",
}  # fmt: skip
_SPELLINGS = {fold(name): name for name in NAMED_MEASURES} | _ALIASES


def parse_measure(word: str) -> str | None:
    """The measure that a word names, where that can be told without the data."""
    return _SPELLINGS.get(fold(word))
