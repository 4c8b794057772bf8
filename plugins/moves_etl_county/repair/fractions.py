"""Repairs groups of fractions: adds the missing rows that must be 0, and rescales sums that miss 1 by rounding."""

from __future__ import annotations

import attrs
import polars as pl

from moves_etl.domain.vehicles import ETHANOL, GASOLINE
from moves_etl_county.checks.batch import Batch, Row, parse_sql
from moves_etl_county.checks.facts import Fact, facts, find_facts
from moves_etl_county.checks.faults import show_value, word_group, word_keys
from moves_etl_county.checks.ids import list_vehicle_fuels
from moves_etl_county.checks.rules.combinations import list_missing_rows
from moves_etl_county.checks.rules.fractions import DISTANCE_FROM_ONE, EPA_TOLERANCE, WRONG_SUMS
from moves_etl_county.database.shape import DATABASE, SOURCE_AND_LINE
from moves_etl_county.database.tables import key_columns
from moves_etl_county.database.versions import OLDEST_AGE
from moves_etl_county.repair.draft import Draft

_POSITION = "_position"  # of a row in its table
_RANGE = ["beginModelYearID", "endModelYearID"]
# EPA asks that each of a zone's shares of a road type is 1, which with one zone is a sum of one row.
_ROAD_SHARES_CHECK, _ROAD_SHARES_TOLERANCE = "onroad.5103", 3e-8
_FEWEST_DECIMALS, _MOST_DECIMALS = 2, 8


def repair_fractions(draft: Draft, tolerance: float) -> None:
    """`tolerance` is how far from 1 a sum may be, and still be rescaled."""
    for fact in facts():
        if fact.rule in WRONG_SUMS and draft.batch.has_rows(fact.table):
            _add_zero_rows(draft, fact, tolerance)
            _rescale_groups(draft, fact, WRONG_SUMS[fact.rule], tolerance)
    for fact in facts():
        if fact.checks == _ROAD_SHARES_CHECK and draft.batch.has_rows(fact.table):
            is_wrong = DISTANCE_FROM_ONE >= _ROAD_SHARES_TOLERANCE
            _rescale_groups(draft, attrs.evolve(fact, terms="roadTypeID"), is_wrong, tolerance)


def _share_column(fact: Fact) -> str:
    """The fraction's own column, where a fact sums a product such as `dayID * dayFraction`."""
    return fact.column.split()[-1]


def _add_zero_rows(draft: Draft, fact: Fact, tolerance: float) -> None:
    missing = _find_rows_missing_from_groups(draft.batch, fact, tolerance)
    new_rows = missing.filter("is_zero") if missing.height else missing
    if new_rows.is_empty():
        return
    rows, share = draft.data[fact.table], _share_column(fact)
    for row in new_rows.iter_rows(named=True):
        draft.report_change(row, f"its group gains a row with {share} 0 for {word_keys(row, key_columns(fact.table))}")
    new_rows = new_rows.with_columns(pl.lit(0.0).alias(share), isUserInput=pl.lit("Y"))
    new_rows = new_rows.select(column for column in rows.columns if column in new_rows.columns)
    draft.replace_table(fact.table, pl.concat([rows, new_rows], how="diagonal").sort(DATABASE, maintain_order=True))


def _rescale_groups(draft: Draft, fact: Fact, is_wrong: pl.Expr, tolerance: float) -> None:
    rows, group_key = _select_groups(draft.batch, fact)
    rows = rows.filter(is_wrong & pl.col("total").is_finite())
    if rows.is_empty():
        return
    rows = _mark_incomplete_groups(rows, group_key, _find_rows_missing_from_groups(draft.batch, fact, tolerance))
    # The rest of an incomplete group's sum may belong to the rows that are missing.
    rows = rows.with_columns(is_safe=pl.col("is_clean") & ~pl.col("is_incomplete") & (tolerance >= DISTANCE_FROM_ONE))
    unrepaired = []
    for group in rows.unique(group_key, keep="first", maintain_order=True).iter_rows(named=True):
        total = show_value(group["total"]) + word_group(group, [column for column in group_key if column != DATABASE])
        if group["is_safe"]:
            draft.report_change(group, f"{fact.column} summed to {total}, and is rescaled to 1")
        else:
            unrepaired.append((group, f"{fact.column} sums to {total}, {_explain_unsafe(group, tolerance)}"))
    draft.report_unrepaired(unrepaired)
    safe_rows, table, share = rows.filter("is_safe"), draft.data[fact.table], _share_column(fact)
    if safe_rows.height:
        shares = table[share].clone().scatter(safe_rows[_POSITION], safe_rows[share] / safe_rows["total"])
        draft.replace_table(fact.table, table.with_columns(shares))


def _mark_incomplete_groups(rows: pl.DataFrame, group_key: list[str], missing: pl.DataFrame) -> pl.DataFrame:
    if missing.is_empty():
        return rows.with_columns(is_incomplete=False)
    groups = missing.select(group_key).cast({DATABASE: rows.schema[DATABASE]}).unique()
    rows = rows.join(groups.with_columns(is_incomplete=True), group_key, how="left", maintain_order="left")
    return rows.with_columns(pl.col("is_incomplete").fill_null(False))


def _explain_unsafe(group: Row, tolerance: float) -> str:
    if group["is_incomplete"]:
        return "and rows of the group are missing"
    if not group["is_clean"]:
        return "and the group has a blank, a negative value or a repeated key"
    return f"which misses 1 by more than repair.tolerance, {tolerance:g}"


