"""Turns a user's bytes into text: all at once with `decode`, or a large file in chunks of whole lines."""

from __future__ import annotations

import codecs
import gzip
import io
import math
import zlib
from collections.abc import Iterator
from pathlib import Path
from string import printable
from typing import IO, NamedTuple

from moves_etl.errors import InputError
from moves_etl.tables.gzip_files import unpack_if_gzip

MAX_LINE = 1 << 20
# Nearly any bytes are valid Windows-1252, so it comes last. UTF-16 fits only after its byte order mark.
_ENCODINGS = ["utf_16", "utf_8", "cp1252"]
_UNMARKED_UTF16 = ["utf_16_le", "utf_16_be"]  # the others fit such bytes too, but with a NUL in every character


class Chunk(NamedTuple):
    """A part of a file's content, and how many of the file's bytes had been read by its end."""

    content: bytes
    bytes_read: int


def detect_encoding(raw: bytes) -> str | None:
    """The codec of a user's text, or None if it is not UTF-8, UTF-16 or Windows-1252.

    A sample of a larger file must not end inside a character.
    """
    from charset_normalizer import from_bytes

    # The library's own ranking looks for prose. On small tables it takes some valid UTF-8 for Windows-1252, and
    # refuses some valid Windows-1252. So it is asked for every encoding that fits, and our order decides.
    is_unmarked_utf16 = b"\0" in raw[:2]
    candidates = _UNMARKED_UTF16 if is_unmarked_utf16 else _ENCODINGS
    matches = from_bytes(raw, cp_isolation=candidates, threshold=math.inf, preemptive_behaviour=False)
    encodings = [match.encoding for match in matches if not is_unmarked_utf16 or str(match)[:1] in printable]
    return min(encodings, key=candidates.index, default=None)


def decode(raw: bytes, label: object) -> str:
    """A user's file as text, without its byte order mark."""
    encoding = "ascii" if raw.isascii() and b"\0" not in raw[:2] else detect_encoding(raw)
    if encoding is None:
        raise encoding_error(label)
    text = raw.decode(encoding).removeprefix("\ufeff")
    if "\0" in text[:4]:  # no text starts so, but UTF-32 seems to
        raise encoding_error(label)
    return text


def encoding_error(label: object) -> InputError:
    return InputError(f"{label}: this is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")


def long_line_error(place: str) -> InputError:
    return InputError(f"{place}: a row is longer than the limit of 1 MB. Check that the file is a table.")


def read_utf8(path: Path, label: str) -> Iterator[bytes]:
    """A text file, plain or gzip and in any encoding that a table may have, as chunks of whole lines in UTF-8."""
    return (chunk.content for chunk in read_line_chunks(path, label, MAX_LINE // 2))


def read_line_chunks(path: Path, label: str, size: int) -> Iterator[Chunk]:
    """A text file in UTF-8, in chunks of about `size` bytes that end with a line.

    ASCII is the same in UTF-8 and Windows-1252, so the first line with another character decides between them.
    """
    encoding = None
    for lines, bytes_read in _cut_at_line_ends(read_pieces(path, label, size), label):
        if not lines.isascii():
            encoding = encoding or _detect_from_first_line(lines, label)
            lines = _convert_to_utf8(lines, encoding, label)
        yield Chunk(lines, bytes_read)


def _detect_from_first_line(lines: bytes, label: str) -> str:
    first_line = next(line for line in lines.splitlines() if not line.isascii())
    encoding = detect_encoding(first_line)
    if encoding is None or encoding.startswith("utf_16"):  # a file cannot turn into UTF-16 halfway
        raise encoding_error(label)
    return encoding


def _convert_to_utf8(lines: bytes, encoding: str, label: str) -> bytes:
    try:
        text = lines.decode(encoding)
    except UnicodeDecodeError as error:
        nearby = lines[max(error.start - 30, 0) : error.end + 10].decode(encoding, "replace")
        raise InputError(
            f"{label}: the text near {nearby!r} is in another encoding than the lines above it. "
            "If files were joined, save each as UTF-8 first."
        ) from None
    return lines if encoding == "utf_8" else text.encode()


def _cut_at_line_ends(pieces: Iterator[Chunk], label: str) -> Iterator[Chunk]:
    unfinished_line = b""
    bytes_read = 0
    for piece, bytes_read in pieces:
        end = _find_last_line_end(piece)
        if end:
            yield Chunk(unfinished_line + piece[:end], bytes_read)
            unfinished_line = b""
        unfinished_line += piece[end:]
        if len(unfinished_line) > MAX_LINE:
            raise long_line_error(label)
    if unfinished_line:
        yield Chunk(unfinished_line + b"\n", bytes_read)


def _find_last_line_end(piece: bytes) -> int:
    """The offset after the last line break, or 0. A CR at the very end may be half of a CRLF, and does not count."""
    position = piece.rfind(b"\n")
    if position < 0:
        position = piece.rfind(b"\r", 0, -1)
    return position + 1


def read_pieces(path: Path, label: str, size: int) -> Iterator[Chunk]:
    """A file's content, unpacked and without a byte order mark, cut anywhere. Only UTF-16 is converted to UTF-8."""
    with path.open("rb") as stored_file:
        file = unpack_if_gzip(stored_file, label)
        try:
            for piece in _split_file(file, size, is_packed=file is not stored_file):
                yield Chunk(piece, stored_file.tell())
        except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError) as error:
            raise InputError(
                f"{label}: the file is damaged or cut short ({error}). Copy or export it again."
            ) from error


def _split_file(file: IO[bytes], size: int, *, is_packed: bool) -> Iterator[bytes]:
    start = file.read(len(codecs.BOM_UTF8))
    if start != codecs.BOM_UTF8:
        file.seek(0)
        first_character = start[:2]
        is_plain = first_character.isascii() and b"\0" not in first_character
        encoding = None if is_plain else detect_encoding(first_character)
        if encoding and encoding.startswith("utf_16"):
            with io.TextIOWrapper(file, encoding, newline="") as text_file:
                while text := text_file.read(size):
                    yield text.encode()
            return
    while piece := file.read(size if is_packed else _extend_to_line_end(file, size)):
        yield piece


def _extend_to_line_end(file: IO[bytes], size: int) -> int:
    """A slightly larger size, if that reaches the end of a line. Such a piece is passed on without a copy."""
    start = file.tell()
    file.seek(start + size)
    rest_of_line = file.read(1024).find(b"\n") + 1
    file.seek(start)
    return size + rest_of_line
