"""A fingerprint of a server's database from its catalog, only where the catalog cannot miss a write."""

from __future__ import annotations

import time
from collections import Counter, defaultdict
from typing import TYPE_CHECKING, Any

from moves_etl.tables.moves.database import consulted

if TYPE_CHECKING:
    from sqlalchemy import Connection, Row

# UPDATE_TIME is in whole seconds, and a file's clock may lag the server's or tick only every second one.
_SETTLED_SECONDS = 3
_TABLES = """
    SELECT table_name AS name, table_type AS kind, engine AS engine, create_options AS options,
           TIMESTAMPDIFF(SECOND, update_time, NOW()) AS age, table_rows AS held,
           CONCAT_WS(' ', create_time, update_time, table_rows, data_length, data_free, index_length) AS stamp
    FROM information_schema.tables WHERE table_schema = DATABASE() ORDER BY BINARY table_name"""
_COLUMNS = """
    SELECT table_name, column_name, column_type, collation_name, extra
    FROM information_schema.columns WHERE table_schema = DATABASE() ORDER BY BINARY table_name, ordinal_position"""


def server_fingerprint(connection: Connection, every_table: bool) -> str | None:
    """For MyISAM, MariaDB's UPDATE_TIME is the time of the data file, which each write moves on."""
    server = _server_that_keeps_times(connection)
    if server is None:
        return None
    connection.exec_driver_sql("SET time_zone = '+00:00'")  # a local hour comes twice each autumn
    tables = _sound_tables(connection, every_table)
    if tables and (age := min(table.age for table in tables)) < _SETTLED_SECONDS:
        time.sleep(_SETTLED_SECONDS - age)
        tables = _sound_tables(connection, every_table)
    if not tables or any(table.age < _SETTLED_SECONDS for table in tables):
        return None
    stamps = {table.name: table.stamp for table in tables}
    columns = [tuple(column) for column in connection.exec_driver_sql(_COLUMNS) if column[0] in stamps]
    # A generated column may be worked out anew each time that it is read.
    return None if any("GENERATED" in column[-1].upper() for column in columns) else repr((server, stamps, columns))


def _server_that_keeps_times(connection: Connection) -> str | None:
    """Windows, and a Windows folder lent to a container, put off the time of an open file. So does a memory map."""
    if not getattr(connection.dialect, "is_mariadb", False):
        return None
    query = "SELECT @@version_compile_os, @@lower_case_file_system, @@myisam_use_mmap, @@hostname, @@datadir"
    system, ignores_case, maps, *place = connection.exec_driver_sql(query).one()
    return None if system.lower().startswith("win") or ignores_case or maps else repr(place)


def _sound_tables(connection: Connection, every_table: bool) -> list[Row[Any]]:
    """The tables that are read, or none if any of them is in doubt."""
    held = connection.exec_driver_sql(_TABLES).all()
    columns: dict[str, list[str]] = defaultdict(list)
    for name, column, *_ in connection.exec_driver_sql(_COLUMNS):
        columns[name].append(column)
    views = {table.name for table in held if table.kind == "VIEW"}  # these hold no rows of their own
    names = consulted([table.name for table in held], lambda name: () if name in views else columns[name], every_table)
    tables = [table for table in held if table.name in names]
    stamps = Counter(table.stamp for table in held)
    sound = all(
        (table.kind, table.engine) == ("BASE TABLE", "MyISAM")
        and "partitioned" not in (table.options or "")
        and table.age is not None
        and table.age >= 0
        and (stamps[table.stamp] == 1 or not table.held)  # RENAME TABLE could swap twins unseen
        for table in tables
    )
    return tables if sound else []
