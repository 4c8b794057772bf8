"""Reads all the sources of a job, here or in workers, and names every source that is bad."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager

from moves_etl.host.context import Context
from moves_etl.host.session import Session
from moves_etl.model.dataset import Dataset
from moves_etl.pipeline.blocks import LazyBatch
from moves_etl.pipeline.sources.archive import BatchArchive, Pending, pass_on_remarks
from moves_etl.pipeline.sources.discovery import Reading, read_batches
from moves_etl.pipeline.sources.error_list import ErrorList
from moves_etl.pipeline.sources.retry import RunOptions, log
from moves_etl.pipeline.sources.workers import start_archives

SourceBatches = tuple[str, Iterable[Dataset | LazyBatch]]  # a source's label, and what it holds


def read_sources(readings: Sequence[Reading], session: Session, options: RunOptions) -> Iterator[SourceBatches]:
    errors, has_no_workers = ErrorList(), options.jobs == 1 and not options.scheduler

    def batches(reading: Reading, archive: Pending) -> Iterator[Dataset]:
        # A source that may be tried again must be whole before any of it is passed on.
        is_direct = has_no_workers and not (options.retries and reading.source.path is None)
        with log_attempt(reading, errors):
            yield from (
                read_batches(reading, session) if is_direct else pass_on_remarks(BatchArchive(archive()), session)
            )

    for reading, archive in zip(readings, start_archives_with_progress(readings, session, options), strict=True):
        yield reading.source.label, batches(reading, archive)
    errors.stop()


def start_archives_with_progress(
    readings: Sequence[Reading], session: Session, options: RunOptions
) -> Iterator[Pending]:
    """For each source, the call that waits for its packed batches."""
    context = Context(session)
    with closing(start_archives(readings, session, options)) as archives:
        for number, archive in enumerate(archives):
            context.progress("Sources", number, len(readings))
            yield archive
    context.progress("Sources", 1, 1)


@contextmanager
def log_attempt(reading: Reading, errors: ErrorList) -> Iterator[None]:
    """Log a source that is read, and note one that is bad."""
    label = reading.source.label
    with errors.noted(label):
        yield
        log.info("Read %s", label, extra={"event": "read", "source": label})
