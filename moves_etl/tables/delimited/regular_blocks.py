"""Parses a block of regular lines with Polars. A line is regular if it is one row with the table's full width."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache

import polars as pl

from moves_etl.tables.cell_parsing import NULLS, PADDING, NumberFormat
from moves_etl.tables.data_rows import Layout

_FIRST = "0"  # the position of the first column
_CACHED_BYTES = 1 << 17  # NumPy is several times quicker on what fits in the processor's cache
_MAY_START_NO_DATA = r"(?i)^\s*(#|$)|total|sum"
_MISTAKEN_FOR_COMPRESSION = (b"x", b"(")  # by Polars, at the start of its input


class BlockParser:
    """Each `parse` method gives None for a block that it cannot be sure to read rightly.

    `width` is the number of cells in a row. It is more than the layout's columns where rows end in spare separators.
    """

    def __init__(self, layout: Layout, separator: str, width: int) -> None:
        self._layout = layout
        self._separator = separator
        self._positions = [str(position) for position in range(width)]
        self._spare_positions = self._positions[len(layout.columns) :]
        self._content_bytes = bytes(set(range(256)) - set(f'{separator}"\r\n\0'.encode()))
        # Two savings for a large table. Each is given up once a block shows that it does not suit the file.
        self._tries_32_bits = layout.narrow
        self._skips_empty_columns = layout.narrow

    def count_regular_lines(self, block: bytes) -> int:
        """How many lines a block has if all are regular, and else 0. Polars would pad a short row unseen."""
        punctuation = block.translate(None, delete=self._content_bytes)
        if b'"' in punctuation:
            punctuation = punctuation.replace(b'""', b"")  # quotes with no separator or line break between them
        line_break = b"\r\n" if punctuation.endswith(b"\r\n") else b"\n"
        regular_line = self._separator.encode() * (len(self._positions) - 1) + line_break
        line_count = len(punctuation) // len(regular_line)
        return line_count if punctuation == regular_line * line_count else 0

    def parse_as_text(self, block: bytes, line_count: int) -> pl.DataFrame | None:
        """Every column of the layout."""
        text = self._read_columns(block, line_count, dict.fromkeys(self._positions, pl.String()))
        if text is None:
            return None
        if any(text[position].str.strip_chars(PADDING).ne("").any() for position in self._spare_positions):
            return None
        return text.select(self._layout.positions)

    def parse_as_types(self, block: bytes, line_count: int, number_format: NumberFormat) -> pl.DataFrame | None:
        """The wanted columns in their fields' types, if every row is surely data."""
        layout = self._layout
        if not layout.positions_of("integer", "number"):
            return None
        rows = self._read_wanted_columns(block, line_count)
        if rows is None or not self._are_all_data(rows):
            return None
        if layout.positions_of("number") and b"." in block and number_format.points_may_mark_thousands:
            return None
        return rows

    def _read_wanted_columns(self, block: bytes, line_count: int) -> pl.DataFrame | None:
        dtypes: dict[str, pl.DataType] = dict.fromkeys([_FIRST, *self._spare_positions], pl.String())
        dtypes |= {position: field.dtype for position, field in self._layout.fields.items()}
        if self._tries_32_bits:
            narrow_dtypes = dict.fromkeys(self._layout.positions_of("integer"), pl.Int32())
            rows = self._read_filled_columns(block, line_count, dtypes | narrow_dtypes)
            if rows is not None:
                return rows
        rows = self._read_with_nulls(block, line_count, dtypes)
        if rows is not None:
            self._tries_32_bits = False  # the file has larger integers
        return rows

    def _read_filled_columns(
        self, block: bytes, line_count: int, dtypes: Mapping[str, pl.DataType]
    ) -> pl.DataFrame | None:
        """A third of MOVES's columns are mostly empty, and Polars takes as long over those as over the others.

        So only the columns that the first line fills are parsed. If they hold all of the block's filled cells, the
        others are null.
        """
        first_line = block[: block.index(b"\n")].removesuffix(b"\r")
        first_cells = first_line.split(self._separator.encode())
        filled_positions = {position for position, cell in zip(self._positions, first_cells, strict=True) if cell}
        if self._skips_empty_columns and filled_positions and filled_positions < dtypes.keys():
            filled_dtypes = {position: dtype for position, dtype in dtypes.items() if position in filled_positions}
            rows = self._read_with_nulls(block, line_count, filled_dtypes)
            if rows is None:
                return None
            if sum(column.count() for column in rows) == _count_filled_cells(block, self._separator):
                empty_positions = [position for position in dtypes if position not in filled_positions]
                return rows.with_columns(pl.lit(None, dtypes[position]).alias(position) for position in empty_positions)
            self._skips_empty_columns = False
        return self._read_with_nulls(block, line_count, dtypes)

    def _read_with_nulls(self, block: bytes, line_count: int, dtypes: Mapping[str, pl.DataType]) -> pl.DataFrame | None:
        """Spellings such as NULL are null, except in a field of text, where they may be meant."""
        null_spellings = _find_possible_nulls(block)
        rows = self._read_columns(block, line_count, dtypes, null_spellings)
        if rows is None or not null_spellings:
            return rows
        text_positions = self._layout.positions_of("text")
        doubtful_positions = [column.name for column in rows if column.name in text_positions and column.has_nulls()]
        if not doubtful_positions:
            return rows
        text = self._read_columns(block, line_count, dict.fromkeys(doubtful_positions, pl.String()))
        return None if text is None else rows.with_columns(text)

    def _read_columns(
        self, block: bytes, line_count: int, dtypes: Mapping[str, pl.DataType], null_spellings: list[str] | None = None
    ) -> pl.DataFrame | None:
        if block.startswith(_MISTAKEN_FOR_COMPRESSION):
            return None
        has_quotes = b'"' in block
        try:
            rows = pl.scan_csv(
                block,
                has_header=False,
                separator=self._separator,
                quote_char='"' if has_quotes else None,  # Polars is quicker if it need not look for any
                schema={position: dtypes.get(position, pl.String()) for position in self._positions},
                null_values=null_spellings or None,
            )
            frame = rows.select(list(dtypes)).collect()
        except pl.exceptions.PolarsError:
            return None
        if frame.height != line_count or (has_quotes and _has_quote_in_a_cell(frame)):
            return None
        return frame

    def _are_all_data(self, rows: pl.DataFrame) -> bool:
        """Whether no row can be empty, too long, a comment, a header or a total."""
        if any(rows[position].null_count() < rows.height for position in self._spare_positions):
            return False
        first_column = rows[_FIRST]
        if first_column.has_nulls():
            return False
        if first_column.dtype == pl.String and first_column.unique().str.contains(_MAY_START_NO_DATA).any():
            return False
        keys = self._layout.positions_of("integer", "code", "date", "text")
        if not keys or _FIRST in self._layout.positions_of("integer"):
            return True
        return not _has_row_without_keys(rows, keys)


