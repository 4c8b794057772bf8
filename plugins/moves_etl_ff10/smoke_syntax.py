"""Rewrites what SMOKE's PARSLINE takes and a CSV reader does not: single quotes, and comments after a `!`."""

from __future__ import annotations

import re
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from moves_etl import Source
from moves_etl.tables.text import read_utf8

_SIGNS = re.compile(rb"!|(?:^|[,\r\n])[ \t]*'")
_PARTS = re.compile(rb"""("[^"]*")|(?<![^,])[ \t]*'([^']*)'[ \t]*(?=[,!\r\n]|$)|[ \t]*![^\r\n]*""")
_NOT_TEXT = (b"PK\x03\x04", b"PAR1")


def read_text(path: Path, label: str) -> Generator[bytes, None, None]:
    """Chunks of whole lines in UTF-8. A workbook or a Parquet file has none."""
    if not Source(str(path)).head(4).startswith(_NOT_TEXT):
        yield from read_utf8(path, label)


def _plain(found: re.Match[bytes]) -> bytes:
    return found[1] or (b"" if found[2] is None else b'"' + found[2].replace(b'"', b'""') + b'"')


@contextmanager
def as_csv(path: Path, label: str) -> Iterator[Path]:
    """The file itself, or a copy with the same lines."""
    with closing(read_text(path, label)) as chunks:
        is_needed = any((b"!" in chunk or b"'" in chunk) and _SIGNS.search(chunk) for chunk in chunks)
    if not is_needed:
        yield path
        return
    with TemporaryDirectory(prefix="moves-etl-", ignore_cleanup_errors=True) as folder:
        with (copy := Path(folder, "flat.csv")).open("wb") as plain:
            for chunk in read_text(path, label):
                lines = chunk.splitlines(keepends=True)
                plain.writelines(_PARTS.sub(_plain, line) if b"!" in line or b"'" in line else line for line in lines)
        yield copy
