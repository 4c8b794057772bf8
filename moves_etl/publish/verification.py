"""Holds a folder of exports to its hashes. It takes no lock and writes nothing, so a read-only copy will do."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any, Literal

import attrs

from moves_etl.domain.wording import some
from moves_etl.errors import BusyError, InputError
from moves_etl.pipeline.job import MANIFEST, PIPELINE
from moves_etl.pipeline.job_file import salvage_job
from moves_etl.publish.exports import LATEST, PROMOTION, Exports, describe_latest
from moves_etl.publish.manifest import Export, is_good_name, is_run_name, open_export, read_record, read_run_number
from moves_etl.publish.register import REGISTER, Register, read_register
from moves_etl.tables.files.fingerprints import sha256

FaultKind = Literal["changed", "lost", "damaged", "unreadable"]
_ATTEMPTS = 3


@attrs.frozen(kw_only=True)
class ExportFault:
    """A file or folder that is not as it was published. `message` names it, and says how that shows."""

    kind: FaultKind
    path: Path
    message: str


@attrs.frozen(kw_only=True)
class Verification:
    """The `faults` of a folder of exports, in whose `runs` and `promotions` `file_count` files were checked.

    `added` are the files that no run put there. They are no fault, and nothing vouches for them.
    """

    folder: Path
    runs: tuple[str, ...]
    promotions: tuple[str, ...]
    file_count: int
    faults: tuple[ExportFault, ...]
    added: tuple[Path, ...]
    notes: tuple[str, ...]

    @property
    def ok(self) -> bool:
        """Whether nothing was changed or lost."""
        return not self.faults

    def to_dict(self) -> Mapping[str, Any]:
        """What `moves-etl exports verify --json` prints."""
        return {"ok": self.ok, **attrs.asdict(self, value_serializer=_convert_path)}


def _convert_path(_owner: object, _field: object, value: object) -> object:
    return str(value) if isinstance(value, Path) else value


def verify(exports: Exports, keep: int) -> Verification:
    """A run that publishes or prunes meanwhile may look like a fault, so the folder is then checked again."""
    for _ in range(_ATTEMPTS):
        register_before = _read_bytes(exports.folder / REGISTER)
        verification = _Audit(exports, keep).check_folder()
        if verification.ok or _read_bytes(exports.folder / REGISTER) == register_before:
            break
    else:
        raise BusyError(f"{exports.folder}: another run is at work here. Try again when it has ended.")
    if verification.ok and not verification.runs:
        raise InputError(
            f"{exports.folder} holds no run, so nothing was verified. If this pipeline has published, its exports "
            "are lost: restore the folder, or correct the directory under [publish]."
        )
    return verification


def _read_bytes(path: Path) -> bytes | None:
    with suppress(OSError):
        return path.read_bytes()
    return None


@attrs.frozen
class _Mention:
    """One record's word that another exists, with the hash of that if it gives one."""

    record: Path
    witness: str
    sha256: object = None


