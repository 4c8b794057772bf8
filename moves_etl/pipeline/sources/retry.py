"""How a job reads its sources: where, and how long it waits for a temporary fault."""

from __future__ import annotations

import logging
from collections.abc import Callable
from time import sleep
from typing import TypeVar

import attrs

from moves_etl.domain.options import Options, option
from moves_etl.errors import ChangedError, FrozenError, TemporaryError
from moves_etl.tables.sql.connection import SERVER_TIMEOUT

T = TypeVar("T")
UNATTENDED_RETRIES = 3
_LONGEST_RETRY_WAIT = 600
_LONGEST_SERVER_TIMEOUT = 86_400
log = logging.getLogger("moves_etl")
log.addHandler(logging.NullHandler())


@attrs.frozen(kw_only=True)
class RunOptions(Options):
    """How sources are read. None of these changes the result."""

    name = "run"
    jobs: int = option(1, "How many sources to read side by side, each in a process of its own.")
    scheduler: str | None = option(None, "The address of a Dask scheduler, whose workers read the sources.")
    retries: int | None = option(None, "How often to try again after a temporary fault: 3 in a pipeline file, else 0.")
    retry_seconds: float = option(2.0, "The wait before the first retry. Each later wait is twice as long.")
    server_timeout: float = option(
        SERVER_TIMEOUT.get(), "The most seconds to wait for a server's answer to one query. A login gets at most 30."
    )

    def __attrs_post_init__(self) -> None:
        if not 0 < self.server_timeout <= _LONGEST_SERVER_TIMEOUT:
            raise ValueError(f"server_timeout is in seconds, above 0 and at most {_LONGEST_SERVER_TIMEOUT:,}.")
        if self.jobs < 1 or min(self.retries or 0, self.retry_seconds) < 0:
            raise ValueError("jobs must be at least 1, and retries and retry_seconds at least 0.")
        if self.scheduler and self.jobs > 1:
            raise ValueError("give either jobs or scheduler. A Dask cluster has its own number of workers.")

    def with_retries(self, attempt: Callable[[], T]) -> T:
        wait = min(self.retry_seconds, _LONGEST_RETRY_WAIT)
        for _ in range(self.retries or 0):
            try:
                return attempt()
            except (ChangedError, FrozenError):
                raise
            except TemporaryError as error:
                log.warning("Trying again in %g s. %s", wait, error, extra={"event": "retry"})
                sleep(wait)
                wait = min(2 * wait, _LONGEST_RETRY_WAIT)
        return attempt()
