"""Splits a dump into its statements."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import IO, NamedTuple, cast

from moves_etl import InputError

MAX_STATEMENT = 256 << 20
_CHUNK = 8 << 20
STRING = rb"'(?:[^'\\]++|\\.|'')*+'"
_QUOTED = STRING + rb"""|"(?:[^"\\]++|\\.|"")*+"|`[^`]*+`"""
_LINE_COMMENT = rb"(?:--(?=\s)|\#)[^\n]*+\n"
# A comment that begins with /*! holds a statement for the server, and is kept.
_LEAD = re.compile(rb"(?:\s++|" + _LINE_COMMENT + rb"|/\*(?!!)(?>.*?\*/)|\xef\xbb\xbf)*+", re.DOTALL)
_DELIMITER = re.compile(rb"delimiter[ \t]+(\S+)[^\n]*\n", re.IGNORECASE)


class Statement(NamedTuple):
    text: bytes
    offset: int
    line: int


class _FromUtf16:
    """What PowerShell's `>` saves, as UTF-8."""

    def __init__(self, file: IO[bytes]) -> None:
        self._text = codecs.getreader("utf-16")(file)

    def read(self, size: int) -> bytes:
        return self._text.read(size, size).encode()


@contextmanager
def open_dump(path: Path) -> Iterator[IO[bytes]]:
    with path.open("rb") as raw:
        start = raw.peek(2)[:2]
        try:
            if start in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
                yield cast(IO[bytes], _FromUtf16(raw))
            else:
                yield cast(IO[bytes], gzip.GzipFile(fileobj=raw)) if start == b"\x1f\x8b" else raw
        except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError) as error:
            raise InputError(f"{path}: the file is damaged or cut short ({error}). Copy or dump it again.") from None


@cache
def _body(delimiter: bytes) -> re.Pattern[bytes]:
    first = re.escape(delimiter[:1])
    plain = rb"""[^'"`/\#\-""" + first + rb"]++"
    lone = rb"(?!" + re.escape(delimiter) + rb"|/\*|--\s)[/\-" + first + rb"]"
    parts = b"|".join([plain, _QUOTED, _LINE_COMMENT, rb"/\*(?>.*?\*/)", lone])
    return re.compile(rb"((?:" + parts + rb")*+)" + re.escape(delimiter), re.DOTALL)


def statements(path: Path) -> Iterator[Statement]:
    """Each statement but those between DELIMITER lines, which define triggers and procedures."""
    with open_dump(path) as file:
        buffer, offset, line, at, delimiter, ended = b"", 0, 1, 0, b";", False
        while True:
            lead = _LEAD.match(buffer, at)
            start = lead.end() if lead else at
            changed = _DELIMITER.match(buffer, start)
            if found := changed or _body(delimiter).match(buffer, start):
                line += buffer.count(b"\n", at, start)
                if changed:
                    delimiter = changed[1]
                elif delimiter == b";" and found[1]:
                    yield Statement(found[1], offset + start, line)
                at = found.end()
                line += buffer.count(b"\n", start, at)
                continue
            place = f"{path}:{line + buffer.count(10, at, start)}"
            if ended and start == len(buffer):
                return
            if ended:
                raise InputError(f"{place}: the dump ends inside this statement, so it is cut short. Dump it again.")
            if len(buffer) - at > MAX_STATEMENT:
                raise InputError(
                    f"{place}: a statement may have at most {MAX_STATEMENT >> 20} MB. Dump with smaller ones."
                )
            more = file.read(max(_CHUNK, len(buffer) - at))
            buffer, offset, at, ended = buffer[at:] + (more or b"\n"), offset + at, 0, not more
