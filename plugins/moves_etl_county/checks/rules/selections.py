"""The rules of MOVES's importers that a table has what a run selects. A run for the NEI selects everything."""

from collections.abc import Iterable, Iterator

import polars as pl

from moves_etl.domain.vehicles import OFF_NETWORK
from moves_etl.domain.wording import in_words
from moves_etl_county.checks.batch import Batch, Row
from moves_etl_county.checks.facts import Fact
from moves_etl_county.checks.faults import Fault, find_groups, list_faults, word_keys
from moves_etl_county.checks.ids import known_ids
from moves_etl_county.database.shape import DATABASE

_MONTH_COLUMNS = ("monthID", "monthGroupID")
_LONGEST_SEASON = 9  # months. A table with more of them is a year's that has lost some.


def find_missing_ids(fact: Fact, batch: Batch) -> Iterator[Fault]:
    """Each ID must have a row. `terms` is the kind of ID, where the column's name is not."""
    expected_ids = set(known_ids(fact.terms or fact.column))
    rows = batch.rows(fact.table).drop_nulls(fact.column)
    for database, ids in rows.group_by(DATABASE).agg(pl.col(fact.column).unique()).sort(DATABASE).rows():
        missing_ids = sorted(expected_ids.difference(ids))
        if not missing_ids:
            continue
        is_season = fact.column in _MONTH_COLUMNS and len(expected_ids.intersection(ids)) <= _LONGEST_SEASON
        runs = _word_refused_runs(fact, len(missing_ids))
        text = f"there is no row for {fact.column} {in_words(map(str, missing_ids))}, so MOVES refuses {runs}."
        yield Fault(database, text, level="warning" if is_season else None)


def _word_refused_runs(fact: Fact, missing_count: int) -> str:
    if fact.rule == "each":
        return "any run"
    return "a run that selects it" if missing_count == 1 else "a run that selects any of them"


def find_ids_without_share(fact: Fact, batch: Batch) -> Iterable[Fault]:
    """Some row of each ID in `terms` must have a share above 0."""

    def describe(row: Row) -> str:
        return f"every {fact.column} is 0 for {word_keys(row, fact.names)}, so MOVES refuses a run that selects it"

    rows = batch.rows(fact.table, fact.where)
    groups = find_groups(rows, fact.names, pl.col("largest") == 0, largest=pl.max(fact.column))
    return list_faults(fact, groups, describe)


def find_missing_off_network(fact: Fact, batch: Batch) -> Iterator[Fault]:
    with_shares = set(batch.rows(fact.table, f"roadTypeID = {OFF_NETWORK} AND {fact.column} > 0")[DATABASE])
    for database in sorted(batch.databases_with_rows(fact.table) - with_shares):
        text = f"roadTypeID 1 has no {fact.column}, so MOVES4 refuses a run that selects off-network."
        yield Fault(database, text, remedy="Add fractions for road type 1, such as MOVES4's defaults.")
