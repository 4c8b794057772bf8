"""Joins batches into one dataset."""

from collections.abc import Iterable, Sequence

import polars as pl

from moves_etl.model.dataset import Dataset
from moves_etl.model.shapes import Shape


def stack(frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """The rows of all the frames, with null for the columns that some lack."""
    return frames[0] if len(frames) == 1 else pl.concat(frames, how="diagonal_relaxed", rechunk=True)


def gather(batches: Iterable[Dataset], shape: Shape) -> Dataset:
    """All the batches as one. Each carries the shared tables whole, so those are taken once."""
    tables: dict[str, list[pl.DataFrame]] = {}
    meta: dict[str, object] = {}
    for batch in batches:
        meta |= batch.meta
        for name, frame in batch.tables.items():
            if name not in tables or not shape.is_shared(name):
                tables.setdefault(name, []).append(frame)
    return Dataset(shape.name, {name: stack(frames) for name, frames in tables.items()}, meta)
