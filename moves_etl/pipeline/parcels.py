"""Batches packed as one zip, for a worker or for the disk: index.json, and an Arrow stream for each table."""

from __future__ import annotations

import io
import json
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import polars as pl

from moves_etl.errors import PluginError
from moves_etl.model.dataset import Dataset

FORMAT = 1
_INDEX = "index.json"
Pending = Callable[[], bytes]  # waits for a parcel, or raises what its reader raised
Submit = Callable[..., Pending]


def pack(batches: Iterable[Dataset], file: IO[bytes] | Path, remarks: Mapping[str, Iterable[str]]) -> None:
    """`remarks` are read last, so the batches may add to them. The same batches give the same bytes."""
    listed = []
    with zipfile.ZipFile(file, "w") as archive:
        for number, batch in enumerate(batches):
            listed.append({"shape": batch.shape, "meta": dict(batch.meta), "tables": list(batch.tables)})
            for place, rows in enumerate(batch.tables.values()):
                content = rows.write_ipc_stream(None, compression="zstd").getvalue()
                archive.writestr(zipfile.ZipInfo(f"{number}-{place}.arrow"), content)
        try:
            index = json.dumps({"format": FORMAT, "batches": listed, **{k: list(v) for k, v in remarks.items()}})
        except TypeError as error:
            raise PluginError(f"A dataset's meta may hold only text, numbers, lists and dicts: {error}.") from None
        archive.writestr(zipfile.ZipInfo(_INDEX), index)


class Parcel:
    """Packed batches, which can be gone through again."""

    def __init__(self, content: bytes | Path) -> None:
        self._content = content

    def _open(self) -> zipfile.ZipFile:
        return zipfile.ZipFile(io.BytesIO(self._content) if isinstance(self._content, bytes) else self._content)

    def is_whole(self) -> bool:
        try:
            with self._open() as archive:
                return archive.testzip() is None and self.index()["format"] == FORMAT
        except (OSError, zipfile.BadZipFile, KeyError, ValueError, EOFError, NotImplementedError, RuntimeError):
            return False

    def index(self) -> Any:
        with self._open() as archive:
            return json.loads(archive.read(_INDEX))

    def __iter__(self) -> Iterator[Dataset]:
        with self._open() as archive:
            for number, batch in enumerate(json.loads(archive.read(_INDEX))["batches"]):
                tables = {
                    name: pl.read_ipc_stream(archive.read(f"{number}-{place}.arrow"))
                    for place, name in enumerate(batch["tables"])
                }
                yield Dataset(batch["shape"], tables, batch["meta"])
