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


def sum_block(block: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    quantity = pl.col("quantity")
    finite = block.with_columns(
        nulls=quantity.is_null(),
        non_finite=~quantity.is_finite(),
        quantity=pl.when(quantity.is_finite()).then(quantity),
    )
    sums = quantity.sum(), pl.len().alias("rows"), pl.sum("nulls", "non_finite"), quantity.min().alias("minimum")
    return _grouped(finite, keys, sums)


def merge_sums(parts: Iterable[pl.DataFrame], keys: Sequence[str]) -> Iterator[pl.DataFrame]:
    """Sums of blocks, joined while that still makes them smaller. A key may come more than once."""
    held: list[pl.DataFrame] = []
    limit = _HELD_ROWS
    for part in parts:
        held.append(part)
        if (count := sum(frame.height for frame in held)) > limit:
            held = [merged(held, keys)]
            shrinks = held[0].height < count * 0.9
            limit = held[0].height + _HELD_ROWS
            if held[0].height > (_MOST_ROWS if shrinks else _HELD_ROWS // 2):
                limit = _HELD_ROWS
                yield held.pop()
    if held:
        yield merged(held, keys)


def merged(parts: Sequence[pl.DataFrame], keys: Sequence[str]) -> pl.DataFrame:
    return _grouped(pl.concat(parts, rechunk=True), keys, (pl.sum(*STATISTICS[:-1]), pl.min("minimum")))


def _grouped(rows: pl.DataFrame, keys: Sequence[str], sums: Sequence[pl.Expr]) -> pl.DataFrame:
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
    groups = rows.with_row_index("first").with_columns(packed=packed).group_by("packed", *others, maintain_order=True)
    summed = groups.agg(pl.first("first"), *sums)
    return rows[list(keys)][summed["first"]].hstack(summed[list(STATISTICS)])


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
