"""Rows of varying length: blocks, which an UPDATE may have split into fragments, with packed columns inside."""

from collections.abc import Collection, Iterator, Sequence
from typing import IO

import numpy as np
from numpy.typing import NDArray

from moves_etl.tables.myisam import Damage
from moves_etl.tables.myisam.fixed import Bytes, Cells, little_endian
from moves_etl.tables.myisam.header import BLOB, PLAIN, SKIP_ZERO, TRIM_END, VARCHAR, Header, Slot

_CHUNK = 4 << 20
_MATRIX_BYTES = 32 << 20
_DELETED, _SMALLEST_DELETED = 0, 20
# A block's first byte gives its kind. For each: whether it begins a row, and the sizes of the fields that follow:
# the whole row's length, this block's data length, its unused bytes, and the position of the next fragment.
_KINDS = {
    1: (True, 0, 2, 0, 0), 2: (True, 0, 3, 0, 0), 3: (True, 0, 2, 1, 0), 4: (True, 0, 3, 1, 0),
    5: (True, 2, 2, 0, 8), 6: (True, 3, 3, 0, 8), 13: (True, 4, 3, 0, 8),
    7: (False, 0, 2, 0, 0), 8: (False, 0, 3, 0, 0), 9: (False, 0, 2, 1, 0), 10: (False, 0, 3, 1, 0),
    11: (False, 0, 2, 0, 8), 12: (False, 0, 3, 0, 8),
}  # fmt: skip
Fragment = tuple[bytes, int | None]  # data, and where the next one stands


