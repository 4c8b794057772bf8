"""Keeps what each source gave, so that only a changed source is read again."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

import attrs

from moves_etl.errors import ChangedError, InputError, TemporaryError
from moves_etl.files.fingerprints import sha256
from moves_etl.host.context import Context
from moves_etl.host.registry import blame
from moves_etl.host.session import Session
from moves_etl.pipeline.faults import Faults
from moves_etl.pipeline.intake import attempted, unpacked
from moves_etl.pipeline.parcels import Parcel, Pending
from moves_etl.pipeline.patience import RunOptions
from moves_etl.pipeline.reading import Intake, Reading
from moves_etl.pipeline.workers import parcel_of, parcels_of
from moves_etl.publish.terms import Terms, describe, digest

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
        return {"source": source.label, "reader": reader.name, "options": self.options, "fingerprint": self.fingerprint}


class Cache:
    def __init__(
        self, folder: Path, readings: Sequence[Reading], terms: Terms, session: Session, options: RunOptions
    ) -> None:
        self._folder, self._session, self._options, self._trusted = folder, session, options, terms.certain
        described = {
            id(reader): describe(reader, session.base) for reader in {id(r.reader): r.reader for r in readings}.values()
        }
        self._common = terms.for_reading(), sorted(session.needs), session.now.year
        self.inputs = []
        for reading in readings:
            own, mark = described[id(reading.reader)], self._fingerprint(reading)
            self.inputs.append(Input(reading, own, mark, self._path(reading, own, mark)))

    def _path(self, reading: Reading, own: dict[str, Any], mark: str | None) -> Path:
        name = digest(self._common, reading.reader.name, own, reading.source.label, reading.source.part, mark)
        return self._folder / f"{name}.zip"

    def _fingerprint(self, reading: Reading) -> str | None:
        with suppress(InputError), blame(f"The reader {reading.reader.name!r}"):  # reading it will say what is wrong
            mark = self._options.patiently(partial(reading.reader.fingerprint, reading.source, Context(self._session)))
            return mark and digest(mark)
        return None

    def refresh(self, *, everything: bool) -> None:
        """Read the sources that are new, changed or in doubt."""
        stale = [
            item
            for item in self.inputs
            if everything or not (self._trusted and item.fingerprint and Parcel(item.path).is_whole())
        ]
        faults, context = Faults(), Context(self._session)
        readings = [item.reading for item in stale]
        with closing(parcels_of(readings, self._session, self._options)) as parcels:
            for number, (item, parcel) in enumerate(zip(stale, parcels, strict=True)):
                context.progress("Sources", number, len(stale))
                with attempted(item.reading, faults):
                    self._store(item, self._steady(item, parcel))
        context.progress("Sources", 1, 1)
        faults.stop()
        for path in set(self._folder.iterdir()) - {item.path for item in self.inputs}:
            path.unlink()

    def _steady(self, item: Input, read: Pending) -> bytes:
        """A source that changed while it was read may have given half of each state, so it is read again."""
        item.read = True
        for _ in range(_REREADS + 1):
            with suppress(ChangedError):
                parcel = read()
                if not item.fingerprint or item.fingerprint == self._fingerprint(item.reading):
                    return parcel
            mark = self._fingerprint(item.reading)
            item.fingerprint, item.path = mark, self._path(item.reading, item.options, mark)
            read = partial(parcel_of, item.reading, self._session, self._options)
        raise TemporaryError(
            f"{item.reading.source.label} keeps changing while it is read. "
            "Run again when MOVES, or whatever writes it, has finished."
        )

    def _store(self, item: Input, parcel: bytes) -> None:
        steady = item.fingerprint is not None
        part = item.path.with_suffix(".part")
        part.write_bytes(parcel)
        item.path = part.replace(item.path if steady else item.path.with_suffix(".once"))
        item.fingerprint = item.fingerprint if steady else f"read:{sha256(item.path)}"

    def fill(self, intake: Intake) -> None:
        for item in self.inputs:
            intake.add(item.reading, unpacked(Parcel(item.path), self._session).lodged())
