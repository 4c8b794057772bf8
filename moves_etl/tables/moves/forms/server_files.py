"""Finds the files of a live server's table, and proves that they are the very ones which the server has open.

A path proves nothing: a server behind a forwarded port may name a folder that this machine has too. So the server must
be at the other end of our own socket, its process must have the data file open, and its catalog must agree with the
table's header. Windows does not show a service's open files, but neither does it let their folder be replaced.
"""

from __future__ import annotations

import os
import re
import socket
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from moves_etl.errors import InputError
from moves_etl.tables.myisam.files import TableFile
from moves_etl.tables.myisam.table import MyisamTable
from moves_etl.tables.sql.errors import is_access_denied
from moves_etl.tables.sql.script import SqlTable

if TYPE_CHECKING:
    from sqlalchemy import Connection

_SESSION = """
    SELECT @@datadir AS data_folder, DATABASE() AS database_name, session.*
    FROM information_schema.processlist AS session WHERE id = CONNECTION_ID()"""
_CATALOG = """
    SELECT table_rows, data_length, UNIX_TIMESTAMP(update_time) AS modified
    FROM information_schema.tables WHERE table_schema = DATABASE() AND table_name = %s"""
_HOUR = 3600


class FilesUnusable(Exception):
    """The server must be asked. The message says why, as a clause after "because"."""


@contextmanager
def lock_table_files(connection: Connection, name: str, database_label: str) -> Iterator[MyisamTable]:
    """The table as its files hold it. Nobody can write to it meanwhile, and the connection can query no other."""
    session = _fetch_row(connection, _SESSION)
    if not session or not _is_connected_directly(connection, session["host"]):
        raise FilesUnusable("it is on another machine, or behind a forwarded port")
    file_names = (_encode_file_name(connection, text) for text in (session["database_name"], name))
    stem = Path(session["data_folder"], *file_names)
    if not os.access(stem.parent, os.R_OK | os.X_OK):
        raise FilesUnusable("its data folder cannot be read")
    files = {ending.lower(): TableFile(stem.with_suffix(ending)) for ending in (".frm", ".MYI", ".MYD")}
    table = MyisamTable(name, files, database_label)
    with _hold_read_lock(connection, name):
        try:
            _require_current_files(connection, table, files[".myd"].path, session.get("tid"))
        except (InputError, OSError):
            raise FilesUnusable(f"the files of {name} cannot be read as they are") from None
        yield table


def _fetch_row(connection: Connection, query: str, *parameters: str) -> Mapping[str, Any]:
    """The first row, under names in lower case. Empty if there is none."""
    row = connection.exec_driver_sql(query, parameters).mappings().first()
    return {name.lower(): value for name, value in row.items()} if row else {}


def _is_connected_directly(connection: Connection, client_address: str) -> bool:
    """A tunnel makes a connection of its own, so the server behind it sees another port than ours."""
    own_socket = getattr(connection.connection.dbapi_connection, "_sock", None)  # only PyMySQL has it
    if own_socket is None:
        return False
    if own_socket.family not in (socket.AF_INET, socket.AF_INET6):
        return True  # a Unix socket has no port, and the check of open files decides
    host, port, *_ = own_socket.getsockname()
    server_host, *_ = own_socket.getpeername()
    is_this_machine = server_host == host or server_host.startswith("127.")
    return is_this_machine and client_address.endswith(f":{port}")


def _encode_file_name(connection: Connection, name: str) -> str:
    """A server writes a hyphen as @002d, and an accented letter by a table of its own."""
    if re.fullmatch(r"[0-9A-Za-z_]+", name):
        return name
    encoded: bytes = connection.exec_driver_sql("SELECT BINARY CONVERT(%s USING filename)", (name,)).scalar_one()
    return encoded.decode()


@contextmanager
def _hold_read_lock(connection: Connection, name: str) -> Iterator[None]:
    from sqlalchemy.exc import DBAPIError, SQLAlchemyError

    try:
        connection.exec_driver_sql(
            f"LOCK TABLES {SqlTable.quote(name)} READ", execution_options={"no_parameters": True}
        )
    except DBAPIError as error:
        if is_access_denied(error.orig or error):
            raise FilesUnusable("this user lacks the privilege LOCK TABLES") from None
        raise
    try:
        yield
    except BaseException:
        with suppress(SQLAlchemyError):  # the first error says more
            connection.exec_driver_sql("UNLOCK TABLES")
        raise
    connection.exec_driver_sql("UNLOCK TABLES")  # fails if the connection was lost, and the lock with it


def _require_current_files(connection: Connection, table: MyisamTable, data_file: Path, thread_id: int | None) -> None:
    if not data_file.exists():
        raise FilesUnusable(f"{table.name} is not a plain MyISAM table")
    header = table.verify()
    if header.is_dynamic:  # the server unpacks those several times faster than we do
        raise FilesUnusable(f"the rows of {table.name} vary in length")
    status = data_file.stat()
    if sys.platform != "win32" and not _is_open_in_thread(status, thread_id):
        raise FilesUnusable(f"nothing shows that the files in its data folder are those of its {table.name}")
    # Only now: to answer this, the server opens whatever file has the table's name.
    connection.exec_driver_sql("SET time_zone = '+00:00'")
    catalog = _fetch_row(connection, _CATALOG, table.name)
    has_same_rows = (catalog.get("table_rows"), catalog.get("data_length")) == (header.row_count, header.data_size)
    # A server on Windows may give a file's time an hour off, across a change of the clocks.
    has_same_time = abs(int(status.st_mtime) - int(catalog.get("modified") or 0)) in (0, _HOUR)
    if not (has_same_rows and has_same_time):
        raise FilesUnusable(f"the files of {table.name} are not up to date")


def _is_open_in_thread(file_status: os.stat_result, thread_id: int | None) -> bool:
    """Linux shows a process's open files to its own user and to root."""
    with suppress(OSError), os.scandir(f"/proc/{thread_id}/fd") as descriptors:
        for descriptor in descriptors:
            with suppress(FileNotFoundError):  # closed meanwhile
                if os.path.samestat(descriptor.stat(), file_status):
                    return True
    return False
