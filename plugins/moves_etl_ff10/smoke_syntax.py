"""Rewrites what SMOKE's PARSLINE takes and a CSV reader does not: single quotes, and comments after a `!`."""

from __future__ import annotations

import re
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from moves_etl import Source
from moves_etl.tables.open_tables import ZIP_SIGNATURE
from moves_etl.tables.parquet import PARQUET_SIGNATURE
from moves_etl.tables.text import read_utf8

_COMMENT_OR_OPENING_QUOTE = re.compile(rb"!|(?:^|[,\r\n])[ \t]*'")
_QUOTED_CELL_OR_COMMENT = re.compile(
    rb"""(?x)
    (?P<double_quoted> "[^"]*" )
    | (?<![^,]) [ \t]* '(?P<single_quoted> [^']* )' [ \t]* (?=[,!\r\n]|$)
    | [ \t]* ![^\r\n]*
    """
)


def read_text(path: Path, label: str) -> Generator[bytes, None, None]:
    """Chunks of whole lines in UTF-8. A workbook or a Parquet file has none."""
    if not Source(str(path)).head(4).startswith((ZIP_SIGNATURE, PARQUET_SIGNATURE)):
        yield from read_utf8(path, label)


@contextmanager
def provide_plain_csv(path: Path, label: str) -> Iterator[Path]:
    """The file itself if it is plain CSV, and else a temporary copy that is. Its lines keep their numbers."""
    if not _uses_smoke_syntax(path, label):
        yield path
        return
    with TemporaryDirectory(prefix="moves-etl-", ignore_cleanup_errors=True) as folder:
        copy = Path(folder, "flat.csv")
        with copy.open("wb") as file:
            for chunk in read_text(path, label):
                file.writelines(map(_rewrite_line, chunk.splitlines(keepends=True)))
        yield copy


def _uses_smoke_syntax(path: Path, label: str) -> bool:
    with closing(read_text(path, label)) as chunks:
        return any(_has_marks(chunk) and _COMMENT_OR_OPENING_QUOTE.search(chunk) for chunk in chunks)


def _has_marks(text: bytes) -> bool:
    """A quick test that spares most text the patterns."""
    return b"!" in text or b"'" in text


def _rewrite_line(line: bytes) -> bytes:
    return _QUOTED_CELL_OR_COMMENT.sub(_rewrite_match, line) if _has_marks(line) else line


def _rewrite_match(match: re.Match[bytes]) -> bytes:
    if match["double_quoted"]:
        return match["double_quoted"]
    if match["single_quoted"] is None:  # a comment
        return b""
    return b'"' + match["single_quoted"].replace(b'"', b'""') + b'"'
