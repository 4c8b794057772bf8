"""Sums fixed rows by the raw bytes of their keys, eight at a time."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
import polars as pl

from moves_etl_movesdb.myisam.fixed import Bytes
from moves_etl_movesdb.myisam.header import Slot
from moves_etl_movesdb.sums import STATISTICS, merge_sums, sum_block

_WORD = 8
_THREADS = 2


def group_rows(
    blocks: Iterator[Bytes], row_size: int, keys: Sequence[Slot], quantity: Slot
) -> Iterator[tuple[Bytes, pl.DataFrame]]:
    """For each group, a row that holds only its keys, and the STATISTICS of a FLOAT or DOUBLE column."""
    masks = _key_masks(row_size, keys)

    def summed(rows: Bytes) -> pl.DataFrame:
        words = {str(at): rows[:, at : at + _WORD].view("<u8")[:, 0] & mask for at, mask in masks.items()}
        same = {at: int(word[0]) for at, word in words.items() if word.min() == word.max() and at != "0"}
        amounts = pl.Series(
            rows[:, quantity.offset : quantity.offset + quantity.size]
            .view(f"<f{quantity.size}")[:, 0]
            .astype(np.float64)
        )
        amounts = amounts.set(pl.Series(rows[:, quantity.null_byte] & quantity.null_bit != 0), None)
        block = pl.DataFrame({at: w for at, w in words.items() if at not in same} | {"quantity": amounts})
        groups = sum_block(block, block.columns[:-1])
        return groups.with_columns(**{at: pl.lit(v, pl.UInt64) for at, v in same.items()}).select(*words, *STATISTICS)

    for groups in merge_sums(_in_threads(summed, blocks), [str(at) for at in masks]):
        rows = np.zeros((groups.height, row_size), np.uint8)
        for at in masks:
            rows[:, at : at + _WORD] |= groups[str(at)].to_numpy().astype("<u8")[:, None].view(np.uint8)
        yield rows, groups


def _key_masks(row_size: int, slots: Sequence[Slot]) -> dict[int, np.uint64]:
    """Where the words that hold the keys and their NULL bits begin, and which of their bits those are."""
    mask = np.zeros(row_size, np.uint8)
    for slot in slots:
        mask[slot.offset : slot.offset + slot.size] = 0xFF
        mask[slot.null_byte] |= slot.null_bit
    starts = dict.fromkeys(min(at, row_size - _WORD) for at in range(0, row_size, _WORD))
    return {at: word for at in starts if (word := mask[at : at + _WORD].view("<u8")[0]) or not at}


def _in_threads(work: Any, blocks: Iterator[Bytes]) -> Iterator[pl.DataFrame]:
    """The results in order, with few blocks in memory. NumPy and Polars work without Python's lock."""
    with ThreadPoolExecutor(_THREADS) as pool:
        pending: deque[Future[pl.DataFrame]] = deque()
        for block in blocks:
            pending.append(pool.submit(work, block))
            if len(pending) > _THREADS:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
