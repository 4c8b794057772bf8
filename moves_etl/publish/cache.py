"""Keeps what each source gave, so that only a changed source is read again."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import attrs

from moves_etl.errors import ChangedError, InputError, TemporaryError
from moves_etl.host.context import Context
from moves_etl.host.registry import blame
from moves_etl.host.session import Session
from moves_etl.pipeline.sources.archive import BatchArchive, Pending, unpacked
from moves_etl.pipeline.sources.error_list import ErrorList
from moves_etl.pipeline.sources.finding import Reading
from moves_etl.pipeline.sources.reading import SourceBatches, attempted, with_progress
from moves_etl.pipeline.sources.retry import RunOptions
from moves_etl.pipeline.sources.workers import archive_of
from moves_etl.publish.cache_key import CacheKey, describe, digest
from moves_etl.tables.files.fingerprints import fingerprint, sha256
from moves_etl.tables.files.folders import replace

_REREADS = 2


@attrs.define
class Input:
    """A source. Where its reader gives no fingerprint, it gets that of what was read."""

    reading: Reading
    options: dict[str, Any]
    fingerprint: str | None
    path: Path
    read: bool = False

    def facts(self) -> dict[str, Any]:
        reader, source = self.reading.reader, self.reading.source
        name = self.reading.scenario
        facts = {"source": source.label, "reader": reader.name, "options": self.options}
        return facts | {"fingerprint": self.fingerprint} | ({"scenario": name} if name else {})


class Cache:
    def __init__(
        self, folder: Path, readings: Sequence[Reading], key: CacheKey, session: Session, options: RunOptions
    ) -> None:
        self._folder, self._session, self._options, self._trusted = folder, session, options, key.certain
        described = {
            id(reader): describe(reader, session.base) for reader in {id(r.reader): r.reader for r in readings}.values()
        }
        use = session.summarizes, session.uses_emissions
        wanted = sorted(session.needs), sorted(session.masks), use, len(readings) == 1
        self._common = key.for_reading(), wanted, session.now.year
        self.inputs = []
        for reading in readings:
            own, mark = described[id(reading.reader)], self._fingerprint(reading)
            self.inputs.append(Input(reading, own, mark, self._path(reading, own, mark)))

    def _path(self, reading: Reading, own: dict[str, Any], mark: str | None) -> Path:
        source = reading.source
        name = digest(self._common, reading.reader.name, own, source.label, source.part, source.scenario, mark)
        return self._folder / f"{name}.zip"

    def _fingerprint(self, reading: Reading) -> str | None:
        path = reading.source.path
        if zips := [zip for folder, zip in self._session.unzipped.items() if path and path.is_relative_to(folder)]:
            return fingerprint(zips)
        with suppress(InputError), blame(f"The reader {reading.reader.name!r}"):  # reading it will say what is wrong
            mark = self._options.with_retries(
                partial(reading.reader.fingerprint, reading.source, Context(self._session))
            )
            return mark and digest(mark)
        return None

    def refresh(self, *, everything: bool) -> None:
        """Read the sources that are new, changed or in doubt."""
        stale = [
            item
            for item in self.inputs
            if everything or not (self._trusted and item.fingerprint and BatchArchive(item.path).is_whole())
        ]
        errors, archives = ErrorList(), with_progress([item.reading for item in stale], self._session, self._options)
        for item, archive in zip(stale, archives, strict=True):
            with attempted(item.reading, errors):
                self._store(item, self._steady(item, archive))
        errors.stop()
        for path in set(self._folder.iterdir()) - {item.path for item in self.inputs}:
            path.unlink()

    def _steady(self, item: Input, read: Pending) -> bytes:
        """A source that changed while it was read may have given half of each state, so it is read again."""
        item.read = True
        for _ in range(_REREADS + 1):
            with suppress(ChangedError):
                archive = read()
                if not item.fingerprint or item.fingerprint == self._fingerprint(item.reading):
                    return archive
            mark = self._fingerprint(item.reading)
            item.fingerprint, item.path = mark, self._path(item.reading, item.options, mark)
            read = partial(archive_of, item.reading, self._session, self._options)
        raise TemporaryError(
            f"{item.reading.source.label} keeps changing while it is read. "
            "Run again when MOVES, or whatever writes it, has finished."
        )

    def _store(self, item: Input, archive: bytes) -> None:
        steady = item.fingerprint is not None
        part = item.path.with_suffix(".part")
        part.write_bytes(archive)
        item.path = item.path if steady else item.path.with_suffix(".once")
        replace(part, item.path)
        item.fingerprint = item.fingerprint if steady else f"read:{sha256(item.path)}"

    def sources(self) -> Iterator[SourceBatches]:
        for item in self.inputs:
            yield item.reading.source.label, unpacked(BatchArchive(item.path), self._session).lazily()
