"""Splits the change between two inventories into its causes, by Shapley's method.

A record's emissions are the product of three factors: the activity of its pool, its share of that, and its rate. Each
factor gets the mean of its effects over the six orders in which the three could change.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import attrs
import polars as pl

from moves_etl.domain.causes import CAUSES, NEED_ACTIVITY
from moves_etl.domain.fields import dtype_of
from moves_etl.domain.quantities import unit_ratio
from moves_etl.model.cells import add_null_columns
from moves_etl.model.compare import blank_routine, choose_keys, has_values, select_amounts, sum_repeats
from moves_etl.model.dataset import Dataset
from moves_etl.model.drivers import (
    DETAIL,
    DRIVER,
    POOL_KEYS,
    REPEATING,
    find_drivers,
    lacks_road,
    measure_activity,
    sum_pools,
)

_SIDES = ("old", "new")
_PLACE = ["county", "tribe"]
_ALWAYS_MATCHED = (*_PLACE, "scc", "period", "year", "operating_type")
_MOST_LEADERS = 3
_LAST_BITS = 1e-14
_OLD, _NEW = pl.col("old"), pl.col("new")

Pair = tuple[pl.DataFrame, pl.DataFrame]


@attrs.frozen(eq=False)
class Causes:
    """`totals` and `leaders` are the `causes` and `leaders` of a Difference. `notes` say what could not be told."""

    totals: pl.DataFrame
    leaders: pl.DataFrame
    notes: tuple[str, ...]


def find_causes(old: Dataset, new: Dataset, tolerance: float = 1e-6) -> Causes:
    """Of each inventory it takes `emissions`, and the activity in `periods`. A leader is past the `tolerance`."""
    emissions, keys = _select_emissions(old, new)
    activity, activity_keys = _select_activity(old, new, keys)
    total_keys = ["pollutant", "period", "unit", *{"year"}.intersection(keys)]
    totals = _sum_totals(emissions, total_keys)
    sides_without_activity = [side for side, rows in zip(_SIDES, activity, strict=True) if rows.is_empty()]

    emissions, activity = _drop_unchanged_places(emissions, activity)
    emissions, activity = _blank_uneven_detail(emissions, activity)
    records = _pair_records(emissions, keys)
    records = _split_changes(_add_drivers(records, activity, activity_keys))
    return Causes(
        _add_causes(totals, records, total_keys, has_activity=not sides_without_activity),
        _find_leaders(records, total_keys, tolerance),
        tuple(_describe_limits(records, sides_without_activity, tolerance)),
    )


def _select_emissions(old: Dataset, new: Dataset) -> tuple[Pair, list[str]]:
    """Each side's amounts, with the DETAIL, and the keys of a cell."""
    old_rows, new_rows = (blank_routine(data.table("emissions")) for data in (old, new))
    shared_keys, summed_over = choose_keys(old_rows, new_rows)
    keys = [key for key in dict.fromkeys([*_PLACE, "scc", *shared_keys]) if key not in (*DETAIL, *summed_over)]
    columns = [*keys, *DETAIL]
    return (select_amounts(old_rows, columns, [], "amount"), select_amounts(new_rows, columns, [], "amount")), keys


def _select_activity(old: Dataset, new: Dataset, cell_keys: Sequence[str]) -> tuple[Pair, list[str]]:
    """Each side's activity, and those keys of a cell by which both give it."""
    sides = [measure_activity(blank_routine(data.table("periods"))) for data in (old, new)]
    keys = [
        key
        for key in cell_keys
        if key in _ALWAYS_MATCHED or (key != "pollutant" and all(has_values(rows, key) for rows in sides))
    ]
    columns = list(dict.fromkeys([*keys, *DETAIL, *REPEATING]))
    typed_columns = [pl.col(column).cast(dtype_of(column)) for column in columns]
    old_rows, new_rows = (
        add_null_columns(rows, columns).select(*typed_columns, "amount", "kind", "activity_unit", "material")
        for rows in sides
    )
    return (old_rows, new_rows), keys


def _sum_totals(emissions: Pair, keys: Sequence[str]) -> pl.DataFrame:
    old, new = (
        rows.group_by(keys).agg(pl.col("amount").sort().sum().alias(side))
        for side, rows in zip(_SIDES, emissions, strict=True)
    )
    totals = old.join(new, keys, how="full", nulls_equal=True, coalesce=True).with_columns(pl.col(_SIDES).fill_null(0))
    return totals.with_columns(change=_NEW - _OLD)


