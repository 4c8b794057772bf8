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
LIVE_BIT = 1  # of a row's first byte; a deleted row lacks it


def list_block_starts(header: Header) -> range:
    rows_per_block = max(BLOCK_BYTES // header.row_size, 1)
    return range(0, header.data_size, rows_per_block * header.row_size)


def read_block(file: IO[bytes], header: Header, start: int) -> Bytes:
    """The rows of a block, live or deleted, from a file that stands at its start."""
    size = min(list_block_starts(header).step, header.data_size - start)
    rows = np.empty((size // header.row_size, header.row_size), np.uint8)
    if cast(BufferedIOBase, file).readinto(rows.data.cast("B")) != size:
        raise Damage("its .MYD file is cut short")
    return rows


def drop_deleted_rows(rows: Bytes) -> Bytes:
    is_live = rows[:, 0] & LIVE_BIT != 0
    return rows if is_live.all() else rows[is_live]


def find_nulls(flags: Bytes, slot: Slot) -> NDArray[np.bool_]:
    """Which rows are NULL in the slot. `flags` are the rows, or at least the flags at their start."""
    is_null: NDArray[np.bool_] = flags[:, slot.null_byte] & slot.null_bit != 0
    return is_null


def cut_cells(rows: Bytes, slot: Slot) -> Cells:
    cells = rows[:, slot.offset : slot.offset + slot.size]
    if slot.packing != VARCHAR:
        return cells
    lengths = read_little_endian(cells[:, : slot.length_bytes])
    texts = cells[:, slot.length_bytes :]
    if slot.null_bit:  # the bytes of a NULL are arbitrary
        lengths[find_nulls(rows, slot)] = 0
    if lengths.max(initial=0) > slot.size - slot.length_bytes:
        raise Damage("a text in its .MYD file is longer than its column")
    return [text[:length].tobytes() for text, length in zip(texts, lengths, strict=True)]


def read_little_endian(cells: Bytes) -> NDArray[np.int64]:
    """Each cell as an unsigned number, of up to seven bytes."""
    padded = np.zeros((len(cells), 8), np.uint8)
    padded[:, : cells.shape[1]] = cells
    return padded.view("<i8")[:, 0]
