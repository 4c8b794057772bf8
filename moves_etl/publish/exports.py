"""The folder of exports. An export is built aside and renamed into place, and latest.json moves last."""

from __future__ import annotations

import json
import os
import re
import shutil
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import attrs

from moves_etl.errors import BusyError, InputError
from moves_etl.pipeline.job import MANIFEST, Job
from moves_etl.tables.files.fingerprints import sha256
from moves_etl.tables.files.folders import replace
from moves_etl.tables.files.staging import flush
from moves_etl.tables.source import is_url

FORMAT = 1
LATEST, PRODUCTION, PROMOTION = "latest.json", "production", "promotion.json"
_NAME = re.compile(r"\d{8}T\d{6}Z-(\d{4,})(-blocked|-failed)?")
_LEDGER_LINE: dict[str, Any] = {"pollutant": str, "period": str, "unit": str, "written": int | float}
_LITTER = {"thumbs.db", "desktop.ini", ".ds_store"}


@attrs.frozen(slots=False)
class Export:
    """A run's folder and its manifest, or the folder of its Production files and the record of that promotion."""

    folder: Path
    manifest: Mapping[str, Any]

    @cached_property
    def is_whole(self) -> bool:
        return not self.altered(self.manifest["files"])

    @property
    def is_good(self) -> bool:
        return self.manifest.get("status") == "passed"

    @property
    def is_readable(self) -> bool:
        """Whether its manifest has what the next run takes from it."""
        try:
            ledger = self.manifest["ledger"]
            is_typed = all(isinstance(line[key], kind) for line in ledger for key, kind in _LEDGER_LINE.items())
        except (KeyError, TypeError):
            return False
        return is_typed and "previous" in self.manifest

    def altered(self, names: Iterable[str]) -> list[str]:
        """Those of its files that are gone, or are not as they were written."""
        paths = {name: self.folder / name for name in names}
        return [n for n, path in paths.items() if not path.is_file() or sha256(path) != self.manifest["files"].get(n)]

    def strangers(self) -> list[str]:
        """The files that someone else has put here."""
        ours = {*self.manifest["files"], MANIFEST}
        return [name for name in files_in(self.folder) if name not in ours and name.lower() not in _LITTER]


def export_at(folder: Path, record: str = MANIFEST, *, renamed: bool = False) -> Export | None:
    """A folder that someone has `renamed` or copied is no longer ours to prune, but can be read."""
    manifest = _read(folder / record)
    ours = manifest.get("producer") == "moves-etl" and (renamed or manifest.get("run") == folder.name)
    return Export(folder, manifest) if ours and isinstance(manifest.get("files"), dict) else None


def _seal(draft: Path, record: str, facts: Mapping[str, Any]) -> dict[str, Any]:
    """Record a draft's files, and force all to disk. Gives the keys that every record begins with."""
    files = {name: sha256(draft / name) for name in files_in(draft)}
    head = {"format": FORMAT, "producer": "moves-etl", "run": draft.name}
    _write(draft / record, {**head, **facts, "files": files})
    flush(draft)
    _flush_folders(draft, *(path for path in draft.rglob("*") if path.is_dir()))
    return head


