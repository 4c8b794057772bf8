"""The sheets of an .xlsx workbook as tables."""

from __future__ import annotations

import datetime
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

import polars as pl
from openpyxl.utils import get_column_letter

from moves_etl.domain.fields import Field
from moves_etl.tables.cell_parsing import BROKEN, NUMERIC, NumberFormat
from moves_etl.tables.data_rows import Layout, Row, filled_cells, keep_data_rows
from moves_etl.tables.header_row import HEADER_ROWS, MAX_COLUMNS, find_data_above_header, find_header, read_headings
from moves_etl.tables.table import Progress, Table, ignore_progress
from moves_etl.tables.xlsx.conventions import CHOICES_SHEET, CREATOR, MAX_ROWS, read_notes, unescape_text
from moves_etl.tables.xlsx.loading import LoadedSheet, open_workbook
from moves_etl.tables.xlsx.sheet_xml import TooWideError

_CONTINUED_TITLE = re.compile(r"(?P<start>.*) \(\d+\)")
_LABELS_IN_FORMAT = re.compile(r'"[^"]*"|[\\_*].')  # what a number format shows or skips, and does not obey
_TEXT_TYPES = ("s", "inlineStr")


def open_sheets(path: Path, label: str, known_names: Collection[str]) -> list[Table]:
    """A table for each sheet that is not empty."""
    tables: list[Table] = []
    with open_workbook(path, label) as workbook:
        is_ours = workbook.book.properties.creator == CREATOR
        full_names = dict(read_notes(workbook.book, "table"))
        literal_columns = read_notes(workbook.book, "text")
        for title, sheet in workbook.sheets.items():
            if title == CHOICES_SHEET and sheet.worksheet.sheet_state != "visible":
                continue
            filled_rows = (row for row in _read_text_rows(sheet) if filled_cells(row.cells))
            first_rows = list(islice(filled_rows, HEADER_ROWS))
            if not first_rows:
                continue
            table = Sheet(path, label, title, first_rows, known_names, is_ours=is_ours)
            if is_ours and tables and _continues(table, tables[-1]):
                table.name = tables[-1].name
            table.full_name = full_names.get(table.name, table.name)
            table.literal = frozenset(column for column in table.columns if (title, column) in literal_columns)
            tables.append(table)
    return tables


def _continues(table: Table, table_before: Table) -> bool:
    """Whether it holds the rows that the table before had no room for, as `Data (2)` does after `Data`."""
    title = _CONTINUED_TITLE.fullmatch(table.name)
    return title is not None and table_before.name.startswith(title["start"]) and table_before.columns == table.columns


