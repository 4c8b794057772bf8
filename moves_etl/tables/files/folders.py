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

_LOCK = "lock"
_CONTENT = "new"
_RETRY_SECONDS = (0.1, 0.4, 1.5, 3)
_WINDOWS_ACCESS_DENIED = 5


@contextmanager
def working_folder(parent: Path, prefix: str, *, private: bool = False) -> Iterator[Path]:
    """An empty folder, held by a lock that ends with the process.

    Unless it is `private`, it inherits its parent's permissions. On Windows a file keeps those of the folder where it
    was made, so one that is made in `mkdtemp` would stay closed to everyone else after it is renamed.
    """
    from filelock import FileLock

    for older_folder in parent.glob(f"{prefix}*"):
        with suppress(OSError):  # it is in use, or another user's
            _remove_if_abandoned(older_folder)
    folder = parent / f"{prefix}{os.urandom(6).hex()}"
    folder.mkdir(0o700 if private else 0o777)
    try:
        with FileLock(folder / _LOCK):
            (folder / _CONTENT).mkdir()
            yield folder / _CONTENT
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _remove_if_abandoned(folder: Path) -> None:
    """Remove the working folder of a run that was killed. The lock of a live run raises an OSError."""
    from filelock import FileLock

    if folder.is_symlink():
        return
    names = {path.name for path in folder.iterdir()}
    if names - {_LOCK} == {_CONTENT}:  # anything else is not ours
        with FileLock(folder / _LOCK, timeout=0):
            shutil.rmtree(folder / _CONTENT)
        shutil.rmtree(folder)


@contextmanager
def temporary_folder() -> Iterator[Path]:
    """A private working folder among the system's temporary files."""
    with working_folder(Path(tempfile.gettempdir()), "moves-etl-run-", private=True) as folder:
        yield folder


@contextmanager
def gather_temporary_files() -> Iterator[None]:
    """Have all temporary files, of libraries and worker processes too, made in one `temporary_folder`."""
    usual_folder = tempfile.tempdir
    usual_variable = os.environ.get("TMPDIR")
    with temporary_folder() as folder:
        tempfile.tempdir = os.environ["TMPDIR"] = str(folder)
        try:
            yield
        finally:
            tempfile.tempdir = usual_folder
            if usual_variable:
                os.environ["TMPDIR"] = usual_variable
            else:
                del os.environ["TMPDIR"]


def replace(path: Path, target: Path) -> None:
    """Rename a file over the target, with retries. Windows refuses while a virus scanner has either one open."""
    for seconds in _RETRY_SECONDS:
        with suppress(PermissionError):
            path.replace(target)
            return
        sleep(seconds)
    try:
        path.replace(target)
    except PermissionError as error:
        if getattr(error, "winerror", None) == _WINDOWS_ACCESS_DENIED and _is_open_elsewhere(target):
            raise OSError(errno.EBUSY, "The file is open in another program", str(target)) from error
        raise


def _is_open_elsewhere(path: Path) -> bool:
    """Replacing an open file is "denied", as replacing a protected one is. Moving it gives the true reason."""
    try:
        path.rename(path)
    except OSError as error:
        return getattr(error, "winerror", None) in WINDOWS_IN_USE
    return False