def _count_filled_cells(block: bytes, separator: str) -> int:
    import numpy as np  # a job that sums no table is spared it

    content = np.frombuffer(block, np.uint8)
    count = 0
    for start in range(0, len(content), _CACHED_BYTES):
        part = content[start : start + _CACHED_BYTES + 1]
        ends_cell = (part == ord(separator)) | (part == ord("\n")) | (part == ord("\r"))
        count += int(np.count_nonzero(~ends_cell[:-1] & ends_cell[1:]))
    return count


def _find_possible_nulls(block: bytes) -> list[str]:
    """The spellings whose first and last letters are in the block. A search for one byte is by far the quickest."""
    has_letter = cache(lambda letter: letter.encode() in block)
    return [spelling for spelling in NULLS if has_letter(spelling[0]) and has_letter(spelling[-1])]


def _has_quote_in_a_cell(rows: pl.DataFrame) -> bool:
    return any(column.str.contains('"', literal=True).any() for column in rows if column.dtype == pl.String)


def _has_row_without_keys(rows: pl.DataFrame, keys: list[str]) -> bool:
    are_blank = [_is_blank(position, rows.schema[position]) for position in keys]
    if not rows.select(are_blank[0].any()).item():  # most blocks are settled by one column
        return False
    return bool(rows.select(pl.all_horizontal(are_blank).any()).item())


def _is_blank(position: str, dtype: pl.DataType) -> pl.Expr:
    if dtype == pl.String:
        return pl.col(position).str.strip_chars(PADDING).fill_null("") == ""
    return pl.col(position).is_null()
