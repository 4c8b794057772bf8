"""Fingerprints of files: text that changes whenever their content may have."""

import hashlib
import os
import time
from collections.abc import Iterable
from pathlib import Path

READ_WHOLE_BYTES = 4 << 20
_TICK = 2.0  # the coarsest clock that a file system keeps, in seconds
_ENDS = 1 << 16


def fingerprint(paths: Iterable[Path]) -> str:
    """One fingerprint of these files, and of all the files below these folders.

    A small file counts by its content. A large one counts by its size, its times, and its first and last bytes.
    """
    digest = hashlib.sha256()
    for path in paths:
        files = sorted(_files_below(path)) if path.is_dir() else [path]
        for file in files:
            name = file.name if file is path else file.relative_to(path).as_posix()
            digest.update(f"{name}\0{_of_file(file)}\0".encode(errors="backslashreplace"))
    return digest.hexdigest()


def _files_below(folder: Path) -> Iterable[Path]:
    for parent, inner, names in os.walk(folder, followlinks=True):
        inner[:] = [name for name in inner if not name.startswith(".") and name != "__pycache__"]
        yield from (Path(parent, name) for name in names if not name.startswith((".", "~$")))


def _of_file(path: Path) -> str:
    if not path.is_file():
        return "absent"
    status = path.stat()
    if status.st_size <= READ_WHOLE_BYTES:
        return sha256(path)
    # A second write within one tick of the clock would leave the time as it is, so let the tick pass.
    if 0 <= (age := time.time() - status.st_mtime) < _TICK:
        time.sleep(_TICK - age)
        status = path.stat()
    with path.open("rb") as file:
        ends = file.read(_ENDS)
        file.seek(-_ENDS, os.SEEK_END)
        ends += file.read()
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {hashlib.sha256(ends).hexdigest()}"


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
