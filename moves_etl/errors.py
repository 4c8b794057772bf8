"""Errors that a person can act on, each with the exit code that it earns."""

from __future__ import annotations

import difflib
import errno
import re
from collections.abc import Iterable

from moves_etl.domain.wording import printable

INTERRUPTED, INTERRUPTION = 130, "The run was interrupted, by Ctrl-C or by its scheduler. Run it again."
# A password may hold spaces and @, so it reaches to the @ before a host and its path, else to the line's last.
_URL_PASSWORD = re.compile(
    r"((?:://|\b(?:mysql|mariadb|postgresql)(?:\+\w+)?:[/\\]{0,3})[^:/@\s]*:)"  # also with its slashes mistyped
    r"(?:\*{3}@|\S*@(?=[^\s@/]*/)|(?!\d+[/?]).*@|\S*@)"
)
_QUERY_PASSWORD = re.compile(r"((?:password|passwd|pwd)(?:=|%3D))[^&;\s]*", re.IGNORECASE)
_FULL, _WINDOWS_FULL = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}, {39, 112}
# Polars, lxml, SQLite and tempfile tell of a full disk only in words.
_SAYS_FULL = re.compile(
    r"No space left on device|not enough space on the disk|os error (27|28|112|122)\)|\bIO_(ENOSPC|EFBIG|WRITE)\b"
    r"|database or disk is full|No usable temporary directory"
)
WINDOWS_IN_USE = {32, 33}


def redact(text: str) -> str:
    """The text with the passwords of its URLs hidden."""
    if "@" not in text and "=" not in text and "%" not in text:
        return text
    return _QUERY_PASSWORD.sub(r"\1***", _URL_PASSWORD.sub(r"\1***@", text))


class MovesEtlError(Exception):
    """The base of every error that moves-etl raises on purpose."""

    exit_code = 2

    def __init__(self, message: str) -> None:
        super().__init__(printable(redact(message)))


class InputError(MovesEtlError):
    """A source, an option or a pipeline file is wrong. Running again will not help."""


class PluginError(MovesEtlError):
    """A plugin broke its contract or raised an exception."""


class UnaskedError(Exception):
    """A plugin read detail that it did not ask for. It is no AttributeError, which `getattr` would turn into None."""

    def __init__(self, column: str) -> None:
        super().__init__(column)
        self.column = column

    def __str__(self) -> str:
        return (
            f"it reads {self.column}, which it did not ask for. A transform asks with `def needs(self): return "
            f'["{self.column}"]`, and a check with `needs=["{self.column}"]`'
        )


class TemporaryError(MovesEtlError):
    """The same job may work later: a server is unreachable, a file is in use or the disk is full."""

    exit_code = 3


class ChangedError(TemporaryError):
    """A file changed while it was read."""


class FrozenError(TemporaryError):
    """A server has stopped answering. Waiting for it has used up the time for another try."""


class BusyError(TemporaryError):
    """Another run holds the folder of exports."""


def detect_full_disk(error: BaseException, place: object = None) -> TemporaryError | None:
    """The error to show if a full disk is behind this one, however a library has wrapped it."""
    cause: BaseException | None = error
    for _ in range(10):
        if cause is None or isinstance(cause, MovesEtlError):
            return cause if isinstance(cause, _FullError) else None
        is_full = getattr(cause, "errno", None) in _FULL or getattr(cause, "winerror", None) in _WINDOWS_FULL
        if is_full or _SAYS_FULL.search(str(cause)):
            where = place or getattr(cause, "filename", None)
            return _FullError(
                f"{f'{where}: the' if where else 'The'} disk is full. Free some space, both where the outputs go and "
                "in the folder for temporary files, and run again."
            )
        cause = cause.__cause__ or cause.__context__
    return None


def find_outside_cause(error: BaseException) -> MovesEtlError | None:
    """The error to show if the cause is no fault of the code that met it."""
    if isinstance(error, UnicodeEncodeError) and error.reason == "surrogates not allowed":
        text = error.object[max(error.start - 80, 0) : error.end + 40]
        return InputError(f"{text}: this name has a byte that is not UTF-8. Rename the file or folder.")
    return detect_full_disk(error)


class _FullError(TemporaryError):
    pass


def from_os_error(error: OSError, place: object = None) -> MovesEtlError:
    """What an operating-system error means for the user."""
    if full := detect_full_disk(error, place):
        return full
    where = place or error.filename
    text = f"{where}: {error.strerror or error}" if where else str(error.strerror or error)
    if error.errno == errno.EBUSY or getattr(error, "winerror", None) in WINDOWS_IN_USE:
        return TemporaryError(f"{text}. Close any program that has the file open, and run again.")
    # Windows denies access to a file that is open in some programs, too.
    more = " Close any program that has the file open." if getattr(error, "winerror", None) == 5 else ""
    return InputError(f"{text}. Check the path and your permissions.{more}")


def explain_error(error: Exception) -> MovesEtlError:
    """Any exception as the error to show."""
    if isinstance(error, OSError):
        return from_os_error(error)
    if isinstance(error, MovesEtlError):
        return error
    fault = f"{type(error).__name__}: {error}. This is a fault in moves-etl; --debug shows where."
    return find_outside_cause(error) or MovesEtlError(fault)


def name_type(value: object) -> str:
    """The type with its package, since pandas and Polars each have a DataFrame and a Series."""
    package, name = type(value).__module__.partition(".")[0], type(value).__name__
    if value is None:
        return "None"
    return name if package == "builtins" else f"{package}.{name}"


def suggest(word: str, known: Iterable[str], otherwise: str = "") -> str:
    """A sentence with the nearest known word, or with all of them where none is near."""
    choices = sorted(known)
    if near := difflib.get_close_matches(word, choices, n=1):
        return f"Did you mean {near[0]!r}?"
    return otherwise or (f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from.")
