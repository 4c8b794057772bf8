"""Reads a text file, plain or gzip and in any usual encoding, as chunks of whole lines in UTF-8."""

from __future__ import annotations

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from moves_etl.errors import InputError

MAX_LINE = 1 << 20
# Real tables pack up to about 50 to 1, and deflate reaches 1,030 to 1.
MOST_GROWTH, _ANY_GROWTH_BYTES = 200, 256 << 10
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def detect_encoding(raw: bytes) -> str | None:
    """The codec of a user's text, or None if it is not UTF-8, UTF-16 or Windows-1252."""
    from charset_normalizer import from_bytes

    match = from_bytes(raw, cp_isolation=["utf_8", "utf_16", "cp1252"]).best()
    return match.encoding if match else None


def decode(raw: bytes, label: object) -> str:
    """A user's file as text, without its byte order mark."""
    if (encoding := detect_encoding(raw)) is None:
        raise InputError(f"{label}: this is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")
    return raw.decode(encoding).removeprefix("\ufeff")


def gunzipped(file: IO[bytes], label: object) -> IO[bytes]:
    """A file from its start, unpacked if it is gzip. One that grows past the limit raises an InputError."""
    is_packed = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    return io.BufferedReader(_Unpacking(file, label), 1 << 16) if is_packed else file


class _Unpacking(io.RawIOBase):
    def __init__(self, packed: IO[bytes], label: object) -> None:
        self._packed, self._label, self._file = packed, label, gzip.GzipFile(fileobj=packed)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        count = self._file.readinto(memoryview(buffer)[:MAX_LINE])
        if self._file.tell() > max(_ANY_GROWTH_BYTES, MOST_GROWTH * self._packed.tell()):
            raise InputError(
                f"{self._label}: it unpacks past the limit of {MOST_GROWTH} times its size. "
                "If it is the right file, unpack it and name that."
            )
        return count


def pieces(path: Path, label: str, size: int) -> Iterator[tuple[bytes, int]]:
    """The content in pieces cut anywhere, each with how far into the file it ends. Only UTF-16 and 32 are decoded."""
    with path.open("rb") as raw:
        file = gunzipped(raw, label)
        try:
            piece = file.read(max(size, 4))
            encoding = _wide_encoding(piece[:4])
            decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
            piece = piece.removeprefix(codecs.BOM_UTF8)
            while piece:
                yield decoder.decode(piece).encode() if decoder else piece, raw.tell()
                piece = file.read(size + (_to_line_end(raw, size) if file is raw and not decoder else 0))
            if decoder:
                decoder.decode(b"", final=True)
        except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError) as error:
            raise InputError(
                f"{label}: the file is damaged or cut short ({error}). Copy or export it again."
            ) from error


def _to_line_end(file: IO[bytes], offset: int) -> int:
    """The bytes from there to the end of a short line. A piece that ends with one need not be copied."""
    start = file.tell()
    file.seek(start + offset)
    rest = file.read(1024).find(b"\n") + 1
    file.seek(start)
    return rest


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    shape = ["0" if byte == 0 else "a" if 9 <= byte < 127 else "?" for byte in start]
    return {"a0a0": "utf-16-le", "0a0a": "utf-16-be"}.get("".join(shape))


def chunks(path: Path, label: str, size: int) -> Iterator[tuple[bytes, int]]:
    """The content in chunks that end with a line."""
    rest, done = b"", 0
    for piece, done in pieces(path, label, size):
        # A CR at the very end may be half of a CRLF.
        if end := piece.rfind(b"\n") + 1 or piece.rfind(b"\r", 0, -1) + 1:
            yield as_utf8(b"".join((rest, memoryview(piece)[:end])) if rest or end < len(piece) else piece), done
            rest = piece[end:]
        else:
            rest += piece
        if len(rest) > MAX_LINE:
            raise too_long(label)
    if rest:
        yield as_utf8(rest) + b"\n", done


def read_utf8(path: Path, label: str) -> Iterator[bytes]:
    """A text file, plain or gzip and in any encoding that a table may have, as chunks of whole lines in UTF-8."""
    return (chunk for chunk, _ in chunks(path, label, MAX_LINE // 2))


def too_long(place: str) -> InputError:
    return InputError(f"{place}: a row is longer than the limit of 1 MB. Check that the file is a table.")


def as_utf8(lines: bytes) -> bytes:
    """Lines that are not UTF-8 are taken for Windows-1252. Each is judged alone, since files get joined."""
    if lines.isascii() or _is_utf8(lines):
        return lines
    return b"".join(
        line if _is_utf8(line) else line.decode("cp1252", "replace").encode()
        for line in lines.splitlines(keepends=True)
    )


def _is_utf8(content: bytes) -> bool:
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True
