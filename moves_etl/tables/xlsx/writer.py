"""Writes Excel workbooks in which text stays text, numbers keep their digits and no row is cut."""

from __future__ import annotations

import datetime
import json
import math
import re
import shutil
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import chain, product
from pathlib import Path
from types import MappingProxyType, TracebackType
from typing import Any, Self

import openpyxl
import polars as pl
from openpyxl.cell import Cell, WriteOnlyCell
from openpyxl.packaging.custom import StringProperty
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.datavalidation import DataValidation
from openpyxl.worksheet.properties import PageSetupProperties
from openpyxl.writer.excel import ExcelWriter

from moves_etl.errors import InputError

CREATOR = "moves-etl"
CHOICES = "_choices"
MAX_ROWS = 1_048_576
_MAX_COLUMNS = 16_384
_MAX_CELL = 32_767
_MAX_TITLE = 31
_EPOCH = datetime.datetime(1980, 1, 1)
_TEXT = "@"
# Text that a tolerant reader would trim, or take for a number or a NULL.
_FRAGILE = r"(?i)^(?:[^a-z]|$|(?:null|na|n/a|nan|none)$)|[^!-~]$"

# ECMA-376 writes a character that XML cannot hold as _xHHHH_, and so must escape text that looks like that.
_UNSAFE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")
_ESCAPED = re.compile(r"_x(?![Dd][89A-Fa-f])([0-9A-Fa-f]{4})_")


def unescape(text: str) -> str:
    return _ESCAPED.sub(lambda match: chr(int(match[1], 16)), text) if "_x" in text else text


