"""Rows of fixed length, as a NumPy matrix of bytes."""

from io import BufferedIOBase
from typing import IO, cast

import numpy as np
from numpy.typing import NDArray

from moves_etl.tables.myisam import Damage
from moves_etl.tables.myisam.header import VARCHAR, Header, Slot

Bytes = NDArray[np.uint8]
Cells = Bytes | list[bytes]  # one column: a matrix with a row for each cell, or cells of their own lengths
BLOCK_BYTES = 8 << 20
LIVE = 1  # the bit of the first byte that a deleted row lacks


def block_starts(header: Header) -> range:
    return range(0, header.data_size, max(BLOCK_BYTES // header.row_size, 1) * header.row_size)


def read_block(file: IO[bytes], header: Header, start: int) -> Bytes:
    """The rows of a block, live or deleted, from a file that stands at its start."""
    size = min(block_starts(header).step, header.data_size - start)
    rows = np.empty((size // header.row_size, header.row_size), np.uint8)
    if cast(BufferedIOBase, file).readinto(rows.data.cast("B")) != size:
        raise Damage("its .MYD file is cut short")
    return rows


def live_rows(rows: Bytes) -> Bytes:
    live = rows[:, 0] & LIVE != 0
    return rows if live.all() else rows[live]


def cells_of(rows: Bytes, slot: Slot) -> Cells:
    cells = rows[:, slot.offset : slot.offset + slot.size]
    if slot.packing != VARCHAR:
        return cells
    lengths = little_endian(cells[:, : slot.prefix])
    if slot.null_bit:  # the bytes of a NULL are arbitrary
        lengths[rows[:, slot.null_byte] & slot.null_bit != 0] = 0
    if lengths.max(initial=0) > slot.size - slot.prefix:
        raise Damage("a text in its .MYD file is longer than its column")
    return [cell[slot.prefix : slot.prefix + length].tobytes() for cell, length in zip(cells, lengths, strict=True)]


def little_endian(cells: Bytes) -> NDArray[np.int64]:
    """Unsigned numbers of up to seven bytes; eight wrap round."""
    padded = np.zeros((len(cells), 8), np.uint8)
    padded[:, : cells.shape[1]] = cells
    return padded.view("<i8")[:, 0]
