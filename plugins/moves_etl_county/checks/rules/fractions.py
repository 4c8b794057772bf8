"""Rules for fractions that share out a whole. `terms` are the columns of the grouping."""

from collections.abc import Iterable
from typing import NamedTuple

import polars as pl

from moves_etl.domain.periods import WEEKDAY, WEEKEND
from moves_etl_county.checks.batch import Batch, Row, parse_sql
from moves_etl_county.checks.facts import Fact
from moves_etl_county.checks.faults import Fault, find_groups, list_faults, show_value, word_group
from moves_etl_county.checks.ids import known_ids
from moves_etl_county.database.shape import DATABASE, SOURCE_AND_LINE

# A sum that is off by just this much fails some of EPA's checks, and others by chance, so here it always fails.
EPA_TOLERANCE = 1e-5
ROUNDING = 0.01  # how far from 1 a sum may be and still be taken for a rounded one
_TOTAL = pl.col("total")
DISTANCE_FROM_ONE = (_TOTAL - 1).abs().round(12)
_MISSES_FOUR_DECIMALS = DISTANCE_FROM_ONE >= 0.00005
# By rule, when a group's `total` is wrong: for EPA's QA tool, and else for MOVES's importers, which round it.
WRONG_SUMS = {
    "sum": DISTANCE_FROM_ONE >= EPA_TOLERANCE,
    "rounded-sum": _MISSES_FOUR_DECIMALS,
    "sum-or-zero": _MISSES_FOUR_DECIMALS & (_TOTAL > 0),
    "sum-at-most": _MISSES_FOUR_DECIMALS & (_TOTAL > 1),
}
_RESCALE = "The fractions miss 1 by no more than rounding, so --transform repair rescales them."
_HOURS_IN_DAY = 24
_CLEARLY_MORE = 1.1


class _Activity(NamedTuple):
    """The table and the share that say whether a group has activity, and the SQL for its ID beside the source type."""

    table: str
    share: str
    id: str


# The tables in which a group without activity may be all 0.
_ACTIVITY_BY_TABLE = {
    "dayvmtfraction": _Activity("roadtypedistribution", "roadTypeVMTFraction", "roadTypeID"),
    "hourvmtfraction": _Activity("roadtypedistribution", "roadTypeVMTFraction", "roadTypeID"),
    "avft": _Activity("sourcetypeagedistribution", "ageFraction", "yearID - ageID AS modelYearID"),
}


def find_wrong_sums(fact: Fact, batch: Batch) -> Iterable[Fault]:
    rows, share = batch.rows(fact.table, fact.where), parse_sql(fact.column)
    has_ranges = "beginModelYearID" in rows.columns
    if has_ranges:
        rows = _expand_ranges(rows)
    is_wrong = WRONG_SUMS[fact.rule] & _TOTAL.is_finite() & (pl.col("blanks") == 0)
    groups = find_groups(rows, fact.names, is_wrong, total=share.sum(), blanks=share.null_count(), rows=pl.len())
    if groups.is_empty():
        return ()
    if has_ranges:  # the first year of a range speaks for the rest
        groups = groups.unique([DATABASE, *SOURCE_AND_LINE, "total"], keep="first", maintain_order=True)
    if fact.is_building:
        level = pl.when(_is_harmless(fact, batch, groups)).then(pl.lit("warning")).otherwise(pl.lit(fact.level))
        groups = groups.with_columns(level=level)
    remedy = pl.when(DISTANCE_FROM_ONE <= ROUNDING).then(pl.lit(_RESCALE))

    def describe(row: Row) -> str:
        return f"{fact.column} sums to {show_value(row['total'])}{word_group(row, fact.names)}, not 1"

    return list_faults(fact, groups.with_columns(priority=-DISTANCE_FROM_ONE, remedy=remedy), describe, "total")


def _expand_ranges(rows: pl.DataFrame) -> pl.DataFrame:
    """A copy of each row for each `modelYearID` of its range."""
    years = pl.DataFrame({"modelYearID": known_ids("modelYearID")})
    copies = rows.join(years, how="cross", maintain_order="left_right")
    return copies.filter(pl.col("modelYearID").is_between("beginModelYearID", "endModelYearID"))


