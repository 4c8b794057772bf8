"""Reads one source into an archive, here or in another process. The same function serves a pool and a Dask cluster."""

from __future__ import annotations

import io
import multiprocessing
import os
import pickle
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager
from datetime import datetime
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import attrs

from moves_etl.errors import PluginError, TemporaryError
from moves_etl.host.context import Purpose
from moves_etl.host.registry import Registry, blame
from moves_etl.host.session import ReadWhole, Session
from moves_etl.pipeline.sources.archive import Pending, Submit, pack
from moves_etl.pipeline.sources.discovery import Reading, read_batches
from moves_etl.pipeline.sources.retry import RunOptions
from moves_etl.tables.column_names import ColumnOptions, rename_columns
from moves_etl.tables.sql.connection import SERVER_TIMEOUT

_LOADING = threading.Lock()


@attrs.frozen
class Setup:
    """What a worker needs to stand in for the job's session."""

    plugin_files: tuple[Path, ...]
    disabled: tuple[str, ...]
    versions: tuple[tuple[str, str], ...]
    settings: Mapping[str, Any] = attrs.field(repr=False)
    base: Path
    purpose: Purpose
    read_whole: ReadWhole | None
    needs: frozenset[str]
    masks: frozenset[tuple[str, str]]
    now: datetime
    summarizes: bool
    uses_emissions: bool


def read_to_archive(reading: Reading, session: Session, options: RunOptions) -> bytes:
    def attempt() -> bytes:
        attempt_session, packed = session.forked(), io.BytesIO()
        pack(
            read_batches(reading, attempt_session),
            packed,
            {"notices": attempt_session.notices, "refusals": attempt_session.refusals},
            thin=True,
        )
        return packed.getvalue()

    return options.with_retries(attempt)


def read_in_worker(setup: Setup, pickled_reading: bytes, options: RunOptions) -> bytes:
    with _LOADING:
        registry = _load_registry(setup.plugin_files, setup.disabled, setup.versions)
        reading, configured = pickle.loads(pickled_reading)  # only now are the classes of plugin files known
    session = Session(registry, setup.settings, setup.base, setup.purpose, None, setup.read_whole)
    session.needs, session.masks, session.now = setup.needs, setup.masks, setup.now
    session.summarizes, session.uses_emissions = setup.summarizes, setup.uses_emissions
    session.configured.update(configured)
    SERVER_TIMEOUT.set(options.server_timeout)
    with (
        session.cleanup,
        rename_columns(session.options(ColumnOptions)),
        registry.declaring(),
    ):
        return read_to_archive(reading, session, options)


@lru_cache(maxsize=1)
def _load_registry(
    files: tuple[Path, ...], disabled: tuple[str, ...], versions: tuple[tuple[str, str], ...]
) -> Registry:
    remedy = "Give every worker the same moves-etl and plugins as this machine, at the same paths, and restart it."
    if absent := [file for file in files if not file.is_file()]:
        raise PluginError(f"A worker lacks the plugin file {absent[0]}. {remedy}")
    registry = Registry(files, disabled)
    worker_versions = registry.versions()
    for name, version in versions:
        if name not in worker_versions:
            raise PluginError(f"A worker lacks the plugin {name!r}, or cannot load it. {remedy}")
        if worker_versions[name] != version:
            raise PluginError(
                f"A worker has {name!r} in version {worker_versions[name]}, and this machine in {version}. {remedy}"
            )
    return registry


def start_archives(
    readings: Sequence[Reading], session: Session, options: RunOptions
) -> Generator[Pending, None, None]:
    """Each source's archive, in the order of the sources wherever they are read."""
    if not readings or not (options.scheduler or min(options.jobs, len(readings)) > 1):
        yield from (partial(read_to_archive, reading, session, options) for reading in readings)
        return
    registry = session.registry
    plugins = registry.files, tuple(sorted(registry.disabled)), tuple(registry.versions().items())
    setup = Setup(
        *plugins,
        session.settings,
        session.base,
        session.purpose,
        session.read_whole,
        session.needs,
        session.masks,
        session.now,
        session.summarizes,
        session.uses_emissions,
    )
    if options.scheduler:
        from moves_etl.pipeline.sources.dask_cluster import cluster

        workers = cluster(options.scheduler)
    else:
        workers = _open_pool(min(options.jobs, len(readings)))
    with workers as (submit, count):
        pending: deque[Pending] = deque()
        for reading in readings:
            with blame(f"Sending the reader {reading.reader.name!r} to a worker"):
                pickled_reading = pickle.dumps((reading, session.configured))
            pending.append(submit(read_in_worker, setup, pickled_reading, options))
            if len(pending) > 2 * count:  # so that few archives wait in memory
                yield pending.popleft()
        yield from pending


@contextmanager
def _open_pool(count: int) -> Iterator[tuple[Submit, int]]:
    # A fork would copy the locks of Polars' threads. Windows allows no more than 61 processes.
    pool = ProcessPoolExecutor(min(count, 61), multiprocessing.get_context("spawn"), _start_worker)

    def submit(*call: Any) -> Pending:
        return partial(_call_pool, _call_pool(partial(pool.submit, *call)).result)

    try:
        yield submit, count
    finally:
        pool.shutdown(cancel_futures=True)


def _call_pool(call: Callable[[], Any]) -> Any:
    try:
        return call()
    except BrokenExecutor:
        raise TemporaryError(
            "A process that read a source has died, perhaps for lack of memory. Run again with fewer --jobs. "
            'A script must call moves-etl under `if __name__ == "__main__":`.'
        ) from None


def _start_worker() -> None:
    """A worker ends with its parent. What a plugin prints there must not get into the parent's results."""
    sys.stdout = sys.stderr

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
