"""Sums the rows of a table block by block, keeping what a sum would hide."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

Block = TypeVar("Block")
STATISTICS = ("quantity", "rows", "nulls", "non_finite", "minimum")
_HELD_ROWS = 100_000
_MOST_ROWS = 400_000
_THREADS = 2


def firsts_of(block: pl.DataFrame, keys: Sequence[str]) -> NDArray[np.intp]:
    """The number of the first row of each stretch that has the same keys."""
    differs = np.arange(block.height) == 0
    for values in (block[key] for key in keys):
        if values.dtype.is_integer() and not values.has_nulls():
            numbers = values.to_numpy()
            differs[1:] |= numbers[1:] != numbers[:-1]
        elif values.null_count() < block.height:
            differs[1:] |= values[1:].ne_missing(values[:-1]).to_numpy()
    return np.flatnonzero(differs)


def sum_block(block: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    firsts, quantity = firsts_of(block, keys), block["quantity"]
    named = [block[key].gather(firsts) for key in keys]
    return sum_stretches(named, quantity.to_numpy(), quantity.is_null().to_numpy(), firsts)


def sum_stretches(
    keys: Sequence[pl.Series], amounts: NDArray[np.float64], null: NDArray[np.bool_], firsts: NDArray[np.intp]
) -> pl.DataFrame:
    """The STATISTICS of stretches of rows, each with its `keys` and the number of its first row.

    MOVES writes its rows sorted, so a stretch is mostly a whole group. Rows in no such order are grouped here.
    """
    odd = ~np.isfinite(amounts) & ~null
    lengths = np.diff(firsts, append=len(amounts))
    if null.any() or odd.any():
        nulls, non_finite = (np.add.reduceat(flags, firsts, dtype=np.int64) for flags in (null, odd))
        least, sums = np.where(null | odd, np.nan, amounts), np.where(null | odd, 0, amounts)
    else:
        least, sums, nulls, non_finite = amounts, amounts, np.zeros_like(lengths), np.zeros_like(lengths)
    if len(firsts) < len(amounts):
        sums, least = np.add.reduceat(sums, firsts), np.fmin.reduceat(least, firsts)
    statistics = dict(zip(STATISTICS, (sums, lengths, nulls, non_finite, least), strict=True))
    stretches = pl.DataFrame([*keys, *pl.DataFrame(statistics, nan_to_null=True)])
    return _merged([stretches], [key.name for key in keys]) if len(firsts) > len(amounts) // 4 else stretches


def merge_sums(parts: Iterable[pl.DataFrame], keys: Sequence[str]) -> Iterator[pl.DataFrame]:
    """Sums of blocks, joined while that still makes them smaller. A key may come more than once."""
    held: list[pl.DataFrame] = []
    limit = _HELD_ROWS
    for part in parts:
        held.append(part)
        if (count := sum(frame.height for frame in held)) > limit:
            held = [_merged(held, keys)]
            shrinks = held[0].height < count * 0.9
            limit = held[0].height + _HELD_ROWS
            if held[0].height > (_MOST_ROWS if shrinks else _HELD_ROWS // 2):
                limit = _HELD_ROWS
                yield held.pop()
    if held:
        yield _merged(held, keys)


def _merged(parts: Sequence[pl.DataFrame], keys: Sequence[str]) -> pl.DataFrame:
    return merged(pl.concat(parts, rechunk=True), keys, [pl.sum(*STATISTICS[:-1]), pl.min("minimum")])


def merged(rows: pl.DataFrame, keys: Sequence[str], sums: Sequence[pl.Expr]) -> pl.DataFrame:
    """Grouping by one number is several times faster than by a dozen columns, so the keys are packed into one."""
    packed, free, others = np.zeros(rows.height, np.uint64), 64, []
    for key in keys:
        if _constant(values := rows[key]):
            continue
        lanes = _lanes(values) if values.dtype.is_integer() and not values.has_nulls() else None
        if lanes is None or sum(width for _, width in lanes) > free:
            others.append(key)
            continue
        for lane, width in lanes:
            packed <<= np.uint64(width)
            packed |= lane
            free -= width
    groups = rows.with_row_index("first").hstack([pl.Series("packed", packed)])
    summed = groups.group_by("packed", *others, maintain_order=True).agg(pl.first("first"), *sums)
    firsts = rows[summed["first"]]
    return pl.DataFrame([*(firsts[key] for key in keys), *summed.get_columns()[len(others) + 2 :]])


def _lanes(values: pl.Series) -> list[tuple[NDArray[np.uint64], int]]:
    """Of each 16 bits of the numbers, the low ones that are not the same throughout, and how many those are."""
    bits = values.to_numpy().astype(np.uint64, copy=False)
    varying = int(np.bitwise_or.reduce(bits) ^ np.bitwise_and.reduce(bits))
    widths = {shift: (varying >> shift & 0xFFFF).bit_length() for shift in range(0, 64, 16)}
    return [(bits >> np.uint64(shift) & np.uint64(2**width - 1), width) for shift, width in widths.items() if width]


def _constant(values: pl.Series) -> bool:
    if values.has_nulls() or values.is_empty():
        return values.null_count() == len(values)
    return bool(values[0] == values[-1] and (values == values[0]).all())


def in_threads(work: Callable[[Block], pl.DataFrame], blocks: Iterable[Block]) -> Iterator[pl.DataFrame]:
    """The results in order, with few blocks in memory. NumPy and Polars work without Python's lock."""
    with ThreadPoolExecutor(_THREADS) as pool:
        pending: deque[Future[pl.DataFrame]] = deque()
        for block in blocks:
            pending.append(pool.submit(work, block))
            if len(pending) > _THREADS:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
