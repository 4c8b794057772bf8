"""The start of the .MYI file: how many rows there are and how each is laid out. Its numbers are big-endian."""

import struct
from functools import lru_cache
from typing import IO

import attrs

from moves_etl.tables.myisam import Damage, Unsupported

_MAGIC = b"\xfe\xfe\x07\x01"
_DYNAMIC, _COMPRESSED, _CHECKSUM = 1, 4, 32
_CRASHED = 2 | 4
_SLOT_SIZE, _USUAL_SIZE = 7, 1024
# How a dynamic row stores a slot.
PLAIN, TRIM_END, TRIM_START, SKIP_ZERO, BLOB, VARCHAR = 0, 1, 2, 3, 4, 8
POINTER_SIZE = 8
MAX_ROW = 65_535 + 8


@attrs.frozen(cache_hash=True)
class Slot:
    """A stretch of the row: the flags at its start, or one column."""

    offset: int
    size: int
    packing: int
    null_byte: int
    null_bit: int

    @property
    def prefix(self) -> int:
        """How many bytes give the length of a VARCHAR or a BLOB."""
        return self.size - POINTER_SIZE if self.packing == BLOB else 1 if self.size <= 256 else 2


@attrs.frozen
class Header:
    rows: int
    deleted: int
    data_size: int
    updates: int
    left_open: bool
    dynamic: bool
    checksum: bool
    row_size: int
    packing_bytes: int
    slots: tuple[Slot, ...]


def read_header(file: IO[bytes]) -> Header:
    raw = file.read(_USUAL_SIZE)
    raw += file.read(max(int.from_bytes(raw[6:8]) - len(raw), 0))  # the index that follows may be large
    if not raw.startswith(_MAGIC):
        raise Damage("its .MYI file is not a MyISAM index")
    try:
        options, size, base, writers, state = struct.unpack_from(">4xHH4xH10xHB", raw)
        rows, deleted, data_size, updates = struct.unpack_from(">QQ24xQ44xI", raw, 28)
        length, row_size, count, packing_bytes = struct.unpack_from(">II12xI8xH", raw, base + 44)
        if not 0 < count * _SLOT_SIZE < size <= len(raw):
            raise Damage("its .MYI file is cut short or damaged")
    except struct.error:
        raise Damage("its .MYI file is cut short") from None
    if options & _COMPRESSED:
        raise Unsupported("it was packed with myisampack")
    if state & _CRASHED:
        raise Damage("the server marked it as crashed")
    slots = _slots(raw[size - count * _SLOT_SIZE : size], bool(options & _DYNAMIC))
    header = Header(
        rows,
        deleted,
        data_size,
        updates,
        writers > 0,
        bool(options & _DYNAMIC),
        bool(options & _CHECKSUM),
        row_size,
        packing_bytes,
        slots,
    )
    if not slots or slots[-1].offset + slots[-1].size != length or length > MAX_ROW:
        raise Damage("the row layout in its .MYI file does not add up")
    if not header.dynamic and not (length <= row_size <= MAX_ROW and data_size == (rows + deleted) * row_size):
        raise Damage(f"its .MYI file counts {rows:,} rows, which do not fill the {data_size:,} bytes that it states")
    return header


@lru_cache(maxsize=256)
def _slots(raw: bytes, dynamic: bool) -> tuple[Slot, ...]:
    """None at all, if one is unsound."""
    slots, offset = [], 0
    for packing, width, null_bit, null_byte in struct.iter_unpack(">HHBH", raw):
        slots.append(Slot(offset, width, packing, null_byte, null_bit))
        offset += width
    return tuple(slots) if all(_sound(slot, slots[0], dynamic) for slot in slots) else ()


def _sound(slot: Slot, flags: Slot, dynamic: bool) -> bool:
    return (
        slot.size > 0
        and slot.packing in (PLAIN, TRIM_END, TRIM_START, SKIP_ZERO, BLOB, VARCHAR)
        and (slot.packing != BLOB or (dynamic and 1 <= slot.prefix <= 4))
        and (not slot.null_bit or (slot.null_bit.bit_count() == 1 and slot.null_byte < flags.size))
    )
