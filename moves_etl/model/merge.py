"""Keeps an inventory whole after its rows have moved or gone."""

from __future__ import annotations

from collections.abc import Collection

import polars as pl

from moves_etl.model.cells import drop_orphans, merge_tables
from moves_etl.model.dataset import Dataset
from moves_etl.tables.job import JobContext


def merge_cells(data: Dataset, context: JobContext, keep: Collection[str] = ()) -> Dataset:
    """The inventory with one row for each cell. Columns that are not part of it are summed away, but for `keep`.

    Years, iterations and unweighted times always stay apart. A field in which the added rows differ is left empty.
    """
    return data.replace(**merge_tables(data.tables, keep, context.notice))


def without_orphans(data: Dataset, removed: pl.DataFrame) -> Dataset:
    """The inventory less the locations, processes and periods that lost their last emissions to `removed`."""
    return data.replace(**drop_orphans(data.tables, removed))
