"""Opens a dump however it was saved: plain, gzipped or zipped, and perhaps in UTF-16."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, NamedTuple

from moves_etl.errors import InputError
from moves_etl.tables.gzip_files import MOST_GROWTH, unpack_if_gzip
from moves_etl.tables.text import detect_encoding

_ENDINGS = (".sql", ".sql.gz", ".sql.zip")
_ANY_GROWTH_BYTES = 4 << 20  # a zip may unpack to so much, however small it is
_ENCODING_SAMPLE_BYTES = 32  # too few to reach a binary cell
_START_BYTES = 4096
_SIGNS_OF_A_DUMP = re.compile(
    rb"^(-- (MariaDB dump|MySQL dump|HeidiSQL )|/\*M?!\d{5}|create\s+table\s[^\n(]+\("
    rb"|(insert|replace)\s+(ignore\s+)?into\s+\S+\s*(\(|values))",
    re.IGNORECASE | re.MULTILINE,
)


class DumpFile(NamedTuple):
    """`read` gives about as many more bytes as it is asked for. A file that `was_utf16` comes as UTF-8."""

    read: Callable[[int], bytes]
    was_utf16: bool


@contextmanager
def open_dump(path: Path) -> Iterator[DumpFile]:
    """Only UTF-16, which PowerShell's `>` saves, is decoded here.

    Any other dump stays bytes: its SET NAMES gives the character set, and its binary cells are no text at all.
    """
    try:
        with ExitStack() as stack:
            file: IO[bytes] = stack.enter_context(path.open("rb"))
            if _is_zip(file):
                archive = stack.enter_context(zipfile.ZipFile(file))
                file = stack.enter_context(_open_only_dump(archive, path))
            file = unpack_if_gzip(file, path)
            encoding = detect_encoding(_peek(file, _ENCODING_SAMPLE_BYTES))
            if encoding and codecs.lookup(encoding).name.startswith("utf-16"):
                text = stack.enter_context(io.TextIOWrapper(file, encoding, newline=""))
                yield DumpFile(lambda size: text.read(size).encode(), was_utf16=True)
            else:
                yield DumpFile(file.read, was_utf16=False)
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, UnicodeError) as error:
        raise InputError(f"{path}: the file is damaged or cut short ({error}). Copy or dump it again.") from None


def _peek(file: IO[bytes], size: int) -> bytes:
    start = file.read(size)
    file.seek(0)
    return start


def _is_zip(file: IO[bytes]) -> bool:
    return _peek(file, 2) == b"PK"


def _has_dump_name(name: str) -> bool:
    _, _, file_name = name.rpartition("/")
    return file_name.lower().endswith(_ENDINGS) and not file_name.startswith(".")


def _open_only_dump(archive: zipfile.ZipFile, path: Path) -> IO[bytes]:
    names = [name for name in archive.namelist() if _has_dump_name(name)]
    if len(names) != 1:
        raise InputError(f"{path} holds {len(names)} dumps, and a zip may hold one. Unpack it, and name the folder.")
    member = archive.getinfo(names[0])
    if member.file_size > max(_ANY_GROWTH_BYTES, MOST_GROWTH * member.compress_size):
        raise InputError(
            f"{path}: it unpacks past the limit of {MOST_GROWTH} times its size. Unpack it, and name the dump."
        )
    try:
        return archive.open(member)
    except RuntimeError:
        raise InputError(f"{path} has a password or an unknown compression. Unpack it, and name the dump.") from None


def is_dump(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            if _is_zip(file):
                with zipfile.ZipFile(file) as archive:
                    return any(map(_has_dump_name, archive.namelist()))
        with open_dump(path) as dump:
            start = dump.read(_START_BYTES).removeprefix(codecs.BOM_UTF8)
            return _SIGNS_OF_A_DUMP.search(start) is not None
    except (InputError, zipfile.BadZipFile):  # whichever form the name suggests reports the damage
        return _has_dump_name(path.name)


def find_dumps(folder: Path) -> list[Path]:
    """An empty file counts, as it is what a failed dump leaves."""
    candidates = [path for path in sorted(folder.iterdir()) if _has_dump_name(path.name) and path.is_file()]
    return [path for path in candidates if not path.stat().st_size or is_dump(path)]
