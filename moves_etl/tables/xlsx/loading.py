"""Loads a workbook with openpyxl, once it is known to be whole and within the limits of size."""

from __future__ import annotations

import io
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import attrs
import openpyxl

from moves_etl.errors import InputError
from moves_etl.tables.gzip_files import MOST_GROWTH
from moves_etl.tables.header_row import MAX_COLUMNS
from moves_etl.tables.xlsx.sheet_xml import SheetXml, TooWideError, find_sheet_members

MAX_UNPACKED = 2 << 30
MAX_OUTSIDE_SHEETS = 256 << 20  # those members are held in memory
# What openpyxl and the XML parsers raise at a damaged file.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, SyntaxError, LookupError, ValueError, TypeError, AttributeError)


@attrs.frozen
class LoadedSheet:
    """openpyxl's read-only `worksheet`, its `xml`, and the number of rows that it states, which may be wrong."""

    worksheet: Any
    xml: SheetXml
    stated_rows: int

    def read_rows(self) -> Iterator[tuple[int, Any]]:
        """Every line's number and its cells."""
        return enumerate(self.worksheet.iter_rows(max_col=self.xml.column_limit), 1)


@attrs.frozen
class LoadedWorkbook:
    """openpyxl's `book`, and its sheets by title."""

    book: Any
    sheets: dict[str, LoadedSheet]


@contextmanager
def open_workbook(path: Path, label: str) -> Iterator[LoadedWorkbook]:
    """Sheets are parsed as they are read, so damage that shows inside the block is refused too."""
    try:
        _refuse_oversize(path, label)
        yield _load_workbook(path.read_bytes())
    except TooWideError:
        raise InputError(
            f"{label}: a row has cells past the limit of {MAX_COLUMNS:,} columns. "
            "Delete what stands to the right of the table, or check that it is the right file."
        ) from None
    except _DAMAGE as error:
        raise InputError(
            f"{label}: the workbook or zip file is damaged or cut short. Copy it or save it again."
        ) from error


# A job opens a workbook many times, and at each load openpyxl parses the whole of every sheet that states no size.
@lru_cache(maxsize=2)
def _load_workbook(content: bytes) -> LoadedWorkbook:
    archive = zipfile.ZipFile(io.BytesIO(content))
    # This comes first: openpyxl would pass over a sheet that is missing, and hold a row of any length in memory.
    xml_by_title = {title: SheetXml(archive, member) for title, member in find_sheet_members(archive).items()}
    with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not read
        book: Any = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    sheets = {}
    for worksheet in book.worksheets:
        sheets[worksheet.title] = LoadedSheet(worksheet, xml_by_title[worksheet.title], worksheet.max_row or 0)
        worksheet.reset_dimensions()  # some programs state too few rows
    return LoadedWorkbook(book, sheets)


def _refuse_oversize(path: Path, label: str) -> None:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    xml_members = [member for member in members if member.filename.endswith(".xml")]
    if any(map(_grows_too_much, xml_members)):
        raise InputError(
            f"{label}: a part of the workbook unpacks past the limit of {MOST_GROWTH} times its size. "
            "If it is the right file, save it again from Excel, or as CSV."
        )
    total_bytes = sum(member.file_size for member in members)
    bytes_outside_sheets = sum(member.file_size for member in xml_members if not _is_sheet(member))
    if total_bytes > MAX_UNPACKED or bytes_outside_sheets > MAX_OUTSIDE_SHEETS:
        raise InputError(
            f"{label}: the workbook unpacks to more than the limit of {MAX_UNPACKED >> 20} MB, or of "
            f"{MAX_OUTSIDE_SHEETS >> 20} MB outside its sheets. Save the table as CSV."
        )


def _is_sheet(member: zipfile.ZipInfo) -> bool:
    return "worksheets/" in member.filename


def _grows_too_much(member: zipfile.ZipInfo) -> bool:
    """A workbook's styles may be megabytes of the same few lines, and a sheet's cells never are."""
    always_allowed_bytes = 4 << 20 if _is_sheet(member) else 32 << 20
    return member.file_size > max(always_allowed_bytes, MOST_GROWTH * member.compress_size)
