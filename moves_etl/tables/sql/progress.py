"""Shows how far a server has come with a query, during which it sends nothing."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Event, Lock, Thread

from sqlalchemy import Connection, Engine
from sqlalchemy.exc import SQLAlchemyError

from moves_etl.errors import MovesEtlError
from moves_etl.tables.sql.connection import is_mysql
from moves_etl.tables.table import Progress

POLL_SECONDS = 1.0
_MOST_SHOWN = 0.99  # the count takes in other users' queries, and a full bar would vanish


@contextmanager
def watch_scan(connection: Connection, row_count: int, progress: Progress) -> Iterator[None]:
    """Tell `progress` how many of the rows have been scanned. A query that ends within a second is not watched."""
    if not is_mysql(connection):
        yield
        return
    first_count = _count_scanned_rows(connection)
    has_ended, ending = Event(), Lock()

    def poll(engine: Engine) -> None:
        if has_ended.wait(POLL_SECONDS):
            return
        with suppress(SQLAlchemyError, MovesEtlError), engine.connect() as watcher:  # the job does without a bar
            while not has_ended.is_set():
                scanned_count = _count_scanned_rows(watcher) - first_count
                with ending:
                    if not has_ended.is_set():
                        progress(min(scanned_count, row_count * _MOST_SHOWN), row_count)
                has_ended.wait(POLL_SECONDS)

    Thread(target=poll, args=[connection.engine], daemon=True).start()
    try:
        yield
    finally:
        with ending:
            has_ended.set()


def _count_scanned_rows(connection: Connection) -> int:
    """By all sessions since the server started. It is the one such count that needs no privilege, and moves live."""
    row = connection.exec_driver_sql("SHOW GLOBAL STATUS LIKE 'Handler_read_rnd_next'").first()
    return int(row[1]) if row else 0
