"""Joins batches into one dataset."""

from collections.abc import Iterable, Sequence

import polars as pl

from moves_etl.model.dataset import Dataset
from moves_etl.model.shapes import Shape


def stack(frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """The rows of all the frames, with null for the columns that some lack."""
    filled = [frame for frame in frames if frame.height] or frames[:1]
    layout = filled[0].columns, filled[0].dtypes
    if all(frame is filled[0] or (frame.columns, frame.dtypes) == layout for frame in frames):
        return pl.concat(filled, rechunk=True) if len(filled) > 1 else filled[0].rechunk()
    return pl.concat(frames, how="diagonal_relaxed", rechunk=True)


def stack_datasets(datasets: Sequence[Dataset]) -> Dataset:
    """Datasets of one shape and of different sources as one, with the shared tables of each."""
    names = dict.fromkeys(name for data in datasets for name in data.tables)
    tables = {name: stack([data[name] for data in datasets if name in data]) for name in names}
    return Dataset(datasets[0].shape, tables, {key: value for data in datasets for key, value in data.meta.items()})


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
