"""Lists the tables and views behind a database URL."""

from __future__ import annotations

import re

import sqlalchemy

from moves_etl.tables.sql.connection import connect, find_sqlite_file
from moves_etl.tables.sql.rows import fetch_column_names
from moves_etl.tables.sql.table import ServerTable
from moves_etl.tables.table import Table


def open_sql_tables(url: str, label: str) -> list[Table]:
    """Tables that connect whenever they are read. A URL that names no single database has none."""
    place = find_sqlite_file(url) or url
    if isinstance(place, str) and _has_wildcard(place):
        return []
    with connect(place) as connection:
        if isinstance(place, str) and not connection.engine.url.database:
            return []
        inspector = sqlalchemy.inspect(connection)
        tables, views = inspector.get_table_names(), inspector.get_view_names()
        return [
            ServerTable(place, name, label, is_view=name in views, columns=fetch_column_names(connection, name))
            for name in (*tables, *views)
        ]


def _has_wildcard(url: str) -> bool:
    """A ? is a wildcard unless NAME= follows it, which starts the driver's options."""
    _, _, after_password = url.rpartition("@")
    before_options = re.sub(r"\?\w+=.*", "", after_password)
    return "*" in before_options or "?" in before_options
