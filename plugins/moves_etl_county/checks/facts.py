"""The table of facts, facts.csv: which general rule holds for which column, and under which check."""

from functools import cache
from importlib.resources import files

import attrs

from moves_etl_county.database.tables import read_data_file


@attrs.frozen
class Fact:
    """One row of facts.csv. The rule says what its `terms` are. `where` is an SQL condition that picks the rows.

    `moves` lists the versions of MOVES for which it holds, if it does not hold for all.
    """

    checks: str
    level: str
    table: str
    rule: str
    column: str
    terms: str
    where: str
    moves: str
    most_listed: int = 0
    """How many of a database's findings to list before the rest are only counted; 0 lists all."""
    is_building: bool = False
    """Whether the database is being built, and so may lack tables, or rows that its run does not need."""

    @property
    def names(self) -> list[str]:
        """The terms, where they are a list of columns, tables or values."""
        return self.terms.split()

    @property
    def versions(self) -> list[int]:
        return [int(version) for version in self.moves.split()]


def read_check_data(file_name: str) -> list[list[str]]:
    """The rows of one of the CSV files in the folder of the checks."""
    return read_data_file(files("moves_etl_county.checks").joinpath(file_name).read_text(encoding="utf-8"))


@cache
def facts() -> tuple[Fact, ...]:
    return tuple(
        Fact(checks, level, table, rule, column, terms, where, moves)
        for checks, level, table, rule, column, terms, where, moves in read_check_data("facts.csv")
    )


def find_facts(table: str, rule: str) -> list[Fact]:
    return [fact for fact in facts() if fact.table == table and fact.rule == rule]