def _select_groups(batch: Batch, fact: Fact) -> tuple[pl.DataFrame, list[str]]:
    """The rows that a fact sums, and the columns that group them.

    Each row has its position, its group's `total`, and whether that group `is_clean` of blanks, negative values and
    repeated keys.
    """
    rows = batch.rows(fact.table).with_row_index(_POSITION)
    if fact.where:
        rows = rows.filter(parse_sql(fact.where))
    if fact.moves:
        rows = rows.filter(batch.map_databases(rows, batch.version).is_in(fact.versions))
    group_key = [DATABASE, *fact.names]
    if "beginModelYearID" in rows.columns:  # each range is a group, in place of each of its model years
        group_key.remove("modelYearID")
        rows = _drop_overlapping_ranges(rows, group_key)
        group_key += _RANGE
    share, key = parse_sql(fact.column), key_columns(fact.table)
    has_usable_share = (share.is_finite() & (share >= 0)).fill_null(False)
    has_own_key = pl.struct(DATABASE, *key).is_unique() & pl.all_horizontal(pl.col(key).is_not_null())
    rows = rows.drop_nulls(group_key).with_columns(is_clean=has_usable_share & has_own_key)
    return rows.with_columns(pl.col("is_clean").all().over(group_key), total=share.sum().over(group_key)), group_key


def _drop_overlapping_ranges(rows: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    """Where a key's ranges overlap, a row is in the sums of several, and no one factor fits them all."""
    ranges = rows.select(*key, *_RANGE).unique().sort(_RANGE)
    previous_end = pl.col("endModelYearID").cum_max().shift().over(key)
    overlapping = ranges.filter(pl.col("beginModelYearID") <= previous_end)
    return rows.join(overlapping, key, how="anti", maintain_order="left")


def _find_rows_missing_from_groups(batch: Batch, fact: Fact, tolerance: float) -> pl.DataFrame:
    """The key of each row that a group lacks, with the group's first line and whether the row surely `is_zero`.

    It is, only if rounding the other rows to the decimals that they show explains what their sum lacks.
    """
    missing = _list_missing_keys(batch, fact) if fact.rule == "sum" else pl.DataFrame()
    if missing.is_empty():
        return missing
    rows, group_key = _select_groups(batch, fact)
    is_only_rounding = 1 - pl.first("total") <= _bound_rounding_error(pl.col(_share_column(fact)))
    is_near_one = DISTANCE_FROM_ONE.first() <= max(tolerance, EPA_TOLERANCE)
    groups = rows.group_by(group_key).agg(
        pl.col("county", *SOURCE_AND_LINE, "total").first(),
        is_zero=pl.first("is_clean") & is_only_rounding & is_near_one,
    )
    shared_columns = [column for column in group_key if column in missing.columns]
    return missing.join(groups.cast({DATABASE: pl.String}), shared_columns, maintain_order="left")


def _bound_rounding_error(share: pl.Expr) -> pl.Expr:
    """For a group: the most by which rounding its shares can have moved their sum."""
    fitting_decimals = [
        pl.when((share.round(decimals) == share).all()).then(decimals)
        for decimals in range(_FEWEST_DECIMALS, _MOST_DECIMALS)
    ]
    decimals = pl.coalesce(*fitting_decimals, _MOST_DECIMALS).cast(pl.Float64)
    error = (share != 0).sum() * 0.5 * 10.0**-decimals
    return error.clip(lower_bound=EPA_TOLERANCE)


def _list_missing_keys(batch: Batch, fact: Fact) -> pl.DataFrame:
    """The keys of the rows that the fact's table must have, and has not."""
    if fact.table == "fuelusagefraction":
        return _list_missing_fuel_usage(batch, fact)
    frames = [pl.DataFrame(schema={DATABASE: pl.String})]
    if completeness_facts := find_facts(fact.table, "complete"):
        for database, keys, _ in list_missing_rows(completeness_facts[0], batch):
            keys = _fit_missing_keys(keys, batch, fact.table, database)
            frames.append(keys.with_columns(pl.lit(database).alias(DATABASE)))
    return pl.concat(frames, how="diagonal")


def _fit_missing_keys(keys: pl.DataFrame, batch: Batch, table: str, database: str) -> pl.DataFrame:
    # MOVES4's age 30 stands for all older vehicles, so the ages past it are not 0.
    if "ageID" in keys.columns and table in batch.versions[database].signs[4]:
        keys = keys.filter(pl.col("ageID") <= OLDEST_AGE[4])
    if table == "avft":  # whose key also has the engine
        engines = list_vehicle_fuels().unique(["sourceTypeID", "fuelTypeID"], keep="first")
        keys = keys.join(engines, ["sourceTypeID", "fuelTypeID"], maintain_order="left")
    return keys


def _list_missing_fuel_usage(batch: Batch, fact: Fact) -> pl.DataFrame:
    """Flexible-fuel vehicles need a row for gasoline and one for E85."""
    present = batch.rows(fact.table).select(DATABASE, *fact.names, "fuelSupplyFuelTypeID")
    flexible = present.filter(sourceBinFuelTypeID=ETHANOL).drop("fuelSupplyFuelTypeID").unique(maintain_order=True)
    expected = flexible.join(pl.DataFrame({"fuelSupplyFuelTypeID": [GASOLINE, ETHANOL]}), how="cross")
    return expected.join(present, expected.columns, how="anti").cast({DATABASE: pl.String})
