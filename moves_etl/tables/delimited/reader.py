"""Delimited text. Each block takes the quickest way that is sure to read it rightly.

Polars reads a block of regular lines straight into types, or failing that into
text. Python's csv module reads the rest: blocks with empty lines, ragged rows, or separators and line breaks in quotes.
"""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import chain, islice
from pathlib import Path

import polars as pl

from moves_etl.domain.fields import Field, fold
from moves_etl.errors import InputError
from moves_etl.tables.cell_parsing import NULLS, PADDING, NumberFormat
from moves_etl.tables.data_rows import (
    HEADER_ROWS,
    REMARKS,
    Layout,
    Row,
    data_above,
    filled,
    find_header,
    header_of,
    is_comment,
    refuse_wide,
)
from moves_etl.tables.delimited.widths import Widths
from moves_etl.tables.formulas import unescape_formulas
from moves_etl.tables.grouping import narrowed
from moves_etl.tables.table import Progress, Table
from moves_etl.tables.text import MAX_LINE, as_utf8, chunks, pieces, too_long
from moves_etl.tables.threads import map_in_threads

BLOCK_BYTES = 8 << 20
_COLUMN_BYTES = 350_000  # of a block, so that a narrow table's has no more rows
_TEXT_BYTES = 5 << 20  # cells take far more room as text, so a larger block of them is cut
_START_BYTES = 1 << 16
_MOST_SKIPPED = 1_100_000  # a sheet's worth of empty rows
_BINARY = re.compile(rb"[^\r\n]*[\x00-\x08]|(?s:.{0,1024})[\x01-\x08]\x00")
_SEPARATORS = ",\t;|"


def open_delimited(
    path: Path, label: str, name: str, known: Collection[str], header: Sequence[str] = ()
) -> list[Table]:
    start = _start(path, label)
    stated = re.match(r'"?sep=([,;|\t])"?[,;|\t]*[\r\n]', start, re.IGNORECASE)
    choices = []
    for separator in stated[1] if stated else _SEPARATORS:
        rows = _first_rows(start, separator, label)[bool(stated) :]
        for number, cells in rows:
            refuse_wide(cells[: len(cells) - _trailing_blanks(cells)], f"{label}:{number}")
        if rows:
            index, score = find_header(rows, known)
            width = len(rows[index][1])
            agreeing = sum(len(cells) == width for _, cells in rows[index:]) if width > 1 else 0
            choices.append(((score, agreeing, width), separator, rows[index:], data_above(rows, index)))
    if not choices:
        return []
    (score, *_), separator, ((line, cells), *body), stray = max(choices, key=lambda choice: choice[0])
    if header and (score < 2 or stray):  # one known name may be a word in a comment
        return [_unnamed(path, label, name, start, header)]
    lines = io.StringIO(start, newline="").readlines()
    if _has_row_names(cells, body, lines):
        cells = ["", *cells]
    header_end = line + len(re.findall(r"\r\n?|\n", "|".join(cells)))
    table = Delimited(path, label, name, header_of(cells), separator, header_end, Widths(len(cells), body))
    table._stray = stray
    return [table]


def _trailing_blanks(cells: list[str]) -> int:
    return next((count for count, cell in enumerate(reversed(cells)) if cell), len(cells))


def _unnamed(path: Path, label: str, name: str, start: str, header: Sequence[str]) -> Table:
    """A file without a header row, which has as many of the given columns as its first row has cells."""
    firsts = {separator: _first_rows(start, separator, label) for separator in _SEPARATORS}
    widths = {separator: Widths(len(header), rows) for separator, rows in firsts.items()}
    separator = max(widths, key=lambda separator: widths[separator].usual)
    first = next((len(cells) for _, cells in widths[separator].rows), 0)
    columns = tuple(header[: min(first, widths[separator].usual) or None])
    return Delimited(path, label, name, columns, separator, 0, Widths(len(columns), firsts[separator]))


def _start(path: Path, label: str) -> str:
    """The first whole lines, or nothing where the file is not delimited text."""
    start = b""
    for piece, _ in pieces(path, label, _START_BYTES):
        start += piece
        if _BINARY.match(start) or re.match(rb'\s*(<[?!\w]|\{\s*["}]|\[\s*[{\["]|%PDF)', start):
            return ""
        if len(start) > MAX_LINE or (len(start) >= _START_BYTES and len(start.splitlines()) > 4 * HEADER_ROWS):
            if not (end := max(start.rfind(b"\n"), start.rfind(b"\r")) + 1):
                raise too_long(f"{label}:1")
            return as_utf8(start[:end]).decode()
    return as_utf8(start).decode() + "\n"


