"""What is asked of a database that is being built. Unlike one for the NEI, it may be unfinished or for a season."""

from collections.abc import Iterable
from functools import cache

import attrs

from moves_etl_county.checks.facts import Fact, read_check_data

# What EPA expects of a submission, and the name of the source, which the new database does not keep.
_RULES_NOT_APPLIED = ("overwritten", "hollow", "unchecked", "tables", "name", "named")
_RULES_OF_MISSING_TABLES = ("filled", "needs")


def relax_for_building(facts: Iterable[Fact]) -> list[Fact]:
    return [_relax_fact(fact) for fact in facts if fact.rule not in _RULES_NOT_APPLIED]


def _relax_fact(fact: Fact) -> Fact:
    only_warns = fact.rule in _RULES_OF_MISSING_TABLES or fact.checks in _load_warning_checks()
    return attrs.evolve(
        fact,
        is_building=True,
        level="warning" if only_warns else fact.level,
        rule="rounded-sum" if fact.rule == "sum" else fact.rule,  # MOVES's tolerance, not that of EPA's QA tool
    )


@cache
def _load_warning_checks() -> frozenset[str]:
    return frozenset(check for check, _reason in read_check_data("building.csv"))
