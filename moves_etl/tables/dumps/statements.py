"""Splits a dump into its statements."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from moves_etl.errors import InputError
from moves_etl.tables.dumps.files import open_dump

MAX_STATEMENT = 32 << 20
_CHUNK = 4 << 20
STRING = rb"'(?:[^'\\]++|\\.|'')*+'"
_QUOTED = STRING + rb"""|"(?:[^"\\]++|\\.|"")*+"|`[^`]*+`"""
_LINE_COMMENT = rb"(?:--(?=\s)|\#)[^\n]*+\n"
# A comment that begins with /*! holds a statement for the server, and is kept. No server has version 999999.
_LEAD = re.compile(rb"(?:\s++|" + _LINE_COMMENT + rb"|/\*(?!M?!(?!999999))(?>.*?\*/)|\xef\xbb\xbf)*+", re.DOTALL)
_DELIMITER = re.compile(rb"delimiter[ \t]+(\S+)[^\n]*\n", re.IGNORECASE)


class Statement(NamedTuple):
    """`lead` is the space and the comments before it."""

    lead: bytes
    text: bytes
    offset: int
    line: int


@cache
def _body(delimiter: bytes) -> re.Pattern[bytes]:
    first = re.escape(delimiter[:1])
    plain = rb"""[^'"`/\#\-""" + first + rb"]++"
    lone = rb"(?!" + re.escape(delimiter) + rb"|/\*|--\s)[/\-" + first + rb"]"
    parts = b"|".join([plain, _QUOTED, _LINE_COMMENT, rb"/\*(?>.*?\*/)", lone])
    return re.compile(rb"(?!(?i:delimiter)[ \t])((?:" + parts + rb")*+)" + re.escape(delimiter), re.DOTALL)


def statements(path: Path) -> Iterator[Statement]:
    with open_dump(path) as read:
        buffer, offset, line, at, delimiter, ended = b"", 0, 1, 0, b";", False
        while True:
            lead = _LEAD.match(buffer, at)
            start = lead.end() if lead else at
            changed = _DELIMITER.match(buffer, start)
            if found := changed or _body(delimiter).match(buffer, start):
                line += buffer.count(b"\n", at, start)
                if changed:
                    delimiter = changed[1]
                elif found[1]:
                    yield Statement(buffer[at:start], found[1], offset + start, line)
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
                    f"{place}: a statement may have at most {MAX_STATEMENT >> 20} MB. Dump it with smaller INSERTs."
                )
            more = read(_CHUNK)
            buffer, offset, at, ended = buffer[at:] + (more or b"\n"), offset + at, 0, not more
