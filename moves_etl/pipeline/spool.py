"""Holds a stage's data between stages, and hands it back in batches of whole counties."""

from __future__ import annotations

import tempfile
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path
from typing import Any

import polars as pl

from moves_etl.files.ahead import ahead
from moves_etl.model.dataset import Dataset
from moves_etl.model.gather import stack
from moves_etl.model.shapes import Shape
from moves_etl.pipeline.blocks import Block, spill

MEMORY_BUDGET = 24 << 20
BATCH_ROWS = 150_000
# Each table of a batch has a fixed cost, so a shape of dozens, as county databases are, takes more rows at a time.
_MANY_TABLES, _MORE_ROWS, _MORE_MEMORY = 30, 4, 3
_NOWHERE = ""  # stands for the null county, which sorts first


class Spool:
    """Batches go in with any split. They come out in county order, as often as asked, all with the same columns.

    Past the memory budget the rows wait in Parquet files. Tables of a shape without a schema are not regrouped.
    """

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.rows: Counter[str] = Counter()
        self._many_tables = len(shape.tables) >= _MANY_TABLES
        self._meta: dict[str, Any] = {}
        self._empty: dict[str, pl.DataFrame] = {}
        self._shared: dict[str, list[pl.DataFrame]] = {}
        self._waiting: dict[str, list[pl.DataFrame]] = {}
        self._waiting_bytes = 0
        self._blocks: dict[str, list[Block]] = {}
        self._county_rows: Counter[str] = Counter()
        self._folder: tempfile.TemporaryDirectory[str] | None = None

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
        if self._waiting_bytes > MEMORY_BUDGET * (_MORE_MEMORY if self._many_tables else 1):
            self._folder = self._folder or tempfile.TemporaryDirectory(prefix="moves-etl-", ignore_cleanup_errors=True)
            self._settle()

    def _settle(self) -> None:
        for name, frames in self._waiting.items():
            frame = stack(frames)
            blocks = self._blocks.setdefault(name, [])
            counts = [(_NOWHERE, frame.height)]
            if self.shape.tables and "county" in frame.columns:
                frame = _by_county(frame)
                counts = frame.select(pl.col("county").fill_null(_NOWHERE).rle()).unnest("county")[:, ::-1].rows()
            ends = accumulate(count for _, count in counts)
            spans = {county: (end - count, end) for (county, count), end in zip(counts, ends, strict=True)}
            self._county_rows.update(dict(counts))
            if self._folder is None:
                blocks.append(Block(frame, spans))
            else:
                path = Path(self._folder.name, f"{list(self._blocks).index(name)}-{len(blocks)}.parquet")
                blocks.append(Block(spill(frame, path), spans))
        self._waiting, self._waiting_bytes = {}, 0

    def __iter__(self) -> Iterator[Dataset]:
        self._settle()
        self._shared = {name: [stack(frames)] for name, frames in self._shared.items()}
        shared = {name: frames[0] for name, frames in self._shared.items()}
        batches = self._regrouped() if self.shape.tables else self._as_given()
        for tables in ahead(batches) if self._folder else batches:
            yield Dataset(self.shape.name, shared | tables, self._meta)

    def _as_given(self) -> Iterator[dict[str, pl.DataFrame]]:
        for name, empty in self._empty.items():
            if name not in self._blocks:
                yield {name: empty}
            for block in self._blocks.get(name, ()):
                yield {name: stack([empty, *block.take([_NOWHERE])])}

    def _regrouped(self) -> Iterator[dict[str, pl.DataFrame]]:
        groups: list[list[str]] = [[]]
        size, most = 0, BATCH_ROWS * (_MORE_ROWS if self._many_tables else 1)
        for county, rows in sorted(self._county_rows.items()):
            if size and size + rows > most:
                groups.append([])
                size = 0
            groups[-1].append(county)
            size += rows
        for counties in groups:
            yield {
                name: _by_county(stack([empty, *(f for b in self._blocks.get(name, ()) for f in b.take(counties))]))
                for name, empty in self._empty.items()
            }

    def close(self) -> None:
        self._blocks, self._waiting = {}, {}
        if self._folder:
            self._folder.cleanup()


def _by_county(frame: pl.DataFrame) -> pl.DataFrame:
    """Sorted by county and otherwise in the order of arrival, which keeps sums the same from run to run."""
    if "county" not in frame.columns or frame["county"].is_sorted():
        return frame
    return frame.sort("county", maintain_order=True)
