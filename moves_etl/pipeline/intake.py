"""Reads all the sources of a job into one spool, and names every source that is bad."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager

import attrs

from moves_etl.errors import InputError
from moves_etl.host.session import Session
from moves_etl.pipeline.parcels import Parcel
from moves_etl.pipeline.patience import RunOptions, log
from moves_etl.pipeline.reading import Intake, Reading, batches_of
from moves_etl.pipeline.workers import parcels_of

_NAMED = 20


@attrs.define
class Faults:
    """The errors of bad sources. The other sources are still read, so that one night shows them all."""

    errors: list[InputError] = attrs.field(factory=list)

    @contextmanager
    def noted(self, reading: Reading) -> Iterator[None]:
        label = reading.source.label
        try:
            yield
        except InputError as error:
            self.errors.append(error if label in str(error) else _caused(f"{label}: {error}", error))
            if len(self.errors) == _NAMED:
                self.stop("Reading stopped after")
        else:
            log.info("Read %s", label, extra={"event": "read", "source": label})

    def stop(self, opening: str = "There are") -> None:
        if len(self.errors) > 1:
            listed = "".join(f"\n  {error}" for error in self.errors)
            raise _caused(f"{opening} {len(self.errors)} bad sources:{listed}", self.errors[0])
        if self.errors:
            raise self.errors[0]


def _caused(message: str, cause: Exception) -> InputError:
    error = InputError(message)
    error.__cause__ = cause
    return error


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
            with faults.noted(reading):
                # A source that may be tried again must be whole before the spool takes any of it.
                direct = alone and not (options.retries and reading.source.path is None)
                intake.add(reading, batches_of(reading, session) if direct else unpacked(Parcel(parcel()), session))
    intake.context.progress("Sources", 1, 1)
    faults.stop()
