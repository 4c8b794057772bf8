"""The start of the .MYI file: how many rows there are and how each is laid out. Its numbers are big-endian."""

import struct
from functools import lru_cache
from typing import IO

import attrs

from moves_etl.tables.myisam import Damage, Unsupported

# How a dynamic row stores a slot.
PLAIN, TRIM_END, TRIM_START, SKIP_ZERO, BLOB, VARCHAR = 0, 1, 2, 3, 4, 8
LAYOUT_DAMAGE = "the row layout in its .MYI file does not add up"
_MAGIC = b"\xfe\xfe\x07\x01"
_DYNAMIC_OPTION, _COMPRESSED_OPTION, _CHECKSUM_OPTION = 1, 4, 32
_CRASHED_STATES = 2 | 4
_SLOT = struct.Struct(">HHBH")
_USUAL_HEADER_BYTES = 1024
_BLOB_POINTER_BYTES = 8
_MOST_ROW_BYTES = 65_535 + 8


@attrs.frozen(cache_hash=True)
class Slot:
    """A stretch of the row: the flags at its start, or one column."""

    offset: int
    size: int
    packing: int
    null_byte: int
    null_bit: int

    @property
    def length_bytes(self) -> int:
        """How many bytes give the length of a VARCHAR or a BLOB."""
        if self.packing == BLOB:
            return self.size - _BLOB_POINTER_BYTES
        return 1 if self.size <= 256 else 2


@attrs.frozen(kw_only=True)
class Header:
    row_count: int
    deleted_count: int
    data_size: int
    update_count: int
    is_left_open: bool
    is_dynamic: bool
    has_checksum: bool
    row_size: int
    packing_bytes: int
    slots: tuple[Slot, ...]


def read_header(file: IO[bytes]) -> Header:
    raw = file.read(_USUAL_HEADER_BYTES)
    header_size = int.from_bytes(raw[6:8])
    raw += file.read(max(header_size - len(raw), 0))  # the index that follows may be large
    if not raw.startswith(_MAGIC):
        raise Damage("its .MYI file is not a MyISAM index")
    try:
        options, layout_start, writer_count, state = struct.unpack_from(">4xH6xH10xHB", raw)
        row_count, deleted_count, data_size, update_count = struct.unpack_from(">QQ24xQ44xI", raw, 28)
        slots_length, row_size, slot_count, packing_bytes = struct.unpack_from(">44xII12xI8xH", raw, layout_start)
    except struct.error:
        raise Damage("its .MYI file is cut short") from None
    slots_start = header_size - slot_count * _SLOT.size
    if not 0 < slots_start < header_size <= len(raw):
        raise Damage("its .MYI file is cut short or damaged")
    if options & _COMPRESSED_OPTION:
        raise Unsupported("it was packed with myisampack")
    if state & _CRASHED_STATES:
        raise Damage("the server marked it as crashed")
    is_dynamic = bool(options & _DYNAMIC_OPTION)
    header = Header(
        row_count=row_count,
        deleted_count=deleted_count,
        data_size=data_size,
        update_count=update_count,
        is_left_open=writer_count > 0,
        is_dynamic=is_dynamic,
        has_checksum=bool(options & _CHECKSUM_OPTION),
        row_size=row_size,
        packing_bytes=packing_bytes,
        slots=_parse_slots(raw[slots_start:header_size], is_dynamic),
    )
    _check_sizes(header, slots_length)
    return header


def _check_sizes(header: Header, slots_length: int) -> None:
    last_slot = header.slots[-1]
    if last_slot.offset + last_slot.size != slots_length or slots_length > _MOST_ROW_BYTES:
        raise Damage(LAYOUT_DAMAGE)
    if header.is_dynamic:
        return
    expected_size = (header.row_count + header.deleted_count) * header.row_size
    if not slots_length <= header.row_size <= _MOST_ROW_BYTES or header.data_size != expected_size:
        raise Damage(
            f"its .MYI file counts {header.row_count:,} rows, which do not fill the {header.data_size:,} bytes that "
            "it states"
        )


@lru_cache(maxsize=256)
def _parse_slots(raw: bytes, is_dynamic: bool) -> tuple[Slot, ...]:
    slots = []
    offset = 0
    for packing, size, null_bit, null_byte in _SLOT.iter_unpack(raw):
        slots.append(Slot(offset, size, packing, null_byte, null_bit))
        offset += size
    flag_slot = slots[0]
    if not all(_is_valid(slot, flag_slot, is_dynamic) for slot in slots):
        raise Damage(LAYOUT_DAMAGE)
    return tuple(slots)


def _is_valid(slot: Slot, flag_slot: Slot, is_dynamic: bool) -> bool:
    if slot.size == 0 or slot.packing not in (PLAIN, TRIM_END, TRIM_START, SKIP_ZERO, BLOB, VARCHAR):
        return False
    if slot.packing == BLOB and not (is_dynamic and 1 <= slot.length_bytes <= 4):
        return False
    return not slot.null_bit or (slot.null_bit.bit_count() == 1 and slot.null_byte < flag_slot.size)
