"""The folder of exports. An export is built aside and renamed into place, and latest.json moves last.

exports/
    latest.json              names the last good export
    register.json            the hash of every manifest and promotion's record, and the runs that have expired
    20261224T000000Z-0001/   one folder for each run; -blocked or -failed ends the name of one that made no export
    production/              the Production files of each export that was promoted
    .moves-etl/              the lock, the cache of sources, and the drafts in staging/
"""

from __future__ import annotations

import os
import shutil
import stat
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import attrs

from moves_etl.errors import BusyError, InputError
from moves_etl.pipeline.job import MANIFEST, Job
from moves_etl.publish.manifest import (
    Export,
    digest_files,
    flush_folders,
    is_good_name,
    is_run_name,
    list_files,
    open_export,
    read_record,
    read_run_number,
    seal_draft,
    start_record,
    write_record,
)
from moves_etl.publish.register import RegisterFile
from moves_etl.tables.files.fingerprints import sha256
from moves_etl.tables.files.folders import replace
from moves_etl.tables.files.staging import flush
from moves_etl.tables.source import is_url

LATEST, PRODUCTION, PROMOTION = "latest.json", "production", "promotion.json"


@attrs.frozen
class Exports:
    folder: Path

    @classmethod
    def of(cls, job: Job) -> Exports:
        assert job.publish
        return cls(job.base / Path(job.publish.directory).expanduser())

    @property
    def production(self) -> Path:
        return self.folder / PRODUCTION

    @property
    def cache(self) -> Path:
        return self._private / "cache"

    @property
    def register(self) -> RegisterFile:
        return RegisterFile(self.folder, self._staging, self._open_records)

    @property
    def _private(self) -> Path:
        return self.folder / ".moves-etl"

    @property
    def _staging(self) -> Path:
        return self._private / "staging"

    @property
    def _published_mark(self) -> Path:
        return self._private / "published"

    def load_secret_key(self) -> bytes:
        """Random bytes that only this user can read, and that no export holds. The first call makes them."""
        path = self._private / "key"
        if not path.exists() or not path.stat().st_size:
            path.touch(mode=0o600)
            path.write_bytes(os.urandom(32))
        return path.read_bytes()

    def find_enclosing_run(self, path: Path) -> str | None:
        """The name of the run's folder that a path lies in, or `production`."""
        path, top = path.resolve(), self.folder.resolve()
        if top not in path.parents:
            return None
        name = path.relative_to(top).parts[0]
        return name if is_run_name(name) or name == PRODUCTION else None

    @contextmanager
    def lock(self) -> Iterator[None]:
        """Hold the operating system's lock, which ends with the process, and clear what a killed run left."""
        from filelock import FileLock, Timeout

        self.cache.mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(self._private / "lock", timeout=0).acquire()
        except Timeout:
            raise BusyError(f"{self.folder}: another run is at work here. Try again when it has ended.") from None
        with lock:
            self.clear_drafts()
            _erase(self._private / "results")  # an earlier release's folder may have this, and nothing reads it
            try:
                yield
            finally:
                with suppress(OSError):
                    self.clear_drafts()

    def clear_drafts(self) -> None:
        """Remove all drafts, and an export that was renamed into place and never became the latest."""
        for mark in self._staging.glob("*.pending"):
            never_became_latest = (self._staging / LATEST).exists() and mark.stem != self.read_latest_name()
            if never_became_latest and (self.folder / mark.stem).is_dir():
                self.remove_run(self.folder / mark.stem)
            mark.unlink()
        _erase(self._staging)
        # An old export that cannot be erased does no harm. A draft would become part of the next export, so it raises.
        for path in self._staging.glob("*"):
            if path.suffix == ".old":
                continue
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()

    def remove_run(self, folder: Path) -> None:
        """It is moved aside first, so that no kill leaves half an export under its name."""
        self._staging.mkdir(exist_ok=True)
        aside = self._staging / f"{folder.name}.old"
        replace(folder, aside)
        _erase(aside)

    def read_latest_name(self) -> str | None:
        path = self.folder / LATEST
        if not path.exists():
            return None
        name = read_record(path).get("run")
        if is_run_name(name):
            return str(name)
        if not self.list_run_folders() and not self.is_marked_published:
            raise InputError(f"{path} is damaged, or not ours. Delete it, or publish to another directory.")
        return None

    def find_latest(self) -> Export | None:
        """The last good export, unless there has been none or it is lost."""
        name = self.read_latest_name()
        export = open_export(self.folder / name) if name else None
        return export if export and export.is_good and export.is_readable else None

    def explain_lost_latest(self) -> str | None:
        """Where there is no latest export: what is lost, or None if the folder has never had a good one."""
        path = self.folder / LATEST
        if name := self.read_latest_name():
            if not (self.folder / name).is_dir():
                return f"{self.folder / name}, which {LATEST} names, is gone"
            return f"{self.folder / name / MANIFEST} is gone or damaged, or is not that of a good export"
        if path.exists():
            return f"{path} is damaged"
        return f"{path} is gone, though the folder has had a good export" if self._has_published() else None

    def _has_published(self) -> bool:
        if not self.folder.is_dir():
            return False
        names = {folder.name for folder in self.list_run_folders()} - self.list_pending_names()
        return (
            self.is_marked_published
            or any(map(is_good_name, names))
            or any(run.manifest.get("previous") for run in self.list_runs())
            or bool(self.list_promotions())
        )

    @property
    def is_marked_published(self) -> bool:
        return self._published_mark.exists()

    def mark_published(self) -> None:
        """Leave a sign of a good export that outlasts the export, so that its loss is not taken for a first night."""
        self._published_mark.touch()

    def list_pending_names(self) -> set[str]:
        """The exports that were about to become the latest when their run was killed."""
        return {mark.stem for mark in self._staging.glob("*.pending")}

    def list_run_folders(self) -> list[Path]:
        """All that have the name of a run, the oldest first."""
        return _list_numbered_folders(self.folder)

    def list_runs(self) -> list[Export]:
        """Every run that is kept, the oldest first, but for one that a kill left before it became the latest."""
        if not self.folder.is_dir():
            return []
        unfinished_names = self.list_pending_names() - {self.read_latest_name()}
        runs = [open_export(folder) for folder in self.list_run_folders() if folder.name not in unfinished_names]
        return [run for run in runs if run]

    def list_promotion_folders(self) -> list[Path]:
        return _list_numbered_folders(self.production)

    def list_promotions(self) -> list[Export]:
        """The promoted exports' Production files, in the order of their promotion."""
        promotions = filter(None, (open_export(folder, PROMOTION) for folder in self.production.glob("*")))
        return sorted(promotions, key=lambda promotion: int(promotion.manifest.get("number", 0)))

    def find_last_promotion(self) -> Export | None:
        """The Production files that EIS is taken to hold."""
        promotions = self.list_promotions()
        return promotions[-1] if promotions else None

    def find_unrecorded_promotion(self) -> Path | None:
        """A folder of Production files that has lost its record, and is of a later export than the last promoted."""
        last_promotion = self.find_last_promotion()
        for folder in reversed(self.list_promotion_folders()):
            if last_promotion and folder == last_promotion.folder:
                return None
            if not open_export(folder, PROMOTION):
                return folder
        return None

    def name_next_run(self, now: datetime) -> str:
        """The time and a serial number, which orders the runs even where the clock does not. None is used twice."""
        names = [*(folder.name for folder in self.list_run_folders()), *self.register.read().runs]
        last_number = max(map(read_run_number, names), default=0)
        return f"{now:%Y%m%dT%H%M%SZ}-{last_number + 1:04}"

    def make_draft_folder(self, name: str) -> Path:
        draft = self._staging / name
        draft.mkdir(parents=True, exist_ok=True)
        return draft

    def keep_run(self, draft: Path, manifest: Mapping[str, Any]) -> None:
        """Put the draft of a blocked or failed run in place."""
        seal_draft(draft, MANIFEST, manifest)
        with self.register.entering_run(draft.name, sha256(draft / MANIFEST)):
            self._move_into_place(draft)

    def keep_export(self, draft: Path, manifest: Mapping[str, Any]) -> None:
        """Put a draft in place as the latest export. A mark lets the next run undo this, if it is cut short."""
        seal_draft(draft, MANIFEST, manifest)
        manifest_hash = sha256(draft / MANIFEST)
        with self.register.entering_run(draft.name, manifest_hash):
            new_latest = self._stage_latest(draft.name, manifest, manifest_hash)
            pending_mark = self._staging / f"{draft.name}.pending"
            pending_mark.touch()
            flush_folders(self._staging)

            self._move_into_place(draft)
            replace(new_latest, self.folder / LATEST)
        pending_mark.unlink()
        self.mark_published()

    def _stage_latest(self, name: str, manifest: Mapping[str, Any], manifest_hash: str) -> Path:
        path = self._staging / LATEST
        write_record(path, describe_latest(name, manifest) | {"manifest_sha256": manifest_hash})
        flush(path)
        return path

    def _move_into_place(self, draft: Path) -> None:
        replace(draft, self.folder / draft.name)
        flush_folders(self.folder)

    def keep_promotion(self, draft: Path, record: Mapping[str, Any]) -> None:
        """Put Production files in place, with their record, in one rename."""
        seal_draft(draft, PROMOTION, record)
        self.production.mkdir(exist_ok=True)
        folder = self.production / draft.name
        with self.register.entering_promotion(draft.name, sha256(draft / PROMOTION)):
            if folder.exists():
                # It is promoted anew. Each file stays or is replaced by an equal one, and the record goes last.
                for name in sorted(list_files(draft), key=lambda name: name == PROMOTION):
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                    replace(draft / name, folder / name)
            else:
                replace(draft, folder)
            flush_folders(folder, self.production)

    def replace_reports(self, export: Export, draft: Path) -> None:
        """Replace some of an export's reports with those in a draft, and then its manifest.

        Nothing is replaced once a later run or a promotion holds the manifest's hash, or if that has been changed.
        """
        is_newest = self.list_run_folders()[-1].name == export.name
        if not is_newest or (self.production / export.name).exists() or not self.register.agrees_with(export):
            return
        digests = digest_files(draft)
        write_record(draft / MANIFEST, {**export.manifest, "files": export.manifest["files"] | digests})
        flush(draft)
        manifest_hash = sha256(draft / MANIFEST)
        moves = {draft / name: export.folder / name for name in (*digests, MANIFEST)}
        if export.name == self.read_latest_name():
            moves[self._stage_latest(export.name, export.manifest, manifest_hash)] = self.folder / LATEST
        with self.register.entering_run(export.name, manifest_hash):
            for staged, target in moves.items():
                replace(staged, target)

    def _open_records(self) -> list[Export]:
        """Every run and promotion that can be read."""
        records = []
        for folders, name in ((self.list_run_folders(), MANIFEST), (self.list_promotion_folders(), PROMOTION)):
            for folder in folders:
                with suppress(InputError, OSError):  # of a later release, or of another user
                    records.append(open_export(folder, name))
        return [record for record in records if record]


def describe_latest(name: str, manifest: Mapping[str, Any]) -> dict[str, Any]:
    """What latest.json says of an export, but for the hash of its manifest."""
    outputs = [f"{name}/{output['path']}" for output in manifest["outputs"] if not is_url(output["path"])]
    return {**start_record(name), "created": manifest["created"], "outputs": outputs}


def _list_numbered_folders(parent: Path) -> list[Path]:
    folders = [path for path in parent.glob("*") if is_run_name(path.name)]
    return sorted(folders, key=lambda folder: (read_run_number(folder.name), folder))


def _erase(folder: Path) -> None:
    """Remove what can be removed. Windows deletes no read-only file, so what is left is made writable first."""
    shutil.rmtree(folder, ignore_errors=True)
    if not folder.exists() or folder.is_symlink():
        return
    for parent, folder_names, file_names in os.walk(folder):
        for name in (*folder_names, *file_names):
            path = Path(parent, name)
            with suppress(OSError):
                if not path.is_symlink():
                    path.chmod(path.stat().st_mode | stat.S_IWUSR)
    shutil.rmtree(folder, ignore_errors=True)