class _Audit:
    """One pass over the folder. A path gets one fault, the first that is found."""

    def __init__(self, exports: Exports, keep: int) -> None:
        self._exports = exports
        self._folder = exports.folder
        self._keep = keep
        self._faults: dict[Path, ExportFault] = {}
        self._added: list[Path] = []
        self._file_count = 0

    def check_folder(self) -> Verification:
        register, latest = self._read_register(), self._read_latest()
        known = register or Register()
        unfinished_names = self._exports.list_pending_names() - {latest.get("run"), *known.runs}
        run_folders = [folder for folder in self._exports.list_run_folders() if folder.name not in unfinished_names]
        promotion_folders = self._exports.list_promotion_folders()
        runs = [run for folder in run_folders if (run := self._check_files(folder, MANIFEST))]
        promotions = [record for folder in promotion_folders if (record := self._check_files(folder, PROMOTION))]

        mentions = [*self._list_mentions(known, latest, runs, promotion_folders, promotions)]
        for mention in mentions:
            self._check_mention(mention)
        run_names = {path.name for path in (*run_folders, *(mention.record.parent for mention in mentions))}
        if self._exports.is_marked_published or any(map(is_good_name, run_names)):
            self._check_latest(latest, known, runs)
        if register is None and any(record.was_registered for record in (*runs, *promotions)):
            self._report_missing_record(self._folder / REGISTER, "so a lost export may not show")
        return Verification(
            folder=self._folder,
            runs=tuple(folder.name for folder in run_folders),
            promotions=tuple(folder.name for folder in promotion_folders),
            file_count=self._file_count,
            faults=tuple(self._faults[path] for path in sorted(self._faults)),
            added=tuple(self._added),
            notes=tuple(_list_limits(known, run_folders)),
        )

    def _report(self, kind: FaultKind, path: Path, predicate: str) -> None:
        self._faults.setdefault(path, ExportFault(kind=kind, path=path, message=f"{path} {predicate}."))

    def _report_missing_record(self, path: Path, consequence: str) -> None:
        if path.exists():
            self._report("damaged", path, f"is damaged, {consequence}")
        else:
            self._report("lost", path, f"is gone, {consequence}")

    def _report_unreadable(self, path: Path, error: OSError | InputError) -> None:
        reason = error.strerror if isinstance(error, OSError) else "its format is not one that this release reads"
        self._report("unreadable", path, f"cannot be read: {reason}")

    def _read_register(self) -> Register | None:
        try:
            return read_register(self._folder)
        except (OSError, InputError) as error:
            self._report_unreadable(self._folder / REGISTER, error)
            return None

    def _read_latest(self) -> Mapping[str, Any]:
        """Empty unless it names a run."""
        try:
            latest = read_record(self._folder / LATEST)
        except (OSError, InputError) as error:
            self._report_unreadable(self._folder / LATEST, error)
            return {}
        return latest if is_run_name(latest.get("run")) else {}

    def _check_files(self, folder: Path, record_name: str) -> Export | None:
        """Hold a folder to its own record. None if that is of no use."""
        try:
            export = open_export(folder, record_name)
        except (OSError, InputError) as error:
            self._report_unreadable(folder / record_name, error)
            return None
        if export is None or not _is_sound(export):
            self._report_missing_record(folder / record_name, "so the files beside it cannot be checked")
            return None
        self._file_count += len(export.manifest["files"])
        for name, hashes in _collect_hashes(export).items():
            self._check_hashes(folder / name, hashes, record_name)
        self._added += [folder / name for name in export.list_foreign_files()]
        return export

    def _check_hashes(self, path: Path, hashes: list[object], witness: str) -> None:
        try:
            if not path.is_file():
                self._report("lost", path, f"is gone, though {witness} lists it")
                return
            actual_hash = sha256(path)
        except OSError as error:
            self._report_unreadable(path, error)
            return
        if any(recorded_hash != actual_hash for recorded_hash in hashes):
            self._report("changed", path, f"was changed: its SHA-256 is not the one in {witness}")

    def _list_mentions(
        self,
        register: Register,
        latest: Mapping[str, Any],
        runs: list[Export],
        promotion_folders: list[Path],
        promotions: list[Export],
    ) -> Iterator[_Mention]:
        """What the records say of each other, but not of a run that was pruned."""
        folder, production = self._folder, self._exports.production
        if latest:
            yield _Mention(folder / latest["run"] / MANIFEST, LATEST, latest.get("manifest_sha256"))
        export_hashes = {promotion.name: promotion.manifest.get("manifest_sha256") for promotion in promotions}
        for name in (path.name for path in promotion_folders):
            yield _Mention(folder / name / MANIFEST, "its promotion", export_hashes.get(name))
        for run in runs:
            previous, witness = run.manifest["previous"], f"the manifest of {run.name}"
            if previous and ((folder / previous).exists() or not self._may_be_pruned(previous, register, runs)):
                yield _Mention(folder / previous / MANIFEST, witness, run.manifest.get("previous_sha256"))
            if run.compared_promotion:
                yield _Mention(production / run.compared_promotion / PROMOTION, witness)
        kept_runs = register.kept_runs
        for name, manifest_hash in register.runs.items():
            if name in kept_runs or (folder / name).exists():
                yield _Mention(folder / name / MANIFEST, REGISTER, manifest_hash)
        for name, record_hash in register.promotions.items():
            yield _Mention(production / name / PROMOTION, REGISTER, record_hash)

    def _may_be_pruned(self, name: str, register: Register, runs: list[Export]) -> bool:
        """Of an export from before the register: whether as many newer ones are here as `keep` has asked for since."""
        if name in register.runs:
            return name in register.expired
        newer = [run for run in runs if read_run_number(run.name) > read_run_number(name)]
        settings = (salvage_job(run.folder / PIPELINE).publish for run in newer)
        count = sum(run.is_good for run in newer)
        return count >= self._keep or any(publish and count >= publish.keep for publish in settings)

    def _check_mention(self, mention: _Mention) -> None:
        if not mention.record.parent.exists():
            self._report("lost", mention.record.parent, f"is gone, though {mention.witness} names it")
        elif mention.sha256 is not None:
            self._check_hashes(mention.record, [mention.sha256], mention.witness)

    def _check_latest(self, latest: Mapping[str, Any], register: Register, runs: list[Export]) -> None:
        path = self._folder / LATEST
        if not latest:
            self._report_missing_record(path, "though the folder has had a good export")
            return
        name = latest["run"]
        newest = max(filter(is_good_name, register.runs), key=read_run_number, default=name)
        if not is_good_name(name) or read_run_number(newest) > read_run_number(name):
            self._report("changed", path, f"was changed: it names {name}, which is not the last good export")
        for run in runs:
            if run.name == name and run.folder / MANIFEST not in self._faults:
                expected = describe_latest(name, run.manifest)
                if any(latest.get(key) != value for key, value in expected.items()):
                    self._report("changed", path, f"was changed: it does not agree with the manifest of {name}")


