"""Sums the rows of a table block by block, keeping what a sum would hide."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from typing import Any

import attrs
import numpy as np
import polars as pl
from numpy.typing import NDArray

from moves_etl import map_in_threads
from moves_etl_movesdb.packing import Lane, group, pack
from moves_etl_movesdb.rows import FrameRows, Rows
from moves_etl_movesdb.uniqueness import Uniqueness, range_ends

Groups = tuple[Rows, pl.DataFrame]  # a row of each group, and the group's STATISTICS
STATISTICS = ("quantity", "rows", "nulls", "non_finite", "minimum")
HOUR_MASK = "hour_mask"
_HELD_ROWS = 100_000
_MOST_ROWS = 400_000


@attrs.frozen
class Grouping:
    """The columns to sum by. With `masks_hours`, hours 1 to 24 count as one, and each group has its HOUR_MASK."""

    keys: Sequence[str]
    masks_hours: bool = False


def sum_blocks(blocks: Iterable[Rows], grouping: Grouping, uniqueness: Uniqueness) -> Iterator[pl.DataFrame]:
    """The keys and STATISTICS. A key may come more than once. `uniqueness` is told what the rows' order shows."""

    def scan(rows: Rows) -> tuple[Groups, Rows | None]:
        lanes = cache(rows.value_lanes)
        ends = range_ends(pack((lane for name in uniqueness.names for lane in lanes(name)), len(rows)))
        return _summed(rows, grouping, lanes), None if ends is None else rows.take(ends)

    def scanned() -> Iterator[Groups]:
        for groups, ends in map_in_threads(scan, filter(len, blocks)):
            uniqueness.add(ends)
            yield groups

    for rows, statistics in _merged_while_shrinking(scanned(), grouping):
        yield statistics.hstack(rows.columns(grouping.keys))


def sum_frame(frame: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    given = FrameRows(frame)
    rows, statistics = _summed(given, Grouping(keys), given.value_lanes)
    return statistics.hstack(rows.columns(keys))


def _summed(rows: Rows, grouping: Grouping, lanes: Callable[[str], list[Lane]]) -> Groups:
    amounts, null = rows.amounts()
    counts = {"nulls": pl.lit(0, pl.Int64), "non_finite": pl.lit(0, pl.Int64)}
    values = pl.DataFrame({"quantity": amounts})
    if null is not None or not np.isfinite(amounts).all():
        null = np.zeros(len(rows), bool) if null is None else null
        odd = ~np.isfinite(amounts) & ~null
        flags = {"nulls": null.astype(np.int64), "non_finite": odd.astype(np.int64)}
        values = pl.DataFrame({"quantity": np.where(null | odd, np.nan, amounts), **flags}, nan_to_null=True)
        counts = {name: pl.sum(name) for name in counts}
    sums = {"quantity": pl.sum("quantity"), "rows": pl.len().cast(pl.Int64), **counts, "minimum": pl.min("quantity")}
    if (hours := _hours(rows, grouping)) is not None:
        bits = pl.Series(HOUR_MASK, np.left_shift(1, hours, dtype=np.int64, casting="unsafe") >> 1)
        values = values.hstack([bits]).with_columns(pl.col(HOUR_MASK) * pl.col("quantity").is_not_null())
        sums[HOUR_MASK] = pl.col(HOUR_MASK).bitwise_or()
    groups = _grouped(rows, values, grouping.keys, lanes, hours, [total.alias(name) for name, total in sums.items()])
    return groups if hours is None or hours.all() else _without_false_masks(groups, grouping)


def _hours(rows: Rows, grouping: Grouping) -> NDArray[Any] | None:
    """Each row's hour if it is to be masked, and else 0. None where no row's is."""
    if not grouping.masks_hours or (hours := rows.integers("hour")) is None:
        return None
    if hours.min() < 1 or hours.max() > 24:
        hours = np.where((hours < 1) | (hours > 24), 0, hours)
    return hours if hours.any() else None


def _without_false_masks(groups: Groups, grouping: Grouping) -> Groups:
    rows, statistics = groups
    masked = pl.Series(_hours(rows, grouping)) != 0
    return rows, statistics.with_columns(pl.when(masked).then(HOUR_MASK).alias(HOUR_MASK))


def _grouped(
    rows: Rows,
    values: pl.DataFrame,
    keys: Sequence[str],
    lanes: Callable[[str], list[Lane]],
    hours: NDArray[Any] | None,
    sums: Sequence[pl.Expr],
) -> Groups:
    def lanes_of(key: str) -> list[Lane]:
        if key != "hour" or hours is None:
            return [*lanes(key), *rows.null_lanes(key)]
        # A null, a 0 or an hour that does not exist stays apart, for the checks to find.
        return (
            []
            if hours.all()
            else [(hours == 0, 1), *((v * (hours == 0), bits) for v, bits in (*lanes(key), *rows.null_lanes(key)))]
        )

    first, *statistics = group(
        values, pack((lane for key in keys for lane in lanes_of(key)), len(rows)), sums
    ).get_columns()
    return rows.take(first.to_numpy()), pl.DataFrame(statistics)


def _merged_while_shrinking(parts: Iterable[Groups], grouping: Grouping) -> Iterator[Groups]:
    held: list[Groups] = []
    limit = _HELD_ROWS
    for part in parts:
        held.append(part)
        if (count := sum(len(rows) for rows, _ in held)) > limit:
            held = [_merged(held, grouping)]
            height = len(held[0][0])
            limit = height + _HELD_ROWS
            if height > (_MOST_ROWS if height < count * 0.9 else _HELD_ROWS // 2):
                limit = _HELD_ROWS
                yield held.pop()
    if held:
        yield _merged(held, grouping)


def _merged(parts: Sequence[Groups], grouping: Grouping) -> Groups:
    if len(parts) == 1:
        return parts[0]
    first, *others = (rows for rows, _ in parts)
    rows, statistics = first.followed_by(others), pl.concat((frame for _, frame in parts), how="diagonal", rechunk=True)
    sums = [pl.sum(*STATISTICS[:-1]), pl.min("minimum")]
    sums += [pl.col(HOUR_MASK).bitwise_or()] if HOUR_MASK in statistics.columns else []
    return _grouped(rows, statistics, grouping.keys, rows.value_lanes, _hours(rows, grouping), sums)
