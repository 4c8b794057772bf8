"""What is asked of a database that is being built. Unlike one for the NEI, it may be unfinished or for a season."""

from collections.abc import Iterable
from functools import cache

from moves_etl_county.facts import Fact, records

# What EPA expects of a submission, and the name of the source, which the new database does not keep.
_NOT_ASKED = ("overwritten", "hollow", "unchecked", "tables", "name", "named")
_LACKING_TABLES = ("filled", "needs")


@cache
def _warnings() -> frozenset[str]:
    return frozenset(check for check, _ in records("building.csv"))


def relax_for_building(facts: Iterable[Fact]) -> list[Fact]:
    return [
        fact._replace(
            building=True,
            level="warning" if fact.rule in _LACKING_TABLES or fact.checks in _warnings() else fact.level,
            rule="rounded-sum" if fact.rule == "sum" else fact.rule,  # MOVES's tolerance, not that of EPA's QA tool
        )
        for fact in facts
        if fact.rule not in _NOT_ASKED
    ]