def _first_rows(start: str, separator: str, label: str) -> list[Row]:
    rows: list[Row] = []
    counted = 0
    with suppress(InputError):  # the wrong separator, or a fault that reading will report
        for row in _Records(start, separator, label, 1):
            if filled(row[1]):
                rows.append(row)
                counted += not is_comment(row[1])
            if counted == HEADER_ROWS:
                break
    return rows


def _has_row_names(header: list[str], body: list[Row], lines: list[str]) -> bool:
    """R's write.table starts each row with its number in quotes, and gives that column no header."""
    return (
        len({cells[0] for _, cells in body}) == len(body)
        and any(cells[-1] for _, cells in body)
        and all(len(cells) == len(header) + 1 and re.match(r'"\d+"', lines[line - 1]) for line, cells in body)
    )


class _Records:
    """The rows of some lines. Afterward `rest` holds a last row whose quote is still open, and `line` its number."""

    def __init__(self, text: str, separator: str, label: str, line: int) -> None:
        self._text, self._separator, self._label = text, separator, label
        self._taken: list[str] = []
        self.line = line
        self.rest = ""

    def _lines(self) -> Iterator[str]:
        for line in io.StringIO(self._text, newline=""):
            opening = not self._taken
            self._taken.append(line)
            # A lone quote in a comment must not swallow the rows below.
            yield line.replace('"', "") if opening and line.startswith("#") and line.count('"') % 2 else line
        self.rest = "".join(self._taken)

    def __iter__(self) -> Iterator[Row]:
        try:
            for cells in csv.reader(self._lines(), delimiter=self._separator, skipinitialspace=True):
                if self.rest:
                    return
                if len(self._taken) > 1:  # two stray quotes would make one cell of all the rows between them
                    unpadded = [re.sub(rf'" +(?=[{self._separator}\r\n])', '"', line) for line in self._taken]
                    list(csv.reader(unpadded, delimiter=self._separator, skipinitialspace=True, strict=True))
                yield self.line, cells
                self.line += len(self._taken)
                self._taken.clear()
        except csv.Error as error:
            raise _open_quote(self._label, self.line) from error


def _open_quote(label: str, line: int) -> InputError:
    return InputError(
        f"{label}:{line}: a quote is not closed, or a cell is longer than the limit of {csv.field_size_limit():,} "
        "characters. Fix the row, or export the file again."
    )