def _drop_unchanged_places(emissions: Pair, activity: Pair) -> tuple[Pair, Pair]:
    """No cause reaches beyond its county or tribe, and most of those are as they were the night before."""
    digests = []
    for sign, rows in zip((-1, 1, -1, 1), (*emissions, *activity), strict=True):
        hashes = (rows.hash_rows() // 2**24).cast(pl.Int64) * sign
        digests.append(rows.select(*_PLACE, digest=hashes).group_by(_PLACE).agg(pl.sum("digest")))
    changed = pl.concat(digests).group_by(_PLACE).agg(pl.sum("digest")).filter(pl.col("digest") != 0)
    tables = [rows.join(changed, _PLACE, how="semi", nulls_equal=True) for rows in (*emissions, *activity)]
    return (tables[0], tables[1]), (tables[2], tables[3])


def _blank_uneven_detail(emissions: Pair, activity: Pair) -> tuple[Pair, Pair]:
    """A place's SCC keeps its road types only if the emissions and the activity of both sides all have them."""
    tables, keys = [*emissions, *activity], [*_PLACE, "scc"]
    for column in DETAIL:
        if not any(has_values(rows, column) for rows in tables):
            continue
        uneven = pl.concat(rows.filter(pl.col(column).is_null()).select(keys) for rows in tables).unique()
        uneven = uneven.with_columns(is_uneven=True)
        blanked = pl.when(pl.col("is_uneven").is_null()).then(column).alias(column)
        tables = [
            rows.join(uneven, keys, how="left", nulls_equal=True).with_columns(blanked).drop("is_uneven")
            for rows in tables
        ]
    return (tables[0], tables[1]), (tables[2], tables[3])


def _pair_records(emissions: Pair, cell_keys: Sequence[str]) -> pl.DataFrame:
    """A row for each part of a cell. A road that one side lacks has zero there, and a cell that it lacks has null."""
    cell = [*cell_keys, "unit"]
    old, new = (
        sum_repeats(rows, "amount").rename({"amount": side}) for side, rows in zip(_SIDES, emissions, strict=True)
    )
    records = old.join(new, [*cell, *DETAIL], how="full", nulls_equal=True, coalesce=True)
    if not any(has_values(records, column) for column in DETAIL):
        return records
    return records.with_columns(
        pl.when(pl.count(side).over(cell) > 0).then(pl.col(side).fill_null(0)).alias(side) for side in _SIDES
    )


def _add_drivers(records: pl.DataFrame, activity: Pair, keys: Sequence[str]) -> pl.DataFrame:
    """Adds `old_amount` and `old_pool`, the same of `new`, and whether the two sides' activity `is_comparable`."""
    source_keys = [*keys, *DETAIL]
    sources = records.select(source_keys).unique()
    old, new = (find_drivers(sources, rows, keys) for rows in activity)
    new = new.rename({name: f"new_{name}" for name in DRIVER}).drop("new_pool")
    drivers = old.rename({"amount": "old_amount"}).join(new, source_keys, nulls_equal=True)
    pool_keys = [*(key for key in keys if key in POOL_KEYS), "pool"]
    drivers = drivers.join(sum_pools(*activity, keys), pool_keys, how="left", nulls_equal=True)
    is_comparable = pl.all_horizontal(
        pl.col("old_amount", "new_amount").is_finite(),
        unit_ratio(drivers, "activity_unit", "new_activity_unit").is_not_null(),
        (pl.col("material") == pl.col("new_material")).fill_null(True),
    )
    has_pool = (pl.col("old_pool") > 0) & (pl.col("new_pool") > 0)
    drivers = drivers.select(
        *source_keys,
        "old_amount",
        "new_amount",
        *(pl.when(has_pool).then(f"{side}_pool").otherwise(f"{side}_amount").alias(f"{side}_pool") for side in _SIDES),
        is_comparable=is_comparable.fill_null(False),
    )
    return records.join(drivers, source_keys, nulls_equal=True)


def _split_changes(records: pl.DataFrame) -> pl.DataFrame:
    """Adds a column for each cause, which is null where that cause does not apply to the record."""
    is_explained = pl.col("is_comparable")
    for side in _SIDES:
        emits_with_no_activity = (pl.col(f"{side}_amount") == 0) & (pl.col(side) != 0)
        is_explained &= pl.col(side).is_finite() & ~emits_with_no_activity
    records = records.with_columns(
        *_divide("share", "{}_amount", "{}_pool"), *_divide("rate", "{}", "{}_amount"), is_explained=is_explained
    )
    is_explained = pl.col("is_explained").fill_null(False)
    return records.with_columns(
        activity=pl.when(is_explained).then(_compute_effect("pool", "share", "rate")),
        mix=pl.when(is_explained).then(_compute_effect("share", "pool", "rate")),
        rate=pl.when(is_explained).then(_compute_effect("rate", "pool", "share")),
        added=pl.when(_OLD.is_null()).then(_NEW),
        removed=pl.when(_NEW.is_null()).then(-_OLD),
        unexplained=pl.when(~is_explained).then(_NEW - _OLD),
        size=pl.max_horizontal(_OLD.abs(), _NEW.abs()),
    )


def _divide(name: str, numerator: str, denominator: str) -> list[pl.Expr]:
    """A ratio for each side. Where one side's is 0/0 it takes the other's, since nothing says that it changed."""
    old, new = (
        pl.when(pl.col(denominator.format(side)) != 0).then(
            pl.col(numerator.format(side)) / pl.col(denominator.format(side))
        )
        for side in _SIDES
    )
    return [pl.coalesce(old, new, 0.0).alias(f"old_{name}"), pl.coalesce(new, old, 0.0).alias(f"new_{name}")]


def _compute_effect(factor: str, second: str, third: str) -> pl.Expr:
    """The Shapley value of one factor in a product of three."""
    (x0, x1), (y0, y1), (z0, z1) = ([pl.col(f"{side}_{name}") for side in _SIDES] for name in (factor, second, third))
    step = pl.when((x1 - x0).abs() > _LAST_BITS * (x0.abs() + x1.abs())).then(x1 - x0).otherwise(0.0)
    return step * ((y0 * z0 + y1 * z1) / 3 + (y0 * z1 + y1 * z0) / 6)


def _add_causes(totals: pl.DataFrame, records: pl.DataFrame, keys: list[str], *, has_activity: bool) -> pl.DataFrame:
    cannot_tell = (pl.count("rate") == 0) & (pl.count("unexplained") > 0)
    sums = records.group_by(keys).agg(pl.col(list(CAUSES)).drop_nulls().sort().sum(), cannot_tell=cannot_tell)
    totals = totals.join(sums, keys, how="left", nulls_equal=True).with_columns(pl.col(list(CAUSES)).fill_null(0.0))
    can_tell = ~pl.col("cannot_tell").fill_null(False) & has_activity
    totals = totals.with_columns(pl.when(can_tell).then(cause).alias(cause) for cause in NEED_ACTIVITY)
    return totals.drop("cannot_tell").sort(keys)


def _find_leaders(records: pl.DataFrame, total_keys: list[str], tolerance: float) -> pl.DataFrame:
    """For each total and cause, the places and then the SCCs that give it most, up or down."""
    amount, leaders = pl.col("amount"), []
    for cause in CAUSES:
        rows = records.filter(pl.col(cause) != 0)
        for keys in (_PLACE, ["scc"]):
            sums = rows.group_by(*total_keys, *keys).agg(pl.sum("size"), amount=pl.col(cause).sort().sum())
            sums = sums.filter(amount.is_finite(), amount.abs() > tolerance * pl.col("size")).drop("size")
            sums = sums.filter(pl.any_horizontal(pl.col(keys).is_not_null()))
            ranked = sums.sort(-amount.abs().round_sig_figs(12), *keys)
            leaders.append(ranked.group_by(total_keys).head(_MOST_LEADERS).with_columns(cause=pl.lit(cause)))
    rows = pl.concat(leaders, how="diagonal").sort(total_keys, maintain_order=True)
    return rows.select(*total_keys, "cause", *_PLACE, "scc", "amount")


def _describe_limits(records: pl.DataFrame, sides_without_activity: Sequence[str], tolerance: float) -> Iterator[str]:
    least = tolerance * pl.col("size")
    if sides_without_activity:
        subject = (
            "Neither inventory has"
            if sides_without_activity[1:]
            else f"The {sides_without_activity[0]} inventory has no"
        )
        yield f"{subject} activity, such as VMT, so moves-etl cannot tell activity, mix and rate apart."
    elif records.filter(pl.col("unexplained").abs() > least).height:
        yield (
            "Some records that changed have no activity on one side, or activity of another kind. Of those, moves-etl "
            "cannot tell the cause, and their change is shown as unexplained."
        )
    if records.filter(lacks_road(), pl.col("rate").abs() > least).height:
        yield "Where either side does not give road types, a shift of miles among roads counts as rate."
