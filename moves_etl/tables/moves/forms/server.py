"""A database on a MariaDB or MySQL server, or in a SQLite file."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from urllib.parse import quote, unquote

from moves_etl.domain.wording import some
from moves_etl.errors import InputError
from moves_etl.tables.files.fingerprints import fingerprint
from moves_etl.tables.moves.database import Database, assemble_database, is_sqlite_file
from moves_etl.tables.moves.forms.live_table import LiveTable
from moves_etl.tables.moves.forms.server_fingerprint import fingerprint_server_database
from moves_etl.tables.moves.runspec import find_runspecs
from moves_etl.tables.source import Source
from moves_etl.tables.sql.connection import connect, is_mysql
from moves_etl.tables.sql.table import ServerTable
from moves_etl.tables.table import Table

# A ? is a wildcard unless NAME= follows it, which starts the driver's options.
_URL = re.compile(r"(?P<server>[\w+]+://(?:[^:/@]*(?::[^@]*)?@)?[^/?]*/)(?P<name>.*?)(?P<options>(?:\?\w+=.*)?)")
_SERVER_DATABASES = {"information_schema", "mysql", "performance_schema", "sys"}


def holds(source: Source) -> bool:
    return source.path is None or is_sqlite_file(source.path)


def parse_pattern(source: Source) -> re.Match[str] | None:
    """The `server`, `name` and `options` of a URL whose database's name has a wildcard. None for any other source."""
    if source.path is not None:
        return None
    url = _URL.fullmatch(source.location)
    return url if url and re.search(r"[*?]", url["name"]) else None


def databases(source: Source) -> list[Source]:
    """The database that the source names, or each that its pattern matches."""
    from sqlalchemy import inspect

    url = parse_pattern(source)
    if url is None:
        return [source]
    with connect(url["server"] + url["options"]) as connection:
        all_names = sorted(set(inspect(connection).get_schema_names()) - _SERVER_DATABASES)
    pattern = re.escape(unquote(url["name"])).replace(r"\*", ".*").replace(r"\?", ".")
    # A server on Windows puts the names of its databases in lower case.
    matching_names = [name for name in all_names if re.fullmatch(pattern, name, re.IGNORECASE)]
    if not matching_names:
        raise InputError(
            f"{source.label}: no database matches. Correct the pattern; this user sees {some(all_names) or 'none'}."
        )
    return [Source(url["server"] + quote(name, safe="") + url["options"]) for name in matching_names]


@contextmanager
def open_tables(source: Source) -> Iterator[Sequence[Table]]:
    from sqlalchemy import inspect

    with connect(source.path or source.location) as connection:
        if source.path is None and not connection.engine.url.database:
            raise InputError(f"{source.label}: the URL names no database. End it with /NAME.")
        inspector = inspect(connection)
        make_table = LiveTable if is_mysql(connection) else ServerTable
        views = [make_table(connection, name, source.label, is_view=True) for name in inspector.get_view_names()]
        tables = [make_table(connection, name, source.label) for name in inspector.get_table_names()]
        yield [*tables, *views]


@contextmanager
def open_database(source: Source) -> Iterator[Database]:
    with open_tables(source) as tables:
        runspecs = find_runspecs(source.path.parent) if source.path else []
        yield assemble_database(tables, source.label, runspecs)


def fingerprint_of(source: Source, every_table: bool) -> str | None:
    if source.path is None:
        with connect(source.location) as connection:
            return fingerprint_server_database(connection, every_table)
    # SQLite keeps its logs beside the file that a link leads to. Merely reading may leave an empty one.
    file = source.path.resolve()
    logs = [file.with_name(file.name + ending) for ending in ("-wal", "-journal")]
    filled_logs = [log for log in logs if log.is_file() and log.stat().st_size]
    runspecs = [] if every_table else find_runspecs(source.path.parent)
    return fingerprint([file, *filled_logs, *runspecs])
