"""The sheets of an .xlsx workbook as tables."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import closing, contextmanager
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import IO, Any

import openpyxl
import polars as pl
from lxml import etree
from openpyxl.reader.excel import ExcelReader
from openpyxl.utils import get_column_letter
from openpyxl.worksheet._read_only import ReadOnlyWorksheet

from moves_etl.domain.fields import Field
from moves_etl.errors import InputError
from moves_etl.tables.cell_parsing import BROKEN, NUMERIC, NumberFormat
from moves_etl.tables.data_rows import HEADER_ROWS, MAX_COLUMNS, Layout, Row, data_above, filled, find_header, header_of
from moves_etl.tables.table import Progress, Table
from moves_etl.tables.text import MOST_GROWTH
from moves_etl.tables.xlsx.writer import CHOICES, CREATOR, MAX_ROWS, notes, unescape

MAX_UNPACKED = 2 << 30
MAX_SHARED = 256 << 20  # for the parts other than sheets, which are held in memory
BLOCK_ROWS = 20_000
_MOST_TAGS = 1_000_000  # from one row to the next; a full row has some 50,000
_ROW_TAG = re.compile(rb"[<:]row[\s/>]")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, SyntaxError, LookupError, ValueError, TypeError, AttributeError)


def open_sheets(path: Path, label: str, known: Collection[str]) -> list[Table]:
    _refuse_oversize(path, label)
    tables: list[Table] = []
    with _opened(path, label) as book:
        ours, titles, texts = book.properties.creator == CREATOR, dict(notes(book, "table")), notes(book, "text")
        for sheet in book.worksheets:
            if sheet.title == CHOICES and sheet.sheet_state != "visible":
                continue
            rows = list(islice((row for row in _rows(sheet, {}) if filled(row[1])), HEADER_ROWS))
            if rows:
                index, _ = find_header(rows, known)
                line, cells = rows[index]
                name, columns = sheet.title, header_of(cells)
                if (part := re.fullmatch(r"(.*) \(\d+\)", name)) and ours and tables:
                    before = tables[-1]
                    name = before.name if before.name.startswith(part[1]) and before.columns == columns else name
                tables.append(Sheet(path, label, sheet.title, name, columns, line, exact=ours))
                tables[-1].full_name = titles.get(name, name)
                tables[-1].literal = frozenset(column for title, column in texts if title == sheet.title) & {*columns}
                tables[-1]._stray = data_above(rows, index)
    return tables


def _refuse_oversize(path: Path, label: str) -> None:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    sizes = {member.filename: member.file_size for member in members}
    if any(map(_grows_too_much, members)):
        raise InputError(
            f"{label}: a part of the workbook unpacks past the limit of {MOST_GROWTH} times its size. "
            "If it is the right file, save it again from Excel, or as CSV."
        )
    shared = sum(size for name, size in sizes.items() if name.endswith(".xml") and "worksheets/" not in name)
    if sum(sizes.values()) > MAX_UNPACKED or shared > MAX_SHARED:
        raise InputError(
            f"{label}: the workbook unpacks to more than the limit of {MAX_UNPACKED >> 20} MB, or of "
            f"{MAX_SHARED >> 20} MB outside its sheets. Save the table as CSV."
        )


def _grows_too_much(member: zipfile.ZipInfo) -> bool:
    """A workbook's styles may be megabytes of the same few lines, and a sheet's cells never are."""
    free = (4 if "worksheets/" in member.filename else 32) << 20
    return member.filename.endswith(".xml") and member.file_size > max(free, MOST_GROWTH * member.compress_size)


class _TooWideError(Exception):
    pass


class _SheetXml(io.RawIOBase):
    """A sheet's XML. A parser holds a whole row in memory, so this stops at one that no sheet can have."""

    def __init__(self, xml: IO[bytes]) -> None:
        self._xml, self._tags = xml, 0

    def read(self, size: int = -1) -> bytes:
        piece = self._xml.read(size)
        self._tags = (0 if _ROW_TAG.search(piece) else self._tags) + piece.count(b"<")
        if self._tags > _MOST_TAGS:
            raise _TooWideError
        return piece

    def close(self) -> None:
        self._xml.close()


class _Worksheet(ReadOnlyWorksheet):
    def _get_source(self) -> _SheetXml:
        return _SheetXml(super()._get_source())  # type: ignore[misc]

    def _get_row(self, row: list[dict[str, Any]], *bounds: Any) -> Any:
        """openpyxl would fill the row out to its last cell, even if that is only styled and 16,000 columns away."""
        while row and row[-1]["value"] is None and row[-1]["data_type"] not in ("s", "inlineStr"):
            row.pop()
        while row and row[-1]["column"] > MAX_COLUMNS:
            if row.pop()["value"]:
                raise _TooWideError
        return super()._get_row(row, *bounds)  # type: ignore[misc]

    def _get_size(self) -> None:
        """openpyxl would parse the whole of every sheet that states no size, each time that the workbook is opened."""
        with self._get_source() as xml:
            stated = b"dimension" in xml.read(4096)
        if stated:
            super()._get_size()  # type: ignore[misc]


class _Reader(ExcelReader):
    def read_worksheets(self: Any) -> None:
        for sheet, link in self.parser.find_sheets():
            if link.target not in self.valid_files:
                raise LookupError(f"the sheet {sheet.name} is missing")
            if "chartsheet" in link.Type:
                self.read_chartsheet(sheet, link)
            else:
                self.wb._sheets.append(_Worksheet(self.wb, sheet.name, link.target, self.shared_strings))
                self.wb._sheets[-1].sheet_state = sheet.state


