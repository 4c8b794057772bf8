"""Holds a stage's data between stages, and hands it back in batches of whole counties."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from itertools import count, groupby
from pathlib import Path
from typing import Any

import polars as pl

from moves_etl.errors import InputError
from moves_etl.host.registry import Registry
from moves_etl.model.dataset import Dataset
from moves_etl.model.gather import stack
from moves_etl.model.shapes import TABLES, Shape
from moves_etl.pipeline.blocks import NOWHERE, Block, LazyBatch, cut, sorted_by, spill
from moves_etl.pipeline.sources.reading import SourceBatches
from moves_etl.tables.files.folders import temporary_folder
from moves_etl.tables.threads import prefetch

MEMORY_BUDGET = 24 << 20
BATCH_ROWS = 150_000


class Spool:
    """Batches go in with any split. They come out in county order, as often as asked, all with the same columns.

    Past the memory budget the rows wait in Arrow files. Tables of a shape without a schema are not regrouped.
    """

    def __init__(
        self, shape: Shape, batch_rows: int | None = None, key: str = "county", *, counts_activity: bool = False
    ) -> None:
        self.shape, self._key = shape, key
        self._content = {*shape.content, "activity"} if counts_activity and shape.content else shape.content
        self.rows: Counter[str] = Counter()
        self._batch_rows = batch_rows or BATCH_ROWS * shape.batch_scale
        self._meta: dict[str, Any] = {}
        self._empty: dict[str, pl.DataFrame] = {}
        self._shared: dict[str, list[pl.DataFrame]] = {}
        self._waiting: dict[str, list[pl.DataFrame]] = {}
        self._waiting_bytes = 0
        self._blocks: dict[str, list[Block]] = {}
        self._county_rows: Counter[str] = Counter()
        self._folder: Path | None = None
        self._cleanup = ExitStack()
        self._has_lazy_blocks = False

    @property
    def columns(self) -> frozenset[str]:
        """Those of any table that belongs to counties."""
        return frozenset(column for rows in self._empty.values() for column in rows.columns)

    @property
    def content_rows(self) -> int:
        return sum(self.rows[name] for name in self._content or self.rows)

    @property
    def has_content(self) -> bool:
        return not self.shape.content or self.content_rows > 0

    def add(self, data: Dataset, *, shared_again: bool = False) -> None:
        """Take a batch. With `shared_again`, its shared tables repeat those of the earlier batches."""
        self._meta |= data.meta
        for name, frame in data.tables.items():
            if self.shape.is_shared(name):
                self._shared.setdefault(name, [])
                self._shared[name] = [frame] if shared_again else [*self._shared[name], frame]
                self.rows[name] = frame.height + (0 if shared_again else self.rows[name])
                continue
            known = self._empty.get(name)
            if known is None or known.columns != frame.columns or known.dtypes != frame.dtypes:
                self._empty[name] = frame.clear() if known is None else stack([known, frame.clear()])
            if frame.height:
                self.rows[name] += frame.height
                self._waiting.setdefault(name, []).append(frame)
                self._waiting_bytes += max(int(frame.estimated_size()), frame.height * frame.width * 8)
        if self._waiting_bytes > MEMORY_BUDGET * self.shape.batch_scale:
            self._spill_from_now()
            self._flush()

    def _spill_from_now(self) -> None:
        self._folder = self._folder or self._cleanup.enter_context(temporary_folder())

    def add_block(self, name: str, block: Block) -> None:
        """Take rows that are in a file already, after a batch with their columns. The file must outlast the spool."""
        # Rows that are waiting came earlier, and must come out earlier.
        if name in self._waiting or not self.shape.tables or self.shape.is_shared(name):
            self.add(Dataset(self.shape.name, {name: block.fetch(0, block.height)}))
            return
        self.rows[name] += block.height
        self._has_lazy_blocks = True
        self._hold(name, block)

    def _hold(self, name: str, block: Block) -> None:
        self._blocks.setdefault(name, []).append(block)
        self._county_rows.update({county: end - start for county, (start, end) in block.spans.items()})

    def _flush(self) -> None:
        for name, frames in self._waiting.items():
            blocks = self._blocks.setdefault(name, [])
            for frame, spans in cut(frames, self._key if self.shape.tables else None):
                path = self._folder and self._folder / f"{list(self._blocks).index(name)}-{len(blocks)}.arrow"
                self._hold(name, Block(spill(frame, path) if path else frame.slice, spans))
        self._waiting, self._waiting_bytes = {}, 0

    def __iter__(self) -> Iterator[Dataset]:
        return (batch for batch, _ in self.split_by(None))

    def split_by(self, column: str | None) -> Iterator[tuple[Dataset, int]]:
        """The batches, each with its number. A county with very many emissions comes in parts, by a column's values."""
        self._flush()
        self._shared = {name: [stack(frames)] for name, frames in self._shared.items()}
        shared = {name: frames[0] for name, frames in self._shared.items()}
        batches = self._regrouped(column) if self.shape.tables else zip(self._as_given(), count())
        for tables, number in prefetch(batches) if self._folder or self._has_lazy_blocks else batches:
            yield Dataset(self.shape.name, shared | tables, self._meta), number

    def _as_given(self) -> Iterator[dict[str, pl.DataFrame]]:
        for name, empty in self._empty.items():
            if name not in self._blocks:
                yield {name: empty}
            for block in self._blocks.get(name, ()):
                yield {name: stack([empty, block.take([NOWHERE])])}

    def _regrouped(self, column: str | None) -> Iterator[tuple[dict[str, pl.DataFrame], int]]:
        numbers = self._batch_numbers()
        shares: dict[tuple[int, str], list[Callable[[], pl.DataFrame]]] = defaultdict(list)
        for name, blocks in self._blocks.items():
            for block in blocks:
                for number, counties in groupby(block.spans, numbers.__getitem__):
                    shares[number, name].append(partial(block.take, list(counties)))
        large = {numbers[county] for county, rows in self._county_rows.items() if rows > 2 * self._batch_rows}
        can_split = "emissions" in self._empty and column in self._empty["emissions"].columns
        for number in range(max(numbers.values(), default=0) + 1):
            apart = shares.pop((number, "emissions"), []) if can_split and number in large else []
            tables = {
                name: sorted_by(stack([empty, *(take() for take in shares[number, name])]), self._key)
                for name, empty in self._empty.items()
            }
            for part in self._parts(apart, column) if apart and column else [{}]:
                yield tables | part, number
                tables = self._empty

    def _parts(self, takes: Iterable[Callable[[], pl.DataFrame]], column: str) -> Iterator[dict[str, pl.DataFrame]]:
        with closing(Spool(self.shape, self._batch_rows, column)) as spool:
            spool._spill_from_now()
            for take in takes:
                spool.add(Dataset(self.shape.name, {"emissions": stack([self._empty["emissions"], take()])}))
            spool._flush()
            yield from (tables for tables, _ in spool._regrouped(None))

    def _batch_numbers(self) -> dict[str, int]:
        """The batch of each county."""
        numbers, number, size = {}, 0, 0
        for county, rows in sorted(self._county_rows.items()):
            if size and size + rows > self._batch_rows:
                number, size = number + 1, 0
            numbers[county], size = number, size + rows
        return numbers

    def close(self) -> None:
        self._blocks, self._waiting = {}, {}
        self._cleanup.close()


