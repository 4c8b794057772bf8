"""A fingerprint of a server's database from its catalog, only where the catalog cannot miss a write.

For MyISAM, MariaDB's UPDATE_TIME is the time of the data file, which each write moves on.
"""

from __future__ import annotations

import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from moves_etl.tables.moves.database import list_output_tables

if TYPE_CHECKING:
    from sqlalchemy import Connection, Row

# UPDATE_TIME is in whole seconds, and a file's clock may lag the server's or tick only every second one.
_SETTLED_SECONDS = 3
_TABLES = """
    SELECT table_name AS name, table_type AS kind, engine AS engine, create_options AS options,
           TIMESTAMPDIFF(SECOND, update_time, NOW()) AS age, table_rows AS row_count,
           CONCAT_WS(' ', create_time, update_time, table_rows, data_length, data_free, index_length) AS stamp
    FROM information_schema.tables WHERE table_schema = DATABASE() ORDER BY BINARY table_name"""
_COLUMNS = """
    SELECT table_name AS table_name, column_name AS name, column_type, collation_name, extra AS extra
    FROM information_schema.columns WHERE table_schema = DATABASE() ORDER BY BINARY table_name, ordinal_position"""
_SERVER = "SELECT @@version_compile_os, @@lower_case_file_system, @@myisam_use_mmap, @@hostname, @@datadir"


def fingerprint_server_database(connection: Connection, every_table: bool) -> str | None:
    server = _identify_server_with_true_times(connection)
    if server is None:
        return None
    connection.exec_driver_sql("SET time_zone = '+00:00'")  # a local hour comes twice each autumn
    tables = _fetch_settled_tables(connection, every_table)
    if not tables:
        return None
    stamps = {table.name: table.stamp for table in tables}
    columns = [column for column in connection.exec_driver_sql(_COLUMNS) if column.table_name in stamps]
    if any("GENERATED" in column.extra.upper() for column in columns):  # it may be worked out anew at each reading
        return None
    return repr((server, stamps, list(map(tuple, columns))))


def _identify_server_with_true_times(connection: Connection) -> str | None:
    """Windows, and a Windows folder lent to a container, put off the time of an open file. So does a memory map."""
    if not getattr(connection.dialect, "is_mariadb", False):
        return None
    system, ignores_case, maps_memory, host, data_folder = connection.exec_driver_sql(_SERVER).one()
    if system.lower().startswith("win") or ignores_case or maps_memory:
        return None
    return repr([host, data_folder])


def _fetch_settled_tables(connection: Connection, every_table: bool) -> Sequence[Row[Any]]:
    """Wait once for tables that were just written, since a further write might get the same time."""
    tables = _fetch_trusted_tables(connection, every_table)
    least_age = min((table.age for table in tables), default=_SETTLED_SECONDS)
    if least_age < _SETTLED_SECONDS:
        time.sleep(_SETTLED_SECONDS - least_age)
        tables = _fetch_trusted_tables(connection, every_table)
    return tables if all(table.age >= _SETTLED_SECONDS for table in tables) else []


def _fetch_trusted_tables(connection: Connection, every_table: bool) -> Sequence[Row[Any]]:
    """The catalog's rows for the tables that are read, or none if any of them is in doubt."""
    all_tables = connection.exec_driver_sql(_TABLES).all()
    tables = all_tables if every_table else _select_output_tables(connection, all_tables)
    stamp_counts = Counter(table.stamp for table in all_tables)
    # RENAME TABLE could swap two tables with the same stamp unseen.
    may_be_swapped = any(table.row_count and stamp_counts[table.stamp] > 1 for table in tables)
    return tables if all(map(_has_true_time, tables)) and not may_be_swapped else []


def _select_output_tables(connection: Connection, tables: Sequence[Row[Any]]) -> list[Row[Any]]:
    view_names = {table.name for table in tables if table.kind == "VIEW"}  # these hold no rows of their own
    columns_by_table: dict[str, list[str]] = defaultdict(list)
    for column in connection.exec_driver_sql(_COLUMNS):
        if column.table_name not in view_names:
            columns_by_table[column.table_name].append(column.name)
    names = list_output_tables([table.name for table in tables], lambda name: columns_by_table[name])
    return [table for table in tables if table.name in names]


def _has_true_time(table: Row[Any]) -> bool:
    is_plain_myisam = table.kind == "BASE TABLE" and table.engine == "MyISAM"
    is_partitioned = "partitioned" in (table.options or "")
    return is_plain_myisam and not is_partitioned and table.age is not None and table.age >= 0
