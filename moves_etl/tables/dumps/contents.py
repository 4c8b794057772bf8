"""Finds the databases and tables of a dump, and refuses one whose rows a server would have to work out."""

from __future__ import annotations

import codecs
import re
from functools import lru_cache
from pathlib import Path

import attrs

from moves_etl.errors import InputError
from moves_etl.tables.dumps import grammar
from moves_etl.tables.dumps.files import open_dump
from moves_etl.tables.dumps.grammar import unquote_name
from moves_etl.tables.dumps.statements import Statement, split_statements

_SPAN_BYTES = 2 << 20
_HEADING = re.compile(rb"^-- Host: .* Database: (?P<database>[^\r\n]+)", re.MULTILINE)
# What mysqldump --where writes, and what MySQL Workbench writes above an exported result.
_QUERY = re.compile(rb"^-- (?P<where>WHERE: [^\r\n]+)|^-- Query: (?P<query>.*?)^-- Date:", re.MULTILINE | re.DOTALL)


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
    stamp: tuple[int, int]
    types: dict[str, str] = attrs.field(factory=dict)
    definition: bytes = b""  # what follows CREATE TABLE's bracket
    spans: list[Span] = attrs.field(factory=list)
    query: str = ""
    has_closing_lines: bool = True
    refusal_of_rows: str = ""  # once it can take no further rows, this completes "TABLE gets rows ..."


