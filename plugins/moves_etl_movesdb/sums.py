"""Sums the rows of a table block by block, keeping what a sum would hide."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from typing import TypeVar

import numpy as np
import polars as pl

from moves_etl import map_in_threads
from moves_etl_movesdb.packing import Lane, group, pack
from moves_etl_movesdb.rows import FrameRows, Rows
from moves_etl_movesdb.uniqueness import Uniqueness, range_ends

Block = TypeVar("Block")
Result = TypeVar("Result")
Groups = tuple[Rows, pl.DataFrame]  # a row of each group, and the group's STATISTICS
STATISTICS = ("quantity", "rows", "nulls", "non_finite", "minimum")
_HELD_ROWS = 100_000
_MOST_ROWS = 400_000


def sum_blocks(blocks: Iterable[Rows], keys: Sequence[str], uniqueness: Uniqueness) -> Iterator[pl.DataFrame]:
    """The keys and STATISTICS. A key may come more than once. `uniqueness` is told what the rows' order shows."""

    def scan(rows: Rows) -> tuple[Groups, Rows | None]:
        lanes = cache(rows.value_lanes)
        ends = range_ends(pack((lane for name in uniqueness.names for lane in lanes(name)), len(rows)))
        return _summed(rows, keys, lanes), None if ends is None else rows.take(ends)

    def scanned() -> Iterator[Groups]:
        for groups, ends in map_in_threads(scan, filter(len, blocks)):
            uniqueness.add(ends)
            yield groups

    for rows, statistics in _merged_while_shrinking(scanned(), keys):
        yield statistics.hstack(rows.columns(keys))


def sum_frame(frame: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    given = FrameRows(frame)
    rows, statistics = _summed(given, keys, given.value_lanes)
    return statistics.hstack(rows.columns(keys))


def _summed(rows: Rows, keys: Sequence[str], lanes: Callable[[str], list[Lane]]) -> Groups:
    amounts, null = rows.amounts()
    counts = {"nulls": pl.lit(0, pl.Int64), "non_finite": pl.lit(0, pl.Int64)}
    values = pl.DataFrame({"quantity": amounts})
    if null is not None or not np.isfinite(amounts).all():
        null = np.zeros(len(rows), bool) if null is None else null
        odd = ~np.isfinite(amounts) & ~null
        flags = {"nulls": null.astype(np.int64), "non_finite": odd.astype(np.int64)}
        values = pl.DataFrame({"quantity": np.where(null | odd, np.nan, amounts), **flags}, nan_to_null=True)
        counts = {name: pl.sum(name) for name in counts}
    statistics = {
        "quantity": pl.sum("quantity"),
        "rows": pl.len().cast(pl.Int64),
        **counts,
        "minimum": pl.min("quantity"),
    }
    return _grouped(rows, values, keys, lanes, [value.alias(name) for name, value in statistics.items()])


def _grouped(
    rows: Rows, values: pl.DataFrame, keys: Sequence[str], lanes: Callable[[str], list[Lane]], sums: Sequence[pl.Expr]
) -> Groups:
    packed = pack((lane for key in keys for lane in (*lanes(key), *rows.null_lanes(key))), len(rows))
    first, *statistics = group(values, packed, sums).get_columns()
    return rows.take(first.to_numpy()), pl.DataFrame(statistics)


def _merged_while_shrinking(parts: Iterable[Groups], keys: Sequence[str]) -> Iterator[Groups]:
    held: list[Groups] = []
    limit = _HELD_ROWS
    for part in parts:
        held.append(part)
        if (count := sum(len(rows) for rows, _ in held)) > limit:
            held = [_merged(held, keys)]
            height = len(held[0][0])
            limit = height + _HELD_ROWS
            if height > (_MOST_ROWS if height < count * 0.9 else _HELD_ROWS // 2):
                limit = _HELD_ROWS
                yield held.pop()
    if held:
        yield _merged(held, keys)


def _merged(parts: Sequence[Groups], keys: Sequence[str]) -> Groups:
    if len(parts) == 1:
        return parts[0]
    first, *others = (rows for rows, _ in parts)
    rows, statistics = first.followed_by(others), pl.concat((frame for _, frame in parts), rechunk=True)
    return _grouped(rows, statistics, keys, rows.value_lanes, [pl.sum(*STATISTICS[:-1]), pl.min("minimum")])
