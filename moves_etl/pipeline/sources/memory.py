"""Data that a program holds in memory, as the source of a job."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
import polars as pl

from moves_etl.errors import InputError, PluginError
from moves_etl.host.context import Context
from moves_etl.host.plugins import Reader
from moves_etl.host.step import Step
from moves_etl.model.dataset import Dataset
from moves_etl.model.frames import to_polars
from moves_etl.model.shapes import as_polars
from moves_etl.tables.source import Source


class DatasetReader(Reader):
    """Gives the dataset that it holds. With `marked`, its rows name their source, as those of a file do."""

    name = "dataset"

    def __init__(self, data: Dataset, *, marked: bool = False) -> None:
        self._data, self._marked = data, marked

    def read(self, source: Source, context: Context) -> Iterator[Dataset]:
        meta = {name: value for name, value in self._data.meta.items() if name != "report"}
        data = as_polars(attrs.evolve(self._data, meta=meta))
        if self._marked and data.shape == "inventory":
            data = data.replace(
                **{name: rows.with_columns(source=pl.lit(source.label)) for name, rows in data.tables.items()}
            )
        yield data


def dataset_step(data: Dataset, label: str, *, marked: bool = False) -> Step:
    reader = DatasetReader(data, marked=marked)
    return Step(plugin=reader.name, given=reader, place=f"memory://{label}", label=label)


def frame_step(frame: Any, label: str, folder: Path, reader: Step) -> Step:
    """A frame is saved as Parquet, so that it is read by the very rules of a file with the same columns."""
    try:
        rows = to_polars(frame)
    except PluginError as error:
        raise InputError(f"{label}: {error}") from None
    path = folder / label / f"{label}.parquet"
    path.parent.mkdir()
    rows.write_parquet(path, compression="lz4")
    return attrs.evolve(reader, place=str(path), label=label)
