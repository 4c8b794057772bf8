"""Opens databases through SQLAlchemy. Every job imports this file, so SQLAlchemy is imported only on use."""

from __future__ import annotations

import logging
import re
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING

from moves_etl.errors import InputError, redact
from moves_etl.tables.sql.errors import PASSWORD_VARIABLE, explain_error

if TYPE_CHECKING:
    from sqlalchemy import Connection, Engine

MYSQL_DIALECTS = ("mysql", "mariadb")
# A server sends nothing while it sums a table, and 100 million rows take it minutes even on a fast machine.
SERVER_TIMEOUT = ContextVar("server_timeout", default=7200.0)
_PASSWORD_WITH_AT_SIGN = re.compile(r"[\w+]+://[^:/]*:[^@]*@[^@]*@")
_URL_ADVICE = "use a URL such as mysql://USER@HOST:3306/DATABASE"

# Interrupted in a fetch, SQLAlchemy logs a traceback, which Python prints where no handler is set.
logging.getLogger("sqlalchemy.pool").addHandler(logging.NullHandler())


@contextmanager
def connect(place: str | Path, *, write: bool = False) -> Iterator[Connection]:
    """A connection to a SQLAlchemy URL or a SQLite file, read-only unless `write` is set."""
    from sqlalchemy.exc import ArgumentError, DBAPIError, SQLAlchemyError

    label = redact(str(place))
    try:
        engine = _create_file_engine(place, write) if isinstance(place, Path) else _create_url_engine(place)
    except ImportError as error:
        raise InputError(f"{label}: {error}. Install it, or {_URL_ADVICE}.") from None
    except (ArgumentError, ValueError):
        raise InputError(f"{label}: this is not a database URL. Correct it, or {_URL_ADVICE}.") from None
    try:
        with engine.connect() as connection:
            if not write and is_mysql(connection):
                connection.exec_driver_sql("SET SESSION TRANSACTION READ ONLY")
            yield connection
    except DBAPIError as error:
        raise explain_error(error.orig or error, label, SERVER_TIMEOUT.get()) from error
    except (SQLAlchemyError, engine.dialect.loaded_dbapi.Error) as error:
        raise explain_error(error, label, SERVER_TIMEOUT.get()) from error
    finally:
        engine.dispose()


def is_mysql(connection: Connection) -> bool:
    """Whether the server is MariaDB or MySQL."""
    return connection.dialect.name in MYSQL_DIALECTS


def is_sqlite(connection: Connection) -> bool:
    return connection.dialect.name == "sqlite"


def find_sqlite_file(place: str | Path) -> Path | None:
    """The file that a path or a SQLite URL names."""
    if isinstance(place, Path):
        return place
    match = re.fullmatch(r"sqlite(?:\+\w+)?:///(.+)", place)
    return Path(match[1]) if match else None


def _create_file_engine(path: Path, write: bool) -> Engine:
    from sqlalchemy import NullPool, create_engine

    mode = "rwc" if write else "ro"
    uri = f"{path.absolute().as_uri()}?mode={mode}"
    if not uri.startswith("file:///"):  # a network share
        uri = uri.replace("file://", "file:////", 1)
    return create_engine("sqlite://", creator=lambda: sqlite3.connect(uri, uri=True), poolclass=NullPool)


def _create_url_engine(address: str) -> Engine:
    from sqlalchemy import NullPool, create_engine, make_url

    if _PASSWORD_WITH_AT_SIGN.match(address):  # the rest of the password would be taken for the host
        raise InputError(
            f"{redact(address)}: this is not a database URL, as its password holds an @. Write that as %40, or put "
            f"the password in {PASSWORD_VARIABLE}."
        )
    url = make_url(address)
    if url.get_backend_name() not in MYSQL_DIALECTS:
        return create_engine(url, poolclass=NullPool)

    from moves_etl.tables.sql.login import create_server_engine

    return create_server_engine(url, redact(address), SERVER_TIMEOUT.get())