def spool_sources(
    sources: Iterable[SourceBatches],
    registry: Registry,
    open_spool: Callable[[Shape], Spool],
    scenarios: Sequence[str | None] | None = None,
) -> tuple[list[tuple[str | None, Spool]], list[str]]:
    """One spool of all the sources, if any of them gives a batch, and the labels of those that hold no rows.

    Given each source's scenario, there is a spool for each scenario and shape.
    """
    spools: dict[tuple[str | None, str], Spool] = {}
    first, empty = "", []
    for number, (label, batches) in enumerate(sources):
        before = sum(spool.content_rows for spool in spools.values())
        for given in batches:
            batch = given if isinstance(given, LazyBatch) else LazyBatch(given)
            key = scenarios[number] if scenarios else None, batch.rest.shape
            if key not in spools and spools and scenarios is None:
                raise InputError(
                    f"{label} holds {batch.rest.shape} data and {first} holds {next(iter(spools))[1]} data. "
                    "Convert each to an inventory first, then join the inventories."
                )
            if key not in spools:
                spools[key], first = open_spool(registry.get("shapes", batch.rest.shape)), label
            spools[key].add(batch.rest)
            for name, block in batch.blocks.items():
                spools[key].add_block(name, block)
        is_copy = any(spool.shape is TABLES for spool in spools.values())  # a copy takes empty tables
        if not is_copy and sum(spool.content_rows for spool in spools.values()) == before:
            empty.append(label)
    return [(scenario, spool) for (scenario, _), spool in spools.items()], empty
