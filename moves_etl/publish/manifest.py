"""One run's folder with its manifest, which lists the digest of each of its files."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import attrs

from moves_etl.errors import InputError
from moves_etl.pipeline.job import MANIFEST
from moves_etl.tables.files.fingerprints import sha256
from moves_etl.tables.files.staging import flush

FORMAT = 1
TOTAL_KEY = ("pollutant", "period", "year", "unit")
PRODUCER = "moves-etl"
_RUN_NAME = re.compile(r"\d{8}T\d{6}Z-(?P<number>\d{4,18})(-blocked|-failed)?")
_LEDGER_TYPES: dict[str, Any] = {"pollutant": str, "period": str, "unit": str, "written": int | float}
_FILE_BROWSER_FILES = {"thumbs.db", "desktop.ini", ".ds_store"}
_ROUNDING = 1e-9


@attrs.frozen(slots=False)
class Export:
    """A run's folder and its manifest, or the folder of its Production files and the record of that promotion."""

    folder: Path
    manifest: Mapping[str, Any]
    record_name: str = MANIFEST

    @property
    def record_path(self) -> Path:
        return self.folder / self.record_name

    @property
    def is_promotion(self) -> bool:
        return self.record_name != MANIFEST

    @property
    def name(self) -> str:
        return self.folder.name

    @cached_property
    def is_whole(self) -> bool:
        return all(map(self.is_intact, self.manifest["files"]))

    @property
    def is_good(self) -> bool:
        return self.manifest.get("status") == "passed"

    @property
    def is_readable(self) -> bool:
        """Whether its manifest has what the next run takes from it."""
        try:
            ledger_is_sound = all(has_types(line, _LEDGER_TYPES) for line in self.manifest["ledger"])
        except (KeyError, TypeError):
            return False
        return ledger_is_sound and "previous" in self.manifest

    @property
    def was_registered(self) -> bool:
        """Whether the release that wrote it kept a register."""
        return not self.manifest.keys().isdisjoint({"previous_sha256", "manifest_sha256"})

    @property
    def compared_promotion(self) -> str | None:
        """The name of the export that had been promoted last when this run was checked."""
        return self.manifest.get("against")

    def was_compared_with(self, promotion: Export) -> bool:
        """Whether it is the promoted export itself, or its own run has checked it against that one."""
        return promotion.name in (self.name, self.compared_promotion)

    def is_intact(self, name: str) -> bool:
        """Whether one of its files is still as it was written."""
        path = self.folder / name
        return path.is_file() and sha256(path) == self.manifest["files"].get(name)

    def list_foreign_files(self) -> list[str]:
        """The files that someone else has put here."""
        our_files = {*self.manifest["files"], self.record_name}
        return [
            name
            for name in list_files(self.folder)
            if name not in our_files and name.lower() not in _FILE_BROWSER_FILES
        ]


def is_run_name(name: object) -> bool:
    return isinstance(name, str) and bool(_RUN_NAME.fullmatch(name))


def is_good_name(run_name: str) -> bool:
    """Whether it is the name of a run that made an export."""
    return not run_name.endswith(("-blocked", "-failed"))


def read_run_number(run_name: str) -> int:
    match = _RUN_NAME.fullmatch(run_name)
    assert match
    return int(match["number"])


def open_export(folder: Path, manifest_name: str = MANIFEST, *, may_be_renamed: bool = False) -> Export | None:
    """None unless the folder is one of ours. One that someone has renamed or copied is not ours to prune."""
    manifest = read_record(folder / manifest_name)
    if manifest.get("producer") != PRODUCER or not isinstance(manifest.get("files"), dict):
        return None
    if manifest.get("run") != folder.name and not may_be_renamed:
        return None
    return Export(folder, manifest, manifest_name)


def has_types(record: Mapping[str, Any], types: Mapping[str, Any]) -> bool:
    return all(isinstance(record[name], kind) for name, kind in types.items())


@contextmanager
def reporting_damage(export: Export) -> Iterator[None]:
    """Turn the errors that a damaged manifest causes into one that says so."""
    try:
        yield
    except (KeyError, TypeError, AttributeError, ValueError, OverflowError):
        raise InputError(f"{export.folder}: its manifest is damaged. Restore it, or move the folder away.") from None


def list_changes(ledger: Sequence[Mapping[str, Any]], previous: Export | None) -> list[dict[str, Any]] | None:
    """Each total that is not what it was in the previous export, as a manifest lists them."""
    if previous is None:
        return None
    old_totals, new_totals = _index_totals(previous.manifest["ledger"]), _index_totals(ledger)
    changes = []
    for key in new_totals | old_totals:
        old, new = old_totals.get(key, 0.0), new_totals.get(key, 0.0)
        if abs(new - old) > _ROUNDING * abs(old):
            percent = 100 * (new - old) / abs(old) if old else None
            changes.append(dict(zip(TOTAL_KEY, key, strict=True)) | {"old": old, "new": new, "percent": percent})
    return changes


def _index_totals(ledger: Iterable[Mapping[str, Any]]) -> dict[tuple[Any, ...], float]:
    return {(line["pollutant"], line["period"], line.get("year"), line["unit"]): line["written"] for line in ledger}


def list_files(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def digest_files(folder: Path) -> dict[str, str]:
    return {name: sha256(folder / name) for name in list_files(folder)}


def start_record(run_name: str) -> dict[str, Any]:
    """The keys that a manifest, a promotion's record and latest.json all begin with."""
    return {"format": FORMAT, "producer": PRODUCER, "run": run_name}


def seal_draft(draft: Path, manifest_name: str, facts: Mapping[str, Any]) -> None:
    """Write a draft's manifest, and force all its files to disk."""
    write_record(draft / manifest_name, {**start_record(draft.name), **facts, "files": digest_files(draft)})
    flush(draft)
    flush_folders(draft, *(path for path in draft.rglob("*") if path.is_dir()))


def read_record(path: Path) -> Mapping[str, Any]:
    """A JSON object. It is empty if the file is gone or damaged."""
    try:
        record = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError, RecursionError):
        return {}
    if not isinstance(record, dict):
        return {}
    if record.get("producer") == PRODUCER and record.get("format") != FORMAT:
        raise InputError(f"{path} has format {record.get('format')}, and this release reads {FORMAT}. Upgrade it.")
    return record


def write_record(path: Path, record: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(record, indent=1, default=str) + "\n", encoding="utf-8", newline="\n")


def flush_folders(*folders: Path) -> None:
    """Force the names in these folders to disk, so that a rename outlasts a loss of power."""
    for folder in folders:
        with suppress(OSError):  # Windows cannot open a folder, and journals its renames
            handle = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(handle)
            finally:
                os.close(handle)