class Sheet(Table):
    _path: Path

    def __init__(
        self,
        path: Path,
        book_label: str,
        title: str,
        first_rows: list[Row],
        known_names: Collection[str],
        *,
        is_ours: bool,
    ) -> None:
        header_index = find_header(first_rows, known_names).row_index
        header = first_rows[header_index]
        super().__init__(f"{book_label}[{title}]", title, read_headings(header.cells))
        self._path = path
        self._title = title
        self._header_line = header.line
        self._data_line_above_header = find_data_above_header(first_rows, header_index)
        self._keeps_text_exact = is_ours

    def letters(self, fields: Mapping[str, Field]) -> dict[str, str]:
        layout = self._find_layout(fields)
        return {field.name: get_column_letter(int(position) + 1) for position, field in layout.fields.items()}

    def rows(self, progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        if not self.literal:
            return super().rows(progress)
        return self._read_rows_with_literal_text(progress)

    def _read_rows_with_literal_text(self, progress: Progress | None) -> Iterator[pl.DataFrame]:
        """The usual rows, with their cells of text put back as they were written.

        The usual reading also drops a row of empty strings and one that starts with #. Here they are data.
        """
        written_rows = self._read_literal_cells()
        for lines, text in self._read_numbered_rows(progress):
            rows = []
            for line, usual_row in zip(lines, text.iter_rows(named=True), strict=True):
                for written_line, literal_cells in written_rows:
                    if written_line == line:
                        rows.append(usual_row | literal_cells)
                        break
                    if literal_cells:
                        rows.append(literal_cells)
            yield pl.DataFrame(rows, text.schema)
        last_rows = [literal_cells for _, literal_cells in written_rows if literal_cells]
        yield pl.DataFrame(last_rows, dict.fromkeys(self.columns, pl.String))

    def _read_literal_cells(self) -> Iterator[tuple[int, dict[str, str]]]:
        """Each line below the header, with its cells of text by heading if one of them is in a literal column."""
        with open_workbook(self._path, self.label) as workbook:
            for line, cells in workbook.sheets[self._title].read_rows():
                if line <= self._header_line:
                    continue
                texts = {
                    heading: unescape_text(cell.value or "")
                    for heading, cell in zip(self.columns, cells, strict=False)
                    if cell.data_type in _TEXT_TYPES
                }
                yield line, {} if self.literal.isdisjoint(texts) else texts

    def _read_texts(self, layout: Layout) -> Iterator[pl.DataFrame]:
        return self._read_frames(layout, ignore_progress)

    def _read_cells(self, layout: Layout, number_format: NumberFormat, progress: Progress) -> Iterator[pl.DataFrame]:
        return self._read_frames(layout, progress)

    def _read_frames(self, layout: Layout, progress: Progress) -> Iterator[pl.DataFrame]:
        percents = [int(position) for position, field in layout.fields.items() if field.name in layout.percents]
        with open_workbook(self._path, self.label) as workbook:
            sheet = workbook.sheets[self._title]
            rows = _read_text_rows(sheet, sheet.xml.uncalculated_formulas, percents)
            rows_below_header = (row for row in rows if row.line > self._header_line)
            last_line = 1
            while block := list(islice(rows_below_header, layout.block_rows)):
                yield keep_data_rows(layout.frame(block), layout)
                last_line = block[-1].line
                progress(last_line, max(sheet.stated_rows, last_line + 1))
            progress(last_line, last_line)


def _read_text_rows(
    sheet: LoadedSheet,
    uncalculated_formulas: Mapping[int, Mapping[int, str]] | None = None,
    percent_positions: Collection[int] = (),
) -> Iterator[Row]:
    """The rows that are not empty, as text with the prefixes NUMERIC and BROKEN."""
    for line, cells in _read_without_warnings(sheet.read_rows()):
        if line > MAX_ROWS:
            raise ValueError("more rows than a sheet can have")
        texts = [_convert_to_text(cell) for cell in cells]
        if any(texts[MAX_COLUMNS:]):
            raise TooWideError
        for position in percent_positions:
            if position < len(cells) and texts[position].startswith(NUMERIC) and _shows_percent(cells[position]):
                fraction = Decimal(texts[position].removeprefix(NUMERIC))
                texts[position] = f"{NUMERIC}{fraction * 100}"
        if uncalculated_formulas and line in uncalculated_formulas:
            _insert_formulas(texts, uncalculated_formulas[line])
        if any(texts):
            yield Row(line, texts)


def _read_without_warnings(rows: Iterator[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
    """openpyxl warns of what it skips. The filter is off at each yield, since it would hide the caller's warnings."""
    while True:
        with warnings.catch_warnings(action="ignore"):
            some_rows = list(islice(rows, HEADER_ROWS))
        if not some_rows:
            return
        yield from some_rows


def _insert_formulas(texts: list[str], formula_by_position: Mapping[int, str]) -> None:
    for position, formula in formula_by_position.items():
        while len(texts) <= position:
            texts.append("")
        texts[position] = f"{BROKEN}={formula}"


def _shows_percent(cell: Any) -> bool:
    return "%" in _LABELS_IN_FORMAT.sub("", cell.number_format or "")


def _convert_to_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e":
        return f"{BROKEN}{value}"
    if isinstance(value, str):
        return unescape_text(value)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if type(value) in (int, float):  # and not bool
        return f"{NUMERIC}{value!r}".removesuffix(".0")
    return str(value)