def _is_sound(export: Export) -> bool:
    """Whether a record has what is read of it here, and lists only files inside its folder."""
    record = export.manifest
    if not record["files"] and record.get("status") not in ("blocked", "failed"):
        return False
    if export.is_promotion:
        return all(map(_is_inside, record["files"]))
    outputs = record.get("outputs")
    if not isinstance(outputs, list) or not record.keys() >= {"created", "previous"}:
        return False
    if not all(isinstance(output, dict) and isinstance(output.get("path"), str) for output in outputs):
        return False
    names_runs = all(name is None or is_run_name(name) for name in (record["previous"], export.compared_promotion))
    return names_runs and all(map(_is_inside, _collect_hashes(export)))


def _is_inside(name: str) -> bool:
    paths = PurePosixPath(name), PureWindowsPath(name)
    return "\0" not in name and not any(path.anchor or ".." in path.parts for path in paths)


def _collect_hashes(export: Export) -> dict[str, list[object]]:
    """By file. A manifest gives an output's hash twice."""
    hashes = {name: [file_hash] for name, file_hash in export.manifest["files"].items()}
    if not export.is_promotion:
        for output in export.manifest["outputs"]:
            if "sha256" in output:
                hashes.setdefault(output["path"], []).append(output["sha256"])
    return hashes


def _list_limits(register: Register, run_folders: list[Path]) -> Iterator[str]:
    """What this folder's records cannot show."""
    for name in register.restarts:
        yield f"{REGISTER} was lost, and was begun anew after {name}. A loss before then may not show."
    if unregistered := [folder.name for folder in run_folders if folder.name not in register.runs]:
        yield (
            f"{REGISTER} does not list {some(unregistered, 3)} yet, as with the runs of an earlier release. "
            "An edit to both a file and its manifest may not show there."
        )
    if run_folders and not any(is_good_name(folder.name) for folder in run_folders):
        yield "None of these runs made an export."
