"""Finds the databases and tables of a dump, and refuses one whose rows a server would have to work out."""

from __future__ import annotations

import re
from functools import lru_cache
from pathlib import Path

import attrs

from moves_etl import InputError
from moves_etl_movesdb.dumps.statements import STRING, Statement, open_dump, statements

_WORD = rb"(?:`(?:[^`]|``)+`|\"[^\"]+\"|[\w$]+)"
_NAME = rb"(?:(?P<database>" + _WORD + rb")\.)?(?P<table>" + _WORD + rb")"
_FLAGS = re.IGNORECASE | re.DOTALL
_CREATE = re.compile(rb"create\s+(?:or\s+replace\s+)?table\s+(?:if\s+not\s+exists\s+)?" + _NAME + rb"\s*\(", _FLAGS)
INSERT = re.compile(
    rb"(?:insert|replace)\s+(?:(?:ignore|delayed)\s+)*into\s+" + _NAME + rb"\s*(?:\((?P<columns>[^)]*)\))?\s*values\s*",
    _FLAGS,
)
_EMPTY = re.compile(
    rb"(?:drop\s+table(?:\s+if\s+exists)?|delete\s+from|truncate(?:\s+table)?)\s+" + _NAME + rb"\s*\Z", _FLAGS
)
_USE = re.compile(rb"use\s+(" + _WORD + rb")", _FLAGS)
_CHARSET = re.compile(rb"set\s+names\s+'?(\w+)", _FLAGS)
_HARMLESS = re.compile(
    rb"/\*M?!|set\b|(un)?lock\b|commit\b|begin\b|start\s+transaction|(create|drop|alter)\s+(database|schema)\b"
    rb"|drop\s+view|create\s+[^(]*?\bview\b|alter\s+table\s+\S+\s+((en|dis)able\s+keys|add\s+(primary|unique|key|index))",
    _FLAGS,
)
_PIECE = re.compile(STRING + rb"|`[^`]*`|/\*.*?\*/|[(),]|[^'`(),/]+|.", re.DOTALL)
_COLUMN = re.compile(rb"\s*(" + _WORD + rb")\s+(.*)", re.DOTALL)
_CONSTRAINTS = {b"primary", b"key", b"unique", b"index", b"constraint", b"fulltext", b"spatial", b"foreign", b"check"}
_SIGNS = re.compile(
    rb"^(-- (MariaDB|MySQL) dump|/\*M?!\d{5}|(create\s+table|insert\s+into)\s)", re.IGNORECASE | re.MULTILINE
)


@attrs.define
class Contents:
    """A table's columns with their declared types, and where its INSERT statements stand: offset, size and line."""

    types: dict[str, str] = attrs.field(factory=dict)
    inserts: list[tuple[int, int, int]] = attrs.field(factory=list)
    charset: str = "utf8"


def is_dump(path: Path) -> bool:
    with open_dump(path) as file:
        return _SIGNS.search(file.read(4096).removeprefix(b"\xef\xbb\xbf")) is not None


def name_of(word: bytes) -> str:
    word = word.strip()
    return (word[1:-1].replace(b"``", b"`") if word[:1] in b'`"' else word).decode(errors="replace")


def contents_of(path: Path) -> dict[str, dict[str, Contents]]:
    """The tables by database; the database is "" where the dump names none."""
    status = path.stat()
    return _scan(path, status.st_size, status.st_mtime_ns)


@lru_cache(maxsize=2)
def _scan(path: Path, size: int, changed: int) -> dict[str, dict[str, Contents]]:
    databases: dict[str, dict[str, Contents]] = {}
    current, charset, open_ended = "", "utf8", False
    for statement in statements(path):
        text, place = statement.text, f"{path}:{statement.line}"
        if found := INSERT.match(text) or _CREATE.match(text) or _EMPTY.match(text):
            tables = databases.setdefault(name_of(found["database"]) if found["database"] else current, {})
            _note(found, statement, tables, place).charset = charset
        elif found := _USE.match(text):
            current = name_of(found[1])
        elif not _HARMLESS.match(text):
            raise InputError(
                f"{place}: only a server can work out `{text[:40].decode(errors='replace').split(chr(10))[0]}...`. "
                "Load the file into one, and read that."
            )
        elif found := _CHARSET.search(text[:100]):
            charset = _charset(found[1].decode().lower(), place)
        elif b"@OLD_SQL_MODE" in text:  # saved as a dump begins, and restored as it ends
            open_ended = b"@OLD_SQL_MODE=" in text
    if open_ended:
        raise InputError(f"{path}: the dump lacks its closing lines, so it is cut short. Dump it again.")
    return {name: {table: item for table, item in tables.items() if item.types} for name, tables in databases.items()}


def _charset(name: str, place: str) -> str:
    if name != "latin1" and not name.startswith("utf8"):
        raise InputError(f"{place}: the dump is in {name}. Dump it with --default-character-set=utf8mb4.")
    return name


def _note(found: re.Match[bytes], statement: Statement, tables: dict[str, Contents], place: str) -> Contents:
    name = name_of(found["table"]).lower()
    table = tables.setdefault(name, Contents())
    if found.re is INSERT:
        if not table.types and not found["columns"]:
            raise InputError(f"{place}: nothing names the columns of {name}. Dump it with its CREATE TABLE.")
        table.types = table.types or dict.fromkeys(map(name_of, found["columns"].split(b",")), "")
        table.inserts.append((statement.offset, len(statement.text), statement.line))
    elif table.inserts:
        raise InputError(
            f"{place}: {name} is made anew after it got rows, as when two dumps are joined. Keep them apart."
        )
    elif found.re is _CREATE:
        table.types = _columns(statement.text[found.end() :])
    return table


def _columns(body: bytes) -> dict[str, str]:
    items, depth = [b""], 0
    for piece in _PIECE.findall(body):
        depth += (piece == b"(") - (piece == b")")
        if depth < 0:
            break
        if piece == b"," and not depth:
            items.append(b"")
        else:
            items[-1] += piece
    columns = filter(None, map(_COLUMN.match, items))
    return {name_of(c[1]): c[2].decode(errors="replace") for c in columns if c[1].lower() not in _CONSTRAINTS}
