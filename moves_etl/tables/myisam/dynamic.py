"""Rows of varying length: blocks, which an UPDATE may have split into fragments, with packed columns inside."""

from collections.abc import Collection, Iterator, Sequence
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from moves_etl.tables.myisam import Damage
from moves_etl.tables.myisam.fixed import Bytes, Cells, read_little_endian
from moves_etl.tables.myisam.header import BLOB, LAYOUT_DAMAGE, PLAIN, SKIP_ZERO, TRIM_END, VARCHAR, Header, Slot

_READ_BYTES = 4 << 20
_BATCH_BYTES = 32 << 20  # of rows when they are unpacked
_DELETED_KIND, _WHOLE_ROW_KIND, _PADDED_ROW_KIND = 0, 1, 3
_SMALLEST_BLOCK, _SMALLEST_DELETED_BLOCK = 4, 20


class _BlockKind(NamedTuple):
    """Whether a block begins a row, and the sizes in bytes of the numbers that follow its first byte."""

    begins_row: bool
    row_length: int
    data_length: int
    unused_length: int
    next_position: int


# By the block's first byte.
_BLOCK_KINDS = {
    2: _BlockKind(True, 0, 3, 0, 0),
    4: _BlockKind(True, 0, 3, 1, 0),
    5: _BlockKind(True, 2, 2, 0, 8),
    6: _BlockKind(True, 3, 3, 0, 8),
    7: _BlockKind(False, 0, 2, 0, 0),
    8: _BlockKind(False, 0, 3, 0, 0),
    9: _BlockKind(False, 0, 2, 1, 0),
    10: _BlockKind(False, 0, 3, 1, 0),
    11: _BlockKind(False, 0, 2, 0, 8),
    12: _BlockKind(False, 0, 3, 0, 8),
    13: _BlockKind(True, 4, 3, 0, 8),
}


class _Fragment(NamedTuple):
    """`row_length` is that of the whole row, which only the first fragment of a split row states."""

    data: bytes
    row_length: int
    next_position: int | None


