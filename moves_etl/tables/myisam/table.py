"""One MyISAM table. It is read whole or not at all: every doubt about its files is an error."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, lru_cache, partial
from typing import Any

import polars as pl

from moves_etl.domain.fields import Field
from moves_etl.errors import InputError, TemporaryError
from moves_etl.tables.database_table import DatabaseTable
from moves_etl.tables.declarations import Declared
from moves_etl.tables.myisam import Damage, Unsupported
from moves_etl.tables.myisam.definition import Column, read_columns, read_declarations
from moves_etl.tables.myisam.dynamic import read_packed_rows, unpack_rows
from moves_etl.tables.myisam.files import TableFile
from moves_etl.tables.myisam.fixed import (
    Bytes,
    Cells,
    cut_cells,
    drop_deleted_rows,
    find_nulls,
    list_block_starts,
    read_block,
)
from moves_etl.tables.myisam.header import LAYOUT_DAMAGE, VARCHAR, Header, Slot, read_header
from moves_etl.tables.myisam.raw_rows import RawRows, RowFormat, make_row_format
from moves_etl.tables.myisam.values import choose_dtype, decode_column
from moves_etl.tables.sums.blocks import Block, Grouping, sum_blocks
from moves_etl.tables.sums.uniqueness import Uniqueness
from moves_etl.tables.table import Progress

_USUAL_FRM_BYTES, _MOST_FRM_BYTES = 16 << 10, 8 << 20


class MyisamTable(DatabaseTable):
    def __init__(self, name: str, files: Mapping[str, TableFile], database: str) -> None:
        super().__init__(database, name)
        self._files = files

    @property
    def columns(self) -> Sequence[str]:
        return list(self._definition)

    def declared(self) -> tuple[Declared, ...]:
        with self._explain_faults():
            return read_declarations(self._frm)

    def left_open(self) -> bool:
        """Whether a server that wrote to it has not closed it. Damage is left for the reading to report."""
        with suppress(Damage, Unsupported):
            return self._read_header().is_left_open
        return False

    def verify(self) -> Header:
        """The header, once all that can be checked without reading the rows has passed."""
        with self._guard_reading() as header, self._files[".myd"].open():
            self._match_slots(header)
            _make_empty_frame(tuple(self._definition.values()))  # refuses a type that is not read
        return header

    def typed_rows(self, columns: Sequence[str], progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        with self._guard_reading() as header:
            all_slots = self._match_slots(header)
            slots = {name: all_slots[name] for name in columns}
            yield _make_empty_frame(tuple(self._definition[name] for name in columns)).clone()
            row_count = 0
            for rows in self._read_stored_rows(header, progress):
                if header.is_dynamic:
                    block = self._decode_dynamic_rows(rows, header, slots)
                else:
                    block = self._decode_fixed_rows(drop_deleted_rows(rows), slots)
                row_count += block.height
                yield block
            _require_row_count(row_count, header)

    def sums(
        self,
        keys: Mapping[str, Field],
        quantity: str,
        progress: Progress,
        uniqueness: Uniqueness | None = None,
        *,
        masks_hours: bool = False,
    ) -> Iterator[pl.DataFrame]:
        """Groups fixed rows before they are decoded, so that only each group's key is."""
        uniqueness = uniqueness or Uniqueness({})
        with self._guard_reading() as header:
            row_format = None
            if not header.is_dynamic:
                all_keys = {**keys, **uniqueness.key}
                row_format = make_row_format(
                    self._definition, self._match_slots(header), all_keys, quantity, self.label
                )
            if row_format is None:
                yield from super().sums(keys, quantity, progress, uniqueness, masks_hours=masks_hours)
                return
            grouping = Grouping([field.name for field in keys.values()], masks_hours)
            row_count = 0
            for sums in sum_blocks(self._list_raw_blocks(header, row_format, progress), grouping, uniqueness):
                row_count += int(sums["rows"].sum())
                yield sums
            _require_row_count(row_count, header)

    @contextmanager
    def _explain_faults(self) -> Iterator[None]:
        try:
            yield
        except Damage as damage:
            raise InputError(
                f"{self.label} is damaged: {damage}. Copy its three files again while the server is stopped, "
                "or run REPAIR TABLE on a server and compare the totals."
            ) from None
        except Unsupported as reason:
            raise InputError(
                f"{self.label} cannot be read from its files: {reason}. Read it through a server "
                "(mysql://USER@HOST/DATABASE), or from a dump."
            ) from None

    @cached_property
    def _frm(self) -> bytes:
        if ".frm" not in self._files:
            raise Unsupported("it has no .frm file: either that was lost, or MySQL 8 made the table and wrote none")
        with self._files[".frm"].open() as file:
            frm = file.read(_USUAL_FRM_BYTES)  # a read sets aside all the memory that it may need
            if len(frm) == _USUAL_FRM_BYTES:
                frm += file.read(_MOST_FRM_BYTES)
            return frm

    @cached_property
    def _definition(self) -> dict[str, Column]:
        with self._explain_faults():
            return {column.name: column for column in read_columns(self._frm)}

    def _read_header(self) -> Header:
        for ending in (".myi", ".myd"):
            if ending not in self._files:
                raise Damage(f"its {ending.upper()} file is missing")
        with self._files[".myi"].open() as file:
            return read_header(file)

    def _match_slots(self, header: Header) -> dict[str, Slot]:
        """The slot in the .MYI file of each column in the .frm file."""
        columns = self._definition
        slots_by_offset = {slot.offset: slot for slot in header.slots}
        slots = {
            name: slots_by_offset[column.offset] for name, column in columns.items() if column.offset in slots_by_offset
        }
        # The first slot holds the flags, unless a dynamic row has no column that can be NULL.
        _, *column_slots = header.slots
        if len(column_slots) <= len(slots) < len(columns):
            raise Unsupported("it has a computed column, or the .frm file of another table")
        matched_slots = set(slots.values())
        is_one_to_one = len(matched_slots) == len(columns) and matched_slots.issuperset(column_slots)
        if not is_one_to_one or not all(_is_slot_of(slots[name], column) for name, column in columns.items()):
            raise Damage("its .frm and .MYI files describe different tables")
        return slots

    @contextmanager
    def _guard_reading(self) -> Iterator[Header]:
        """Yield the header, and afterward make sure that the files did not change. A change explains any fault."""
        stamps = self._take_stamps()
        self._definition  # noqa: B018  (another engine is named before its files are missed)
        with self._explain_faults():
            try:
                header = self._read_header()
                size = self._files[".myd"].size()
                if size != header.data_size:
                    raise Damage(f"its .MYD file has {size:,} bytes where its .MYI file states {header.data_size:,}")
                yield header
                if self._read_header() != header:
                    raise self._make_changed_error()
            except OSError:
                self._require_stamps(stamps)
                raise
            except Damage as damage:
                self._require_stamps(stamps)
                if self.left_open():
                    raise Damage(f"a server was still writing to it, and {damage}") from None
                raise
        self._require_stamps(stamps)

    def _take_stamps(self) -> list[tuple[int, ...]]:
        return [file.stamp() for file in self._files.values()]

    def _require_stamps(self, stamps: list[tuple[int, ...]]) -> None:
        if self._take_stamps() != stamps:
            raise self._make_changed_error()

    def _make_changed_error(self) -> TemporaryError:
        return TemporaryError(f"{self.label} changed while it was read. Wait until MOVES has finished with it.")

    def _read_stored_rows(self, header: Header, progress: Progress | None) -> Iterator[Any]:
        """Lists of packed rows from a dynamic table, and matrices of bytes from a fixed one."""
        row_count = 0
        with self._files[".myd"].open() as file:
            blocks: Iterator[Any]
            if header.is_dynamic:
                blocks = read_packed_rows(file, header)
            else:
                blocks = (read_block(file, header, start) for start in list_block_starts(header))
            for rows in blocks:
                yield rows
                row_count += len(rows)
                if progress:
                    progress(row_count, header.row_count + header.deleted_count + 1)
            file.read(1)  # a zip checks its checksum at the end

    def _list_raw_blocks(self, header: Header, row_format: RowFormat, progress: Progress) -> Iterator[Block]:
        """Outside a zip, each block is left for the thread that sums it to read into its own core's cache."""
        data_file = self._files[".myd"]

        def read_raw_rows(start: int) -> RawRows:
            with data_file.open() as file:
                file.seek(start)
                return RawRows(read_block(file, header, start), row_format).drop_deleted()

        if data_file.member is not None:
            for rows in self._read_stored_rows(header, progress):
                yield RawRows(rows, row_format).drop_deleted()
            return
        for start in list_block_starts(header):
            yield partial(read_raw_rows, start)
            progress(start, header.data_size)

    def _decode_fixed_rows(self, rows: Bytes, slots: Mapping[str, Slot]) -> pl.DataFrame:
        cells = {slot: cut_cells(rows, slot) for slot in slots.values()}
        return self._decode_cells(cells, rows, slots)

    def _decode_dynamic_rows(self, rows: Sequence[bytes], header: Header, slots: Mapping[str, Slot]) -> pl.DataFrame:
        flag_slot = header.slots[0]
        cells = unpack_rows(rows, header, {flag_slot, *slots.values()})
        return self._decode_cells(cells, cells[flag_slot], slots)

    def _decode_cells(self, cells: Mapping[Slot, Cells], flags: Cells, slots: Mapping[str, Slot]) -> pl.DataFrame:
        columns = []
        for name, slot in slots.items():
            is_null = None
            if slot.null_bit:
                if isinstance(flags, list):  # flags are never packed as a text is
                    raise Damage(LAYOUT_DAMAGE)
                is_null = find_nulls(flags, slot)
            columns.append(decode_column(cells[slot], is_null, self._definition[name]))
        return pl.DataFrame(columns)


def _is_slot_of(slot: Slot, column: Column) -> bool:
    agree_on_null = bool(slot.null_bit) == column.nullable
    agree_on_varchar = (slot.packing == VARCHAR) == (column.type == "varchar")
    return agree_on_null and agree_on_varchar


@lru_cache(maxsize=256)
def _make_empty_frame(columns: tuple[Column, ...]) -> pl.DataFrame:
    return pl.DataFrame(schema={column.name: choose_dtype(column) for column in columns})


def _require_row_count(row_count: int, header: Header) -> None:
    if row_count != header.row_count:
        raise Damage(f"its .MYD file has {row_count:,} rows where its .MYI file counts {header.row_count:,}")
