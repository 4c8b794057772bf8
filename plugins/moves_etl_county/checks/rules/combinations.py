"""Rules for which rows a table must have."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import polars as pl

from moves_etl.domain.vehicles import ON_ROADS
from moves_etl_county.checks.batch import Batch, Row
from moves_etl_county.checks.facts import Fact, find_facts
from moves_etl_county.checks.faults import (
    LIST_ALL,
    Fault,
    find_groups,
    list_faults,
    set_remedy,
    word_group,
    word_keys,
)
from moves_etl_county.checks.ids import known_ids, list_vehicle_fuels
from moves_etl_county.database.shape import DATABASE
from moves_etl_county.database.versions import FIRST_MODEL_YEAR, OLDEST_AGE

_LAST_MODEL_YEAR = 2060
_ABOVE_EVERY_ID = 4096  # of the IDs that are combined
_UPGRADE = "These are MOVES4's ages and model years. Add --transform upgrade, or for MOVES4 pass --moves-version 4."
_ADD_ZEROS = (
    "Add the missing rows. Where the rest of their group sums to 1 they are 0, and --transform repair adds them."
)
_BEGIN_IN_1950 = (
    "Since MOVES5, model years begin in 1950. Begin the first range there, as --transform upgrade does for MOVES4's."
)


class MissingRows(NamedTuple):
    """The combinations that a database lacks, and how many it should have in all."""

    database: str
    combinations: pl.DataFrame
    expected_count: int


def find_missing_rows(fact: Fact, batch: Batch) -> Iterator[Fault]:
    """`terms` are the columns to combine. The year and the zone are not among them, since a database has one."""
    for database, missing, expected_count in list_missing_rows(fact, batch):
        remedy, level = _advise_on_missing_rows(fact, batch, database), None
        if fact.is_building:
            present = batch.rows(fact.table).filter(pl.col(DATABASE) == database)
            unexplained = _select_unexplained(fact, present, missing)
            if unexplained.height:
                missing = unexplained
            else:
                level = "warning"
        others = ""
        if fact.most_listed and missing.height > 1:
            others = f", nor for {missing.height - 1:,} more of the {expected_count:,} combinations; {LIST_ALL}"
            missing = missing.head(1)
        for row in missing.iter_rows(named=True):
            text = f"there is no row for {word_keys(row, fact.names)}{others}."
            yield Fault(database, text, remedy=remedy, level=level)


def _advise_on_missing_rows(fact: Fact, batch: Batch, database: str) -> str | None:
    version = batch.versions[database]
    is_moves4_checked_as_later = version.by_tables == 4 and version.number > 4
    if is_moves4_checked_as_later and ("ageID" in fact.names or "modelYearID" in fact.names):
        return _UPGRADE
    return _ADD_ZEROS if find_facts(fact.table, "sum") else None


def _select_unexplained(fact: Fact, present: pl.DataFrame, missing: pl.DataFrame) -> pl.DataFrame:
    """The missing rows that neither a narrower run nor a fraction of 0 explains.

    A table for a narrower run lacks an ID altogether. Within a group of fractions, the sum tells what is missing.
    """
    group_columns = fact.names
    if sum_facts := find_facts(fact.table, "sum"):
        group_columns = [column for column in fact.names if column in sum_facts[0].names]
    if not group_columns:
        return missing.clear()
    within_run = missing.filter(pl.col(column).is_in(present[column].unique().implode()) for column in group_columns)
    return within_run.join(present.select(group_columns), group_columns, how="anti", maintain_order="left")


def list_missing_rows(fact: Fact, batch: Batch) -> Iterator[MissingRows]:
    for (version, year), databases in _group_by_version_and_year(fact, batch).items():
        expected = list_combinations(fact.names, version, year or 0)
        present = batch.rows(fact.table).select(DATABASE, *fact.names)
        counts = _count_combinations(present, expected)
        for database in databases:
            if counts.get(database, 0) < expected.height:
                its_rows = present.filter(pl.col(DATABASE) == database)
                missing = expected.join(its_rows, fact.names, how="anti", maintain_order="left")
                yield MissingRows(database, missing, expected.height)


def _group_by_version_and_year(fact: Fact, batch: Batch) -> dict[tuple[int, int | None], list[str]]:
    """The databases that can be judged. One that lacks a column, or a year that is needed, has its own finding."""
    groups: dict[tuple[int, int | None], list[str]] = {}
    for database in sorted(batch.databases_with_rows(fact.table)):
        year = batch.databases[database]["year"]
        lacks_column = any(column in fact.names for column in batch.missing_columns(database, fact.table))
        lacks_year = year is None and "modelYearID" in fact.names
        if not lacks_column and not lacks_year:
            groups.setdefault((batch.version(database), year), []).append(database)
    return groups


def _count_combinations(present: pl.DataFrame, expected: pl.DataFrame) -> dict[str, int]:
    """How many of the expected combinations each database has. IDs packed in one number count faster than they join."""
    columns = expected.columns
    packed = pl.sum_horizontal(pl.col(column) * _ABOVE_EVERY_ID**position for position, column in enumerate(columns))
    is_expected = [pl.col(column).is_in(expected[column].unique().implode()) for column in columns]
    if "fuelTypeID" in columns:  # not every fuel goes with every source type
        is_expected.append(packed.is_in(expected.select(packed).to_series().implode()))
    return dict(present.lazy().filter(is_expected).group_by(DATABASE).agg(packed.n_unique()).collect().rows())


def list_combinations(columns: Sequence[str], version: int, year: int) -> pl.DataFrame:
    """Every combination of the IDs, in order. A source type has only the fuels that MOVES knows for it."""
    rows, *others = (pl.DataFrame({column: _list_ids(column, version, year)}, {column: pl.Int64}) for column in columns)
    for ids in others:
        rows = rows.join(ids, how="cross", maintain_order="left_right")
    if "fuelTypeID" in columns:
        rows = rows.join(list_vehicle_fuels(), ["sourceTypeID", "fuelTypeID"], how="semi", maintain_order="left")
    return rows


def _list_ids(column: str, version: int, year: int) -> list[int]:
    if column == "ageID":
        return list(range(OLDEST_AGE[version] + 1))
    if column == "modelYearID":
        return list(range(max(year - OLDEST_AGE[version], FIRST_MODEL_YEAR[version]), year + 1))
    if column == "roadTypeID":
        return sorted(ON_ROADS)
    return sorted(known_ids("startOpModeID" if column == "opModeID" else column))


def find_unpaired_rows(fact: Fact, batch: Batch) -> Iterable[Fault]:
    """`terms` are two IDs that must have equally many rows, and then any grouping."""
    first_id, second_id, *by = fact.names
    groups = find_groups(
        batch.rows(fact.table, fact.where),
        by,
        pl.col("first_count") != pl.col("second_count"),
        first_count=(pl.col(fact.column) == int(first_id)).sum(),
        second_count=(pl.col(fact.column) == int(second_id)).sum(),
    )

    def describe(row: Row) -> str:
        counts = f"{row['first_count']:,} and {row['second_count']:,} rows"
        condition = f", where {fact.where}" if fact.where else ""
        return f"{fact.column} {first_id} and {second_id} have {counts}{word_group(row, by)}{condition}"

    return set_remedy(list_faults(fact, groups, describe), _ADD_ZEROS if fact.table == "fuelusagefraction" else None)


def find_gaps_and_overlaps(fact: Fact, batch: Batch) -> Iterable[Fault]:
    """A range of model years runs from the fact's column to the last of `terms`. The others are the grouping."""
    *by, end_column = fact.names
    begin, end = pl.col(fact.column), pl.col(end_column)
    wrong_ranges = (
        batch.rows(fact.table, fact.where)
        .lazy()
        .drop_nulls([fact.column, *fact.names])
        .sort(fact.column, end_column, maintain_order=True)
        .with_columns(previous_end=end.cum_max().shift().over(DATABASE, *by))
        .filter((begin > end) | (begin != pl.col("previous_end") + 1))
        .collect()
    )

    def describe(row: Row) -> str:
        first, last, previous_end = row[fact.column], row[end_column], row["previous_end"]
        if first > last:
            return f"model years {first} to {last} run backwards{word_group(row, by)}"
        if first <= previous_end:
            return f"model years {first} to {min(last, previous_end)} are in two ranges{word_group(row, by)}"
        return f"model years {previous_end + 1} to {first - 1} are in no range{word_group(row, by)}"

    return list_faults(fact, wrong_ranges, describe, fact.column)


