"""A spool's rows of one table, sorted by county, in memory or in a file."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import groupby
from pathlib import Path

import attrs
import polars as pl

from moves_etl.model.dataset import Dataset
from moves_etl.model.gather import stack
from moves_etl.tables.grouping import is_constant, narrow_integers

NOWHERE = ""  # stands for the null county, which sorts first
_LARGE_ROWS = 20_000
Spans = dict[str, tuple[int, int]]
Fetch = Callable[[int, int], pl.DataFrame]  # the rows from a start, of a length
Restore = Callable[[pl.DataFrame], pl.DataFrame]


@attrs.frozen(eq=False)
class Block:
    """`spans` has each county's first row, and the one past its last."""

    fetch: Fetch
    spans: Spans

    @property
    def height(self) -> int:
        return sum(end - start for start, end in self.spans.values())

    def take(self, counties: list[str]) -> pl.DataFrame:
        """The rows of some of its counties, which are neighbors."""
        start, end = self.spans[counties[0]][0], self.spans[counties[-1]][1]
        return self.fetch(start, end - start)


@attrs.frozen(eq=False)
class LazyBatch:
    """A batch whose `blocks` are still in a file. For each of them, `rest` has the columns and no rows."""

    rest: Dataset
    blocks: dict[str, Block] = attrs.field(factory=dict)


def cut_into_blocks(frames: Iterable[pl.DataFrame], key: str | None) -> Iterator[tuple[pl.DataFrame, Spans]]:
    """The rows of each block. Small frames are joined. A large county stands alone, so more columns are constant."""
    for frame in _join_small_frames(frames):
        if key is None or key not in frame.columns:
            yield frame, {NOWHERE: (0, frame.height)}
            continue
        frame = sort_stably(frame, key)
        start = 0
        for counts in _group_small_counties(_count_rows(frame[key])):
            spans, end = {}, 0
            for county, rows in counts:
                spans[county] = end, end + rows
                end += rows
            yield frame.slice(start, end), spans
            start += end


def _count_rows(sorted_counties: pl.Series) -> list[tuple[str, int]]:
    codes = sorted_counties.cast(pl.String).fill_null(NOWHERE)
    if codes[0] == codes[-1]:
        return [(codes[0], len(codes))]
    return codes.rle().struct.unnest()["value", "len"].rows()


def _group_small_counties(counts: list[tuple[str, int]]) -> Iterator[list[tuple[str, int]]]:
    for is_large, neighbors in groupby(counts, lambda count: count[1] >= _LARGE_ROWS):
        if is_large:
            yield from ([count] for count in neighbors)
        else:
            yield list(neighbors)


def _join_small_frames(frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    for is_large, neighbors in groupby(frames, lambda frame: frame.height >= _LARGE_ROWS):
        if is_large:
            yield from neighbors
        else:
            yield stack(list(neighbors))


def sort_stably(frame: pl.DataFrame, key: str) -> pl.DataFrame:
    """Sorted as text and otherwise in the order of arrival, which keeps sums the same from run to run."""
    if key not in frame.columns:
        return frame
    texts = frame[key].cast(pl.String)
    return frame if texts.is_sorted() and not texts.has_nulls() else frame.sort(pl.lit(texts), maintain_order=True)


def compact_columns(rows: pl.DataFrame) -> pl.DataFrame:
    """Without the columns that hold one value, as half of MOVES's do, and with integers in their narrowest type.

    One column always stays, to count the rows.
    """
    columns = rows.get_columns()
    varying = [
        column
        for column in columns
        if column.dtype not in (pl.Int64, pl.String) or column.is_empty() or not is_constant(column)
    ]
    return narrow_integers(varying or columns[:1])


def make_expander(whole: pl.DataFrame, kept: Collection[str]) -> Restore:
    """The function that undoes `compact_columns`. Only the first row of `whole` is read, and none is held."""
    columns = [
        pl.col(column.name).cast(column.dtype)
        if column.name in kept
        else pl.lit(column[0], column.dtype).alias(column.name)
        for column in whole.get_columns()
    ]
    return lambda thin: thin.select(columns)


def spill(rows: pl.DataFrame, path: Path) -> Fetch:
    thin = compact_columns(rows)
    thin.write_ipc(path, compression="lz4", record_batch_size=50_000)
    widen = make_expander(rows, thin.columns)
    return lambda start, length: widen(pl.scan_ipc(path, glob=False).slice(start, length).collect())
