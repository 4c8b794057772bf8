"""County databases as a real MariaDB writes them."""

import pytest

from moves_etl import testing
from moves_etl.host.registry import Registry
from moves_etl_county.database.declarations import declare_table
from tests import server as servers
from tests.county import clean


def load(server, name, tables):
    """The folder of a new database with MOVES's column types and keys, closed so that it can be copied."""
    server.sql(None, f"DROP DATABASE IF EXISTS `{name}`")
    server.new_database(name)
    with server.connect(name) as connection, connection.cursor() as cursor:
        for table, rows in tables.items():
            cursor.execute(declare_table(table).create())
            named, marks = ", ".join(f"`{column}`" for column in rows.columns), ", ".join(["%s"] * rows.width)
            cursor.executemany(f"INSERT INTO `{table}` ({named}) VALUES ({marks})", rows.rows())
        cursor.execute("FLUSH TABLES")
    return server.data / name


def sample(folder):
    """A small database, as the reader gives it."""
    if not servers.program("mariadbd"):
        pytest.skip("MariaDB is not installed (Debian: apt-get install mariadb-server)")
    with servers.running(folder / "data") as server:
        path = load(server, "c36109y2023_20240601", {"nrstatesurrogate": clean.nonroad()["nrstatesurrogate"]})
    return testing.run_reader(Registry().get("readers", "county")(moves_version=5), path)
