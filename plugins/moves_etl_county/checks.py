"""Makes a check of each ID in the table of facts. Every job does this, so the rules load only when one runs."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Literal

import attrs

from moves_etl import Check, Context, Dataset, Options, Profile, option
from moves_etl_county.building import relax_for_building
from moves_etl_county.facts import Fact, facts, records

if TYPE_CHECKING:
    import polars as pl

SHAPE = "county-inputs"
ONROAD, NONROAD, BUILD = "county-onroad", "county-nonroad", "county-build"
_ONLY_FOR_BUILDING = "county.needed-to-run"
_ONLY_ONROAD = (_ONLY_FOR_BUILDING, "county.diesel")
# Checks that their first fact would name badly.
_NAMES = {
    "onroad.1001": "Exactly one VMT table has rows",
    "onroad.1006": "At most one starts table has rows",
    "onroad.1611": "avgspeeddistribution: some time is spent in the slowest speed bin",
    "onroad.1807": "dayvmtfraction: a weekend day and a weekday differ in traffic",
    "onroad.5103": "zoneroadtype: SHOAllocFactor is 1 for road types 2 to 5",
    "county.one-year": "A database has one year",
    "county.one-county": "A database has one county, in its own state",
    "county.negative": "No fraction, count or amount of activity is negative",
    "county.idle-fraction": "Idle fractions are from 0 to below 1",
    "county.off-network": "Day and hour fractions off the network sum to 1, or are all 0",
    "county.fuel-formulation": "Fuels have no MTBE, ETBE or TAME, and gasoline has its distillation points",
    "county.fuel-supply": "The fuel supply has known formulations and years, and no gasoline past E15",
    "county.hotelling-mode": "No electric truck idles, and no electric or CNG truck runs a diesel APU",
    "county.im-test": "An I/M program's test applies to its pollutant and process",
    "county.model-years": "Hotelling and idle ranges cover every model year",
    "county.swapped-days": "Weekends and weekdays are not swapped",
    "county.mileage": "Miles per vehicle are plausible",
    "county.fleet-mileage": "The whole fleet's miles per vehicle are possible",
    "county.unfilled": "The month, day and fuel usage fractions are given",
    "county.idle-tables": "Idle fractions are given whole, or by model year with their adjustments, and not both ways",
    "county.idle-region": "totalidlefraction has the county's idle region and type",
    "county.weather": "The weather is the zone's, in MOVES's layout, with a humidity from 0 to 100",
    "county.selectable": "The tables have every month, day, hour and fuel that a run may select",
    "county.hotelling-fuels": "Hotelling modes are given for diesel, CNG and electric trucks",
    "county.off-network-miles": "No share of the miles is off the network",
    "county.diesel": "A diesel has only the properties that MOVES uses",
    _ONLY_FOR_BUILDING: "The fuels, weather and I/M programs that MOVES needs for a run are given",
}


@attrs.frozen(kw_only=True)
class Listing(Options):
    """How the checks of county databases report a fault that runs through a table."""

    name = "county-checks"
    every_row: bool = option(False, "Make a finding of each offending row, not of the first few in each database.")


def profiles() -> list[Profile]:
    relaxed = {id: relax_for_building(own) for id, own in _facts_by_check().items()}
    levels: dict[str, Literal["warning"]] = {
        id: "warning" for id, own in relaxed.items() if own and _level(own) == "warning"
    }
    building = "A county database of either model that is being built: wrong values block, and what it lacks warns."
    return [
        Profile(name=ONROAD, shape=SHAPE, description="An onroad county database: EPA's NEI checks, and a few more."),
        Profile(name=NONROAD, shape=SHAPE, description="A nonroad county database: EPA's NEI checks, and a few more."),
        Profile(name=BUILD, shape=SHAPE, description=building, levels=levels),
    ]


def _facts_by_check() -> dict[str, list[Fact]]:
    grouped: dict[str, list[Fact]] = {}
    for fact in facts():
        for id in fact.checks.split():
            grouped.setdefault(id, []).append(fact)
    return grouped


def _level(own: Sequence[Fact]) -> Literal["critical", "warning"]:
    return "critical" if any(fact.level == "critical" for fact in own) else "warning"


def catalog() -> list[Check]:
    wording = {rule: (name, remedy) for rule, name, remedy in records("wording.csv")}
    grouped = _facts_by_check()
    return [_check(id, grouped[id], *wording[grouped[id][0].rule]) for id in sorted(grouped, key=_order)]


def _order(id: str) -> tuple[int, int]:
    family, _, number = id.partition(".")
    return ("onroad", "nonroad", "county").index(family), int(number) if number.isdecimal() else 0


def _check(id: str, own: Sequence[Fact], name: str, remedy: str) -> Check:
    first, models = own[0], _models(id, own)
    several = first.rule in ("one-of", "at-most-one") or any(fact.table != first.table for fact in own)
    submitting = [] if id == _ONLY_FOR_BUILDING else [f"county-{model}" for model in models]
    return Check(
        id=id,
        name=_NAMES.get(id) or _name(first, name),
        find=partial(_find, own, models),
        level=_level(own),
        remedy=remedy,
        description=f"It holds where {first.where}." if first.where and id not in _NAMES else "",
        shape=SHAPE,
        options=Listing,
        table="databases" if several else first.table,
        profiles=(*submitting, BUILD) if relax_for_building(own) else tuple(submitting),
    )


def _models(id: str, own: Sequence[Fact]) -> tuple[str, ...]:
    """The models whose databases a check is for."""
    family = id.partition(".")[0]
    if family != "county":
        return (family,)
    both = any(fact.table in ("databases", "fuelformulation") or fact.table.startswith("nr") for fact in own)
    return ("onroad", "nonroad") if both and id not in _ONLY_ONROAD else ("onroad",)


def _name(fact: Fact, pattern: str) -> str:
    names = fact.names or [""]
    rule = pattern.format(
        column=fact.column,
        terms=fact.terms,
        first=names[0],
        last=names[-1],
        across=names[-2:][0],
        each=", ".join(names),
        by=f" for each {', '.join(names)}" if fact.terms else "",
    )
    return rule[0].upper() + rule[1:] if fact.table == "databases" else f"{fact.table}: {rule}"


def _listed(fact: Fact) -> int:
    """One example tells a warning's story, but each vehicle type's mileage is a matter of its own."""
    return 0 if fact.rule == "mileage" else 10 if fact.level == "critical" else 1


def _find(own: Sequence[Fact], models: Sequence[str], data: Dataset, context: Context) -> pl.DataFrame:
    from moves_etl_county.rules import apply

    is_building = context.profile == BUILD  # one profile for both models, since one script may hold both
    if is_building:
        own = relax_for_building(own)
    if not (context.lists_all or context.options(Listing).every_row):
        own = [fact._replace(listed=_listed(fact)) for fact in own]
    return apply(own, data, context, models if is_building else ())
