"""Sums fixed rows by the raw bytes of their keys, without decoding them.

MOVES writes its rows sorted, so those of one group mostly follow each other. Such stretches are found by comparing
each row with the next, in pieces that fit the processor's cache. What is left is grouped by words of eight bytes.
"""

from collections.abc import Iterator, Mapping, Sequence
from math import gcd
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from moves_etl_movesdb.myisam.fixed import LIVE, Bytes, is_live
from moves_etl_movesdb.myisam.header import Slot
from moves_etl_movesdb.sums import STATISTICS, in_threads, merge_sums, merged

_WORD = 8
_PIECE_BYTES = 512 << 10


def group_rows(
    blocks: Iterator[Bytes], row_size: int, keys: Sequence[Slot], quantity: Slot
) -> Iterator[tuple[Bytes, pl.DataFrame]]:
    """For each group of live rows, a row that holds only its keys, and the STATISTICS of a FLOAT or DOUBLE column."""
    mask = np.zeros(row_size, np.uint8)
    mask[0] = LIVE
    for slot in keys:
        mask[slot.offset : slot.offset + slot.size] = 0xFF
        mask[slot.null_byte] |= slot.null_bit
    starts = dict.fromkeys(min(at, row_size - _WORD) for at in range(0, row_size, _WORD))
    words = {at: word for at in starts if (word := mask[at : at + _WORD].view("<u8")[0])}
    names = [str(at) for at in words]
    masks = np.tile(mask, max(_PIECE_BYTES // row_size, 1)).view(f"u{gcd(row_size, _WORD)}")

    def summed(rows: Bytes) -> pl.DataFrame:
        firsts = _firsts(rows, masks)
        keys = rows if len(firsts) == len(rows) else rows.take(firsts, axis=0)
        stretches = pl.DataFrame(_words(keys, words) | _statistics(rows, quantity, firsts), nan_to_null=True)
        return merged([stretches], names) if len(firsts) > len(rows) // 4 else stretches

    for groups in merge_sums(in_threads(summed, blocks), names):
        rows = np.zeros((groups.height, row_size), np.uint8)
        for at in words:
            rows[:, at : at + _WORD].view("<u8")[:, 0] |= groups[str(at)].to_numpy()
        live = is_live(rows)
        yield (rows, groups) if live.all() else (rows[live], groups.filter(live))


def _firsts(rows: Bytes, masks: NDArray[Any]) -> NDArray[np.intp]:
    """The rows whose keys differ from those of the row before."""
    flat = rows.reshape(-1).view(masks.dtype)
    width = len(flat) // len(rows)
    differs = np.zeros(len(rows), bool)
    differs[0] = True
    for at in range(width, len(flat), len(masks)):
        piece = flat[at : at + len(masks)]
        changes = piece ^ flat[at - width : at - width + len(piece)]
        changes &= masks[: len(piece)]
        changed = changes != 0
        if np.count_nonzero(changed) > len(piece) // width:  # the rows are in no useful order
            return np.arange(len(rows))
        differs[(np.flatnonzero(changed) + at) // width] = True
    return np.flatnonzero(differs)


def _words(rows: Bytes, masks: Mapping[int, np.uint64]) -> dict[str, NDArray[Any]]:
    words = np.empty((len(masks), len(rows)), np.uint64)
    step = max(_PIECE_BYTES // rows.shape[1], 1)
    for start in range(0, len(rows), step):
        for column, (at, mask) in zip(words, masks.items(), strict=True):
            piece = rows[start : start + step, at : at + _WORD]
            np.bitwise_and(piece.view("<u8")[:, 0], mask, out=column[start : start + step])
    return dict(zip(map(str, masks), words, strict=True))


def _statistics(rows: Bytes, slot: Slot, firsts: NDArray[np.intp]) -> dict[str, NDArray[Any]]:
    """The STATISTICS of each stretch. The minimum of no value is NaN."""
    with np.errstate(invalid="ignore"):  # the bytes of a NULL are arbitrary
        amounts = rows[:, slot.offset : slot.offset + slot.size].view(f"<f{slot.size}")[:, 0].astype(np.float64)
    null = rows[:, slot.null_byte] & slot.null_bit != 0
    odd = ~np.isfinite(amounts) & ~null
    lengths = np.diff(firsts, append=len(rows))
    if null.any() or odd.any():
        nulls, non_finite = (np.add.reduceat(flags, firsts, dtype=np.int64) for flags in (null, odd))
        least, amounts = np.where(null | odd, np.nan, amounts), np.where(null | odd, 0, amounts)
    else:
        least, nulls, non_finite = amounts, np.zeros_like(lengths), np.zeros_like(lengths)
    if len(firsts) < len(rows):
        amounts, least = np.add.reduceat(amounts, firsts), np.fmin.reduceat(least, firsts)
    return dict(zip(STATISTICS, (amounts, lengths, nulls, non_finite, least), strict=True))
