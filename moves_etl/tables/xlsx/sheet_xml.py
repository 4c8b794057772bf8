"""Reads from a workbook's XML what openpyxl does not show: uncalculated formulas, and where a sheet's values end."""

from __future__ import annotations

import posixpath
import re
import zipfile
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from lxml import etree
from openpyxl.utils import coordinate_to_tuple

from moves_etl.tables.header_row import MAX_COLUMNS

_PIECE_BYTES = 1 << 16
_OVERLAP_BYTES = 16  # so that a tag is seen though it lies across two pieces
_MOST_TAGS_IN_ROW = 1_000_000  # a full row has some 50,000
_ROW_TAG = re.compile(rb"[<:]row[\s/>]")
_FORMULA_TAGS = (re.compile(rb"<f[\s/>]"), re.compile(rb":f[\s/>]"))  # as one pattern, the search is far slower
_FAR_CELL = re.compile(rb"r=[\"'][A-Z]{3}[0-9]")  # in column AAA or beyond


class TooWideError(Exception):
    """A row has cells past the limit of columns."""


def find_sheet_members(archive: zipfile.ZipFile) -> dict[str, str]:
    """By each sheet's title, the name of the zip's member that should hold it."""
    parser = etree.XMLParser(resolve_entities=False)
    workbook = etree.fromstring(archive.read("xl/workbook.xml"), parser)
    links = etree.fromstring(archive.read("xl/_rels/workbook.xml.rels"), parser)
    target_by_id = {link.get("Id"): link.get("Target", "") for link in links}
    members = {}
    for sheet in workbook.iterfind("{*}sheets/{*}sheet"):
        link_id = next((str(value) for name, value in sheet.items() if str(name).endswith("}id")), None)
        if link_id:
            path = posixpath.normpath(posixpath.join("/xl", target_by_id[link_id]))
            members[sheet.get("name", "")] = path.lstrip("/")
    return members


class SheetXml:
    """One sheet's XML. It is searched once as bytes, and parsed only if that finds a formula or a far cell."""

    def __init__(self, archive: zipfile.ZipFile, member: str) -> None:
        self._archive = archive
        self._member = member
        self._has_formulas = False
        self._has_far_cells = False
        self._search_bytes()

    def _search_bytes(self) -> None:
        """An XML parser holds a whole row in memory, so this also stops at a row that no sheet can have."""
        tags_in_row = 0
        overlap = b""
        with self._archive.open(self._member) as xml:
            while piece := xml.read(_PIECE_BYTES):
                if _ROW_TAG.search(piece):
                    tags_in_row = 0
                tags_in_row += piece.count(b"<")
                if tags_in_row > _MOST_TAGS_IN_ROW:
                    raise TooWideError
                piece = overlap + piece
                self._has_formulas = self._has_formulas or any(tag.search(piece) for tag in _FORMULA_TAGS)
                self._has_far_cells = self._has_far_cells or bool(_FAR_CELL.search(piece))
                overlap = piece[-_OVERLAP_BYTES:]

    @cached_property
    def column_limit(self) -> int | None:
        """The last column with a value, if cells stand far to the right. Such cells may have only a style.

        Without this limit, openpyxl would fill each row out to its last cell, which may be 16,000 columns away.
        """
        if not self._has_far_cells:
            return None
        last_column = max((column for _, column, cell in self._parse_cells() if _has_content(cell)), default=1)
        if last_column > MAX_COLUMNS:
            raise TooWideError
        return last_column

    @cached_property
    def uncalculated_formulas(self) -> dict[int, dict[int, str]]:
        """By line and by position from 0, the formulas that have no stored value. openpyxl shows an empty cell."""
        formulas: dict[int, dict[int, str]] = {}
        if not self._has_formulas:
            return formulas
        for line, column, cell in self._parse_cells():
            formula = cell.findtext("{*}f")
            if formula is not None and not _has_stored_value(cell):
                if column > MAX_COLUMNS:
                    raise TooWideError
                formulas.setdefault(line, {})[column - 1] = formula
        return formulas

    def _parse_cells(self) -> Iterator[tuple[int, int, Any]]:
        """Each cell's line, column and element. A row or a cell without an address follows the one before."""
        with self._archive.open(self._member) as xml:
            line = 0
            for _, row in etree.iterparse(xml, tag="{*}row", resolve_entities=False):
                line = int(row.get("r", line + 1))
                column = 0
                for cell in row.iterfind("{*}c"):
                    if address := cell.get("r"):
                        _, column = coordinate_to_tuple(address)
                    else:
                        column += 1
                    yield line, column, cell
                row.clear()


def _has_content(cell: Any) -> bool:
    return any(cell.itertext())


def _has_stored_value(cell: Any) -> bool:
    value = cell.findtext("{*}v")
    is_empty_text = value == "" and cell.get("t") == "str"
    return bool(value) or is_empty_text
