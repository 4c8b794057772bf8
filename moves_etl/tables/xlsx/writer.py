"""Writes Excel workbooks in which text stays text, numbers keep their digits and no row is cut."""

from __future__ import annotations

import datetime
import io
import math
import re
import shutil
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain, count, product, zip_longest
from pathlib import Path
from types import MappingProxyType, TracebackType
from typing import Any, Self

import openpyxl
import polars as pl
from openpyxl.cell import Cell, WriteOnlyCell
from openpyxl.cell.rich_text import CellRichText
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.datavalidation import DataValidation
from openpyxl.worksheet.properties import PageSetupProperties
from openpyxl.writer.excel import ExcelWriter

from moves_etl.errors import InputError
from moves_etl.tables.xlsx.conventions import CHOICES_SHEET, CREATOR, MAX_ROWS, add_note, escape_text

_MAX_COLUMNS = 16_384
_MAX_CELL_CHARACTERS = 32_767
_MAX_TITLE_CHARACTERS = 31
_MAX_EXACT_INTEGER = 10**15 - 1  # Excel keeps 15 digits
_FIXED_TIME = datetime.datetime(1980, 1, 1)
_TEXT_FORMAT = "@"
_LONGEST_IN_TEXT_FORMAT = 255  # Excel shows longer text in that format as ####
_NOT_IN_TITLE = re.compile(r"[\\/*?:\[\]\x00-\x1f]|^'|'$")
# Text that a tolerant reader would trim, or take for a number or a NULL.
_EASILY_MISREAD = r"(?i)^(?:[^a-z]|$|(?:null|na|n/a|nan|none)$)|[^!-~]$"


