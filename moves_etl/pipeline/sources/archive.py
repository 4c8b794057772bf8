"""Batches packed as one zip, for a worker or for the disk: index.json, and an Arrow stream for each table.

A table that the index lists as `thinned` has a second stream, with its first row. No export holds such a table.
"""

from __future__ import annotations

import io
import json
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import IO, Any, Literal

import polars as pl

from moves_etl.errors import PluginError
from moves_etl.host.session import Session
from moves_etl.model.dataset import Dataset
from moves_etl.pipeline.blocks import NOWHERE, Block, LazyBatch, Restore, compact_columns, make_expander

FORMAT = 1
LARGE_ROWS = 2_000
_INDEX, _FIRST = "index.json", "-first"
Pending = Callable[[], bytes]  # waits for an archive, or raises what its reader raised
Submit = Callable[..., Pending]


def pack(
    batches: Iterable[Dataset], file: IO[bytes] | Path, remarks: Mapping[str, Iterable[str]], *, thin: bool = False
) -> None:
    """`remarks` are read last, so the batches may add to them. The same batches give the same bytes."""
    entries: list[dict[str, Any]] = []
    with zipfile.ZipFile(file, "w") as archive:
        for number, batch in enumerate(batches):
            entries.append({"shape": batch.shape, "meta": dict(batch.meta), "tables": list(batch.tables)})
            for place, (name, rows) in enumerate(batch.tables.items()):
                stream = f"{number}-{place}"
                if thin and rows.height >= LARGE_ROWS:
                    varying = compact_columns(rows)
                    entries[-1].setdefault("thinned", {})[name] = {"rows": rows.height, "columns": varying.columns}
                    _write_table(archive, stream, varying, "lz4")
                    _write_table(archive, stream + _FIRST, rows.head(1), "lz4")
                else:
                    _write_table(archive, stream, rows, "zstd")
        try:
            index = json.dumps(
                {"format": FORMAT, "batches": entries, **{kind: list(texts) for kind, texts in remarks.items()}}
            )
        except TypeError as error:
            raise PluginError(f"A dataset's meta may hold only text, numbers, lists and dicts: {error}.") from None
        archive.writestr(zipfile.ZipInfo(_INDEX), index)


class BatchArchive:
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
        return (batch.rest for batch in self._read_batches(lazy=False))

    def lazily(self) -> Iterator[LazyBatch]:
        """The batches, with each large table of one county left in the archive until its rows are asked for."""
        return self._read_batches(lazy=True)

    def _read_batches(self, *, lazy: bool) -> Iterator[LazyBatch]:
        with self._open() as archive:
            for number, batch in enumerate(json.loads(archive.read(_INDEX))["batches"]):
                tables, blocks = {}, {}
                for place, name in enumerate(batch["tables"]):
                    stream = f"{number}-{place}"
                    facts = batch.get("thinned", {}).get(name)
                    if facts is None:
                        tables[name] = _read_table(archive, stream)
                        continue
                    first = _read_table(archive, stream + _FIRST)
                    widen = make_expander(first, facts["columns"])
                    if lazy and "county" in first.columns and "county" not in facts["columns"]:
                        spans = {first["county"][0] or NOWHERE: (0, facts["rows"])}
                        tables[name], blocks[name] = first.clear(), Block(partial(self._fetch, stream, widen), spans)
                    else:
                        tables[name] = widen(_read_table(archive, stream))
                yield LazyBatch(Dataset(batch["shape"], tables, batch["meta"]), blocks)

    def _fetch(self, stream: str, widen: Restore, start: int, length: int) -> pl.DataFrame:
        with self._open() as archive:
            return widen(_read_table(archive, stream).slice(start, length))


def pass_on_remarks(archive: BatchArchive, session: Session) -> BatchArchive:
    """The archive, with its reader's remarks passed on."""
    index = archive.index()
    session.notices.update(dict.fromkeys(index["notices"]))
    session.refusals += index["refusals"]
    return archive


def _write_table(
    archive: zipfile.ZipFile, stream: str, rows: pl.DataFrame, compression: Literal["lz4", "zstd"]
) -> None:
    content = rows.write_ipc_stream(None, compression=compression).getvalue()
    archive.writestr(zipfile.ZipInfo(f"{stream}.arrow"), content)


def _read_table(archive: zipfile.ZipFile, stream: str) -> pl.DataFrame:
    return pl.read_ipc_stream(archive.read(f"{stream}.arrow"))