def find_uncovered_years(fact: Fact, batch: Batch) -> Iterable[Fault]:
    """A group's ranges must reach from MOVES's first model year to its last. `terms` are as for gaps and overlaps."""
    *by, end_column = fact.names
    rows = batch.rows(fact.table).drop_nulls([fact.column, end_column]).sort(fact.column, maintain_order=True)
    first_years = batch.map_databases(rows, lambda database: FIRST_MODEL_YEAR[batch.version(database)])
    begins_late = pl.col("begin") > pl.col("first_year")
    is_wrong = begins_late | (pl.col("end") < _LAST_MODEL_YEAR)
    if "opModeID" in rows.columns:  # the rule for gaps looks at one mode at a time, and misses one between two modes
        is_wrong |= pl.col("has_gap")
    groups = find_groups(
        rows.with_columns(first_year=first_years),
        by,
        is_wrong,
        begin=pl.min(fact.column),
        end=pl.max(end_column),
        first_year=pl.first("first_year"),
        has_gap=(pl.col(fact.column) > pl.col(end_column).cum_max().shift() + 1).any(),
    )
    begins_as_moves4 = begins_late & (pl.col("begin") == FIRST_MODEL_YEAR[4])
    groups = groups.with_columns(remedy=pl.when(begins_as_moves4).then(pl.lit(_BEGIN_IN_1950)))

    def describe(row: Row) -> str:
        gap = " with a gap" if row["has_gap"] else ""
        actual = f"model years run from {row['begin']} to {row['end']}{gap}{word_group(row, by)}"
        return f"{actual}, and MOVES needs {row['first_year']} to {_LAST_MODEL_YEAR}"

    return list_faults(fact, groups, describe)
