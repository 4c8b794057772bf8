"""Reads the rows of a delimited file. Each block takes the quickest way that is sure to read it rightly.

Polars reads a block of regular lines straight into types, or failing that into text. Python's csv module reads the
rest: blocks with empty lines, ragged rows, or separators and line breaks in quotes.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import attrs
import polars as pl

from moves_etl.domain.fields import fold
from moves_etl.errors import InputError
from moves_etl.tables.cell_parsing import NumberFormat
from moves_etl.tables.data_rows import Layout, Row, filled_cells, is_comment, keep_data_rows
from moves_etl.tables.delimited.records import LINE_BREAK, Records, open_quote_error, split_lines
from moves_etl.tables.delimited.regular_blocks import BlockParser
from moves_etl.tables.delimited.widths import Widths
from moves_etl.tables.formulas import unescape_formulas
from moves_etl.tables.table import Progress, Table, ignore_progress
from moves_etl.tables.text import Chunk, read_line_chunks
from moves_etl.tables.threads import map_in_threads

BLOCK_BYTES = 8 << 20
_BLOCK_BYTES_PER_COLUMN = 350_000  # so that a block of a narrow table has no more rows than that of a wide one
_TEXT_BLOCK_BYTES = 5 << 20  # cells take far more room as text, so a larger block of them is cut
_EVIDENCE_BLOCK_BYTES = 1 << 18  # the first rows mostly show how the file writes its values
_MOST_SKIPPED_LINES = 1_100_000  # a sheet's worth of empty rows
# A row may end before columns of these names.
_OPTIONAL_COLUMNS = frozenset({"comment", "comments", "note", "notes", "remark", "remarks", "description", "name"})


@attrs.frozen
class Dialect:
    """What a file's first rows showed of how it is written. Without a header, `last_header_line` is 0."""

    separator: str
    widths: Widths
    last_header_line: int = 0
    first_line: str = ""