def dynamic_blocks(file: IO[bytes], header: Header) -> Iterator[list[bytes]]:
    """The packed rows, in one pass, since a zip cannot be read out of order. Split rows come last."""
    heads: list[tuple[int, Fragment]] = []
    tails: dict[int, Fragment] = {}
    most = max(_MATRIX_BYTES // header.row_size, 1) if header.row_size else 1
    buffer, start = b"", 0
    while start < header.data_size:
        more = file.read(min(_CHUNK, header.data_size - start - len(buffer)))
        if not more:
            raise Damage("its .MYD file ends inside a row")
        buffer += more
        rows, used = _walk(buffer, start, heads, tails)
        buffer, start = buffer[used:], start + used
        yield from (rows[at : at + most] for at in range(0, len(rows), most))
    rows = [_joined(length, head, tails) for length, head in heads]
    if tails:
        raise Damage(f"the fragment at byte {min(tails):,} of its .MYD file belongs to no row")
    yield from (rows[at : at + most] for at in range(0, len(rows), most))


def _walk(
    buffer: bytes, start: int, heads: list[tuple[int, Fragment]], tails: dict[int, Fragment]
) -> tuple[list[bytes], int]:
    """The whole rows of the blocks that end within the buffer, and how many bytes those blocks take."""
    rows, at, size = [], 0, len(buffer)
    while at + 4 <= size:
        kind = buffer[at]
        if kind == 1 or kind == 3:  # nearly all rows; kept apart for speed
            data = at + 3 + (kind == 3)
            end = data + (buffer[at + 1] << 8 | buffer[at + 2])
            stop = end + buffer[at + 3] if kind == 3 else end
            if stop > size:
                break
            rows.append(buffer[data:end])
        elif kind == _DELETED:
            stop = at + int.from_bytes(buffer[at + 1 : at + 4])
            if stop < at + _SMALLEST_DELETED:
                raise Damage(f"byte {start + at:,} of its .MYD file begins no row")
            if stop > size:
                break
        elif kind in _KINDS:
            first, *widths = _KINDS[kind]
            data, fields = at + 1, []
            for width in widths:
                fields.append(int.from_bytes(buffer[data : data + width]))
                data += width
            whole, length, unused, following = fields
            stop = data + length + unused
            if stop > size:
                break
            fragment = buffer[data : data + length], following if widths[-1] else None
            if not first:
                tails[start + at] = fragment
            elif widths[-1]:
                heads.append((whole, fragment))
            else:
                rows.append(fragment[0])
        else:
            raise Damage(f"byte {start + at:,} of its .MYD file begins no row")
        at = stop
    return rows, at


def _joined(length: int, head: Fragment, tails: dict[int, Fragment]) -> bytes:
    data, following = head
    parts = [data]
    while following in tails:
        data, following = tails.pop(following)  # each is used once, so a circle ends
        parts.append(data)
    if following is not None or sum(map(len, parts)) != length:
        raise Damage("a split row in its .MYD file has lost a fragment")
    return b"".join(parts)


class _Cursor:
    """One reading position in each of many rows."""

    def __init__(self, rows: Sequence[bytes]) -> None:
        self.raw = b"".join(rows) + b"\0"
        self._bytes = np.frombuffer(self.raw, np.uint8)
        sizes = np.fromiter(map(len, rows), np.int64, len(rows))
        self.ends = np.cumsum(sizes)
        self.at = self.ends - sizes

    def peek(self, width: int) -> Bytes:
        return self._bytes.take(self.at[:, None] + np.arange(width), mode="clip")

    def skip(self, sizes: NDArray[np.int64] | int) -> None:
        self.at = self.at + sizes
        if (self.at > self.ends).any():
            raise Damage("a row in its .MYD file is shorter than its columns")


def unpack(rows: Sequence[bytes], header: Header, wanted: Collection[Slot]) -> dict[Slot, Cells]:
    """The wanted slots of all the rows. A bit for each slot that can be packed says whether it was."""
    cursor = _Cursor(rows)
    packable = [slot for slot in header.slots if slot.packing not in (PLAIN, VARCHAR)]
    if header.packing_bytes != (len(packable) + 7) // 8:
        raise Damage("the row layout in its .MYI file does not add up")
    bits = np.unpackbits(cursor.peek(header.packing_bytes), axis=1, bitorder="little").astype(bool)
    cursor.skip(header.packing_bytes)
    cells: dict[Slot, Cells] = {}
    for slot in header.slots:
        packed = bits[:, packable.index(slot)] if slot in packable else np.zeros(len(rows), bool)
        lengths = _lengths(cursor, slot, packed)
        if slot in wanted and slot.packing in (PLAIN, SKIP_ZERO):
            cells[slot] = cursor.peek(slot.size) * ~packed[:, None]
        elif slot in wanted:
            spans = zip(cursor.at.tolist(), (cursor.at + lengths).tolist(), strict=True)
            texts = [cursor.raw[start:end] for start, end in spans]
            pad = bytes.ljust if slot.packing == TRIM_END else bytes.rjust
            cells[slot] = texts if slot.packing in (VARCHAR, BLOB) else [pad(text, slot.size) for text in texts]
        cursor.skip(lengths)
    if (cursor.at + header.checksum != cursor.ends).any():
        raise Damage("a row in its .MYD file is longer than its columns")
    return cells


def _lengths(cursor: _Cursor, slot: Slot, packed: NDArray[np.bool_]) -> NDArray[np.int64]:
    """How many bytes each row stores for the slot, with the cursor moved past those that say so."""
    if slot.packing in (PLAIN, SKIP_ZERO):
        return np.where(packed, 0, slot.size)
    if slot.packing == BLOB:
        lengths = np.where(packed, 0, little_endian(cursor.peek(slot.prefix)))
        cursor.skip(np.where(packed, 0, slot.prefix))
        return lengths
    first, second, third = cursor.peek(3).astype(np.int64).T
    if slot.packing == VARCHAR:
        long = (first == 255) & (slot.prefix == 2)
        lengths = np.where(long, second << 8 | third, first)
        cursor.skip(1 + 2 * long)
    else:
        long = (first >= 128) & (slot.size > 255)
        lengths = np.where(packed, np.where(long, first & 127 | second << 7, first), slot.size)
        cursor.skip(packed * (1 + long))
    if (lengths > slot.size).any():
        raise Damage("a text in its .MYD file is longer than its column")
    return lengths