def take_stamp(path: Path) -> tuple[int, int]:
    """Changes whenever the file does."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def scan_dump(path: Path) -> dict[str, dict[str, Contents]]:
    """The tables by database; the database is "" where the dump names none."""
    return _scan(path.absolute(), path, take_stamp(path))


@lru_cache(maxsize=1024)
def _scan(absolute_path: Path, path: Path, stamp: tuple[int, int]) -> dict[str, dict[str, Contents]]:
    """`absolute_path` only keeps apart, in the cache, the files of one name in different working folders."""
    is_empty = True
    with open_dump(path) as dump:
        scanner = _Scanner(path, stamp, is_reencoded=dump.was_utf16)
        for statement in split_statements(dump.read, path):
            scanner.add_statement(statement)
            is_empty = False
    if is_empty or scanner.awaits_closing_lines:
        raise InputError(f"{path}: the dump lacks its closing lines, so it is cut short. Dump it again.")
    return {
        database: {name: table for name, table in tables.items() if table.types}
        for database, tables in scanner.databases.items()
    }


@attrs.define
class _Scanner:
    """Follows a dump's statements as a server would, and notes where each table's rows stand."""

    path: Path
    stamp: tuple[int, int]
    is_reencoded: bool  # another program saved it as Unicode, so that its SET NAMES no longer holds
    databases: dict[str, dict[str, Contents]] = attrs.field(factory=dict)
    awaits_closing_lines: bool = False
    database: str = ""
    charset: str = "utf8"
    query: str = ""
    span: Span | None = None
    line: int = 0

    def add_statement(self, statement: Statement) -> None:
        if self.span and _continues_span(statement, self.span):
            self.span.end = statement.offset + len(statement.text)
            return
        self.span = None
        self.line = statement.line
        self._read_comments(statement.lead)
        text = grammar.strip_version_marks(statement.text)
        if match := grammar.INSERT.match(statement.text):
            self._start_span(match, statement)
        elif match := grammar.CREATE_TABLE.match(text):
            self._create_table(match, text)
        elif match := grammar.EMPTY_TABLE.match(text):
            self._empty_table(match, text)
        elif match := grammar.DROP_DATABASE.match(text):
            self._drop_database(unquote_name(match["database"]))
        elif match := grammar.TRIGGER.match(text):
            table = self._find_table(match)
            table.refusal_of_rows = "after a trigger that may change them. Load it into a server, and read that."
        elif match := grammar.USE.match(text):
            self.database = unquote_name(match["database"])
        elif match := grammar.SET_NAMES.match(text):
            self._set_charset(match["charset"].decode().lower())
        elif not grammar.HARMLESS.match(text):
            raise self._make_server_error(text)
        elif b"@OLD_SQL_MODE" in text:  # saved as a dump begins, and restored as it ends
            self._pass_dump_boundary(is_beginning=b"@OLD_SQL_MODE=" in text)

    def _read_comments(self, lead: bytes) -> None:
        if lead.startswith(codecs.BOM_UTF8):  # an editor writes one, and no dump program does
            self.is_reencoded = True
        if heading := _HEADING.search(lead):
            self.database = heading["database"].decode(errors="replace").strip()
        if comment := _QUERY.search(lead):
            query = comment["where"] or comment["query"]
            self.query = query.decode(errors="replace").replace("WHERE:", "WHERE", 1)

    def _start_span(self, insert: re.Match[bytes], statement: Statement) -> None:
        table, name = self._find_table(insert), unquote_name(insert["table"])
        if table.refusal_of_rows:
            raise self._make_error(f"{name} gets rows {table.refusal_of_rows}")
        if not table.types:
            if not insert["columns"]:
                raise self._make_error(f"nothing names the columns of {name}. Dump it without --no-create-info.")
            table.types = dict.fromkeys(grammar.parse_names(insert["columns"]), "")
        table.query = self.query or table.query
        table.has_closing_lines = self.awaits_closing_lines
        self.span = Span(insert[0], statement.offset, statement.offset + len(statement.text), self.line, self.charset)
        table.spans.append(self.span)

    def _create_table(self, match: re.Match[bytes], text: bytes) -> None:
        definition = text[match.end() :]
        types = grammar.parse_column_types(definition)
        if not types:
            raise self._make_server_error(text)
        table = self._find_table_without_rows(match)
        table.types = types
        table.definition = definition

    def _empty_table(self, match: re.Match[bytes], text: bytes) -> None:
        table = self._find_table_without_rows(match)
        if text.lower().startswith(b"drop"):
            table.types = {}
            table.definition = b""

    def _drop_database(self, name: str) -> None:
        if any(table.spans for table in self.databases.get(name, {}).values()):
            raise self._make_error(
                "a database is dropped after it got rows, as when dumps are joined. Keep them apart."
            )

    def _set_charset(self, name: str) -> None:
        if name != "latin1" and not name.startswith("utf8"):
            raise self._make_error(f"the dump is in {name}. Dump it with --default-character-set=utf8mb4.")
        self.charset = "utf8" if self.is_reencoded else name

    def _pass_dump_boundary(self, is_beginning: bool) -> None:
        if is_beginning and self.awaits_closing_lines:
            raise self._make_error("a dump begins before the last has ended, so that one is cut short. Dump it again.")
        self.awaits_closing_lines = is_beginning
        self.query = ""
        for tables in self.databases.values():
            for table in tables.values():
                if table.spans:
                    table.refusal_of_rows = "from a second dump in the same file. Keep the dumps apart."

    def _find_table(self, match: re.Match[bytes]) -> Contents:
        """The table that a statement names, which is added if it is new."""
        database = unquote_name(match["database"]) if match["database"] else self.database
        tables = self.databases.setdefault(database, {})
        return tables.setdefault(unquote_name(match["table"]).lower(), Contents(self.path, self.stamp))

    def _find_table_without_rows(self, match: re.Match[bytes]) -> Contents:
        table = self._find_table(match)
        if table.spans:
            name = unquote_name(match["table"])
            raise self._make_error(f"{name} is made anew after it got rows, as when dumps are joined. Keep them apart.")
        return table

    def _make_server_error(self, text: bytes) -> InputError:
        before_quotes, *_ = re.split(rb"['\"]", text[:40])  # a string may be a password
        excerpt = " ".join(before_quotes.decode(errors="replace").split())
        return self._make_error(f"only a server can work out {excerpt!r}. Load the file into one, and read that.")

    def _make_error(self, message: str) -> InputError:
        return InputError(f"{self.path}:{self.line}: {message}")


def _continues_span(statement: Statement, span: Span) -> bool:
    """Whether it is a like INSERT with only a semicolon and space before it, and the span has room."""
    if span.end - span.start > _SPAN_BYTES or not statement.text.startswith(span.head):
        return False
    lead_start = statement.offset - len(statement.lead)
    return lead_start == span.end + len(b";") and not statement.lead.strip()