class Delimited(Table):
    _path: Path

    def __init__(
        self,
        path: Path,
        label: str,
        name: str,
        columns: tuple[str, ...],
        separator: str,
        header_end: int,
        widths: Widths,
    ) -> None:
        super().__init__(label, name, columns)
        self._path, self._separator, self._header_end = path, separator, header_end
        self._continental, self._has_commas = separator == ";", separator == ","
        self._widths, self._width = widths, max(widths.usual, len(columns))
        self._content = bytes(set(range(256)) - set(f'{separator}"\r\n\0'.encode()))

    def rows(self, progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        if not self._is_plain:
            yield from super().rows(progress)
            return
        fields = {name: Field(f"column {number}", "text") for number, name in enumerate(self.columns, 1)}
        layout, nothing = self._layout(fields), pl.DataFrame(schema=dict.fromkeys(self.columns, pl.String))
        frames = self._frames(layout, None, BLOCK_BYTES // 2, progress or (lambda done, total: None), literal=True)
        for text in chain([next(frames, None)], frames):
            cells = nothing if text is None else dict(zip(self.columns, text.drop("line"), strict=True))
            yield pl.DataFrame({name: unescape_formulas(cells[name].replace("\\N", None)) for name in self.columns})

    @property
    def _is_plain(self) -> bool:
        """Whether a program wrote it, and meant its spaces and empty strings: its first line is the bare header."""
        first = _start(self._path, self.label).partition("\n")[0].removesuffix("\r")
        return self._header_end == 1 and next(
            csv.reader([first[: 1 << 16].replace("\r", " ")], delimiter=self._separator)
        ) == list(self._written_columns)

    def _as_written(self, text: pl.DataFrame, block: bytes, first_line: int) -> pl.DataFrame:
        """The same rows from Polars, which keeps leading spaces and tells "" from nothing. Python's csv cannot."""
        lines = io.StringIO(block.decode(), newline="").readlines()
        spans = text.select(pl.sum_horizontal(pl.exclude("line").str.count_matches(r"\r\n?|\n")) + 1).to_series()
        starts = (text["line"] - first_line).to_list()
        kept = "".join(line for start, span in zip(starts, spans, strict=True) for line in lines[start : start + span])
        schema = dict.fromkeys(text.columns[:-1], pl.String)
        with suppress(pl.exceptions.PolarsError):
            # A header keeps Polars from taking the start for a compressed stream.
            content = (self._separator.join(schema) + "\n" + kept).encode()
            return pl.read_csv(content, separator=self._separator, schema=schema).hstack([text["line"]])
        return text

    def _texts(self, layout: Layout) -> Iterator[pl.DataFrame]:
        return self._frames(layout, None, min(BLOCK_BYTES, 1 << 18), lambda done, total: None)

    def _cells(self, layout: Layout, number_format: NumberFormat, progress: Progress) -> Iterator[pl.DataFrame]:
        size = min(BLOCK_BYTES, self._width * _COLUMN_BYTES)
        return self._frames(layout, number_format, 2 * size if layout.narrow else size, progress)

    def _frames(
        self,
        layout: Layout,
        number_format: NumberFormat | None,
        size: int,
        progress: Progress,
        *,
        literal: bool = False,
    ) -> Iterator[pl.DataFrame]:
        total = self._path.stat().st_size
        line, rest, kept = self._header_end + 1, b"", 0
        for row in self._widths.rows if self._width > self._widths.header else ():
            self._widths.refuse_shifted(row, layout)

        def judge(piece: tuple[bytes, int]) -> list[tuple[bytes, int, int, pl.DataFrame | None]]:
            count, frame = self._judged(piece[0], layout, number_format)
            if frame is not None or len(piece[0]) <= _TEXT_BYTES:
                return [(*piece, count, frame)]
            return [(part, piece[1], self._regular_lines(part), None) for part in _parts(piece[0])]

        content = self._below_header(chunks(self._path, self.label, size))
        judged = map_in_threads(judge, content, buffersize=3) if number_format else map(judge, content)
        for chunk, done, count, frame in chain.from_iterable(judged):
            block, rest = rest + chunk, b""
            if block is not chunk:
                count, frame = self._judged(block, layout, number_format)
            text = self._as_text(block, count, layout) if count and frame is None else None
            lines = pl.int_range(line, line + count, dtype=pl.Int64).alias("line")
            if frame is not None:
                yield frame.with_columns(lines)
                line, kept = line + count, kept + count
            elif text is not None:
                yield (text := layout.data_rows(text.with_columns(lines)))
                line, kept = line + count, kept + text.height
                self._refuse_padding(line, kept)
            else:
                records = _Records(block.decode(), self._separator, self.label, line)
                rows = (self._whole(row, layout) for row in records)
                while (text := layout.frame(islice(rows, layout.block_rows))).height:
                    text = layout.data_rows(text)
                    self._refuse_padding(records.line, kept := kept + text.height)
                    yield self._as_written(text, block, line) if literal and text.height else text
                line, rest = records.line, records.rest.encode()
            progress(done, total)
        if rest:
            raise _open_quote(self.label, line)

    def _below_header(self, content: Iterator[tuple[bytes, int]]) -> Iterator[tuple[bytes, int]]:
        above = self._header_end
        for chunk, done in content:
            ends = [end.end() for end in islice(re.finditer(rb"\r\n?|\n", chunk), above)]
            chunk, above = chunk[ends[-1] :] if ends else chunk, above - len(ends)
            if chunk:
                yield chunk, done

    def _judged(
        self, block: bytes, layout: Layout, number_format: NumberFormat | None
    ) -> tuple[int, pl.DataFrame | None]:
        """How many regular lines a block has, and its wanted columns in their types, if they can be had so."""
        if not number_format or not layout.of_kind("integer", "number"):
            return self._regular_lines(block), None
        spare = [str(position) for position in range(len(self.columns), self._width)]
        wanted = dict.fromkeys(["0", *spare], pl.String()) | {p: field.dtype for p, field in layout.fields.items()}

        count = self._regular_lines(block)
        frame = self._as_types(block, count, layout, wanted)
        if frame is None or any(frame[p].null_count() < count for p in spare) or not _are_data(frame, layout):
            return count, None
        return count, None if layout.of_kind("number") and b"." in block and number_format.doubts_points else frame

    def _refuse_padding(self, line: int, rows: int) -> None:
        if line > _MOST_SKIPPED + 100 * rows:
            raise InputError(
                f"{self.label}:{line}: the file has more blank or comment lines than the limit of {_MOST_SKIPPED:,}. "
                "Delete them, or check that it is the right file."
            )

    def _whole(self, row: Row, layout: Layout) -> Row:
        line, cells = row
        if len(cells) > min(self._widths.header, self._widths.usual):
            self._widths.refuse_shifted(row, layout)
        if cells and cells[0].startswith("\0"):
            raise InputError(f"{self.label}:{line}: the row has NUL bytes, so the file is damaged. Export it again.")
        missing = self.columns[len(cells) :]
        if missing and filled(cells) and not is_comment(cells) and not set(map(fold, missing)) <= REMARKS:
            raise InputError(
                f"{self.label}:{line}: the row {self._separator.join(cells)[:60]!r} has {len(cells)} of the header's "
                f"{len(self.columns)} cells. If the file was cut short, export it again; if this is a note, delete it."
            )
        return row

    def _regular_lines(self, block: bytes) -> int:
        """How many lines a block has, if each is one row of the full width; else 0. Polars would pad a short row."""
        skeleton = block.translate(None, self._content)
        if b'"' in skeleton:
            skeleton = skeleton.replace(b'""', b"")
        row = self._separator.encode() * (self._width - 1) + (b"\r\n" if skeleton.endswith(b"\r\n") else b"\n")
        count = len(skeleton) // len(row)
        return count if skeleton == row * count else 0

    def _polars(
        self, block: bytes, count: int, wanted: dict[str, pl.DataType], nulls: list[str] | None = None
    ) -> pl.DataFrame | None:
        schema = {str(position): wanted.get(str(position), pl.String()) for position in range(self._width)}
        if block.startswith((b"x", b"(")):  # Polars takes some such starts for a compressed stream
            return None
        try:
            rows = pl.scan_csv(block, has_header=False, separator=self._separator, schema=schema, null_values=nulls)
            frame = rows.select(list(wanted)).collect()
        except pl.exceptions.PolarsError:
            return None
        texts = [column for column in frame if column.dtype == pl.String] if b'"' in block else []
        stray = any(column.str.contains('"', literal=True).any() for column in texts)
        return None if stray or frame.height != count else frame

    def _as_text(self, block: bytes, count: int, layout: Layout) -> pl.DataFrame | None:
        text = self._polars(block, count, {str(position): pl.String() for position in range(self._width)})
        if text is None or any(column.str.strip_chars(PADDING).ne("").any() for column in text.drop(layout.positions)):
            return None
        return text.select(layout.positions)

    def _as_types(
        self, block: bytes, count: int, layout: Layout, wanted: dict[str, pl.DataType]
    ) -> pl.DataFrame | None:
        present = cache(lambda letter: letter.encode() in block)
        nulls = [null for null in NULLS if present(null[0]) and present(null[-1])]
        frame = self._polars(block, count, wanted, nulls or None) if count else None
        if (
            frame is not None
            and nulls
            and (prose := {p: wanted[p] for p in layout.of_kind("text") if frame[p].has_nulls()})
        ):
            text = self._polars(block, count, prose)
            frame = None if text is None else frame.with_columns(text)
        return narrowed(frame) if frame is not None and layout.narrow else frame


def _parts(block: bytes) -> Iterator[bytes]:
    start = 0
    while start < len(block):
        end = block.find(b"\n", start + _TEXT_BYTES) + 1 or len(block)
        yield block[start:end]
        start = end


def _are_data(frame: pl.DataFrame, layout: Layout) -> bool:
    """Whether no row can be a comment, a header, empty or a total."""
    first, keys = frame["0"], layout.of_kind("integer", "code", "date", "text")
    if first.has_nulls() or (first.dtype == pl.String and _may_be_no_data(first)):
        return False
    if not keys or "0" in layout.of_kind("integer"):
        return True
    blank = [_blank(p) if frame[p].dtype == pl.String else pl.col(p).is_null() for p in keys]
    return not (frame.select(blank[0].any()).item() and frame.select(pl.all_horizontal(blank).any()).item())


def _may_be_no_data(first: pl.Series) -> bool:
    return first.unique().str.contains(r"(?i)^\s*(#|$)|total|sum").any()


def _blank(position: str) -> pl.Expr:
    return pl.col(position).str.strip_chars(PADDING).fill_null("") == ""
