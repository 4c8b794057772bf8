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
from moves_etl.host.plugins import Reader
from moves_etl.host.registry import blame
from moves_etl.host.session import Session
from moves_etl.pipeline.sources.archive import BatchArchive, Pending, pass_on_remarks
from moves_etl.pipeline.sources.discovery import Reading
from moves_etl.pipeline.sources.error_list import ErrorList
from moves_etl.pipeline.sources.reading import SourceBatches, log_attempt, start_archives_with_progress
from moves_etl.pipeline.sources.retry import RunOptions
from moves_etl.pipeline.sources.workers import read_to_archive
from moves_etl.publish.cache_key import CacheKey, describe_options, digest
from moves_etl.tables.files.fingerprints import fingerprint, sha256
from moves_etl.tables.files.folders import replace

_MOST_READS = 3  # of a source that keeps changing


@attrs.define
class CachedSource:
    """Where its reader gives no fingerprint, a source gets that of what was read."""

    reading: Reading
    options: dict[str, Any]  # of its reader
    fingerprint: str | None
    path: Path
    was_read: bool = False  # in this run

    def describe(self) -> dict[str, Any]:
        facts = {
            "source": self.reading.source.label,
            "reader": self.reading.reader.name,
            "options": self.options,
            "fingerprint": self.fingerprint,
        }
        if self.reading.scenario:
            facts["scenario"] = self.reading.scenario
        return facts


def list_readers(readings: Sequence[Reading]) -> list[Reader]:
    """Each instance once. A thousand sources may share one."""
    return list({id(reading.reader): reading.reader for reading in readings}.values())


class Cache:
    """A folder with an archive for each source, named by a digest of all that decides what the source gives."""

    def __init__(
        self, folder: Path, readings: Sequence[Reading], key: CacheKey, session: Session, run_options: RunOptions
    ) -> None:
        self._folder = folder
        self._session = session
        self._run_options = run_options
        self._is_trusted = key.is_certain
        # What a reader can learn of the job from its context.
        purpose = session.summarizes, session.uses_emissions
        demands = sorted(session.needs), sorted(session.masks), purpose, len(readings) == 1
        self._job_facts = key.digest_for_readers(), demands, session.now.year
        options_by_reader = {id(reader): describe_options(reader, session.base) for reader in list_readers(readings)}
        self.sources: list[CachedSource] = []
        for reading in readings:
            options = options_by_reader[id(reading.reader)]
            source_fingerprint = self._take_fingerprint(reading)
            path = self._choose_path(reading, options, source_fingerprint)
            self.sources.append(CachedSource(reading, options, source_fingerprint, path))

    def _choose_path(self, reading: Reading, options: dict[str, Any], source_fingerprint: str | None) -> Path:
        source = reading.source
        name = digest(
            self._job_facts,
            reading.reader.name,
            options,
            source.label,
            source.part,
            source.scenario,
            source_fingerprint,
        )
        return self._folder / f"{name}.zip"

    def _take_fingerprint(self, reading: Reading) -> str | None:
        """A source that was unpacked from a zip has the zip's."""
        path = reading.source.path
        zips = [zip_file for folder, zip_file in self._session.unzipped.items() if path and path.is_relative_to(folder)]
        if zips:
            return fingerprint(zips)
        ask_reader = partial(reading.reader.fingerprint, reading.source, Context(self._session))
        try:
            with blame(f"The reader {reading.reader.name!r}"):
                answer = self._run_options.with_retries(ask_reader)
        except InputError:  # reading it will say what is wrong
            return None
        return digest(answer) if answer else answer

    def refresh(self, *, everything: bool) -> None:
        """Read the sources that are new, changed or in doubt, and delete the archives that no source has."""
        stale_sources = [source for source in self.sources if everything or not self._is_fresh(source)]
        errors = ErrorList()
        archives = start_archives_with_progress(
            [source.reading for source in stale_sources], self._session, self._run_options
        )
        for source, pending_archive in zip(stale_sources, archives, strict=True):
            with log_attempt(source.reading, errors):
                _store(source, self._read_until_unchanged(source, pending_archive))
        errors.stop()
        for path in set(self._folder.iterdir()) - {source.path for source in self.sources}:
            path.unlink()

    def _is_fresh(self, source: CachedSource) -> bool:
        return self._is_trusted and bool(source.fingerprint) and BatchArchive(source.path).is_whole()

    def _read_until_unchanged(self, source: CachedSource, read_archive: Pending) -> bytes:
        """A source that changed while it was read may have given half of each state, so it is read again."""
        source.was_read = True
        for _ in range(_MOST_READS):
            with suppress(ChangedError):
                archive = read_archive()
                if not source.fingerprint or source.fingerprint == self._take_fingerprint(source.reading):
                    return archive
            source.fingerprint = self._take_fingerprint(source.reading)
            source.path = self._choose_path(source.reading, source.options, source.fingerprint)
            read_archive = partial(read_to_archive, source.reading, self._session, self._run_options)
        raise TemporaryError(
            f"{source.reading.source.label} keeps changing while it is read. "
            "Run again when MOVES, or whatever writes it, has finished."
        )

    def open_batches(self) -> Iterator[SourceBatches]:
        for source in self.sources:
            yield source.reading.source.label, pass_on_remarks(BatchArchive(source.path), self._session).lazily()


def _store(source: CachedSource, archive: bytes) -> None:
    """With no fingerprint, the archive gets a name that no later run looks for."""
    partial_file = source.path.with_suffix(".part")
    partial_file.write_bytes(archive)
    if source.fingerprint is None:
        source.path = source.path.with_suffix(".once")
        source.fingerprint = f"read:{sha256(partial_file)}"
    replace(partial_file, source.path)