def _is_harmless(fact: Fact, batch: Batch, groups: pl.DataFrame) -> pl.Expr:
    """Whether each group's short sum is one that MOVES accepts, and by which nothing is lost."""
    if fact.table == "startshourfraction":  # it may hold only the hours of the run
        return (pl.col("rows") < _HOURS_IN_DAY) & (_TOTAL < 1)
    activity = _ACTIVITY_BY_TABLE.get(fact.table)
    if activity is None or not batch.has_rows(activity.table):
        return pl.lit(False)
    active_rows = batch.rows(activity.table, f"{activity.share} <> 0")
    active = active_rows.select(DATABASE, "sourceTypeID", parse_sql(activity.id)).unique()
    marked = groups.join(active.with_columns(is_active=True), active.columns, how="left", maintain_order="left")
    is_activity_known = pl.col(DATABASE).is_in(list(batch.databases_with_rows(activity.table)))
    return (_TOTAL == 0) & is_activity_known & marked["is_active"].is_null()


def find_flat_profiles(fact: Fact, batch: Batch) -> Iterable[Fault]:
    def describe(row: Row) -> str:
        return f"every {fact.column} is {show_value(row['low'])}{word_group(row, fact.names)}"

    rows, share = batch.rows(fact.table, fact.where), pl.col(fact.column)
    is_flat = (pl.col("low") == pl.col("high")) & (pl.col("low") > 0) & (pl.col("rows") > 1)
    groups = find_groups(rows, fact.names, is_flat, low=share.min(), high=share.max(), rows=share.count())
    return list_faults(fact, groups, describe, "low")


def find_equal_profiles(fact: Fact, batch: Batch) -> Iterable[Fault]:
    """A profile runs along the last of `terms`, and is compared across the one before. Flat ones are passed over."""
    *by, across, along = fact.names
    share = pl.col(fact.column)
    # A profile's digest is the sum of its cells' hashes, so equal profiles meet in one grouping, with no pairing.
    millionths = (share * 1e6).round().cast(pl.Int64, strict=False)
    cell_hash = (millionths * 100 + pl.col(along)).hash() // 1024  # so small that their sum cannot overflow
    profiles = (
        batch.rows(fact.table, fact.where)
        .lazy()
        .with_columns(digest=cell_hash)
        .group_by(DATABASE, *by, across)
        .agg(pl.col("digest").sum(), pl.col(SOURCE_AND_LINE).first(), low=share.min(), high=share.max())
        .filter(pl.col("low") < pl.col("high"), pl.col(across).is_not_null())
        .sort(across)
        .collect()
    )
    groups = find_groups(profiles, [*by, "digest"], pl.col("count") > 1, count=pl.len(), ids=pl.col(across))

    def describe(row: Row) -> str:
        return f"{across} {' and '.join(map(str, row['ids']))} have the same profile{word_group(row, by)}"

    return list_faults(fact, groups, describe)


def find_swapped_days(fact: Fact, batch: Batch) -> Iterable[Fault]:
    """In the rows picked, weekdays should have the greater share: of the week's miles, or in the morning peak."""
    share, day = pl.col(fact.column), pl.col("dayID")
    groups = find_groups(
        batch.rows(fact.table, fact.where),
        fact.names,
        (pl.col("weekend") > pl.col("weekday") * _CLEARLY_MORE) & pl.col("weekend").is_finite(),
        weekend=pl.when(day == WEEKEND).then(share).mean(),
        weekday=pl.when(day == WEEKDAY).then(share).mean(),
    )
    hours = " from 6 to 9 in the morning" if fact.table == "hourvmtfraction" else ""

    def describe(row: Row) -> str:
        shares = f"{row['weekend']:.3g} on weekends and only {row['weekday']:.3g} on weekdays"
        return f"{fact.column}{hours} averages {shares}{word_group(row, fact.names)}"

    return list_faults(fact, groups, describe, "weekend")
