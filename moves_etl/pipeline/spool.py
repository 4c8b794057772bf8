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

from moves_etl.domain.wording import name_shape
from moves_etl.errors import InputError
from moves_etl.host.registry import Registry
from moves_etl.model.dataset import Dataset
from moves_etl.model.gather import stack
from moves_etl.model.inventory import INVENTORY
from moves_etl.model.shapes import TABLES, Shape
from moves_etl.pipeline.blocks import NOWHERE, Block, LazyBatch, cut_into_blocks, sort_stably, spill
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
        self._batch_rows = batch_rows or int(BATCH_ROWS * shape.batch_scale)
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
            if not self.shape.is_shared(name):
                self._add_rows(name, frame)
            elif shared_again:
                self._shared[name], self.rows[name] = [frame], frame.height
            else:
                self._shared[name] = [*self._shared.get(name, ()), frame]
                self.rows[name] += frame.height
        if self._waiting_bytes > MEMORY_BUDGET * self.shape.batch_scale:
            self._spill_from_now()
            self._flush()

    def _add_rows(self, name: str, frame: pl.DataFrame) -> None:
        empty = self._empty.get(name)
        if empty is None:
            self._empty[name] = frame.clear()
        elif empty.columns != frame.columns or empty.dtypes != frame.dtypes:
            self._empty[name] = stack([empty, frame.clear()])
        if frame.height:
            self.rows[name] += frame.height
            self._waiting.setdefault(name, []).append(frame)
            self._waiting_bytes += max(int(frame.estimated_size()), frame.height * frame.width * 8)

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
        self._keep_block(name, block)

    def _keep_block(self, name: str, block: Block) -> None:
        self._blocks.setdefault(name, []).append(block)
        self._county_rows.update({county: end - start for county, (start, end) in block.spans.items()})

    def _flush(self) -> None:
        for name, frames in self._waiting.items():
            blocks = self._blocks.setdefault(name, [])
            for frame, spans in cut_into_blocks(frames, self._key if self.shape.tables else None):
                path = self._folder and self._folder / f"{list(self._blocks).index(name)}-{len(blocks)}.arrow"
                self._keep_block(name, Block(spill(frame, path) if path else frame.slice, spans))
        self._waiting, self._waiting_bytes = {}, 0

    def __iter__(self) -> Iterator[Dataset]:
        return (batch for batch, _ in self.split_by(None))

    def split_by(self, column: str | None) -> Iterator[tuple[Dataset, int]]:
        """The batches, each with its number. A county with very many emissions comes in parts, by a column's values."""
        self._flush()
        self._shared = {name: [stack(frames)] for name, frames in self._shared.items()}
        shared = {name: frames[0] for name, frames in self._shared.items()}
        batches = self._regroup_by_county(column) if self.shape.tables else zip(self._iterate_as_given(), count())
        for tables, number in prefetch(batches) if self._folder or self._has_lazy_blocks else batches:
            yield Dataset(self.shape.name, shared | tables, self._meta), number

    def _iterate_as_given(self) -> Iterator[dict[str, pl.DataFrame]]:
        for name, empty in self._empty.items():
            if name not in self._blocks:
                yield {name: empty}
            for block in self._blocks.get(name, ()):
                yield {name: stack([empty, block.take([NOWHERE])])}

    def _regroup_by_county(self, column: str | None) -> Iterator[tuple[dict[str, pl.DataFrame], int]]:
        batch_numbers = self._assign_batches()
        fetches: dict[tuple[int, str], list[Callable[[], pl.DataFrame]]] = defaultdict(list)
        for name, blocks in self._blocks.items():
            for block in blocks:
                for number, counties in groupby(block.spans, batch_numbers.__getitem__):
                    fetches[number, name].append(partial(block.take, list(counties)))
        large_batches = {
            batch_numbers[county] for county, rows in self._county_rows.items() if rows > 2 * self._batch_rows
        }
        can_split = "emissions" in self._empty and column in self._empty["emissions"].columns
        for number in range(max(batch_numbers.values(), default=0) + 1):
            split_fetches = fetches.pop((number, "emissions"), []) if can_split and number in large_batches else []
            tables = {
                name: sort_stably(stack([empty, *(fetch() for fetch in fetches[number, name])]), self._key)
                for name, empty in self._empty.items()
            }
            for part in self._split_county(split_fetches, column) if split_fetches and column else [{}]:
                yield tables | part, number
                tables = self._empty

    def _split_county(
        self, fetches: Iterable[Callable[[], pl.DataFrame]], column: str
    ) -> Iterator[dict[str, pl.DataFrame]]:
        with closing(Spool(self.shape, self._batch_rows, column)) as spool:
            spool._spill_from_now()
            for fetch in fetches:
                spool.add(Dataset(self.shape.name, {"emissions": stack([self._empty["emissions"], fetch()])}))
            spool._flush()
            yield from (tables for tables, _ in spool._regroup_by_county(None))

    def _assign_batches(self) -> dict[str, int]:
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
    groups: Sequence[int] | None = None,
) -> tuple[list[tuple[int, Spool]], list[str]]:
    """One spool of all the sources, if any of them gives a batch, and the labels of those that hold no rows.

    Given the number of each source's group, there is a spool for each group and for each shape that makes an inventory.
    """
    spools: dict[tuple[int, str], Spool] = {}
    first_label = first_shape = ""
    empty_sources = []
    for number, (label, batches) in enumerate(sources):
        group = groups[number] if groups else 0
        rows_before = sum(spool.content_rows for spool in spools.values())
        for batch in batches:
            lazy_batch = batch if isinstance(batch, LazyBatch) else LazyBatch(batch)
            shape = lazy_batch.rest.shape
            if not spools:
                first_label, first_shape = label, shape
            if shape != first_shape and not (groups and _make_inventories([shape, first_shape], registry)):
                raise InputError(
                    f"{label} holds {name_shape(shape)} data and {first_label} holds {name_shape(first_shape)} data, "
                    "which cannot be joined. Give each a job of its own."
                )
            if (group, shape) not in spools:
                spools[group, shape] = open_spool(registry.get("shapes", shape))
            spools[group, shape].add(lazy_batch.rest)
            for name, block in lazy_batch.blocks.items():
                spools[group, shape].add_block(name, block)
        is_copy = any(spool.shape is TABLES for spool in spools.values())  # a copy takes empty tables
        if not is_copy and sum(spool.content_rows for spool in spools.values()) == rows_before:
            empty_sources.append(label)
    return [(group, spool) for (group, _), spool in spools.items()], empty_sources


def _make_inventories(shapes: Iterable[str], registry: Registry) -> bool:
    return all(name == INVENTORY.name or registry.get("shapes", name).route for name in shapes)
