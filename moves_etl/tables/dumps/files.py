"""Opens a dump however it was saved: plain, gzipped or zipped, in UTF-8 or UTF-16."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from moves_etl.errors import InputError
from moves_etl.tables.text import gunzipped

_ENDINGS = (".sql", ".sql.gz", ".sql.zip")
_MOST_GROWTH, _ANY_GROWTH_BYTES = 200, 4 << 20
_SIGNS = re.compile(
    rb"^(-- (MariaDB dump|MySQL dump|HeidiSQL )|/\*M?!\d{5}|create\s+table\s[^\n(]+\("
    rb"|(insert|replace)\s+(ignore\s+)?into\s+\S+\s*(\(|values))",
    re.IGNORECASE | re.MULTILINE,
)


@contextmanager
def open_dump(path: Path) -> Iterator[Callable[[int], bytes]]:
    """A function that reads on. UTF-16, which PowerShell's `>` saves, comes as UTF-8 with a byte order mark."""
    try:
        with ExitStack() as stack:
            file: IO[bytes] = stack.enter_context(path.open("rb"))
            if _start(file) == b"PK":
                file = stack.enter_context(_member(stack.enter_context(zipfile.ZipFile(file)), path))
            file = gunzipped(file, path)
            encoding = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}.get(_start(file))
            text = stack.enter_context(io.TextIOWrapper(file, encoding, newline="")) if encoding else None
            yield (lambda size: text.read(size).encode()) if text else file.read
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, UnicodeError) as error:
        raise InputError(f"{path}: the file is damaged or cut short ({error}). Copy or dump it again.") from None


def _start(file: IO[bytes]) -> bytes:
    start = file.read(2)
    file.seek(0)
    return start


def _is_named_so(name: str) -> bool:
    return name.lower().endswith(_ENDINGS) and not name.rpartition("/")[2].startswith(".")


def _member(archive: zipfile.ZipFile, path: Path) -> IO[bytes]:
    names = list(filter(_is_named_so, archive.namelist()))
    if len(names) != 1:
        raise InputError(f"{path} holds {len(names)} dumps, and a zip may hold one. Unpack it, and name the folder.")
    member = archive.getinfo(names[0])
    if member.file_size > max(_ANY_GROWTH_BYTES, _MOST_GROWTH * member.compress_size):
        raise InputError(
            f"{path}: it unpacks past the limit of {_MOST_GROWTH} times its size. Unpack it, and name the dump."
        )
    try:
        return archive.open(member)
    except RuntimeError:
        raise InputError(f"{path} has a password or an unknown compression. Unpack it, and name the dump.") from None


def is_dump(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            if _start(file) == b"PK":
                with zipfile.ZipFile(file) as archive:
                    return any(map(_is_named_so, archive.namelist()))
        with open_dump(path) as read:
            return _SIGNS.search(read(4096).removeprefix(codecs.BOM_UTF8)) is not None
    except (InputError, zipfile.BadZipFile):  # whichever form the name suggests reports the damage
        return _is_named_so(path.name)


def dumps_in(folder: Path) -> list[Path]:
    """An empty file counts, as it is what a failed dump leaves."""
    named = (path for path in sorted(folder.iterdir()) if _is_named_so(path.name) and path.is_file())
    return [path for path in named if not path.stat().st_size or is_dump(path)]
