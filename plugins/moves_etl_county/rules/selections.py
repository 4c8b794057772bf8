"""The rules of MOVES's importers that a table has what a run selects. A run for the NEI selects everything."""

from collections.abc import Iterable, Iterator

import polars as pl

from moves_etl.domain.wording import in_words
from moves_etl_county.batch import DATABASE, Batch, Breach, Row, breaches, keys, offending_groups
from moves_etl_county.facts import Fact

_MONTHS = ("monthID", "monthGroupID")
_LONGEST_SEASON = 9  # months. A table with more of them is a year's that has lost some.


def each(fact: Fact, batch: Batch) -> Iterator[Breach]:
    """Each ID has a row. `terms` is the kind of ID, where the column's name is not."""
    due = set(batch.ids(fact.terms or fact.column))
    rows = batch.rows(fact.table).drop_nulls(fact.column)
    for database, given in rows.group_by(DATABASE).agg(pl.col(fact.column).unique()).sort(DATABASE).rows():
        if missing := sorted(due.difference(given)):
            is_season = fact.column in _MONTHS and len(due) - len(missing) <= _LONGEST_SEASON
            runs = "any run" if fact.rule == "each" else f"a run that selects {'any of them' if missing[1:] else 'it'}"
            text = f"there is no row for {fact.column} {in_words(map(str, missing))}, so MOVES refuses {runs}."
            yield Breach(database, text, level="warning" if is_season else None)


def shared_to_each(fact: Fact, batch: Batch) -> Iterable[Breach]:
    """Some row of each ID in `terms` has a share above 0."""

    def say(row: Row) -> str:
        return f"every {fact.column} is 0 for {keys(row, fact.names)}, so MOVES refuses a run that selects it"

    rows = batch.rows(fact.table, fact.where)
    return breaches(fact, offending_groups(rows, fact.names, pl.col("most") == 0, most=pl.max(fact.column)), say)


def off_network(fact: Fact, batch: Batch) -> Iterator[Breach]:
    given = set(batch.rows(fact.table, f"roadTypeID = 1 AND {fact.column} > 0")[DATABASE])
    for database in sorted(batch.filled(fact.table) - given):
        text = f"roadTypeID 1 has no {fact.column}, so MOVES4 refuses a run that selects off-network."
        yield Breach(database, text, remedy="Add fractions for road type 1, such as MOVES4's defaults.")
