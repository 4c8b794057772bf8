"""Finds repeats among more hashes than memory should hold."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
from numpy.typing import NDArray

_BUCKET_STARTS = np.arange(64, dtype=np.uint64) << np.uint64(58)  # a hash's highest six bits choose its bucket
_HELD_HASHES = 1_000_000


class Hashes:
    """Past a million, the hashes wait in a folder in buckets, so that memory holds one bucket at a time."""

    def __init__(self, folder: Path) -> None:
        self._buckets = [folder / str(number) for number in range(len(_BUCKET_STARTS))]
        self._in_memory: list[NDArray[np.uint64]] = []

    def add(self, hashes: pl.Series) -> None:
        self._in_memory.append(hashes.to_numpy())
        if sum(map(len, self._in_memory)) > _HELD_HASHES:
            self._write_buckets()

    def repeated(self) -> NDArray[np.uint64]:
        """Each hash that was added more than once, in order."""
        if not self._buckets[0].exists():
            return _find_repeats(self._take_from_memory())
        self._write_buckets()
        return np.concatenate([_find_repeats(np.fromfile(path, np.uint64)) for path in self._buckets])

    def _take_from_memory(self) -> NDArray[np.uint64]:
        hashes = np.concatenate([np.empty(0, np.uint64), *self._in_memory])
        self._in_memory = []
        return hashes

    def _write_buckets(self) -> None:
        hashes = np.sort(self._take_from_memory())
        parts = np.split(hashes, hashes.searchsorted(_BUCKET_STARTS[1:]))
        for path, part in zip(self._buckets, parts, strict=True):
            with path.open("ab") as file:
                file.write(part.tobytes())


@contextmanager
def open_hashes() -> Iterator[Hashes]:
    with TemporaryDirectory(prefix="moves-etl-", ignore_cleanup_errors=True) as folder:
        yield Hashes(Path(folder))


def hash_keys(rows: pl.DataFrame, names: Sequence[str] | None = None) -> pl.Series:
    """A hash of each row's named columns, or of all. NULL counts as 0 or empty text: all mean "not broken out"."""
    if names is None:
        names = rows.columns
    if not names:
        return pl.zeros(rows.height, pl.UInt64, eager=True)
    return pl.DataFrame([_fill_nulls(rows[name]) for name in names]).hash_rows()


def _fill_nulls(key: pl.Series) -> pl.Series:
    if not key.has_nulls():
        return key
    return key.fill_null("" if key.dtype == pl.String else 0)


def _find_repeats(hashes: NDArray[np.uint64]) -> NDArray[np.uint64]:
    hashes = np.sort(hashes)
    repeats = hashes[1:][hashes[1:] == hashes[:-1]]
    return np.unique(repeats) if repeats.size else repeats
