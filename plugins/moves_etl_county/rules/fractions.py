"""Rules for fractions that share out a whole. `terms` are the columns of the grouping."""

from collections.abc import Iterable

import polars as pl

from moves_etl_county.batch import DATABASE, PLACE, Batch, Breach, Row, breaches, of, offending_groups, show, sql
from moves_etl_county.facts import Fact

# EPA's. A sum that is off by just this much fails some of its checks, and others by chance, so here it always fails.
TOLERANCE = 1e-5
ROUNDING = 0.01
"""How far from 1 a sum may be and still be taken for a rounded one."""
_TOTAL = pl.col("total")
MISS = (_TOTAL - 1).abs().round(12)
_MISSES_FOUR_DECIMALS = MISS >= 0.00005
# When a group's total is wrong: for EPA's QA tool, and else for MOVES's importers, which round it to four decimals.
SUMS = {
    "sum": MISS >= TOLERANCE,
    "rounded-sum": _MISSES_FOUR_DECIMALS,
    "sum-or-zero": _MISSES_FOUR_DECIMALS & (_TOTAL > 0),
    "sum-at-most": _MISSES_FOUR_DECIMALS & (_TOTAL > 1),
}
_RESCALE = "The fractions miss 1 by no more than rounding, so --transform repair rescales them."
_WEEKEND, _WEEKDAY = 2, 5
_HOURS = 24
# Where a group may be all 0: the table and share that say whether it has activity, and its ID beside the source type.
_ACTIVITY = {
    "dayvmtfraction": ("roadtypedistribution", "roadTypeVMTFraction", "roadTypeID"),
    "hourvmtfraction": ("roadtypedistribution", "roadTypeVMTFraction", "roadTypeID"),
    "avft": ("sourcetypeagedistribution", "ageFraction", "yearID - ageID AS modelYearID"),
}
_CLEARLY_MORE = 1.1


def sums_to_one(fact: Fact, batch: Batch) -> Iterable[Breach]:
    share = sql(fact.column)
    wrong = SUMS[fact.rule] & _TOTAL.is_finite() & (pl.col("blanks") == 0)
    rows = batch.rows(fact.table, fact.where)
    if ranged := "beginModelYearID" in rows.columns:
        years = pl.DataFrame({"modelYearID": batch.ids("modelYearID")})
        rows = rows.join(years, how="cross", maintain_order="left_right")
        rows = rows.filter(pl.col("modelYearID").is_between("beginModelYearID", "endModelYearID"))
    found = offending_groups(rows, fact.names, wrong, total=share.sum(), blanks=share.null_count(), rows=pl.len())
    if ranged and found.height:
        # The first year of a range speaks for the rest.
        found = found.unique([DATABASE, *PLACE, "total"], keep="first", maintain_order=True)
    if fact.building and found.height:
        is_harmless = _harmless(fact, batch, found)
        found = found.with_columns(level=pl.when(is_harmless).then(pl.lit("warning")).otherwise(pl.lit(fact.level)))
    found = found.with_columns(nearness=-MISS, remedy=pl.when(MISS <= ROUNDING).then(pl.lit(_RESCALE)))
    return breaches(
        fact, found, lambda row: f"{fact.column} sums to {show(row['total'])}{of(row, fact.names)}, not 1", "total"
    )


def _harmless(fact: Fact, batch: Batch, groups: pl.DataFrame) -> pl.Expr:
    """The short sums that MOVES accepts, and by which nothing is lost."""
    if fact.table == "startshourfraction":  # it may hold only the hours of the run
        return (pl.col("rows") < _HOURS) & (_TOTAL < 1)
    if fact.table not in _ACTIVITY or not batch.has(_ACTIVITY[fact.table][0]):
        return pl.lit(False)
    table, share, id = _ACTIVITY[fact.table]
    active = batch.rows(table, f"{share} <> 0").select(DATABASE, "sourceTypeID", sql(id)).unique()
    marked = groups.join(active.with_columns(is_active=True), active.columns, how="left", maintain_order="left")
    return (_TOTAL == 0) & pl.col(DATABASE).is_in(list(batch.filled(table))) & marked["is_active"].is_null()


def flat(fact: Fact, batch: Batch) -> Iterable[Breach]:
    share, low = pl.col(fact.column), pl.col("low")
    wrong = (low == pl.col("high")) & (low > 0) & (pl.col("rows") > 1)
    rows = batch.rows(fact.table, fact.where)
    found = offending_groups(rows, fact.names, wrong, low=share.min(), high=share.max(), rows=share.count())
    return breaches(fact, found, lambda row: f"every {fact.column} is {show(row['low'])}{of(row, fact.names)}", "low")


def alike(fact: Fact, batch: Batch) -> Iterable[Breach]:
    """A profile runs along the last of `terms`, and is compared across the one before. Flat ones are passed over."""
    *by, across, along = fact.names
    share = pl.col(fact.column)
    # A profile's mark is the sum of its cells' hashes, so equal profiles meet in one grouping, with no pairing.
    cell = ((share * 1e6).round().cast(pl.Int64, strict=False) * 100 + pl.col(along)).hash() // 1024
    profiles = (
        batch.rows(fact.table, fact.where)
        .lazy()
        .with_columns(mark=cell)
        .group_by(DATABASE, *by, across)
        .agg(pl.col("mark").sum(), pl.col(PLACE).first(), low=share.min(), high=share.max())
        .filter(pl.col("low") < pl.col("high"), pl.col(across).is_not_null())
        .sort(across)
        .collect()
    )
    found = offending_groups(profiles, [*by, "mark"], pl.col("count") > 1, count=pl.len(), ids=pl.col(across))

    def say(row: Row) -> str:
        return f"{across} {' and '.join(map(str, row['ids']))} have the same profile{of(row, by)}"

    return breaches(fact, found, say)


def swapped(fact: Fact, batch: Batch) -> Iterable[Breach]:
    """In the rows picked, weekdays should have the greater share: of the week's miles, or in the morning peak."""
    share, day = pl.col(fact.column), pl.col("dayID")
    found = offending_groups(
        batch.rows(fact.table, fact.where),
        fact.names,
        (pl.col("weekend") > pl.col("weekday") * _CLEARLY_MORE) & pl.col("weekend").is_finite(),
        weekend=pl.when(day == _WEEKEND).then(share).mean(),
        weekday=pl.when(day == _WEEKDAY).then(share).mean(),
    )
    when = " from 6 to 9 in the morning" if fact.table == "hourvmtfraction" else ""

    def say(row: Row) -> str:
        shares = f"{row['weekend']:.3g} at weekends and only {row['weekday']:.3g} on weekdays"
        return f"{fact.column}{when} averages {shares}{of(row, fact.names)}"

    return breaches(fact, found, say, "weekend")
