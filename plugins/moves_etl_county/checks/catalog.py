"""Makes a check of each ID in the table of facts. Every job does this, so the rules load only when one runs."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Literal

import attrs
import polars as pl

from moves_etl import Check, Context, Dataset, Options, Profile, option
from moves_etl_county.checks.building import relax_for_building
from moves_etl_county.checks.facts import Fact, facts, read_check_data
from moves_etl_county.checks.profiles import BUILD, DRAFT, MODELS, NONROAD, ONROAD, submission_profile
from moves_etl_county.database.shape import SHAPE
from moves_etl_county.database.tables import is_nonroad_table

_ONLY_FOR_BUILDING = "county.needed-to-run"
_ONLY_ONROAD = (_ONLY_FOR_BUILDING, "county.diesel")
_FAMILIES = (*MODELS, "county")  # what an ID begins with: EPA's checks of each model, and ours
_MOST_LISTED_IF_CRITICAL = 10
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
class ListingOptions(Options):
    """How the checks of county databases report a fault that runs through a table."""

    name = "county-checks"
    every_row: bool = option(False, "Make a finding of each offending row, not of the first few in each database.")


def build_profiles() -> list[Profile]:
    building_levels: dict[str, Literal["warning"]] = {}
    draft_levels: dict[str, Literal["warning"]] = {}
    for id, check_facts in _group_facts_by_check().items():
        if relaxed := relax_for_building(check_facts):
            draft_levels[id] = "warning"
            if _find_level(relaxed) == "warning":
                building_levels[id] = "warning"
    draft = "A prepared workbook, in which faults can still be fixed: the checks of building, all as warnings."
    building = "A county database of either model that is being built: wrong values block, and what it lacks warns."
    return [
        Profile(name=ONROAD, shape=SHAPE, description="An onroad county database: EPA's NEI checks, and a few more."),
        Profile(name=NONROAD, shape=SHAPE, description="A nonroad county database: EPA's NEI checks, and a few more."),
        Profile(name=BUILD, shape=SHAPE, description=building, levels=building_levels),
        Profile(name=DRAFT, shape=SHAPE, description=draft, levels=draft_levels),
    ]


def build_checks() -> list[Check]:
    wording_by_rule = {rule: (name, remedy) for rule, name, remedy in read_check_data("wording.csv")}
    facts_by_check = _group_facts_by_check()
    checks = []
    for id in sorted(facts_by_check, key=_rank_id):
        check_facts = facts_by_check[id]
        name_pattern, remedy = wording_by_rule[check_facts[0].rule]
        checks.append(_build_check(id, check_facts, name_pattern, remedy))
    return checks


def _group_facts_by_check() -> dict[str, list[Fact]]:
    facts_by_check: dict[str, list[Fact]] = {}
    for fact in facts():
        for id in fact.checks.split():
            facts_by_check.setdefault(id, []).append(fact)
    return facts_by_check


def _rank_id(id: str) -> tuple[int, int]:
    """EPA's checks go by their numbers. Ours keep the order of facts.csv."""
    family, _, number = id.partition(".")
    return _FAMILIES.index(family), int(number) if number.isdecimal() else 0


def _find_level(check_facts: Sequence[Fact]) -> Literal["critical", "warning"]:
    return "critical" if any(fact.level == "critical" for fact in check_facts) else "warning"


def _build_check(id: str, check_facts: Sequence[Fact], name_pattern: str, remedy: str) -> Check:
    first_fact, models = check_facts[0], _find_models(id, check_facts)
    tables = {fact.table for fact in check_facts}
    spans_tables = len(tables) > 1 or first_fact.rule in ("one-of", "at-most-one")
    profiles = [] if id == _ONLY_FOR_BUILDING else [submission_profile(model) for model in models]
    if relax_for_building(check_facts):
        profiles.append(BUILD)
    return Check(
        id=id,
        name=_NAMES.get(id) or _fill_name(name_pattern, first_fact),
        find=partial(_run_check, check_facts, models),
        level=_find_level(check_facts),
        remedy=remedy,
        description=f"It holds where {first_fact.where}." if first_fact.where and id not in _NAMES else "",
        shape=SHAPE,
        options=ListingOptions,
        table="databases" if spans_tables else first_fact.table,
        profiles=tuple(profiles),
    )


def _find_models(id: str, check_facts: Sequence[Fact]) -> tuple[str, ...]:
    """The models whose databases a check is for."""
    family, _, _ = id.partition(".")
    if family in MODELS:
        return (family,)
    tables = {fact.table for fact in check_facts}
    concerns_nonroad = any(table in ("databases", "fuelformulation") or is_nonroad_table(table) for table in tables)
    return MODELS if concerns_nonroad and id not in _ONLY_ONROAD else ("onroad",)


def _fill_name(pattern: str, fact: Fact) -> str:
    """A check's name, from its rule's pattern in wording.csv."""
    terms = fact.names or [""]
    name = pattern.format(
        column=fact.column,
        terms=fact.terms,
        first=terms[0],
        last=terms[-1],
        across=terms[-2] if len(terms) > 1 else terms[0],
        each=", ".join(terms),
        by=f" for each {', '.join(terms)}" if fact.terms else "",
    )
    return name[0].upper() + name[1:] if fact.table == "databases" else f"{fact.table}: {name}"


def _limit_listing(fact: Fact) -> Fact:
    """One example is enough for a warning, but each vehicle type's mileage is a matter of its own."""
    if fact.rule == "mileage":
        return fact
    return attrs.evolve(fact, most_listed=_MOST_LISTED_IF_CRITICAL if fact.level == "critical" else 1)


def _run_check(check_facts: Sequence[Fact], models: Sequence[str], data: Dataset, context: Context) -> pl.DataFrame:
    from moves_etl_county.checks.rules import apply_facts

    is_building = context.profile in (BUILD, DRAFT)  # one profile for both models, since one script may hold both
    if is_building:
        check_facts = relax_for_building(check_facts)
    if not (context.lists_all or context.options(ListingOptions).every_row):
        check_facts = [_limit_listing(fact) for fact in check_facts]
    return apply_facts(check_facts, data, only_models=models if is_building else ())
