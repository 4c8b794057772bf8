"""Splits a dump into its statements."""

import re
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from moves_etl.errors import InputError

STRING = rb"'(?:[^'\\]++|\\.|'')*+'"
_MOST_STATEMENT_BYTES = 32 << 20
_READ_BYTES = 4 << 20
_QUOTED = STRING + rb"""|"(?:[^"\\]++|\\.|"")*+"|`[^`]*+`"""
_LINE_COMMENT = rb"(?:--(?=\s)|\#)[^\n]*+\n"
# A comment that begins with /*! holds a statement for the server, and is kept. No server has version 999999.
_PLAIN_COMMENT = rb"/\*(?!M?!(?!999999))(?>.*?\*/)"
_BYTE_ORDER_MARK = rb"\xef\xbb\xbf"  # joined files may have one before any statement
# Before Python 3.11.5, as in Debian 12, `(?:...)*+` ends where its last try failed. A last choice that fails at once
# puts that at the try's start.
NO_MORE = rb"(?!)"
_LEAD = re.compile(
    rb"(?:" + b"|".join([rb"\s++", _LINE_COMMENT, _PLAIN_COMMENT, _BYTE_ORDER_MARK, NO_MORE]) + rb")*+", re.DOTALL
)
_DELIMITER_COMMAND = re.compile(rb"delimiter[ \t]+(?P<delimiter>\S+)[^\n]*\n", re.IGNORECASE)


class Statement(NamedTuple):
    """`lead` is the space and the comments before it. `offset` and `line` are those of its `text`."""

    lead: bytes
    text: bytes
    offset: int
    line: int


def split_statements(read: Callable[[int], bytes], path: Path) -> Iterator[Statement]:
    buffer = b""
    buffer_offset = 0  # in the dump
    position = 0  # in the buffer: where the last statement ended
    line = 1  # of that position
    delimiter = b";"
    is_all_read = False
    while True:
        lead = _LEAD.match(buffer, position)
        start = lead.end() if lead else position
        start_line = line + buffer.count(b"\n", position, start)
        if match := _DELIMITER_COMMAND.match(buffer, start):
            delimiter = match["delimiter"]
        elif match := _compile_statement(delimiter).match(buffer, start):
            if match["text"]:
                yield Statement(buffer[position:start], match["text"], buffer_offset + start, start_line)
        elif is_all_read and start == len(buffer):
            return
        else:
            _require_more_input(len(buffer) - position, is_all_read, f"{path}:{start_line}")
            more = read(_READ_BYTES)
            is_all_read = not more
            buffer = buffer[position:] + (more or b"\n")  # a last comment may lack its line end
            buffer_offset += position
            position = 0
            continue
        position = match.end()
        line = start_line + buffer.count(b"\n", start, position)


def _require_more_input(unfinished_bytes: int, is_all_read: bool, place: str) -> None:
    """Raise unless more of an unfinished statement can be read."""
    if is_all_read:
        raise InputError(f"{place}: the dump ends inside this statement, so it is cut short. Dump it again.")
    if unfinished_bytes > _MOST_STATEMENT_BYTES:
        raise InputError(
            f"{place}: a statement may have at most {_MOST_STATEMENT_BYTES >> 20} MB. Dump it with smaller INSERTs."
        )


@cache
def _compile_statement(delimiter: bytes) -> re.Pattern[bytes]:
    """Matches up to the first delimiter that is outside quotes and comments."""
    first_byte = re.escape(delimiter[:1])
    plain_text = rb"""[^'"`/\#\-""" + first_byte + rb"]++"
    lone_mark = rb"(?!" + re.escape(delimiter) + rb"|/\*|--\s)[/\-" + first_byte + rb"]"
    part = b"|".join([plain_text, _QUOTED, _LINE_COMMENT, rb"/\*(?>.*?\*/)", lone_mark, NO_MORE])
    return re.compile(rb"(?!(?i:delimiter)[ \t])(?P<text>(?:" + part + rb")*+)" + re.escape(delimiter), re.DOTALL)