@contextmanager
def _opened(path: Path, label: str) -> Iterator[Any]:
    try:
        with path.open("rb") as file:  # given a path, openpyxl would judge the file by its extension
            with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not read
                reader = _Reader(file, read_only=True, data_only=True, keep_links=False)
                reader.read()
            with closing(reader.wb) as book:
                yield book
    except _TooWideError:
        raise InputError(
            f"{label}: a row has cells past the limit of {MAX_COLUMNS:,} columns. "
            "Delete what stands to the right of the table, or check that it is the right file."
        ) from None
    except _DAMAGE as error:
        raise damaged(label) from error


def damaged(label: str) -> InputError:
    return InputError(f"{label}: the workbook or zip file is damaged or cut short. Copy it or save it again.")


def _rows(sheet: Any, uncached: Mapping[int, Mapping[int, str]], percents: Collection[int] = ()) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state too few rows
    rows = enumerate(sheet.iter_rows(), 1)
    while True:
        with warnings.catch_warnings(action="ignore"):
            some = list(islice(rows, HEADER_ROWS))
        if not some:
            return
        if some[-1][0] > MAX_ROWS:
            raise ValueError("more rows than a sheet can have")
        for line, cells in some:
            texts = [_text(cell) for cell in cells]
            for position in percents:
                if position < len(cells) and texts[position].startswith(NUMERIC) and _shows_percent(cells[position]):
                    texts[position] = f"{NUMERIC}{Decimal(texts[position][1:]) * 100}"
            for position, formula in uncached.get(line, {}).items():
                texts += [""] * (position + 1 - len(texts))
                texts[position] = f"{BROKEN}={formula}"
            if any(texts):
                yield line, texts


def _shows_percent(cell: Any) -> bool:
    """A percent sign in quotes or behind a backslash is only a label, and scales nothing."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", cell.number_format or "")


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e":
        return f"{BROKEN}{value}"
    if isinstance(value, str):
        return unescape(value)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return f"{NUMERIC}{value!r}".removesuffix(".0") if type(value) in (int, float) else str(value)


def _uncached(sheet: Any) -> dict[int, dict[int, str]]:
    """By row and position, the formulas that were never calculated. openpyxl shows them as empty cells."""
    with sheet._get_source() as xml:
        tail = b""
        while (piece := xml.read(1 << 20)) and not re.search(rb"[<:]f[\s/>]", tail + piece):
            tail = piece[-2:]
    found: dict[int, dict[int, str]] = {}
    if not piece:
        return found
    with sheet._get_source() as xml:
        line = 0
        for _, row in etree.iterparse(xml, tag="{*}row", resolve_entities=False):
            line, column = int(row.get("r", line + 1)), 0
            for cell in row.iterfind("{*}c"):
                column = openpyxl.utils.coordinate_to_tuple(cell.get("r"))[1] if cell.get("r") else column + 1
                formula, value = cell.findtext("{*}f"), cell.findtext("{*}v")
                if formula is not None and not value and (value is None or cell.get("t") != "str"):
                    if column > MAX_COLUMNS:
                        raise _TooWideError
                    found.setdefault(line, {})[column - 1] = formula
            row.clear()
    return found


class Sheet(Table):
    _path: Path

    def __init__(
        self, path: Path, book: str, title: str, name: str, columns: tuple[str, ...], header: int, *, exact: bool
    ) -> None:
        super().__init__(f"{book}[{title}]", name, columns)
        self._path, self._title, self._header, self._exact = path, title, header, exact

    def letters(self, fields: Mapping[str, Field]) -> dict[str, str]:
        return {field.name: get_column_letter(int(p) + 1) for p, field in self._layout(fields).fields.items()}

    def rows(self, progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        if not self.literal:
            yield from super().rows(progress)
            return
        with _opened(self._path, self.label) as book:
            book[self._title].reset_dimensions()
            written = islice(enumerate(map(self._literal_cells, book[self._title].iter_rows()), 1), self._header, None)
            for lines, text in self._numbered_rows(progress):
                rows, done = [], 0
                for line, row in zip(lines, text.iter_rows(named=True), strict=True):
                    while done < line:
                        done, cells = next(written)
                        # A row of empty strings, or one that starts with #, is data here too.
                        if done == line or cells:
                            rows.append(row | cells if done == line else cells)
                yield pl.DataFrame(rows, text.schema)
            yield pl.DataFrame([cells for _, cells in written if cells], dict.fromkeys(self.columns, pl.String))

    def _literal_cells(self, row: Any) -> dict[str, str]:
        """A row's cells of text, if it has one in a literal column."""
        named = zip(self.columns, row, strict=False)
        cells = {name: unescape(cell.value or "") for name, cell in named if cell.data_type in ("s", "inlineStr")}
        return {} if self.literal.isdisjoint(cells) else cells

    def _texts(self, layout: Layout) -> Iterator[pl.DataFrame]:
        return self._frames(layout, lambda done, total: None)

    def _cells(self, layout: Layout, number_format: NumberFormat, progress: Progress) -> Iterator[pl.DataFrame]:
        return self._frames(layout, progress)

    def _frames(self, layout: Layout, progress: Progress) -> Iterator[pl.DataFrame]:
        with _opened(self._path, self.label) as book:
            sheet = book[self._title]
            stated, done = sheet.max_row or 0, 1
            rows = (row for row in _rows(sheet, _uncached(sheet), layout.percents) if row[0] > self._header)
            while some := list(islice(rows, min(BLOCK_ROWS, layout.block_rows))):
                yield layout.data_rows(layout.frame(some))
                done = some[-1][0]
                progress(done, max(stated, done + 1))
            progress(done, done)
