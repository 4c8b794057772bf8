"""The folder of exports. An export is built aside and renamed into place, and latest.json moves last."""

from __future__ import annotations

import json
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import attrs

from moves_etl.errors import InputError, TemporaryError
from moves_etl.files.fingerprints import sha256
from moves_etl.files.staging import flush

FORMAT = 1
LATEST, MANIFEST = "latest.json", "manifest.json"
_NAME = re.compile(r"\d{8}T\d{6}Z-(\d{4,})(-blocked|-failed)?")
_LITTER = {"thumbs.db", "desktop.ini", ".ds_store"}


@attrs.frozen
class Export:
    """A run's folder and its manifest."""

    folder: Path
    manifest: Mapping[str, Any]

    def is_whole(self) -> bool:
        files = self.manifest["files"]
        return all((self.folder / name).is_file() and sha256(self.folder / name) == files[name] for name in files)

    def strangers(self) -> list[str]:
        """The files that someone else has put here."""
        ours = {*self.manifest["files"], MANIFEST}
        return [name for name in files_in(self.folder) if name not in ours and name.lower() not in _LITTER]


def files_in(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


@attrs.frozen
class Exports:
    folder: Path

    @property
    def cache(self) -> Path:
        return self.folder / ".moves-etl" / "cache"

    @property
    def _staging(self) -> Path:
        return self.folder / ".moves-etl" / "staging"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the operating system's lock, which ends with the process, and clear what a killed run left."""
        from filelock import FileLock, Timeout

        self.cache.mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(self.folder / ".moves-etl" / "lock", timeout=0).acquire()
        except Timeout:
            raise TemporaryError(f"{self.folder}: another run is at work here. Try again when it has ended.") from None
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
            if (self.folder / pending.stem).is_dir() and pending.stem != self._latest_name():
                self._remove(self.folder / pending.stem)
            pending.unlink()
        if self._staging.exists():
            shutil.rmtree(self._staging)

    def _remove(self, folder: Path) -> None:
        """Moved aside first, so that no kill leaves half an export under its name."""
        self._staging.mkdir(exist_ok=True)
        shutil.rmtree(folder.rename(self._staging / f"{folder.name}.old"), ignore_errors=True)

    def _latest_name(self) -> str | None:
        path = self.folder / LATEST
        if not path.exists():
            return None
        name = _read(path).get("run")
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            raise InputError(f"{path} is damaged, or not ours. Delete it, or publish to another directory.")
        return name

    def latest(self) -> Export | None:
        name = self._latest_name()
        return self._export(self.folder / name) if name else None

    def _export(self, folder: Path) -> Export | None:
        manifest = _read(folder / MANIFEST)
        ours = manifest.get("producer") == "moves-etl" and manifest.get("run") == folder.name
        return Export(folder, manifest) if ours and isinstance(manifest.get("files"), dict) else None

    def _numbered(self) -> list[tuple[int, Path]]:
        names = ((_NAME.fullmatch(path.name), path) for path in self.folder.iterdir())
        return sorted((int(name[1]), path) for name, path in names if name)

    def next_name(self, now: datetime) -> str:
        """The time and a serial number, which orders the runs even where the clock does not."""
        return f"{now:%Y%m%dT%H%M%SZ}-{max((number for number, _ in self._numbered()), default=0) + 1:04}"

    def draft(self, name: str) -> Path:
        (self._staging / name).mkdir(parents=True, exist_ok=True)
        return self._staging / name

    def keep(self, draft: Path, manifest: Mapping[str, Any], *, as_latest: bool) -> None:
        """Put a draft in place with its manifest."""
        files = {name: sha256(draft / name) for name in files_in(draft)}
        head = {"format": FORMAT, "producer": "moves-etl", "run": draft.name}
        _write(draft / MANIFEST, {**head, **manifest, "files": files})
        flush(draft)
        _flush_folders(draft, *(path for path in draft.rglob("*") if path.is_dir()))
        if as_latest:
            outputs = [f"{draft.name}/{output['path']}" for output in manifest["outputs"] if output["path"] in files]
            _write(self._staging / LATEST, {**head, "created": manifest["created"], "outputs": outputs})
            (self._staging / f"{draft.name}.pending").touch()
            flush(self._staging / LATEST)
            _flush_folders(self._staging)
        draft.rename(self.folder / draft.name)
        _flush_folders(self.folder)
        if as_latest:
            (self._staging / LATEST).replace(self.folder / LATEST)
            (self._staging / f"{draft.name}.pending").unlink()
            _flush_folders(self.folder)

    def retain(self, count: int) -> Iterator[str]:
        """Keep the newest good exports, and as many of the other runs. Says what was due to go and stays."""
        latest, kept = self._latest_name(), {True: 0, False: 0}
        for _, folder in reversed(self._numbered()):
            try:
                export = self._export(folder)
            except InputError:  # of a later release
                continue
            if export is None:
                continue
            good = export.manifest.get("status") == "passed"
            kept[good] += 1
            if kept[good] <= count or folder.name == latest:
                continue
            if strangers := export.strangers():
                yield f"{folder} is kept, since it holds {strangers[0]}, which no run put there."
                continue
            try:
                self._remove(folder)
            except OSError as error:
                yield f"{folder} could not be removed ({error.strerror}). The next run tries again."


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
