"""Opens databases through SQLAlchemy, and turns their faults into one-line errors."""

from __future__ import annotations

import configparser
import logging
import math
import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING

from moves_etl.errors import SILENCE, FrozenError, InputError, MovesEtlError, TemporaryError, full_disk, redact

if TYPE_CHECKING:
    from sqlalchemy import URL, Connection, Engine

PASSWORD_VARIABLES = ("MOVES_ETL_PASSWORD", "MYSQL_PWD")
OPTION_FILE_VARIABLE = "MOVES_ETL_OPTION_FILE"
SERVER_TIMEOUT = ContextVar("server_timeout", default=120.0)
# MySQL's codes for a server that is unreachable, busy, shutting down or out of space, and for a killed query.
_PASSING = {1021, 1040, 1053, 1114, 1158, 1160, 1203, 1205, 1213, 1226, 1317, 1927, 2002, 2003, 2006, 2013}
_REFUSED = {1044, 1045, 1130, 1142, 1698}
# Interrupted in a fetch, SQLAlchemy logs a traceback, which Python prints where no handler is set.
logging.getLogger("sqlalchemy.pool").addHandler(logging.NullHandler())


@contextmanager
def connect(place: str | Path, *, write: bool = False) -> Iterator[Connection]:
    """A connection to a SQLAlchemy URL or a SQLite file, read-only unless `write` is set."""
    from sqlalchemy.exc import ArgumentError, DBAPIError, SQLAlchemyError

    label = redact(str(place))
    try:
        engine = _engine(place, write)
    except (ImportError, ArgumentError, ValueError) as error:
        reason = f"{error}. Install it" if isinstance(error, ImportError) else "this is not a database URL. Correct it"
        raise InputError(f"{label}: {reason}, or use a URL such as mysql://USER@HOST:3306/DATABASE.") from None
    try:
        with engine.connect() as connection:
            if not write and engine.dialect.name in ("mysql", "mariadb"):
                connection.exec_driver_sql("SET SESSION TRANSACTION READ ONLY")
            yield connection
    except DBAPIError as error:
        raise _explain(error.orig or error, label) from error
    except (SQLAlchemyError, engine.dialect.loaded_dbapi.Error) as error:
        raise _explain(error, label) from error
    finally:
        engine.dispose()


def sqlite_file(place: str | Path) -> Path | None:
    """The file that a path or a SQLite URL names."""
    if isinstance(place, Path):
        return place
    found = re.fullmatch(r"sqlite(?:\+\w+)?:///(.+)", place)
    return Path(found[1]) if found else None


def _engine(place: str | Path, write: bool) -> Engine:
    from sqlalchemy import NullPool, create_engine, event, make_url

    if isinstance(place, Path):
        uri = f"{place.absolute().as_uri()}?mode={'rwc' if write else 'ro'}"
        uri = uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)  # a network share
        return create_engine("sqlite://", creator=lambda: sqlite3.connect(uri, uri=True), poolclass=NullPool)
    if re.match(r"[\w+]+://[^:/]*:[^@]*@[^@]*@", place):  # the rest of the password would be taken for the host
        raise InputError(
            f"{redact(place)}: this is not a database URL, as its password holds an @. Write that as %40, or put the "
            f"password in {PASSWORD_VARIABLES[0]}."
        )
    url = make_url(place)
    if url.get_backend_name() not in ("mysql", "mariadb"):
        return create_engine(url, poolclass=NullPool)
    # The mysql dialect serves both servers; the mariadb one refuses MySQL.
    url = _with_login(url if "+" in url.drivername else url.set(drivername="mysql+pymysql"))
    timeout = SERVER_TIMEOUT.get()
    engine = create_engine(url, poolclass=NullPool, connect_args={"connect_timeout": min(10, math.ceil(timeout))})
    if engine.driver == "pymysql":
        from moves_etl.tables.sql.server_timeout import WatchedConnection

        event.listen(engine, "do_connect", lambda dialect, record, _, settings: WatchedConnection(timeout, settings))
    return engine


def _with_login(url: URL) -> URL:
    """The URL with the user and password that it lacks, from the environment or a MySQL option file."""
    client = _option_file()
    password = next((os.environ[name] for name in PASSWORD_VARIABLES if name in os.environ), None)
    user = url.username or client.get("user")
    if password is None and client.get("user", user) == user:
        password = client.get("password")
    return url.set(username=user, password=url.password or password)


def _option_file() -> dict[str, str]:
    named = os.environ.get(OPTION_FILE_VARIABLE)
    path = Path(named) if named else Path.home() / ".my.cnf"
    if not named and not path.is_file():
        return {}
    parser = configparser.ConfigParser(allow_no_value=True, interpolation=None, strict=False)
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
        parser.read_file(line.strip() for line in lines if not line.startswith("!"))
    except (OSError, UnicodeError, configparser.Error):  # the parser's message would quote the password's line
        raise InputError(f"{path}: cannot be read as an option file. It needs a [client] section, in UTF-8.") from None
    values = {key: value for key, value in parser.items("client") if value} if parser.has_section("client") else {}
    return {key: value[1:-1] if value[0] == value[-1] and value[0] in "\"'" else value for key, value in values.items()}


def _explain(error: BaseException, label: str) -> MovesEtlError:
    code = error.args[0] if error.args and isinstance(error.args[0], int) else None
    text = str(error.args[-1] if code else error).splitlines()[0].rstrip(".")
    if silence := re.search(rf"{SILENCE} for \S+ seconds|TimeoutError", text):
        return FrozenError(
            f"{label}: the server gave {SILENCE if silence[0] == 'TimeoutError' else silence[0]}. Check that it is not "
            "frozen, and try again. If it is only slow, raise run.server_timeout."
        )
    if code is None and (full := full_disk(error, label)):
        return full
    if code in _PASSING or text in ("database is locked", "disk I/O error"):
        return TemporaryError(
            f"{label}: the database is unreachable or busy ({text}). Check that it runs, and try again."
        )
    if code in _REFUSED:
        return InputError(
            f"{label}: the server refused this user ({text}). "
            f"Put the password in {PASSWORD_VARIABLES[0]}, or name an option file in {OPTION_FILE_VARIABLE}."
        )
    if text == "database disk image is malformed":
        return InputError(f"{label}: the SQLite file is damaged or cut short. Copy it again.")
    return InputError(f"{label}: {text}. Check the database's name and state.")
