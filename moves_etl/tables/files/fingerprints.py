"""Fingerprints of files: text that changes whenever their content may have."""

import hashlib
import os
import time
from collections.abc import Iterable
from pathlib import Path

READ_WHOLE_BYTES = 4 << 20
_CLOCK_TICK_SECONDS = 2.0  # of the coarsest clock that a file system keeps
_END_BYTES = 1 << 16


def fingerprint(paths: Iterable[Path]) -> str:
    """One fingerprint of these files, and of all the files below these folders.

    A small file counts by its content. A large one counts by its size, its times, and its first and last bytes.
    """
    digest = hashlib.sha256()
    for path in paths:
        for name, file in _name_files(path).items():
            digest.update(f"{name}\0{_fingerprint_file(file)}\0".encode(errors="backslashreplace"))
    return digest.hexdigest()


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _name_files(path: Path) -> dict[str, Path]:
    """A file by its name, or the files of a folder by their paths inside it."""
    if not path.is_dir():
        return {path.name: path}
    return {file.relative_to(path).as_posix(): file for file in sorted(_find_files_below(path))}


def _find_files_below(folder: Path) -> Iterable[Path]:
    """Without hidden files, Python's caches and Excel's lock files."""
    for parent, subfolders, names in os.walk(folder, followlinks=True):
        subfolders[:] = [name for name in subfolders if not name.startswith(".") and name != "__pycache__"]
        yield from (Path(parent, name) for name in names if not name.startswith((".", "~$")))


def _fingerprint_file(path: Path) -> str:
    if not path.is_file():
        return "absent"
    status = path.stat()
    if status.st_size <= READ_WHOLE_BYTES:
        return sha256(path)
    # A second write within one tick of the clock would leave the time as it is, so let the tick pass.
    age = time.time() - status.st_mtime
    if 0 <= age < _CLOCK_TICK_SECONDS:
        time.sleep(_CLOCK_TICK_SECONDS - age)
        status = path.stat()
    with path.open("rb") as file:
        first_bytes = file.read(_END_BYTES)
        file.seek(-_END_BYTES, os.SEEK_END)
        digest = hashlib.sha256(first_bytes + file.read()).hexdigest()
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {digest}"
