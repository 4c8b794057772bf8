"""Lends work to the workers of an existing Dask cluster. Dask itself hands a lost worker's share to another."""

from __future__ import annotations

import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from importlib import metadata
from typing import Any

from moves_etl.errors import InputError, MovesEtlError, PluginError, TemporaryError
from moves_etl.pipeline.sources.archive import Pending, Submit

CONNECT_SECONDS = 10
NO_WORKER_SECONDS = 60
_POLL_SECONDS = 2


@contextmanager
def cluster(address: str) -> Iterator[tuple[Submit, int]]:
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it: pip install "moves-etl[dask]".') from None
    connect: Any = distributed.Client
    try:
        client = connect(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise TemporaryError(f"{address}: no Dask scheduler answers. Check that it runs, and try again.") from None
    except (ValueError, TypeError):
        raise InputError(f"{address}: this is not a scheduler's address. Write it as tcp://HOST:PORT.") from None

    def submit(*call: Any) -> Pending:
        return partial(_wait_for_result, client.submit(*call, pure=False), client, address)

    with client:
        local_version = metadata.version("moves-etl")
        for worker, version in client.run(metadata.version, "moves-etl", on_error="return").items():
            if version != local_version:
                has = f"has moves-etl {version}" if isinstance(version, str) else "lacks moves-etl"
                raise PluginError(f"The worker {worker} {has}. Install version {local_version} there, and restart it.")
        yield submit, max(sum(client.nthreads().values()), 2)


def _wait_for_result(future: Any, client: Any, address: str) -> bytes:
    last_worker_seen = time.monotonic()
    try:
        while time.monotonic() - last_worker_seen < NO_WORKER_SECONDS:
            try:
                archive: bytes = future.result(timeout=_POLL_SECONDS)
                return archive
            except TimeoutError:
                last_worker_seen = time.monotonic() if client.nthreads() else last_worker_seen
    except MovesEtlError:
        raise
    except (Exception, CancelledError) as error:
        reason = f"{type(error).__name__}: {error}".partition("\n")[0]
        raise TemporaryError(f"{address}: the cluster lost the work ({reason}). Check it, and try again.") from error
    raise TemporaryError(f"{address}: the cluster has had no worker for {NO_WORKER_SECONDS} s. Start one.")
