"""Working folders that a later run clears away if this one is killed, and renames that outlast a virus scanner."""

from __future__ import annotations

import errno
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import sleep

from moves_etl.errors import WINDOWS_IN_USE

_LOCK, _CONTENT = "lock", "new"
_WAITS = (0.1, 0.4, 1.5, 3)
_DENIED = 5


@contextmanager
def working_folder(parent: Path, prefix: str, *, private: bool = False) -> Iterator[Path]:
    """An empty folder, held by a lock that ends with the process.

    Unless it is `private`, it inherits its parent's permissions. On Windows a file keeps those of the folder where it
    was made, so one that is made in `mkdtemp` would stay closed to everyone else after it is renamed.
    """
    from filelock import FileLock

    for left in parent.glob(f"{prefix}*"):
        with suppress(OSError):  # it is in use, or another user's
            if not left.is_symlink() and {path.name for path in left.iterdir()} - {_LOCK} == {_CONTENT}:
                with FileLock(left / _LOCK, timeout=0):
                    shutil.rmtree(left / _CONTENT)
                shutil.rmtree(left)
    folder = parent / f"{prefix}{os.urandom(6).hex()}"
    folder.mkdir(0o700 if private else 0o777)
    try:
        with FileLock(folder / _LOCK):
            (folder / _CONTENT).mkdir()
            yield folder / _CONTENT
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def temporary_folder() -> Iterator[Path]:
    with working_folder(Path(tempfile.gettempdir()), "moves-etl-run-", private=True) as folder:
        yield folder


@contextmanager
def as_temporary_files() -> Iterator[None]:
    """Have all temporary files, of libraries and worker processes too, made in one such folder."""
    before, variable = tempfile.tempdir, os.environ.get("TMPDIR")
    with temporary_folder() as folder:
        tempfile.tempdir = os.environ["TMPDIR"] = str(folder)
        try:
            yield
        finally:
            tempfile.tempdir = before
            os.environ.update({"TMPDIR": variable}) if variable else os.environ.pop("TMPDIR")


def replace(path: Path, target: Path) -> None:
    """Windows renames nothing that a virus scanner, or a program that watches the target, has open for a moment."""
    for wait in (*_WAITS, None):
        try:
            path.replace(target)
            return
        except PermissionError as error:
            if wait is not None:
                sleep(wait)
            elif getattr(error, "winerror", None) == _DENIED and _is_open_elsewhere(target):
                raise OSError(errno.EBUSY, "The file is open in another program", str(target)) from error
            else:
                raise


def _is_open_elsewhere(path: Path) -> bool:
    """Replacing an open file is "denied", as replacing a protected one is. Moving it gives the true reason."""
    try:
        path.rename(path)
    except OSError as error:
        return getattr(error, "winerror", None) in WINDOWS_IN_USE
    return False
