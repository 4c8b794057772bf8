"""Rewrites what SMOKE's PARSLINE takes and a CSV reader does not: single quotes, and comments after a `!`."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

from moves_etl import gunzipped

_SIGNS = re.compile(rb"!|(?:^|[,\n])[ \t]*'")
_PARTS = re.compile(rb"""("[^"]*")|(?<![^,])[ \t]*'([^']*)'[ \t]*(?=[,!\r\n]|$)|[ \t]*![^\r\n]*""")
_NOT_TEXT = (b"PK\x03\x04", b"PAR1", b"\xff\xfe", b"\xfe\xff")
_BLOCK_BYTES = 1 << 22


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    with path.open("rb") as file:
        yield gunzipped(file, path)


def _plain(found: re.Match[bytes]) -> bytes:
    return found[1] or (b"" if found[2] is None else b'"' + found[2].replace(b'"', b'""') + b'"')


@contextmanager
def as_csv(path: Path) -> Iterator[Path]:
    """The file itself, or a copy with the same lines."""
    with _opened(path) as file:
        is_text = not (start := file.read(4)).startswith(_NOT_TEXT)
        blocks = iter(lambda: file.read(_BLOCK_BYTES) + file.readline(_BLOCK_BYTES), b"")
        needed = is_text and bool(
            _SIGNS.search(start) or any((b"!" in b or b"'" in b) and _SIGNS.search(b) for b in blocks)
        )
    if not needed:
        yield path
        return
    with TemporaryDirectory(prefix="moves-etl-", ignore_cleanup_errors=True) as folder:
        with _opened(path) as file, (copy := Path(folder, "flat.csv")).open("wb") as plain:
            for line in iter(lambda: file.readline(_BLOCK_BYTES), b""):
                plain.write(_PARTS.sub(_plain, line) if b"!" in line or b"'" in line else line)
        yield copy
