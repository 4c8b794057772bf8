"""What a workbook of copied tables notes in its properties, because a sheet cannot show it."""

from __future__ import annotations

import json
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path

_PROPERTIES = "docProps/custom.xml"
_LARGEST = 4 << 20
_ESCAPED = re.compile(r"_x(?![Dd][89A-Fa-f])([0-9A-Fa-f]{4})_")  # how ECMA-376 writes what XML cannot hold


def notes(path: Path, kind: str) -> list[tuple[str, str]]:
    """Sheets, each with its table's full name (kind "table") or with a column whose text is literal ("text")."""
    from lxml import etree

    found = []
    with suppress(zipfile.BadZipFile, KeyError, etree.XMLSyntaxError), zipfile.ZipFile(path) as archive:
        with archive.open(_PROPERTIES) as file:
            root = etree.fromstring(file.read(_LARGEST), etree.XMLParser(resolve_entities=False))
        for entry in root:
            if entry.get("name", "").startswith(f"moves-etl 1 {kind} "):
                with suppress(ValueError, TypeError):
                    title, value = json.loads(entry.findtext("*") or "")
                    found.append((str(title), str(value)))
    return found


def literal_cells(path: Path, title: str, columns: Collection[str]) -> Iterator[dict[str, str]]:
    """For each line of a sheet from the first on, its cells of text, if it is a row with one in these columns."""
    import openpyxl

    with path.open("rb") as file:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            places: dict[int, str] = {}
            book[title].reset_dimensions()
            for row in book[title].iter_rows():
                texts = {
                    place: _ESCAPED.sub(lambda match: chr(int(match[1], 16)), str(cell.value or ""))
                    for place, cell in enumerate(row)
                    if cell.data_type in ("s", "inlineStr")
                }
                cells = {name: texts[place] for place, name in places.items() if place in texts}
                yield cells if any(name in columns for name in cells) else {}
                if not places and any(text in columns for text in texts.values()):
                    places = texts