class Delimited(Table):
    _path: Path

    def __init__(
        self,
        path: Path,
        label: str,
        name: str,
        columns: tuple[str, ...],
        dialect: Dialect,
        data_line_above_header: int | None = None,
    ) -> None:
        super().__init__(label, name, columns)
        self._path = path
        self._dialect = dialect
        self._separator = dialect.separator
        self._data_line_above_header = data_line_above_header

    def rows(self, progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        if not self._starts_with_bare_header():
            yield from super().rows(progress)
            return
        layout = self._find_layout(self._make_text_fields())
        reader = _RowReader(self._path, self._dialect, layout, self.columns, keeps_spaces=True)
        is_empty = True
        for text in reader.read(BLOCK_BYTES // 2, progress or ignore_progress):
            is_empty = False
            columns = (unescape_formulas(column.replace("\\N", None)) for column in text.drop("line"))
            yield pl.DataFrame(dict(zip(self.columns, columns, strict=True)))
        if is_empty:
            yield pl.DataFrame(schema=dict.fromkeys(self.columns, pl.String))

    def _starts_with_bare_header(self) -> bool:
        """If so, a program wrote the file, and meant its spaces and empty strings."""
        if self._dialect.last_header_line != 1:
            return False
        first_line = self._dialect.first_line[: 1 << 16].replace("\r", " ")
        cells = next(csv.reader([first_line], delimiter=self._dialect.separator))
        return tuple(cells) == self._written_columns

    def _read_texts(self, layout: Layout) -> Iterator[pl.DataFrame]:
        reader = _RowReader(self._path, self._dialect, layout, self.columns)
        return reader.read(min(BLOCK_BYTES, _EVIDENCE_BLOCK_BYTES), ignore_progress)

    def _read_cells(self, layout: Layout, number_format: NumberFormat, progress: Progress) -> Iterator[pl.DataFrame]:
        reader = _RowReader(self._path, self._dialect, layout, self.columns, number_format)
        block_bytes = min(BLOCK_BYTES, reader.width * _BLOCK_BYTES_PER_COLUMN)
        return reader.read(block_bytes, progress)


@attrs.frozen
class _Block:
    """Whole lines of a file. `regular_lines` is 0 unless all are regular, and `typed_rows` None unless Polars could."""

    chunk: Chunk
    regular_lines: int
    typed_rows: pl.DataFrame | None = None


class _RowReader:
    """One pass over the rows below the header. Without a `number_format`, every cell stays text."""

    def __init__(
        self,
        path: Path,
        dialect: Dialect,
        layout: Layout,
        headings: Iterable[str],
        number_format: NumberFormat | None = None,
        *,
        keeps_spaces: bool = False,
    ) -> None:
        self._path = path
        self._dialect = dialect
        self._layout = layout
        self._headings = list(headings)
        self._number_format = number_format
        self._keeps_spaces = keeps_spaces
        self.width = max(dialect.widths.usual, len(layout.columns))
        self._parser = BlockParser(layout, dialect.separator, self.width)
        self._next_line = dialect.last_header_line + 1
        self._data_row_count = 0
        self._unfinished_row = b""  # where a block ended inside quotes

    def read(self, block_bytes: int, progress: Progress) -> Iterator[pl.DataFrame]:
        file_bytes = self._path.stat().st_size
        widths = self._dialect.widths
        if self.width > widths.header:  # rows of that width count as regular, and get no further look
            for row in widths.first_rows:
                widths.refuse_shifted(row, self._layout)
        for block in self._read_blocks(block_bytes):
            if self._unfinished_row:
                block = self._parse_chunk(Chunk(self._unfinished_row + block.chunk.content, block.chunk.bytes_read))
                self._unfinished_row = b""
            yield from self._finish_block(block)
            progress(block.chunk.bytes_read, file_bytes)
        if self._unfinished_row:
            raise open_quote_error(self._layout.label, self._next_line)

    def _read_blocks(self, block_bytes: int) -> Iterator[_Block]:
        chunks = read_line_chunks(self._path, self._layout.label, block_bytes)
        chunks = _skip_lines(chunks, self._dialect.last_header_line)
        if self._number_format is None:
            return chain.from_iterable(map(self._parse_or_cut_chunk, chunks))
        return chain.from_iterable(map_in_threads(self._parse_or_cut_chunk, chunks, buffersize=3))

    def _parse_or_cut_chunk(self, chunk: Chunk) -> list[_Block]:
        block = self._parse_chunk(chunk)
        if block.typed_rows is not None or len(chunk.content) <= _TEXT_BLOCK_BYTES:
            return [block]
        return [_Block(part, self._parser.count_regular_lines(part.content)) for part in _cut_chunk(chunk)]

    def _parse_chunk(self, chunk: Chunk) -> _Block:
        regular_lines = self._parser.count_regular_lines(chunk.content)
        if not regular_lines or self._number_format is None:
            return _Block(chunk, regular_lines)
        typed_rows = self._parser.parse_as_types(chunk.content, regular_lines, self._number_format)
        return _Block(chunk, regular_lines, typed_rows)

    def _finish_block(self, block: _Block) -> Iterator[pl.DataFrame]:
        """Its rows of data, with their `line`."""
        if block.typed_rows is not None:
            self._data_row_count += block.regular_lines
            yield self._number_lines(block.typed_rows)
            return
        content = block.chunk.content
        text = self._parser.parse_as_text(content, block.regular_lines) if block.regular_lines else None
        if text is None:
            yield from self._read_irregular_lines(content.decode())
        else:
            yield self._keep_data_rows(self._number_lines(text))

    def _number_lines(self, rows: pl.DataFrame) -> pl.DataFrame:
        first_line = self._next_line
        self._next_line += rows.height
        return rows.hstack([pl.int_range(first_line, self._next_line, dtype=pl.Int64, eager=True).alias("line")])

    def _read_irregular_lines(self, content: str) -> Iterator[pl.DataFrame]:
        layout = self._layout
        first_line = self._next_line
        records = Records(content, self._dialect.separator, layout.label, first_line)
        rows = map(self._check_row, records)
        while (text := layout.frame(islice(rows, layout.block_rows))).height:
            self._next_line = records.next_line
            text = self._keep_data_rows(text)
            if self._keeps_spaces and text.height:
                text = _reread_as_written(text, split_lines(content), first_line, self._dialect.separator)
            yield text
        self._next_line = records.next_line
        self._unfinished_row = records.unfinished_row.encode()

    def _keep_data_rows(self, text: pl.DataFrame) -> pl.DataFrame:
        text = keep_data_rows(text, self._layout)
        self._data_row_count += text.height
        if self._next_line > _MOST_SKIPPED_LINES + 100 * self._data_row_count:
            raise InputError(
                f"{self._layout.label}:{self._next_line}: the file has more blank or comment lines than the limit of "
                f"{_MOST_SKIPPED_LINES:,}. Delete them, or check that it is the right file."
            )
        return text

    def _check_row(self, row: Row) -> Row:
        """Stop at a row that is shifted, damaged or cut short."""
        line, cells = row
        if not cells:
            return row
        label = self._layout.label
        self._dialect.widths.refuse_shifted(row, self._layout)
        if cells[0].startswith("\0"):
            raise InputError(f"{label}:{line}: the row has NUL bytes, so the file is damaged. Export it again.")
        missing_columns = self._headings[len(cells) :]
        if not missing_columns or not filled_cells(cells) or is_comment(cells):
            return row
        if not _OPTIONAL_COLUMNS.issuperset(map(fold, missing_columns)):
            start = self._dialect.separator.join(cells)[:60]
            raise InputError(
                f"{label}:{line}: the row {start!r} has {len(cells)} of the header's {len(self._headings)} cells. "
                "If the file was cut short, export it again; if this is a note, delete it."
            )
        return row


def _skip_lines(chunks: Iterator[Chunk], line_count: int) -> Iterator[Chunk]:
    for content, bytes_read in chunks:
        line_breaks = list(islice(re.finditer(LINE_BREAK.encode(), content), line_count))
        if line_breaks:
            line_count -= len(line_breaks)
            content = content[line_breaks[-1].end() :]
        if content:
            yield Chunk(content, bytes_read)


def _cut_chunk(chunk: Chunk) -> Iterator[Chunk]:
    content = chunk.content
    start = 0
    while start < len(content):
        line_break = content.find(b"\n", start + _TEXT_BLOCK_BYTES)
        end = len(content) if line_break < 0 else line_break + 1
        yield Chunk(content[start:end], chunk.bytes_read)
        start = end


def _reread_as_written(text: pl.DataFrame, lines: list[str], first_line: int, separator: str) -> pl.DataFrame:
    """The same rows from Polars, which keeps leading spaces and tells "" from nothing. Python's csv cannot."""
    line_counts = text.select(pl.sum_horizontal(pl.exclude("line").str.count_matches(LINE_BREAK)) + 1).to_series()
    schema = dict.fromkeys(text.drop("line").columns, pl.String)
    kept_lines = [separator.join(schema) + "\n"]  # a header keeps Polars from taking the start for compressed data
    for line, line_count in zip(text["line"], line_counts, strict=True):
        start = line - first_line
        kept_lines += lines[start : start + line_count]
    try:
        return pl.read_csv("".join(kept_lines).encode(), separator=separator, schema=schema).hstack([text["line"]])
    except pl.exceptions.PolarsError:
        return text
