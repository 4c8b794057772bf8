"""The register of a folder of exports: every run and promotion that was put there, and the hash of its record.

A manifest vouches for its files, and the register for the manifest. It also tells a pruned run from a lost one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import attrs

from moves_etl.publish.manifest import FORMAT, PRODUCER, Export, flush_folders, is_run_name, read_record, write_record
from moves_etl.tables.files.fingerprints import sha256
from moves_etl.tables.files.folders import replace
from moves_etl.tables.files.staging import flush

REGISTER = "register.json"


@attrs.frozen(kw_only=True)
class Register:
    """`runs` and `promotions` give the SHA-256 of each manifest and each promotion's record, by the run's name.

    `expired` are the runs that `keep` no longer asks for. `restarts` has, for each time that the register was lost
    and begun anew, the newest run of that time.
    """

    runs: Mapping[str, str] = attrs.field(factory=dict)
    promotions: Mapping[str, str] = attrs.field(factory=dict)
    expired: tuple[str, ...] = ()
    restarts: tuple[str, ...] = ()

    @property
    def kept_runs(self) -> set[str]:
        return set(self.runs).difference(self.expired)

    def get_hash(self, export: Export) -> str | None:
        return (self.promotions if export.is_promotion else self.runs).get(export.name)

    def add_run(self, name: str, record_hash: str) -> Register:
        return attrs.evolve(self, runs={**self.runs, name: record_hash})

    def add_promotion(self, name: str, record_hash: str) -> Register:
        return attrs.evolve(self, promotions={**self.promotions, name: record_hash})


def read_register(folder: Path) -> Register | None:
    """None if it is gone or damaged."""
    record = read_record(folder / REGISTER)
    kinds = {"runs": dict, "promotions": dict, "expired": list, "restarts": list}
    for key, kind in kinds.items():
        if not isinstance(record.get(key), kind) or not all(map(is_run_name, record[key])):
            return None
    return Register(
        runs=record["runs"],
        promotions=record["promotions"],
        expired=tuple(record["expired"]),
        restarts=tuple(record["restarts"]),
    )


@attrs.frozen
class RegisterFile:
    """The register on disk. To change it, the folder must be locked."""

    _folder: Path
    _staging: Path
    _open_records: Callable[[], list[Export]]

    def read(self) -> Register:
        """It is empty if there is none."""
        return read_register(self._folder) or Register()

    def find_hash(self, export: Export) -> str:
        """That of a run's manifest or a promotion's record: as registered or, failing that, as it is."""
        return self.read().get_hash(export) or sha256(export.record_path)

    def agrees_with(self, export: Export) -> bool:
        return self.find_hash(export) == sha256(export.record_path)

    def entering_run(self, name: str, record_hash: str) -> AbstractContextManager[None]:
        """Enters a run once the block has put it in place."""
        return self._replacing(self._complete().add_run(name, record_hash))

    def entering_promotion(self, name: str, record_hash: str) -> AbstractContextManager[None]:
        return self._replacing(self._complete().add_promotion(name, record_hash))

    def expire(self, name: str) -> None:
        """Enter that a run need no longer be here."""
        register = self._complete()
        if name not in register.expired:
            self._save(attrs.evolve(register, expired=(*register.expired, name)))

    def _complete(self) -> Register:
        """The register, once it is on disk with all that an earlier release or a killed run has left out of it."""
        stored = read_register(self._folder)
        register = stored or Register()
        unlisted = [record for record in self._open_records() if register.get_hash(record) is None]
        for record in unlisted:
            add = register.add_promotion if record.is_promotion else register.add_run
            register = add(record.name, sha256(record.record_path))
        if stored is None:
            if any(record.was_registered for record in unlisted):
                register = attrs.evolve(register, restarts=(max(record.name for record in unlisted),))
            if (self._folder / REGISTER).exists():
                replace(self._folder / REGISTER, self._folder / f"{REGISTER}.damaged")
        if register != stored:
            self._save(register)
        return register

    def _save(self, register: Register) -> None:
        with self._replacing(register):
            pass

    @contextmanager
    def _replacing(self, register: Register) -> Iterator[None]:
        """It is written aside before the block, so that a full disk stops both, and put in place after it."""
        self._staging.mkdir(exist_ok=True)
        write_record(self._staging / REGISTER, {"format": FORMAT, "producer": PRODUCER, **attrs.asdict(register)})
        flush(self._staging / REGISTER)
        yield
        replace(self._staging / REGISTER, self._folder / REGISTER)
        flush_folders(self._folder)