class Workbook:
    """An .xlsx file, written when its `with` block ends without an error. The same tables give the same bytes."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._book: Any = openpyxl.Workbook(write_only=True)
        self._letter_by_choices: dict[tuple[str, ...], str] = {}  # where each list stands in the sheet of choices

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if kind is not None:
            self._discard_sheets()
            return
        try:
            self._save()
        except BaseException:
            self._discard_sheets()
            raise

    def sheet(
        self,
        name: str,
        frames: Iterable[pl.DataFrame],
        *,
        choices: Mapping[str, Sequence[str]] = MappingProxyType({}),
        literal: bool = False,
    ) -> None:
        """Add a table, whose frames all have the same columns. `choices` gives columns a drop-down list.

        Rows past Excel's limit go on in the sheet `name (2)`. Characters that a sheet's name cannot hold become `_`.
        With `literal`, an empty string is a cell, and the workbook's properties note what `--table` needs to read the
        table back as it is: its full name, and the columns of text that must not be trimmed or taken for numbers.
        """
        frames = iter(frames)
        first_frame = next(frames, pl.DataFrame())
        if first_frame.width > _MAX_COLUMNS:
            raise InputError(
                f"{self._path.name}[{name}]: a sheet holds {_MAX_COLUMNS:,} columns. Write CSV or Parquet."
            )
        literal_columns: set[str] = set()

        def read_rows() -> Iterator[tuple[object, ...]]:
            for frame in chain([first_frame], frames):
                if literal:
                    literal_columns.update(_find_easily_misread_columns(frame))
                yield from _order_columns(frame, first_frame.columns, name).iter_rows()

        titles = self._write_rows(name, read_rows(), first_frame, choices, keeps_empty_text=literal)
        if literal and titles[0] != name:
            add_note(self._book, "table", titles[0], name)
        for title, column in product(titles, sorted(literal_columns)):
            add_note(self._book, "text", title, column)

    def styled_sheet(
        self,
        name: str,
        rows: Iterable[Sequence[tuple[object, Mapping[str, Any]]]],
        widths: Sequence[float],
        frozen: str,
    ) -> None:
        """Add a sheet that is laid out for reading and printing. All above and left of the cell `frozen` stays in view.

        Each cell is a value and its openpyxl styles, such as `(1.5, {"number_format": "0.00"})`.
        """
        sheet = self._book.create_sheet(self._choose_title(name, part=1))
        sheet.freeze_panes = frozen
        sheet.sheet_view.showGridLines = False
        sheet.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
        sheet.page_setup.orientation = "landscape"
        sheet.page_setup.fitToHeight = 0  # as many pages as it takes
        for column, width in enumerate(widths, 1):
            sheet.column_dimensions[get_column_letter(column)].width = width
        for line, row in enumerate(rows, 1):
            if line > MAX_ROWS or len(row) > _MAX_COLUMNS:
                raise InputError(
                    f"{self._path.name}[{name}]: the table is too large for a sheet. Write CSV or Parquet."
                )
            cells = self._make_cells(sheet, [value for value, _ in row], line)
            sheet.append([_apply_styles(sheet, cell, styles) for cell, (_, styles) in zip(cells, row, strict=True)])
        sheet.close()

    def _write_rows(
        self,
        name: str,
        rows: Iterable[Sequence[object]],
        sample: pl.DataFrame,
        choices: Mapping[str, Sequence[str]],
        *,
        keeps_empty_text: bool,
    ) -> list[str]:
        """Fill as many sheets as the rows take, and give their titles."""
        sheet = self._start_sheet(self._choose_title(name, part=1), sample, choices)
        titles = [sheet.title]
        line = 1
        for row in rows:
            if line == MAX_ROWS:
                _finish_sheet(sheet, sample.width, line)
                sheet = self._start_sheet(self._choose_title(titles[0], part=len(titles) + 1), sample, choices)
                titles.append(sheet.title)
                line = 1
            line += 1
            if not keeps_empty_text:
                row = [None if value == "" else value for value in row]
            sheet.append(self._make_cells(sheet, row, line))
        _finish_sheet(sheet, sample.width, line)
        return titles

    def _start_sheet(self, title: str, sample: pl.DataFrame, choices: Mapping[str, Sequence[str]]) -> Any:
        """A sheet with its header, and with columns that fit the sample's values."""
        sheet = self._book.create_sheet(title)
        sheet.freeze_panes = "A2"
        header = []
        for number, column in enumerate(sample.head(200), 1):
            letter = get_column_letter(number)
            sheet.column_dimensions[letter].width = _fit_width(column)
            if column.dtype == pl.String:
                sheet.column_dimensions[letter].number_format = _TEXT_FORMAT
            if values := tuple(choices.get(column.name, ())):
                self._add_drop_down(sheet, letter, values)
            heading = self._make_cell(sheet, column.name or " ", number, line=1)
            heading.font = Font(name="Calibri", size=11, bold=True)
            header.append(heading)
        sheet.append(header)
        return sheet

    def _add_drop_down(self, sheet: Any, letter: str, values: tuple[str, ...]) -> None:
        next_free_letter = get_column_letter(len(self._letter_by_choices) + 1)
        list_letter = self._letter_by_choices.setdefault(values, next_free_letter)
        list_range = f"'{CHOICES_SHEET}'!${list_letter}$1:${list_letter}${len(values)}"
        cells = f"{letter}2:{letter}{MAX_ROWS}"
        sheet.data_validations.append(DataValidation("list", formula1=list_range, allow_blank=True, sqref=cells))

    def _choose_title(self, name: str, part: int) -> str:
        taken_titles = {title.casefold() for title in (*self._book.sheetnames, CHOICES_SHEET)}
        return next(title for title in _suggest_titles(name, part) if title.casefold() not in taken_titles)

    def _make_cells(self, sheet: Any, values: Iterable[object], line: int) -> list[Any]:
        return [self._make_cell(sheet, value, column, line) for column, value in enumerate(values, 1)]

    def _make_cell(self, sheet: Any, value: object, column: int, line: int) -> Any:
        """A cell, or the value itself where openpyxl writes that rightly."""
        if value is None or _is_written_exactly(value):
            return value
        if isinstance(value, float) and math.isfinite(value):
            cell = WriteOnlyCell(sheet, repr(value))  # of a float, openpyxl would write only 16 digits
            cell.data_type = "n"
            return cell
        text = str(value)
        if _is_too_long(text):
            raise InputError(
                f"{self._path.name}[{sheet.title}]!{get_column_letter(column)}{line}: the text is longer than the "
                f"{_MAX_CELL_CHARACTERS:,} characters that a cell holds. Shorten it, or write CSV or Parquet."
            )
        return _make_text_cell(sheet, text)

    def _save(self) -> None:
        if not self._book.worksheets:
            self._book.create_sheet("Sheet")
        if self._letter_by_choices:
            self._write_choices()
        properties = self._book.properties
        properties.creator = CREATOR
        properties.created = _FIXED_TIME
        properties.modified = _FIXED_TIME
        with _UndatedZipFile(self._path, "w", zipfile.ZIP_DEFLATED) as archive:
            ExcelWriter(self._book, archive).write_data()  # `save` would put the clock's time in the properties

    def _write_choices(self) -> None:
        sheet = self._book.create_sheet(CHOICES_SHEET)
        sheet.sheet_state = "hidden"
        for line, values in enumerate(zip_longest(*self._letter_by_choices), 1):
            sheet.append(self._make_cells(sheet, [value or None for value in values], line))

    def _discard_sheets(self) -> None:
        """openpyxl keeps each sheet in a temporary file, which it deletes once it has written the sheet to a zip."""
        with _DiscardingZipFile(io.BytesIO(), "w") as archive:
            writer = ExcelWriter(self._book, archive)
            for sheet in self._book.worksheets:
                with suppress(OSError, ValueError):
                    writer.write_worksheet(sheet)


