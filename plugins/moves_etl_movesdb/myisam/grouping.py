"""Sums fixed rows by the raw bytes of their keys, without decoding them.

Stretches of rows with one key are found by comparing each row with the next, in pieces that fit the processor's
cache. What is left is grouped by words of eight bytes.
"""

from collections.abc import Iterator, Mapping, Sequence
from math import gcd
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from moves_etl_movesdb.myisam.fixed import LIVE, Bytes, is_live
from moves_etl_movesdb.myisam.header import Slot
from moves_etl_movesdb.sums import in_threads, merge_sums, sum_stretches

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
        with np.errstate(invalid="ignore"):  # the bytes of a NULL are arbitrary
            cells = rows[:, quantity.offset : quantity.offset + quantity.size]
            amounts = cells.view(f"<f{quantity.size}")[:, 0].astype(np.float64)
        return sum_stretches(_words(keys, words), amounts, rows[:, quantity.null_byte] & quantity.null_bit != 0, firsts)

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


def _words(rows: Bytes, masks: Mapping[int, np.uint64]) -> list[pl.Series]:
    words = np.empty((len(masks), len(rows)), np.uint64)
    step = max(_PIECE_BYTES // rows.shape[1], 1)
    for start in range(0, len(rows), step):
        for column, (at, mask) in zip(words, masks.items(), strict=True):
            piece = rows[start : start + step, at : at + _WORD]
            np.bitwise_and(piece.view("<u8")[:, 0], mask, out=column[start : start + step])
    return [pl.Series(str(at), column) for at, column in zip(masks, words, strict=True)]
