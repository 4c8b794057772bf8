"""A spool's rows of one table, sorted by county, in memory or in a file."""

from __future__ import annotations

from collections.abc import Callable, Collection
from pathlib import Path

import attrs
import polars as pl

from moves_etl.model.batches import is_constant
from moves_etl.model.dataset import Dataset

NOWHERE = ""  # stands for the null county, which sorts first
Fetch = Callable[[int, int], pl.DataFrame]  # the rows from a start, of a length
Restore = Callable[[pl.DataFrame], pl.DataFrame]


@attrs.frozen(eq=False)
class Block:
    """`spans` has each county's first row, and the one past its last."""

    fetch: Fetch
    spans: dict[str, tuple[int, int]]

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


def without_constants(rows: pl.DataFrame) -> pl.DataFrame:
    """Without the columns that hold one value throughout, as half of MOVES's do. One stays, to count the rows."""
    varying = [c.name for c in rows.get_columns() if c.dtype not in (pl.Int64, pl.String) or not is_constant(c)]
    return rows[varying or rows.columns[:1]]


def constant_restorer(whole: pl.DataFrame, kept: Collection[str]) -> Restore:
    """What gives such rows their other columns again. Only the first row of `whole` is read, and none is held."""
    order = whole.columns
    constants = [pl.lit(c[0], c.dtype).alias(c.name) for c in whole.get_columns() if c.name not in kept]
    return lambda thin: thin.with_columns(constants)[order]


def spill(rows: pl.DataFrame, path: Path) -> Fetch:
    thin = without_constants(rows)
    thin.write_parquet(path, compression="lz4", statistics=False, row_group_size=50_000)
    widen = constant_restorer(rows, thin.columns)
    return lambda start, length: widen(pl.scan_parquet(path, glob=False).slice(start, length).collect())
