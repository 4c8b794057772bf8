"""Finds the hashes that come twice among more than memory should hold."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
from numpy.typing import NDArray

_BUCKET_STARTS = np.arange(64, dtype=np.uint64) << np.uint64(58)
_HELD_HASHES = 1_000_000


class Hashes:
    """Past a million, the hashes wait in a folder in buckets, so that memory holds one bucket at a time."""

    def __init__(self, folder: Path) -> None:
        self._buckets = [folder / str(number) for number in range(len(_BUCKET_STARTS))]
        self._held: list[NDArray[np.uint64]] = []

    def add(self, hashes: pl.Series) -> None:
        self._held.append(hashes.to_numpy())
        if sum(map(len, self._held)) > _HELD_HASHES:
            self._spill()

    def repeated(self) -> NDArray[np.uint64]:
        """Each hash that was added more than once, in order."""
        if not self._buckets[0].exists():
            return _repeated_in(self._take_held())
        self._spill()
        return np.concatenate([_repeated_in(np.fromfile(path, np.uint64)) for path in self._buckets])

    def _take_held(self) -> NDArray[np.uint64]:
        held, self._held = self._held, []
        return np.concatenate([np.empty(0, np.uint64), *held])

    def _spill(self) -> None:
        hashes = np.sort(self._take_held())
        for path, part in zip(self._buckets, np.split(hashes, hashes.searchsorted(_BUCKET_STARTS[1:])), strict=True):
            with path.open("ab") as file:
                file.write(part.tobytes())


@contextmanager
def open_hashes() -> Iterator[Hashes]:
    with TemporaryDirectory(prefix="moves-etl-", ignore_cleanup_errors=True) as folder:
        yield Hashes(Path(folder))


def hash_keys(rows: pl.DataFrame, names: Sequence[str] | None = None) -> pl.Series:
    """A hash of each row's named columns, or of all. NULL counts as 0 or empty text: all mean "not broken out"."""
    keys = [rows[name] for name in (rows.columns if names is None else names)]
    filled = [key.fill_null("" if key.dtype == pl.String else 0) if key.has_nulls() else key for key in keys]
    return pl.DataFrame(filled).hash_rows() if filled else pl.zeros(rows.height, pl.UInt64, eager=True)


def _repeated_in(hashes: NDArray[np.uint64]) -> NDArray[np.uint64]:
    hashes = np.sort(hashes)
    repeats = hashes[1:][hashes[1:] == hashes[:-1]]
    return np.unique(repeats) if repeats.size else repeats
