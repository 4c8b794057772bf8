"""A database on a MariaDB or MySQL server, or in a SQLite file."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING
from urllib.parse import quote, unquote

from moves_etl.domain.wording import some
from moves_etl.errors import InputError
from moves_etl.tables.files.fingerprints import fingerprint
from moves_etl.tables.job import JobContext
from moves_etl.tables.moves.database import Database, database_of
from moves_etl.tables.moves.runspec import runspecs_in
from moves_etl.tables.moves.server_fingerprint import server_fingerprint
from moves_etl.tables.source import Source
from moves_etl.tables.sql.connection import connect
from moves_etl.tables.sql.table import ServerTable
from moves_etl.tables.table import Table

if TYPE_CHECKING:
    pass

# A ? is a wildcard unless NAME= follows it, which starts the driver's options.
_URL = re.compile(r"(?P<server>[\w+]+://(?:[^:/@]*(?::[^@]*)?@)?[^/?]*/)(?P<name>.*?)(?P<options>(?:\?\w+=.*)?)")
_SERVERS_OWN = {"information_schema", "mysql", "performance_schema", "sys"}


def holds(source: Source) -> bool:
    return source.path is None or source.head(16) == b"SQLite format 3\0"


def _pattern(source: Source) -> re.Match[str] | None:
    url = _URL.fullmatch(source.location) if source.path is None else None
    return url if url and re.search(r"[*?]", url["name"]) else None


def databases(source: Source) -> list[Source]:
    """The database that the source names, or each that its pattern matches."""
    from sqlalchemy import inspect

    url = _pattern(source)
    if url is None:
        return [source]
    with connect(url["server"] + url["options"]) as connection:
        held = sorted(set(inspect(connection).get_schema_names()) - _SERVERS_OWN)
    pattern = re.escape(unquote(url["name"])).replace(r"\*", ".*").replace(r"\?", ".")
    # A server on Windows puts the names of its databases in lower case.
    names = [name for name in held if re.fullmatch(pattern, name, re.IGNORECASE)]
    if not names:
        seen = some(held)
        raise InputError(f"{source.label}: no database matches. Correct the pattern; this user sees {seen or 'none'}.")
    return [Source(url["server"] + quote(name, safe="") + url["options"]) for name in names]


def claims(source: Source) -> bool:
    if _pattern(source):
        return True
    with open_database(source) as database:
        return bool(database.tables)


def arrange(sources: Sequence[Source], context: JobContext) -> Sequence[Source]:
    arranged = []
    for source in sources:
        found = databases(source)
        # Said before the first database is summed, which may take minutes.
        if _pattern(source) and (others := [match.label for match in found if not _is_output(match)]):
            more = f", nor have {len(others) - 1} more that match" if others[1:] else ""
            raise InputError(f"{others[0]} has no movesoutput table{more}. Narrow the pattern to output databases.")
        arranged += found
    return arranged


def _is_output(source: Source) -> bool:
    with suppress(InputError), open_database(source) as database:
        return "emissions" in database.tables
    return True  # reading names it, beside any others that are bad


@contextmanager
def open_tables(source: Source) -> Iterator[Sequence[Table]]:
    from sqlalchemy import inspect

    with connect(source.path or source.location) as connection:
        if source.path is None and not connection.engine.url.database:
            raise InputError(f"{source.label}: the URL names no database. End it with /NAME.")
        inspector = inspect(connection)
        views = [ServerTable(connection, name, source.label, is_view=True) for name in inspector.get_view_names()]
        yield [*(ServerTable(connection, name, source.label) for name in inspector.get_table_names()), *views]


@contextmanager
def open_database(source: Source) -> Iterator[Database]:
    with open_tables(source) as tables:
        yield database_of(tables, source.label, runspecs_in(source.path.parent) if source.path else ())


def fingerprint_of(source: Source, every_table: bool) -> str | None:
    if source.path is None:
        with connect(source.location) as connection:
            return server_fingerprint(connection, every_table)
    # SQLite keeps its logs beside the file that a link leads to. Merely reading may leave an empty one.
    file = source.path.resolve()
    logs = [file.with_name(file.name + ending) for ending in ("-wal", "-journal")]
    runspecs = () if every_table else runspecs_in(source.path.parent)
    return fingerprint([file, *(log for log in logs if log.is_file() and log.stat().st_size), *runspecs])
