"""Reads all the sources of a job into one spool, and names every source that is bad."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager

from moves_etl.host.session import Session
from moves_etl.pipeline.faults import Faults
from moves_etl.pipeline.parcels import Parcel
from moves_etl.pipeline.patience import RunOptions, log
from moves_etl.pipeline.reading import Intake, Reading, batches_of
from moves_etl.pipeline.workers import parcels_of


@contextmanager
def attempted(reading: Reading, faults: Faults) -> Iterator[None]:
    """Log a source that is read, and note one that is bad."""
    label = reading.source.label
    with faults.noted(label):
        yield
        log.info("Read %s", label, extra={"event": "read", "source": label})


def unpacked(parcel: Parcel, session: Session) -> Parcel:
    """The parcel, with its reader's remarks passed on."""
    index = parcel.index()
    session.notices.update(dict.fromkeys(index["notices"]))
    session.refusals += index["refusals"]
    return parcel


def read_all(readings: Sequence[Reading], session: Session, options: RunOptions, intake: Intake) -> None:
    faults, alone = Faults(), options.jobs == 1 and not options.scheduler
    with closing(parcels_of(readings, session, options)) as parcels:
        for number, (reading, parcel) in enumerate(zip(readings, parcels, strict=True)):
            intake.context.progress("Sources", number, len(readings))
            with attempted(reading, faults):
                # A source that may be tried again must be whole before the spool takes any of it.
                direct = alone and not (options.retries and reading.source.path is None)
                intake.add(reading, batches_of(reading, session) if direct else unpacked(Parcel(parcel()), session))
    intake.context.progress("Sources", 1, 1)
    faults.stop()
