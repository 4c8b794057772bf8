import sqlite3
from contextlib import closing
from decimal import Decimal

import polars as pl
import pytest

import moves_etl
from tests.support import WHOLE, csv_folder, emission, inventory, totals
from tests.tables.databases.test_sql_writer import contents


@pytest.fixture(params=["file", "sqlite", pytest.param("server", marks=pytest.mark.slow)])
def target(request, tmp_path):
    """What the user writes after -o, and its URL."""
    path = tmp_path / "out.db"
    if request.param != "server":
        return path if request.param == "file" else f"sqlite:///{path}", f"sqlite:///{path}"
    server = request.getfixturevalue("mariadb")
    return (server.url(server.new_database()),) * 2


@pytest.fixture
def source(tmp_path):
    return csv_folder(tmp_path / "db", [emission(1.5, countyID=9011, stateID=9, **WHOLE), emission(2.25, **WHOLE)])


def test_an_inventory_reads_back(cli, source, target):
    assert cli("convert", source, "-o", target[0]).exit_code == 0
    assert list(contents(target[1])) == ["emissions"]
    assert totals(inventory(target[0]), "county", "scc", "period", "pollutant", "unit") == {
        ("09011", "2201210080", "A", "NOX", "TON"): 1.5,
        ("36109", "2201210080", "A", "NOX", "TON"): 2.25,
    }


@pytest.mark.slow
def test_other_tables_are_kept_and_its_own_replaced_only_on_request(cli, source, target):
    place, url = target
    moves_etl.write_tables(
        url, {"mine": [pl.DataFrame({"a": [7]})], "totals": [pl.DataFrame({"a": [8]})]}, replace=False
    )
    words = ("convert", source, "-o", place, "--by", "year")
    refused = cli(*words)
    assert (refused.exit_code, contents(url)) == (2, {"mine": [(7,)], "totals": [(8,)]})
    assert f"{place} already has the table totals" in refused.stderr
    assert cli(*words, "--set", "sql.replace=true").exit_code == 0
    assert cli(*words, "--set", "sql.table=again").exit_code == 0
    sums = [(2022, "A", "NOX", 3.75, "TON")]
    assert contents(url) == {"mine": [(7,)], "totals": sums, "again": sums}


def test_a_failure_half_way_changes_nothing(cli, target, tmp_path):
    place, url = target
    (tmp_path / "in").mkdir()
    pl.DataFrame({"x": [1.0]}).write_parquet(tmp_path / "in" / "a.parquet")
    pl.DataFrame({"x": [2.0, float("inf")]}).write_parquet(tmp_path / "in" / "b.parquet")
    moves_etl.write_tables(url, {"a": [pl.DataFrame({"old": [7]})]}, replace=False)
    result = cli("convert", tmp_path / "in", "--table", "a,b", "-o", place, "--set", "sql.replace=true")
    assert (result.exit_code, contents(url)) == (2, {"a": [(7,)]})
    assert "[b]: x holds NaN or infinity" in result.stderr


@pytest.mark.slow
def test_a_copy_keeps_its_column_types(cli, mariadb, tmp_path):
    old, new = mariadb.new_database(), mariadb.new_database()
    columns = "a TINYINT, b SMALLINT UNSIGNED, c INT, d BIGINT UNSIGNED, e FLOAT, f DOUBLE, g LONGBLOB, h DECIMAL(30,2)"
    long = "1234567890123456789012345678.91"
    mariadb.sql(
        old, f"CREATE TABLE t ({columns})", f"INSERT INTO t VALUES (-128, 65535, -1, 5, 0.5, 0.1, 0x00FF, {long})"
    )
    for place in (mariadb.url(new), tmp_path / "t.sqlite"):
        assert cli("convert", mariadb.url(old), "--table", "t", "-o", place).exit_code == 0
    assert mariadb.sql(new, "DESCRIBE t") == mariadb.sql(old, "DESCRIBE t")
    row = (-128, 65535, -1, 5, 0.5, 0.1, b"\0\xff")
    assert contents(mariadb.url(new)) == {"t": [(*row, Decimal(long))]}
    assert contents(tmp_path / "t.sqlite") == {"t": [(*row, long)]}


def test_a_file_that_is_no_database_is_left_alone(cli, source, tmp_path):
    (tmp_path / "notes.db").write_text("my notes " * 200)
    result = cli("convert", source, "-o", tmp_path / "notes.db")
    assert (result.exit_code, (tmp_path / "notes.db").read_text()) == (2, "my notes " * 200)
    assert "not a database" in result.stderr


@pytest.mark.slow
def test_a_file_with_an_open_log_waits(cli, source, tmp_path):
    path = tmp_path / "open.db"
    with closing(sqlite3.connect(path)) as other:
        other.executescript("PRAGMA journal_mode=WAL; CREATE TABLE mine (a); INSERT INTO mine VALUES (7)")
        assert cli("convert", source, "-o", path).exit_code == 3
    assert cli("convert", source, "-o", path).exit_code == 0
    assert contents(path)["mine"] == [(7,)]


def test_a_database_in_memory_is_refused(cli, source):
    assert "nothing would be kept" in cli("convert", source, "-o", "sqlite://").stderr
