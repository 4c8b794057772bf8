"""One MyISAM table. It is read whole or not at all: every doubt about its files is an error."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import polars as pl

from moves_etl.domain.fields import Field
from moves_etl.errors import InputError, TemporaryError
from moves_etl.tables.database_table import DatabaseTable, typed
from moves_etl.tables.declarations import Declared
from moves_etl.tables.myisam import Damage, Unsupported
from moves_etl.tables.myisam.definition import Column, read_declared, read_definition
from moves_etl.tables.myisam.dynamic import dynamic_blocks, unpack
from moves_etl.tables.myisam.files import TableFile
from moves_etl.tables.myisam.fixed import Bytes, Cells, block_starts, cells_of, live_rows, read_block
from moves_etl.tables.myisam.header import VARCHAR, Header, Slot, read_header
from moves_etl.tables.myisam.raw_rows import RawRows, RowFormat, can_be_key
from moves_etl.tables.myisam.values import column_dtype, decode
from moves_etl.tables.sums.blocks import Block, Grouping, sum_blocks
from moves_etl.tables.sums.uniqueness import Uniqueness
from moves_etl.tables.table import Progress

_USUAL_DEFINITION, _MAX_DEFINITION = 16 << 10, 8 << 20


class MyisamTable(DatabaseTable):
    def __init__(self, name: str, files: Mapping[str, TableFile], database: str) -> None:
        super().__init__(database, name)
        self._files = files

    @contextmanager
    def _explained(self) -> Iterator[None]:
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
            raw = file.read(_USUAL_DEFINITION)  # a read sets aside all the memory that it may need
            return raw + (file.read(_MAX_DEFINITION) if len(raw) == _USUAL_DEFINITION else b"")

    @cached_property
    def _definition(self) -> dict[str, Column]:
        with self._explained():
            return {column.name: column for column in read_definition(self._frm)}

    def declared(self) -> tuple[Declared, ...]:
        with self._explained():
            return read_declared(self._frm)

    @property
    def columns(self) -> Sequence[str]:
        return list(self._definition)

    def _header(self) -> Header:
        if absent := [ending.upper() for ending in (".myi", ".myd") if ending not in self._files]:
            raise Damage(f"its {absent[0]} file is missing")
        with self._files[".myi"].open() as file:
            return read_header(file)

    def left_open(self) -> bool:
        """Whether a server that wrote to it has not closed it. Damage is left for the reading to report."""
        with suppress(Damage, Unsupported):
            return self._header().left_open
        return False

    def _slots(self, header: Header) -> dict[str, Slot]:
        by_offset = {slot.offset: slot for slot in header.slots}
        slots = {name: by_offset[c.offset] for name, c in self._definition.items() if c.offset in by_offset}
        if len(header.slots) - 1 <= len(slots) < len(self._definition):
            raise Unsupported("it has a computed column, or the .frm file of another table")
        # The first slot holds the flags, unless a dynamic row has no column that can be NULL.
        used = set(slots.values())
        if (
            len(used) != len(self._definition)
            or not used.issuperset(header.slots[1:])
            or any(bool(slots[name].null_bit) != c.nullable for name, c in self._definition.items())
            or any((slots[name].packing == VARCHAR) != (c.type == "varchar") for name, c in self._definition.items())
        ):
            raise Damage("its .frm and .MYI files describe different tables")
        return slots

    @contextmanager
    def _reading(self) -> Iterator[Header]:
        """The header, and afterward the proof that the files stood still."""
        before = [file.stamp() for file in self._files.values()]

        def refuse_change() -> None:
            if before != [file.stamp() for file in self._files.values()]:
                raise TemporaryError(f"{self.label} changed while it was read. Wait until MOVES has finished with it.")

        self._definition  # noqa: B018  (another engine is named before its files are missed)
        with self._explained():
            try:
                header = self._header()
                if (size := self._files[".myd"].size()) != header.data_size:
                    raise Damage(f"its .MYD file has {size:,} bytes where its .MYI file states {header.data_size:,}")
                yield header
                if self._header() != header:
                    before.clear()
            except OSError:
                refuse_change()
                raise
            except Damage as damage:
                refuse_change()
                if self.left_open():
                    raise Damage(f"a server was still writing to it, and {damage}") from None
                raise
        refuse_change()

    def _stored(self, header: Header, progress: Progress | None) -> Iterator[Any]:
        """Blocks of rows, as their format gives them."""
        count = 0
        with self._files[".myd"].open() as file:
            fixed = (read_block(file, header, start) for start in block_starts(header))
            for rows in dynamic_blocks(file, header) if header.dynamic else fixed:
                yield rows
                count += len(rows)
                if progress:
                    progress(count, header.rows + header.deleted + 1)
            file.read(1)  # a zip checks its checksum at the end

    def _decoded(self, cells: Mapping[Slot, Cells], flags: Cells, slots: Mapping[str, Slot]) -> pl.DataFrame:
        if isinstance(flags, list) and any(slot.null_bit for slot in slots.values()):
            raise Damage("the row layout in its .MYI file does not add up")
        return pl.DataFrame(
            decode(
                cells[slot],
                np.asarray(flags)[:, slot.null_byte] & slot.null_bit != 0 if slot.null_bit else None,
                self._definition[name],
            )
            for name, slot in slots.items()
        )

    def _fixed(self, rows: Bytes, slots: Mapping[str, Slot]) -> pl.DataFrame:
        return self._decoded({slot: cells_of(rows, slot) for slot in slots.values()}, rows, slots)

    def typed_rows(self, columns: Sequence[str], progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        with self._reading() as header:
            all_slots = self._slots(header)
            slots = {name: all_slots[name] for name in columns}
            yield _no_rows(tuple(self._definition[name] for name in columns)).clone()
            count = 0
            for rows in self._stored(header, progress):
                if header.dynamic:
                    cells = unpack(rows, header, {header.slots[0], *slots.values()})
                    block = self._decoded(cells, cells[header.slots[0]], slots)
                else:
                    block = self._fixed(live_rows(rows), slots)
                count += block.height
                yield block
            _require_count(count, header)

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
        with self._reading() as header:
            format = None if header.dynamic else self._row_format(header, {**keys, **uniqueness.key}, quantity)
            if format is None:
                yield from super().sums(keys, quantity, progress, uniqueness, masks_hours=masks_hours)
                return
            blocks = self._raw_blocks(header, format, progress)
            count = 0
            for sums in sum_blocks(blocks, Grouping([field.name for field in keys.values()], masks_hours), uniqueness):
                count += int(sums["rows"].sum())
                yield sums
            _require_count(count, header)

    def _raw_blocks(self, header: Header, format: RowFormat, progress: Progress) -> Iterator[Block]:
        """Outside a zip, each block is left for the thread that sums it to read into its own core's cache."""

        def read(start: int) -> RawRows:
            with self._files[".myd"].open() as file:
                file.seek(start)
                return RawRows(read_block(file, header, start), format).live()

        if self._files[".myd"].member is not None:
            yield from (RawRows(rows, format).live() for rows in self._stored(header, progress))
            return
        for start in block_starts(header):
            yield partial(read, start)
            progress(start, header.data_size)

    def _row_format(self, header: Header, keys: Mapping[str, Field], quantity: str) -> RowFormat | None:
        """None where a column is of another type than MOVES gives it."""
        slots, columns = self._slots(header), self._definition
        amounts = (columns[quantity].type, slots[quantity].size) in (("float", 4), ("double", 8))
        if not amounts or not all(can_be_key(columns[name], slots[name]) for name in keys):
            return None
        texts = frozenset(field.name for name, field in keys.items() if columns[name].type == "char")
        if any(field.kind == "integer" and field.name in texts for field in keys.values()):
            return None

        def decode(rows: Bytes, field: str) -> pl.Series:
            name = next(name for name in keys if keys[name].name == field)
            return typed(self._fixed(rows, {name: slots[name]})[name], keys[name], self.label)

        integers = {
            field.name: f"<{'u' if columns[name].unsigned else 'i'}{slots[name].size}"
            for name, field in keys.items()
            if field.kind == "integer" and slots[name].size < 8
        }
        own = {field.name: slots[name] for name, field in keys.items()} | {"quantity": slots[quantity]}
        return RowFormat(own, texts, integers, {field.name: field.dtype for field in keys.values()}, decode)


@lru_cache(maxsize=256)
def _no_rows(columns: tuple[Column, ...]) -> pl.DataFrame:
    return pl.DataFrame(schema={column.name: column_dtype(column) for column in columns})


def _require_count(count: int, header: Header) -> None:
    if count != header.rows:
        raise Damage(f"its .MYD file has {count:,} rows where its .MYI file counts {header.rows:,}")