class Workbook:
    """An .xlsx file, written when its `with` block ends without an error. The same tables give the same bytes."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._book: Any = openpyxl.Workbook(write_only=True)
        self._lists: dict[tuple[str, ...], str] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        try:
            if kind is None:
                self._save()
        finally:
            for sheet in self._book.worksheets:  # openpyxl keeps each sheet in a temporary file until it is saved
                with suppress(OSError, ValueError):
                    if not sheet.closed:
                        sheet.close()
                    sheet._writer.cleanup()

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
        first = next(frames, pl.DataFrame())
        if first.width > _MAX_COLUMNS:
            raise InputError(
                f"{self._path.name}[{name}]: a sheet holds {_MAX_COLUMNS:,} columns. Write CSV or Parquet."
            )
        sheet, line, part = self._start(name, 1, first, choices), 1, 1
        titles, fragile = [sheet.title], set[str]()
        for frame in chain([first], frames):
            if literal:
                fragile.update(c.name for c in frame if c.dtype == pl.String and c.str.contains(_FRAGILE).any())
            if set(frame.columns) != set(first.columns):
                raise ValueError(f"the frames of the sheet {name!r} differ in their columns")
            for row in frame.select(pl.nth(frame.columns.index(column)) for column in first.columns).iter_rows():
                if line == MAX_ROWS:
                    _finish(sheet, first.width, line)
                    part += 1
                    sheet, line = self._start(titles[0], part, first, choices), 1
                    titles.append(sheet.title)
                line += 1
                cells = enumerate(row, 1)
                sheet.append([self._cell(sheet, v, c, line) if literal or v != "" else None for c, v in cells])
        _finish(sheet, first.width, line)
        if literal and titles[0] != name:
            self._note("table", titles[0], name)
        for title, column in product(titles, sorted(fragile)):
            self._note("text", title, column)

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
        sheet = self._book.create_sheet(self._title(name, 1))
        sheet.freeze_panes, sheet.sheet_view.showGridLines = frozen, False
        sheet.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
        sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
        for number, width in enumerate(widths, 1):
            sheet.column_dimensions[get_column_letter(number)].width = width
        for line, row in enumerate(rows, 1):
            if line > MAX_ROWS or len(row) > _MAX_COLUMNS:
                raise InputError(
                    f"{self._path.name}[{name}]: the table is too large for a sheet. Write CSV or Parquet."
                )
            cells = [self._cell(sheet, value, column, line) for column, (value, _) in enumerate(row, 1)]
            cells = [cell if isinstance(cell, Cell) else WriteOnlyCell(sheet, cell) for cell in cells]
            for cell, (_, styles) in zip(cells, row, strict=True):
                for attribute, style in styles.items():
                    setattr(cell, attribute, style)
            sheet.append(cells)
        sheet.close()

    def _note(self, kind: str, title: str, value: str) -> None:
        """A custom property, which Excel keeps when it saves. The 1 in its name is the version of this format."""
        notes = self._book.custom_doc_props
        notes.append(StringProperty(name=f"moves-etl 1 {kind} {len(notes) + 1}", value=json.dumps([title, value])))

    def _start(self, name: str, part: int, sample: pl.DataFrame, choices: Mapping[str, Sequence[str]]) -> Any:
        sheet = self._book.create_sheet(self._title(name, part))
        sheet.freeze_panes = "A2"
        header = []
        for number, column in enumerate(sample.head(200), 1):
            letter = get_column_letter(number)
            longest = max([len(column.name) + 2, *(len(str(value)) for value in column if value is not None)])
            sheet.column_dimensions[letter].width = min(max(longest + 2, 10), 60)
            if column.dtype == pl.String:
                sheet.column_dimensions[letter].number_format = _TEXT
            if listed := tuple(choices.get(column.name, ())):
                home = self._lists.setdefault(listed, get_column_letter(len(self._lists) + 1))
                source = f"'{CHOICES}'!${home}$1:${home}${len(listed)}"
                cells = f"{letter}2:{letter}{MAX_ROWS}"
                sheet.data_validations.append(DataValidation("list", formula1=source, allow_blank=True, sqref=cells))
            header.append(self._cell(sheet, column.name or " ", number, 1))
            header[-1].font = Font(name="Calibri", size=11, bold=True)
        sheet.append(header)
        return sheet

    def _title(self, name: str, part: int) -> str:
        safe = re.sub(r"[\\/*?:\[\]\x00-\x1f]|^'|'$", "_", name) or "Sheet"
        taken = {title.casefold() for title in (*self._book.sheetnames, CHOICES)}
        ending, copy = f" ({part})" if part > 1 else "", 1
        title = safe[: _MAX_TITLE - len(ending)] + ending
        while title.casefold() in taken:
            copy += 1
            if ending and copy <= len(stem := safe[: _MAX_TITLE - len(ending)]):
                title = stem[: 1 - copy] + ending  # a reader knows a further sheet by the start of the first's name
            else:
                title = safe[: _MAX_TITLE - len(f"~{copy}{ending}")] + f"~{copy}{ending}"
        return title

    def _cell(self, sheet: Any, value: object, column: int, line: int) -> Any:
        if value is None:
            return None
        if isinstance(value, bool) or (isinstance(value, datetime.date) and not getattr(value, "tzinfo", None)):
            return value
        if isinstance(value, int) and abs(value) < 10**15:
            return value
        cell: Any = WriteOnlyCell(sheet)
        if isinstance(value, float) and math.isfinite(value):
            cell._value, cell.data_type = repr(value), "n"  # openpyxl would write only 16 digits
            return cell
        text = str(value)
        if len(text) > _MAX_CELL // 2 and len(text.encode("utf-16-le")) > 2 * _MAX_CELL:
            raise InputError(
                f"{self._path.name}[{sheet.title}]!{get_column_letter(column)}{line}: the text is longer than the "
                f"{_MAX_CELL:,} characters that a cell holds. Shorten it, or write CSV or Parquet."
            )
        # Set past openpyxl, which would take =1+1 for a formula and #N/A for an error.
        cell._value, cell.data_type = _UNSAFE.sub(lambda match: f"_x{ord(match[0]):04X}_", text), "s"
        if len(text) <= 255:  # Excel shows longer text in this format as ####
            cell.number_format = _TEXT
        return cell

    def _save(self) -> None:
        if not self._book.worksheets:
            self._book.create_sheet("Sheet")
        if self._lists:
            sheet = self._book.create_sheet(CHOICES)
            sheet.sheet_state = "hidden"
            for index in range(max(map(len, self._lists))):
                row = [(listed[index] or None) if index < len(listed) else None for listed in self._lists]
                sheet.append([self._cell(sheet, value, column, index + 1) for column, value in enumerate(row, 1)])
        properties = self._book.properties
        properties.creator, properties.created, properties.modified = CREATOR, _EPOCH, _EPOCH
        with _Undated(self._path, "w", zipfile.ZIP_DEFLATED) as archive:
            ExcelWriter(self._book, archive).write_data()


def _finish(sheet: Any, width: int, line: int) -> None:
    if width:
        sheet.auto_filter.ref = f"A1:{get_column_letter(width)}{line}"
    sheet.close()


class _Undated(zipfile.ZipFile):
    """A zip file whose members carry no clock time and no trace of the system."""

    def _member(self, name: str, size: int = 0) -> zipfile.ZipInfo:
        member = zipfile.ZipInfo(name, _EPOCH.timetuple()[:6])
        member.compress_type, member.create_system, member.file_size = zipfile.ZIP_DEFLATED, 0, size
        return member

    def writestr(self, name: Any, data: Any, *_: Any, **__: Any) -> None:  # type: ignore[override]
        super().writestr(self._member(name), data)

    def write(self, filename: Any, arcname: Any = None, *_: Any, **__: Any) -> None:
        path = Path(filename)
        with path.open("rb") as source, self.open(self._member(arcname, path.stat().st_size), "w") as target:
            shutil.copyfileobj(source, target)


def notes(book: Any, kind: str) -> list[tuple[str, str]]:
    """What `Workbook` noted: sheets, each with its full name (kind "table") or a literal column ("text")."""
    found = []
    for note in book.custom_doc_props:
        if note.name.startswith(f"moves-etl 1 {kind} "):
            with suppress(ValueError, TypeError):
                title, value = json.loads(note.value)
                found.append((str(title), str(value)))
    return found
