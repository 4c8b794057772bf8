"""The table of facts: which general rule holds for which column, and under which check."""

import csv
from functools import cache
from pathlib import Path
from typing import NamedTuple


class Fact(NamedTuple):
    """One row of facts.csv. The rule says what `terms` are. `where` is an SQL condition that picks the rows.

    `moves` is the one version of MOVES for which it holds, if it does not hold for all.
    """

    checks: str
    level: str
    table: str
    rule: str
    column: str
    terms: str
    where: str
    moves: str
    listed: int = 0
    """How many of a database's findings to list before the rest are only counted; 0 lists all."""
    building: bool = False
    """Whether the database is being built, and so may lack tables, or rows that its run does not need."""

    @property
    def names(self) -> list[str]:
        return self.terms.split()


def records(file: str) -> list[list[str]]:
    """The rows of one of this package's data files, without the heading."""
    lines = Path(__file__).with_name(file).read_text(encoding="utf-8").splitlines()
    return list(csv.reader(line for line in lines if not line.startswith("#")))[1:]


@cache
def facts() -> tuple[Fact, ...]:
    return tuple(Fact._make([*row, 0, False]) for row in records("facts.csv"))
