"""Tells which MOVES county inputs were made for, where their rows or the user say."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from moves_etl import InputError
from moves_etl_county.databases.contents import Tables, distinct

OLD_LIMIT, NEW_LIMIT = 30, 40
# MOVES4 and MOVES5 each demand that these ranges begin at their own first model year.
_WHOLE_RANGES = {
    "hotellingactivitydistribution": "beginModelYearID",
    "idlemodelyeargrouping": "minModelYearID",
    "totalidlefraction": "minModelYearID",
}
FIRST_YEARS = _WHOLE_RANGES | {"imcoverage": "begModelYearID"}


def tell_version(tables: Tables, facts: Mapping[str, Any]) -> tuple[int | None, str]:
    """The version if it is sure, and the evidence in words. A stated one that the tables only contradict is refused."""
    signs = {4: _signs_of_moves4(tables), 5: signs_of_moves5(tables)}
    evidence = {version: next(iter(own.values())) for version, own in signs.items() if own}
    if stated := facts["moves_version"]:
        if evidence and stated not in evidence:
            ((shown, sign),) = evidence.items()
            raise InputError(
                f"{facts['database']} is said to be MOVES{stated}'s, but is MOVES{shown}'s: {sign}. --moves-version "
                "names the MOVES that the inputs were made for. Correct it, or leave it out."
            )
        return stated, f"--moves-version is {stated}"
    if len(evidence) > 1:
        return None, f"{evidence[4]}, but {evidence[5]}"
    if evidence:
        return next(iter(evidence.items()))
    first = min(_values(tables, "avft", "modelYearID"), default=1960)
    if first != 1960 and first + NEW_LIMIT == facts["year"]:
        return 5, f"the model years of avft begin in {first}, {NEW_LIMIT} years back"
    return None, "it has no ages or ranges of model years that tell"


def _signs_of_moves4(tables: Tables) -> dict[str, str]:
    """Model years from 1960 in avft or imcoverage are none, since MOVES5 takes them too."""
    ages = {name: f"the ages of {name} end at {age}" for name, age in _oldest_ages(tables).items() if age == OLD_LIMIT}
    return ages | _ranges_from(1960, tables, _WHOLE_RANGES)


def signs_of_moves5(tables: Tables) -> dict[str, str]:
    """The tables that MOVES4 could not use, each with the reason."""
    ages = {name: f"the ages of {name} reach {age}" for name, age in _oldest_ages(tables).items() if age > OLD_LIMIT}
    return ages | _ranges_from(1950, tables, FIRST_YEARS | {"avft": "modelYearID"})


def _oldest_ages(tables: Tables) -> dict[str, int]:
    return {name: max(_values(tables, name, "ageID"), default=0) for name in tables}


def _ranges_from(year: int, tables: Tables, columns: Mapping[str, str]) -> dict[str, str]:
    names = [name for name, column in columns.items() if min(_values(tables, name, column), default=0) == year]
    return {name: f"the model years of {name} begin in {year}" for name in names}


def _values(tables: Tables, name: str, column: str) -> set[int]:
    return distinct([tables[name]], column) if name in tables else set()