def files_in(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


@attrs.frozen
class Exports:
    folder: Path

    @classmethod
    def of(cls, job: Job) -> Exports:
        assert job.publish
        return cls(job.base / Path(job.publish.directory).expanduser())

    @property
    def cache(self) -> Path:
        return self.folder / ".moves-etl" / "cache"

    @property
    def results(self) -> Path:
        return self.folder / ".moves-etl" / "results"

    @property
    def _staging(self) -> Path:
        return self.folder / ".moves-etl" / "staging"

    @property
    def _published(self) -> Path:
        return self.folder / ".moves-etl" / "published"

    def key(self) -> bytes:
        """Random bytes that only this user can read, and that no export holds."""
        path = self.folder / ".moves-etl" / "key"
        if not path.exists() or not path.stat().st_size:
            path.touch(mode=0o600)
            path.write_bytes(os.urandom(32))
        return path.read_bytes()

    def holding(self, path: Path) -> str | None:
        """The name of the run's folder that a path lies in."""
        path, top = path.resolve(), self.folder.resolve()
        name = path.relative_to(top).parts[0] if top in path.parents else ""
        return name if _NAME.fullmatch(name) or name == PRODUCTION else None

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the operating system's lock, which ends with the process, and clear what a killed run left."""
        from filelock import FileLock, Timeout

        self.cache.mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(self.folder / ".moves-etl" / "lock", timeout=0).acquire()
        except Timeout:
            raise BusyError(f"{self.folder}: another run is at work here. Try again when it has ended.") from None
        with lock:
            self.clear()
            try:
                yield
            finally:
                with suppress(OSError):
                    self.clear()

    def clear(self) -> None:
        """Remove all drafts, and an export that was renamed into place and never became the latest."""
        for pending in self._staging.glob("*.pending"):
            waiting = (self._staging / LATEST).exists() and pending.stem != self._latest_name()
            if waiting and (self.folder / pending.stem).is_dir():
                self._remove(self.folder / pending.stem)
            pending.unlink()
        _erase(self._staging)
        # An old export that will not go is no reason to make no new one. A draft would become part of it.
        for left in self._staging.glob("*"):
            if left.suffix != ".old":
                shutil.rmtree(left) if left.is_dir() else left.unlink()

    def _remove(self, folder: Path) -> None:
        """Moved aside first, so that no kill leaves half an export under its name."""
        self._staging.mkdir(exist_ok=True)
        replace(folder, aside := self._staging / f"{folder.name}.old")
        _erase(aside)

    def _latest_name(self) -> str | None:
        path = self.folder / LATEST
        if not path.exists():
            return None
        name = _read(path).get("run")
        if isinstance(name, str) and _NAME.fullmatch(name):
            return name
        if not self._numbered() and not self._published.exists():
            raise InputError(f"{path} is damaged, or not ours. Delete it, or publish to another directory.")
        return None

    def latest(self) -> Export | None:
        """The last good export, unless there has been none or it is lost."""
        name = self._latest_name()
        export = export_at(self.folder / name) if name else None
        return export if export and export.is_good and export.is_readable else None

    def lost_latest(self) -> str | None:
        """Where there is no latest export: what is lost, or None if the folder has never had a good one."""
        path = self.folder / LATEST
        if name := self._latest_name():
            if not (self.folder / name).is_dir():
                return f"{self.folder / name}, which {LATEST} names, is gone"
            return f"{self.folder / name / MANIFEST} is gone or damaged, or is not that of a good export"
        if path.exists():
            return f"{path} is damaged"
        return f"{path} is gone, though the folder has had a good export" if self._has_published() else None

    def _has_published(self) -> bool:
        if not self.folder.is_dir():
            return False
        unfinished = {path.stem for path in self._staging.glob("*.pending")}
        names = {folder.name for _, folder in self._numbered()} - unfinished
        return (
            self._published.exists()
            or any(not name.endswith(("-blocked", "-failed")) for name in names)
            or any(run.manifest.get("previous") for run in self.runs())
            or bool(self.promotions())
        )

    def mark_published(self) -> None:
        """Leave a sign of a good export that outlasts the export, so that its loss is not taken for a first night."""
        self._published.touch()

    def runs(self) -> list[Export]:
        """Every run that is kept, the oldest first, but for one that a kill left before it became the latest."""
        if not self.folder.is_dir():
            return []
        unfinished = {path.stem for path in self._staging.glob("*.pending")} - {self._latest_name()}
        return [run for _, folder in self._numbered() if folder.name not in unfinished and (run := export_at(folder))]

    def promotions(self) -> list[Export]:
        """The promoted exports' Production files. The last are those that EIS is taken to hold."""
        found = (export_at(folder, PROMOTION) for folder in (self.folder / PRODUCTION).glob("*"))
        return sorted(filter(None, found), key=lambda promotion: int(promotion.manifest.get("number", 0)))

    def unrecorded_promotion(self) -> Path | None:
        """A folder of Production files that has lost its record, and is of a later export than the last promoted."""
        folders = [folder for _, folder in self._numbered(PRODUCTION)]
        for promotion in self.promotions()[-1:]:
            folders = folders[folders.index(promotion.folder) :] if promotion.folder in folders else folders
        return next((folder for folder in reversed(folders) if not export_at(folder, PROMOTION)), None)

    def keep_promotion(self, draft: Path, record: Mapping[str, Any]) -> Path:
        """Put Production files in place, with their record, in one rename."""
        _seal(draft, PROMOTION, record)
        (self.folder / PRODUCTION).mkdir(exist_ok=True)
        if (folder := self.folder / PRODUCTION / draft.name).exists():
            # It is promoted anew. Each file that is there stays, or is replaced by one with the same content.
            for name in sorted(files_in(draft), key=lambda name: name == PROMOTION):
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                replace(draft / name, folder / name)
        else:
            replace(draft, folder)
        _flush_folders(folder, folder.parent, self.folder)
        return folder

    def _numbered(self, inside: str = "") -> list[tuple[int, Path]]:
        names = ((_NAME.fullmatch(path.name), path) for path in (self.folder / inside).glob("*"))
        return sorted((int(name[1]), path) for name, path in names if name)

    def next_name(self, now: datetime) -> str:
        """The time and a serial number, which orders the runs even where the clock does not."""
        return f"{now:%Y%m%dT%H%M%SZ}-{max((number for number, _ in self._numbered()), default=0) + 1:04}"

    def draft(self, name: str) -> Path:
        (self._staging / name).mkdir(parents=True, exist_ok=True)
        return self._staging / name

    def keep(self, draft: Path, manifest: Mapping[str, Any], *, as_latest: bool) -> None:
        """Put a draft in place with its manifest."""
        head = _seal(draft, MANIFEST, manifest)
        if as_latest:
            outputs = [f"{draft.name}/{output['path']}" for output in manifest["outputs"] if not is_url(output["path"])]
            _write(self._staging / LATEST, {**head, "created": manifest["created"], "outputs": outputs})
            (self._staging / f"{draft.name}.pending").touch()
            flush(self._staging / LATEST)
            _flush_folders(self._staging)
        replace(draft, self.folder / draft.name)
        _flush_folders(self.folder)
        if as_latest:
            replace(self._staging / LATEST, self.folder / LATEST)
            (self._staging / f"{draft.name}.pending").unlink()
            self.mark_published()
            _flush_folders(self.folder)

    def amend(self, export: Export, draft: Path) -> None:
        """Replace some of an export's reports with those in a draft, and then its manifest."""
        files = {name: sha256(draft / name) for name in files_in(draft)}
        _write(draft / MANIFEST, {**export.manifest, "files": export.manifest["files"] | files})
        flush(draft)
        for name in (*files, MANIFEST):
            replace(draft / name, export.folder / name)

    def retain(self, count: int, inputs: Iterable[Path] | None) -> Iterator[str]:
        """Keep the newest good exports, as many other runs, and all promoted ones. Says what else has to stay."""
        latest, kept = self._latest_name(), {True: 0, False: 0}
        needed = {self.holding(path) for path in inputs or ()}
        for _, folder in reversed(self._numbered()):
            try:
                export = export_at(folder)
            except (InputError, OSError):  # of a later release, or of another user
                continue
            if export is None:
                continue
            good = export.is_good
            if (self.folder / PRODUCTION / folder.name).exists():
                continue
            kept[good] += 1
            if kept[good] <= count or folder.name == latest or (good and inputs is None):
                continue
            if folder.name in needed:
                yield f"{folder} is kept, since this job reads a file in it."
                continue
            if strangers := export.strangers():
                yield f"{folder} is kept, since it holds {strangers[0]}, which no run put there."
                continue
            try:
                self._remove(folder)
            except OSError as error:
                yield f"{folder} could not be removed ({error.strerror}). The next run tries again."


def _erase(folder: Path) -> None:
    """Remove what can be removed. Windows deletes no read-only file."""
    shutil.rmtree(folder, ignore_errors=True)
    if folder.exists() and not folder.is_symlink():
        for parent, inner, names in os.walk(folder):
            for path in (Path(parent, name) for name in (*inner, *names)):
                with suppress(OSError):
                    if not path.is_symlink():
                        path.chmod(path.stat().st_mode | stat.S_IWUSR)
        shutil.rmtree(folder, ignore_errors=True)


def _read(path: Path) -> Mapping[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError, RecursionError):
        return {}
    if not isinstance(content, dict):
        return {}
    if content.get("producer") == "moves-etl" and content.get("format") != FORMAT:
        raise InputError(f"{path} has format {content.get('format')}, and this release reads {FORMAT}. Upgrade it.")
    return content


def _write(path: Path, content: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=1, default=str) + "\n", encoding="utf-8", newline="\n")


def _flush_folders(*folders: Path) -> None:
    for folder in folders:
        with suppress(OSError):  # Windows cannot open a folder, and journals its renames
            handle = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(handle)
            finally:
                os.close(handle)
