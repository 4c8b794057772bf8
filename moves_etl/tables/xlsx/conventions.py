"""What the reader and the writer of workbooks agree on: escapes in text, and the marks of a workbook of ours."""

from __future__ import annotations

import json
import re
from contextlib import suppress
from typing import Any, Literal

from openpyxl.packaging.custom import StringProperty

MAX_ROWS = 1_048_576
CREATOR = "moves-etl"
CHOICES_SHEET = "_choices"  # a hidden sheet with the values of the drop-down lists

# ECMA-376 writes a character that XML cannot hold as _xHHHH_, and so must escape text that looks like that.
_NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")
_ESCAPED = re.compile(r"_x(?![Dd][89A-Fa-f])(?P<code>[0-9A-Fa-f]{4})_")

NoteKind = Literal["table", "text"]
"""A note gives a sheet's full name (`table`), or one of its columns whose text is meant literally (`text`)."""
_NOTE_PREFIX = "moves-etl 1"  # the number is the version of the notes' format


def escape_text(text: str) -> str:
    return _NEEDS_ESCAPE.sub(lambda match: f"_x{ord(match[0]):04X}_", text)


def unescape_text(text: str) -> str:
    if "_x" not in text:
        return text
    return _ESCAPED.sub(lambda match: chr(int(match["code"], 16)), text)


def add_note(book: Any, kind: NoteKind, sheet_title: str, value: str) -> None:
    """A note is a custom property of the workbook, which Excel keeps when it saves."""
    properties = book.custom_doc_props
    name = f"{_NOTE_PREFIX} {kind} {len(properties) + 1}"
    properties.append(StringProperty(name=name, value=json.dumps([sheet_title, value])))


def read_notes(book: Any, kind: NoteKind) -> list[tuple[str, str]]:
    """The sheet's title and the value of each note of this kind."""
    notes = []
    for custom_property in book.custom_doc_props:
        if custom_property.name.startswith(f"{_NOTE_PREFIX} {kind} "):
            with suppress(ValueError, TypeError):
                sheet_title, value = json.loads(custom_property.value)
                notes.append((str(sheet_title), str(value)))
    return notes
