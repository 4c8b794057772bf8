"""Joins batches into one dataset."""

from collections.abc import Iterable, Sequence

import polars as pl

from moves_etl.model.dataset import Dataset
from moves_etl.model.shapes import Shape


def stack(frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """The rows of all the frames, with null for the columns that some lack."""
    filled = [frame for frame in frames if frame.height] or frames[:1]
    if len(filled) == 1 and all(frame is filled[0] or frame.schema == filled[0].schema for frame in frames):
        return filled[0].rechunk()
    return pl.concat(frames, how="diagonal_relaxed", rechunk=True)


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