def read_packed_rows(file: IO[bytes], header: Header) -> Iterator[list[bytes]]:
    """Batches of packed rows, in one pass, since a zip cannot be read out of order. Split rows come last."""
    batch_size = max(_BATCH_BYTES // header.row_size, 1) if header.row_size else 1
    scanner = _BlockScanner()
    buffer = b""
    position = 0  # of the buffer in the file
    while position < header.data_size:
        more = file.read(min(_READ_BYTES, header.data_size - position - len(buffer)))
        if not more:
            raise Damage("its .MYD file ends inside a row")
        buffer += more
        rows, used_bytes = scanner.scan(buffer, position)
        buffer = buffer[used_bytes:]
        position += used_bytes
        yield from _batch_rows(rows, batch_size)
    yield from _batch_rows(scanner.join_split_rows(), batch_size)


def _batch_rows(rows: list[bytes], size: int) -> Iterator[list[bytes]]:
    for start in range(0, len(rows), size):
        yield rows[start : start + size]


class _BlockScanner:
    """Goes through the blocks of a file, and keeps the fragments of split rows until all have been seen."""

    def __init__(self) -> None:
        self._first_fragments: list[_Fragment] = []
        self._later_fragments: dict[int, _Fragment] = {}  # by position in the file

    def scan(self, buffer: bytes, position: int) -> tuple[list[bytes], int]:
        """The whole rows of the blocks that end within the buffer, and how many bytes those blocks take."""
        rows: list[bytes] = []
        start, size = 0, len(buffer)
        while start + _SMALLEST_BLOCK <= size:
            kind = buffer[start]
            if kind in (_WHOLE_ROW_KIND, _PADDED_ROW_KIND):  # nearly all blocks, so they are read without a call
                length = buffer[start + 1] << 8 | buffer[start + 2]
                if kind == _WHOLE_ROW_KIND:
                    data_start, unused_length = start + 3, 0
                else:
                    data_start, unused_length = start + 4, buffer[start + 3]
                end = data_start + length + unused_length
                if end <= size:
                    rows.append(buffer[data_start : data_start + length])
            else:
                end = self._scan_rare_block(buffer, start, position + start, rows)
            if end > size:
                break
            start = end
        return rows, start

    def _scan_rare_block(self, buffer: bytes, start: int, position: int, rows: list[bytes]) -> int:
        """Where the block ends. Its data is taken only if that is within the buffer."""
        if buffer[start] == _DELETED_KIND:
            length = int.from_bytes(buffer[start + 1 : start + 4])
            if length >= _SMALLEST_DELETED_BLOCK:
                return start + length
        kind = _BLOCK_KINDS.get(buffer[start])
        if kind is None:
            raise Damage(f"byte {position:,} of its .MYD file begins no row")
        fragment, end = _parse_block(buffer, start, kind)
        if end > len(buffer):
            return end
        if not kind.begins_row:
            self._later_fragments[position] = fragment
        elif fragment.next_position is not None:
            self._first_fragments.append(fragment)
        else:
            rows.append(fragment.data)
        return end

    def join_split_rows(self) -> list[bytes]:
        rows = [self._join_row(first) for first in self._first_fragments]
        if self._later_fragments:
            raise Damage(f"the fragment at byte {min(self._later_fragments):,} of its .MYD file belongs to no row")
        return rows

    def _join_row(self, first: _Fragment) -> bytes:
        fragment = first
        parts = [first.data]
        while fragment.next_position in self._later_fragments:
            fragment = self._later_fragments.pop(fragment.next_position)  # each is used once, so a circle ends
            parts.append(fragment.data)
        if fragment.next_position is not None or sum(map(len, parts)) != first.row_length:
            raise Damage("a split row in its .MYD file has lost a fragment")
        return b"".join(parts)


def _parse_block(buffer: bytes, start: int, kind: _BlockKind) -> tuple[_Fragment, int]:
    """The block's data, and where the block ends."""
    offset = start + 1
    numbers = []
    for size in (kind.row_length, kind.data_length, kind.unused_length, kind.next_position):
        numbers.append(int.from_bytes(buffer[offset : offset + size]))
        offset += size
    row_length, data_length, unused_length, next_position = numbers
    data = buffer[offset : offset + data_length]
    fragment = _Fragment(data, row_length, next_position if kind.next_position else None)
    return fragment, offset + data_length + unused_length


class _Cursor:
    """One reading position in each of many rows."""

    def __init__(self, rows: Sequence[bytes]) -> None:
        self._raw = b"".join(rows) + b"\0"
        self._bytes = np.frombuffer(self._raw, np.uint8)
        sizes = np.fromiter(map(len, rows), np.int64, len(rows))
        self.ends = np.cumsum(sizes)
        self.positions = self.ends - sizes

    def peek(self, width: int) -> Bytes:
        return self._bytes.take(self.positions[:, None] + np.arange(width), mode="clip")

    def peek_texts(self, lengths: NDArray[np.int64]) -> list[bytes]:
        spans = zip(self.positions.tolist(), (self.positions + lengths).tolist(), strict=True)
        return [self._raw[start:end] for start, end in spans]

    def skip(self, sizes: NDArray[np.int64] | int) -> None:
        self.positions = self.positions + sizes
        if (self.positions > self.ends).any():
            raise Damage("a row in its .MYD file is shorter than its columns")


def unpack_rows(rows: Sequence[bytes], header: Header, wanted_slots: Collection[Slot]) -> dict[Slot, Cells]:
    """A row begins with a bit for each slot that can be packed, which says whether it was."""
    cursor = _Cursor(rows)
    packable_slots = [slot for slot in header.slots if slot.packing not in (PLAIN, VARCHAR)]
    if header.packing_bytes != (len(packable_slots) + 7) // 8:
        raise Damage(LAYOUT_DAMAGE)
    bits = np.unpackbits(cursor.peek(header.packing_bytes), axis=1, bitorder="little").astype(bool)
    cursor.skip(header.packing_bytes)
    cells: dict[Slot, Cells] = {}
    for slot in header.slots:
        is_packed = bits[:, packable_slots.index(slot)] if slot in packable_slots else np.zeros(len(rows), bool)
        lengths = _read_lengths(cursor, slot, is_packed)
        if slot in wanted_slots:
            cells[slot] = _peek_cells(cursor, slot, is_packed, lengths)
        cursor.skip(lengths)
    checksum_bytes = 1 if header.has_checksum else 0
    if (cursor.positions + checksum_bytes != cursor.ends).any():
        raise Damage("a row in its .MYD file is longer than its columns")
    return cells


def _peek_cells(cursor: _Cursor, slot: Slot, is_packed: NDArray[np.bool_], lengths: NDArray[np.int64]) -> Cells:
    """The cells, with the zeros or spaces that the server left out put back."""
    if slot.packing in (PLAIN, SKIP_ZERO):
        cells = cursor.peek(slot.size)
        cells[is_packed] = 0
        return cells
    texts = cursor.peek_texts(lengths)
    if slot.packing in (VARCHAR, BLOB):
        return texts
    pad = bytes.ljust if slot.packing == TRIM_END else bytes.rjust
    return [pad(text, slot.size) for text in texts]


def _read_lengths(cursor: _Cursor, slot: Slot, is_packed: NDArray[np.bool_]) -> NDArray[np.int64]:
    """How many bytes each row stores for the slot, with the cursor moved past those that say so."""
    if slot.packing in (PLAIN, SKIP_ZERO):
        return np.where(is_packed, 0, slot.size)
    if slot.packing == BLOB:
        lengths = np.where(is_packed, 0, read_little_endian(cursor.peek(slot.length_bytes)))
        cursor.skip(np.where(is_packed, 0, slot.length_bytes))
        return lengths
    if slot.packing == VARCHAR:
        lengths = _read_varchar_lengths(cursor, slot)
    else:
        lengths = _read_trimmed_lengths(cursor, slot, is_packed)
    if (lengths > slot.size).any():
        raise Damage("a text in its .MYD file is longer than its column")
    return lengths


def _read_varchar_lengths(cursor: _Cursor, slot: Slot) -> NDArray[np.int64]:
    """One byte, or in a wide column 255 and then two bytes."""
    first, second, third = cursor.peek(3).astype(np.int64).T
    is_long = (first == 255) & (slot.length_bytes == 2)
    cursor.skip(np.where(is_long, 3, 1))
    lengths: NDArray[np.int64] = np.where(is_long, second << 8 | third, first)
    return lengths


def _read_trimmed_lengths(cursor: _Cursor, slot: Slot, is_packed: NDArray[np.bool_]) -> NDArray[np.int64]:
    """One byte, whose highest bit says in a wide column that a second follows. A cell that is not packed has none."""
    first, second = cursor.peek(2).astype(np.int64).T
    is_long = (first >= 128) & (slot.size > 255)
    lengths = np.where(is_long, first & 127 | second << 7, first)
    length_bytes = np.where(is_long, 2, 1)
    cursor.skip(np.where(is_packed, length_bytes, 0))
    return np.where(is_packed, lengths, slot.size)
