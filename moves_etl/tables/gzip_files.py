"""Unpacks a gzip file while it is read, and refuses one that grows too much."""

from __future__ import annotations

import gzip
import io
from typing import IO, Any

from moves_etl.errors import InputError

MOST_GROWTH = 200  # real tables pack up to about 50 to 1, and deflate reaches 1,030 to 1
_ALWAYS_ALLOWED_BYTES = 256 << 10
_STEP_BYTES = 1 << 20  # how much is unpacked between two looks at the growth
_SIGNATURE = b"\x1f\x8b"


def unpack_if_gzip(file: IO[bytes], label: object) -> IO[bytes]:
    """A file from its start, unpacked if it is gzip. One that grows past the limit raises an InputError."""
    is_packed = file.read(len(_SIGNATURE)) == _SIGNATURE
    file.seek(0)
    if not is_packed:
        return file
    return io.BufferedReader(_LimitedGzipFile(file, label), buffer_size=1 << 16)


class _LimitedGzipFile(io.RawIOBase):
    def __init__(self, packed: IO[bytes], label: object) -> None:
        self._packed = packed
        self._unpacked = gzip.GzipFile(fileobj=packed)
        self._label = label

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._unpacked.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        count = self._unpacked.readinto(memoryview(buffer)[:_STEP_BYTES])
        limit = max(_ALWAYS_ALLOWED_BYTES, MOST_GROWTH * self._packed.tell())
        if self._unpacked.tell() > limit:
            raise InputError(
                f"{self._label}: it unpacks past the limit of {MOST_GROWTH} times its size. "
                "If it is the right file, unpack it and name that."
            )
        return count