def _find_easily_misread_columns(frame: pl.DataFrame) -> list[str]:
    return [column.name for column in frame if column.dtype == pl.String and column.str.contains(_EASILY_MISREAD).any()]


def _order_columns(frame: pl.DataFrame, columns: Sequence[str], sheet_name: str) -> pl.DataFrame:
    if set(frame.columns) != set(columns):
        raise ValueError(f"the frames of the sheet {sheet_name!r} differ in their columns")
    return frame.select(pl.nth(frame.columns.index(column)) for column in columns)  # a name could be a pattern


def _fit_width(column: pl.Series) -> int:
    lengths = [len(str(value)) for value in column if value is not None]
    longest = max([len(column.name) + 2, *lengths])  # the heading needs room for its filter button
    return min(max(longest + 2, 10), 60)


def _suggest_titles(name: str, part: int) -> Iterator[str]:
    """Titles that Excel allows, the best first. Those of a table's further sheets end in (2), (3) and so on."""
    name = _NOT_IN_TITLE.sub("_", name) or "Sheet"
    ending = f" ({part})" if part > 1 else ""
    start = name[: _MAX_TITLE_CHARACTERS - len(ending)]
    # The reader knows a further sheet by the start of the first one's title, so it is shortened before it is numbered.
    shortest = 1 if ending else len(start)
    lengths = range(len(start), shortest - 1, -1)
    for length in lengths:
        yield start[:length] + ending
    for number in count(len(lengths) + 1):
        numbered_ending = f"~{number}{ending}"
        yield name[: _MAX_TITLE_CHARACTERS - len(numbered_ending)] + numbered_ending


def _is_written_exactly(value: object) -> bool:
    if isinstance(value, int):
        return abs(value) <= _MAX_EXACT_INTEGER
    return isinstance(value, datetime.date) and not getattr(value, "tzinfo", None)


def _is_too_long(text: str) -> bool:
    """Excel counts in UTF-16, where some characters take two places."""
    return len(text) > _MAX_CELL_CHARACTERS // 2 and len(text.encode("utf-16-le")) // 2 > _MAX_CELL_CHARACTERS


def _make_text_cell(sheet: Any, text: str) -> Any:
    escaped = escape_text(text)
    # Escapes may take the text past the length at which openpyxl cuts a string. It does not cut rich text.
    value: Any = CellRichText(escaped) if len(escaped) > _MAX_CELL_CHARACTERS else escaped
    cell = WriteOnlyCell(sheet, value)
    cell.data_type = "s"  # openpyxl takes =1+1 for a formula and #N/A for an error
    if len(text) <= _LONGEST_IN_TEXT_FORMAT:
        cell.number_format = _TEXT_FORMAT
    return cell


def _apply_styles(sheet: Any, cell: Any, styles: Mapping[str, Any]) -> Any:
    if not isinstance(cell, Cell):
        cell = WriteOnlyCell(sheet, cell)
    for attribute, style in styles.items():
        setattr(cell, attribute, style)
    return cell


def _finish_sheet(sheet: Any, width: int, last_line: int) -> None:
    if width:
        sheet.auto_filter.ref = f"A1:{get_column_letter(width)}{last_line}"
    sheet.close()


class _UndatedZipFile(zipfile.ZipFile):
    """A zip file whose members carry no clock time and no trace of the system."""

    def writestr(self, name: Any, data: Any, *_: Any, **__: Any) -> None:  # type: ignore[override]
        super().writestr(_describe_member(name), data)

    def write(self, filename: Any, arcname: Any = None, *_: Any, **__: Any) -> None:
        path = Path(filename)
        with path.open("rb") as source, self.open(_describe_member(arcname, path.stat().st_size), "w") as target:
            shutil.copyfileobj(source, target)


def _describe_member(name: str, size: int = 0) -> zipfile.ZipInfo:
    member = zipfile.ZipInfo(name, date_time=(_FIXED_TIME.year, _FIXED_TIME.month, _FIXED_TIME.day, 0, 0, 0))
    member.compress_type = zipfile.ZIP_DEFLATED
    member.create_system = 0
    member.file_size = size
    return member


class _DiscardingZipFile(zipfile.ZipFile):
    def write(self, *_: Any, **__: Any) -> None:
        """Copy nothing."""
