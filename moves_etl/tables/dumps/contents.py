"""Finds the databases and tables of a dump, and refuses one whose rows a server would have to work out."""

from __future__ import annotations

import codecs
import re
from functools import lru_cache
from pathlib import Path

import attrs

from moves_etl.errors import InputError
from moves_etl.tables.dumps import grammar
from moves_etl.tables.dumps.grammar import name_of
from moves_etl.tables.dumps.statements import Statement, statements

_SPAN_BYTES = 2 << 20
_HEADING = re.compile(rb"^-- Host: .* Database: ([^\r\n]+)", re.MULTILINE)
# What mysqldump --where writes, and what MySQL Workbench writes above an exported result.
_QUERY = re.compile(rb"^-- (WHERE: [^\r\n]+)|^-- Query: (.*?)^-- Date:", re.MULTILINE | re.DOTALL)


@attrs.define
class Span:
    """INSERT statements that follow one another and have the same `head`, which ends with VALUES."""

    head: bytes
    start: int
    end: int
    line: int
    charset: str


@attrs.define
class Contents:
    """A table's declared columns, and where its rows stand. `query` is as much as the dump tells of what chose them."""

    path: Path
    version: tuple[int, int]
    types: dict[str, str] = attrs.field(factory=dict)
    definition: bytes = b""  # what follows CREATE TABLE's bracket
    spans: list[Span] = attrs.field(factory=list)
    query: str = ""
    has_closing_lines: bool = True
    sealed: str = ""  # why it can take no further rows


def version_of(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def contents_of(path: Path) -> dict[str, dict[str, Contents]]:
    """The tables by database; the database is "" where the dump names none."""
    return _scan(path.absolute(), path, version_of(path))


@lru_cache(maxsize=1024)
def _scan(absolute: Path, path: Path, version: tuple[int, int]) -> dict[str, dict[str, Contents]]:
    scan, statement = _Scan(path, version), None
    for statement in statements(path):
        scan.take(statement)
    if scan.opened or statement is None:
        raise InputError(f"{path}: the dump lacks its closing lines, so it is cut short. Dump it again.")
    return {name: {key: table for key, table in held.items() if table.types} for name, held in scan.databases.items()}


@attrs.define
class _Scan:
    path: Path
    version: tuple[int, int]
    databases: dict[str, dict[str, Contents]] = attrs.field(factory=dict)
    database: str = ""
    charset: str = "utf8"
    recoded: bool = False
    opened: bool = False
    query: str = ""
    span: Span | None = None
    line: int = 0

    def take(self, statement: Statement) -> None:
        if self._extends_span(statement):
            return
        self.span, self.line = None, statement.line
        self._read_comments(statement.lead)
        text = grammar.unwrapped(statement.text)
        if found := grammar.INSERT.match(statement.text):
            self._insert(found, statement)
        elif found := grammar.CREATE.match(text):
            if not (types := grammar.declared_columns(text[found.end() :])):
                raise self._needs_server(text)
            table = self._emptied(found)
            table.types, table.definition = types, text[found.end() :]
        elif found := grammar.EMPTY.match(text):
            table = self._emptied(found)
            if text[:4].lower() == b"drop":
                table.types, table.definition = {}, b""
        elif found := grammar.DROP_DATABASE.match(text):
            if any(table.spans for table in self.databases.get(name_of(found[1]), {}).values()):
                raise self._error("a database is dropped after it got rows, as when dumps are joined. Keep them apart.")
        elif found := grammar.TRIGGER.match(text):
            self._table(found).sealed = "after a trigger that may change them. Load it into a server, and read that."
        elif found := grammar.USE.match(text):
            self.database = name_of(found[1])
        elif found := grammar.CHARSET.match(text):
            self._set_charset(found[1].decode().lower())
        elif not grammar.HARMLESS.match(text):
            raise self._needs_server(text)
        elif b"@OLD_SQL_MODE" in text:  # saved as a dump begins, and restored as it ends
            self._mark(opening=b"@OLD_SQL_MODE=" in text)

    def _extends_span(self, statement: Statement) -> bool:
        span = self.span
        if span is None or span.end - span.start > _SPAN_BYTES or not statement.text.startswith(span.head):
            return False
        if statement.offset - len(statement.lead) != span.end + 1 or statement.lead.strip():
            return False
        span.end = statement.offset + len(statement.text)
        return True

    def _read_comments(self, lead: bytes) -> None:
        self.recoded |= lead.startswith(codecs.BOM_UTF8)
        if found := _HEADING.search(lead):
            self.database = found[1].decode(errors="replace").strip()
        if found := _QUERY.search(lead):
            self.query = (found[1] or found[2]).decode(errors="replace").replace("WHERE:", "WHERE", 1)

    def _set_charset(self, name: str) -> None:
        if name != "latin1" and not name.startswith("utf8"):
            raise self._error(f"the dump is in {name}. Dump it with --default-character-set=utf8mb4.")
        self.charset = "utf8" if self.recoded else name

    def _mark(self, opening: bool) -> None:
        if opening and self.opened:
            raise self._error("a dump begins before the last has ended, so that one is cut short. Dump it again.")
        self.opened, self.query = opening, ""
        for table in (table for tables in self.databases.values() for table in tables.values() if table.spans):
            table.sealed = "from a second dump in the same file. Keep the dumps apart."

    def _table(self, found: re.Match[bytes]) -> Contents:
        tables = self.databases.setdefault(name_of(found["database"]) if found["database"] else self.database, {})
        return tables.setdefault(name_of(found["table"]).lower(), Contents(self.path, self.version))

    def _emptied(self, found: re.Match[bytes]) -> Contents:
        table = self._table(found)
        if table.spans:
            name = name_of(found["table"])
            raise self._error(f"{name} is made anew after it got rows, as when dumps are joined. Keep them apart.")
        return table

    def _insert(self, found: re.Match[bytes], statement: Statement) -> None:
        table, name = self._table(found), name_of(found["table"])
        if table.sealed:
            raise self._error(f"{name} gets rows {table.sealed}")
        if not table.types and not found["columns"]:
            raise self._error(f"nothing names the columns of {name}. Dump it without --no-create-info.")
        table.types = table.types or dict.fromkeys(grammar.names_in(found["columns"]), "")
        table.query, table.has_closing_lines = self.query or table.query, self.opened
        self.span = Span(found[0], statement.offset, statement.offset + len(statement.text), self.line, self.charset)
        table.spans.append(self.span)

    def _needs_server(self, text: bytes) -> InputError:
        unquoted = re.split(rb"['\"]", text[:40])[0]  # a string may be a password
        start = " ".join(unquoted.decode(errors="replace").split())
        return self._error(f"only a server can work out {start!r}. Load the file into one, and read that.")

    def _error(self, message: str) -> InputError:
        return InputError(f"{self.path}:{self.line}: {message}")
