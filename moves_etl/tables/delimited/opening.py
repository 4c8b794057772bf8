"""Opens a delimited file: finds its separator and its header from its first rows."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

import attrs

from moves_etl.errors import InputError
from moves_etl.tables.data_rows import Row, filled_cells, is_comment
from moves_etl.tables.delimited.reader import Delimited, Dialect
from moves_etl.tables.delimited.records import LINE_BREAK, Records, split_lines
from moves_etl.tables.delimited.widths import Widths
from moves_etl.tables.header_row import (
    HEADER_ROWS,
    find_data_above_header,
    find_header,
    read_headings,
    refuse_too_wide,
)
from moves_etl.tables.table import Table
from moves_etl.tables.text import MAX_LINE, decode, encoding_error, long_line_error, read_pieces

_SEPARATORS = ",\t;|"
_START_BYTES = 1 << 16
_SEPARATOR_LINE = re.compile(r'(?i)"?sep=(?P<separator>[,;|\t])"?[,;|\t]*[\r\n]')  # Excel's way to state it
_BINARY = re.compile(rb"[^\r\n]*[\x00-\x08]|(?s:.{0,1024})[\x01-\x08]\x00")
_XML_JSON_OR_PDF = re.compile(rb'\s*(<[?!\w]|\{\s*["}]|\[\s*[{\["]|%PDF)')
_LETTERS_BETWEEN_NULS = re.compile(rb"(?:\0\0\xfe\xff)?\0{0,3}(?:[\t-~]\0{1,3}){8}")


@attrs.frozen
class _Candidate:
    """What a file's first rows look like if they are split at one separator."""

    separator: str
    header: Row
    body: list[Row]
    known_count: int
    data_line_above_header: int | None

    def rank(self) -> tuple[int, int, int]:
        """The known names count first, then the rows that are as wide as the header, and then that width."""
        width = len(self.header.cells)
        if width == 1:
            return self.known_count, 0, width
        rows_of_that_width = sum(len(row.cells) == width for row in (self.header, *self.body))
        return self.known_count, rows_of_that_width, width


def open_delimited(
    path: Path, label: str, name: str, known_names: Collection[str], default_header: Sequence[str] = ()
) -> list[Table]:
    """The file's one table, or none if it is not delimited text. `default_header` serves a file that has no header."""
    start = _read_start(path, label)
    candidates = _try_separators(start, label, known_names)
    if not candidates:
        return []
    best = max(candidates, key=_Candidate.rank)
    has_sure_header = best.known_count > 1 and not best.data_line_above_header  # one name may be a word in a comment
    if default_header and not has_sure_header:
        return [_open_without_header(path, label, name, start, default_header)]
    lines = split_lines(start)
    header_cells = best.header.cells
    if _has_row_names(best, lines):
        header_cells = ["", *header_cells]
    line_breaks_in_header = sum(len(re.findall(LINE_BREAK, cell)) for cell in header_cells)
    dialect = Dialect(
        best.separator,
        Widths(len(header_cells), best.body),
        last_header_line=best.header.line + line_breaks_in_header,
        first_line=start.partition("\n")[0].removesuffix("\r"),
    )
    return [Delimited(path, label, name, read_headings(header_cells), dialect, best.data_line_above_header)]


def _read_start(path: Path, label: str) -> str:
    """The first whole lines, or nothing where the file is not delimited text."""
    start = b""
    for piece in read_pieces(path, label, _START_BYTES):
        start += piece.content
        if _XML_JSON_OR_PDF.match(start.replace(b"\0", b"")):
            return ""
        if _LETTERS_BETWEEN_NULS.match(start):  # text, which must not be passed over as if it were binary
            raise encoding_error(label)
        if _BINARY.match(start):
            return ""
        has_enough_lines = len(start) >= _START_BYTES and len(start.splitlines()) > 4 * HEADER_ROWS
        if has_enough_lines or len(start) > MAX_LINE:
            end = max(start.rfind(b"\n"), start.rfind(b"\r")) + 1
            if not end:
                raise long_line_error(f"{label}:1")
            return decode(start[:end], label)
    return decode(start, label) + "\n"


def _try_separators(start: str, label: str, known_names: Collection[str]) -> list[_Candidate]:
    separator_line = _SEPARATOR_LINE.match(start)
    separators = separator_line["separator"] if separator_line else _SEPARATORS
    candidates = []
    for separator in separators:
        rows = _split_first_rows(start, separator, label)
        if separator_line:
            rows = rows[1:]
        if not rows:
            continue
        for row in rows:
            refuse_too_wide(row.cells, f"{label}:{row.line}")
        index, known_count = find_header(rows, known_names)
        data_line = find_data_above_header(rows, index)
        candidates.append(_Candidate(separator, rows[index], rows[index + 1 :], known_count, data_line))
    return candidates


def _split_first_rows(start: str, separator: str, label: str) -> list[Row]:
    """The rows that are not empty, as far as the header may stand. Comments do not count toward that limit."""
    rows = []
    uncommented_count = 0
    with suppress(InputError):  # the wrong separator, or a fault that reading will report
        for row in Records(start, separator, label, first_line=1):
            if not filled_cells(row.cells):
                continue
            rows.append(row)
            if not is_comment(row.cells):
                uncommented_count += 1
            if uncommented_count == HEADER_ROWS:
                break
    return rows


def _has_row_names(candidate: _Candidate, lines: Sequence[str]) -> bool:
    """R's write.table starts each row with its number in quotes, and gives that column no header."""
    body = candidate.body
    return (
        all(len(row.cells) == len(candidate.header.cells) + 1 for row in body)
        and all(re.match(r'"\d+"', lines[row.line - 1]) for row in body)
        and len({row.cells[0] for row in body}) == len(body)
        and any(row.cells[-1] for row in body)
    )


def _open_without_header(path: Path, label: str, name: str, start: str, header: Sequence[str]) -> Table:
    """The table has as many of the given columns as its first rows have cells."""
    widths_by_separator = {
        separator: Widths(len(header), _split_first_rows(start, separator, label)) for separator in _SEPARATORS
    }
    separator = max(widths_by_separator, key=lambda separator: widths_by_separator[separator].usual)
    widths = widths_by_separator[separator]
    if widths.first_rows:
        header = header[: min(len(widths.first_rows[0].cells), widths.usual)]
    dialect = Dialect(separator, Widths(len(header), widths.first_rows))
    return Delimited(path, label, name, tuple(header), dialect)
