"""A server on this machine is read from its own files, and from no others."""

import json
import os
import select
import shutil
import socket
import socketserver
import threading
from contextlib import contextmanager

import pymysql
import pytest

import moves_etl
from moves_etl.tables.myisam.table import MyisamTable
from moves_etl.tables.sql import progress
from moves_etl.tables.sql.connection import connect
from tests import support

pytestmark = pytest.mark.slow

FROM_FILES = "were read from the files of the server"


def make_database(mariadb, name=None):
    """7 tons of NOx in tables that the server has written and not closed."""
    rows = [support.emission(3.0, **support.WHOLE), support.emission(4.0, sourceTypeID=31, **support.WHOLE)]
    return support.server_database(mariadb, rows, name=name)


def read(url):
    """The tons, and the note on how they were read."""
    data = support.inventory(url)
    (note,) = [notice for notice in data.meta["report"].notices if "the server at 127.0.0.1" in notice]
    return support.totals(data, "pollutant")["NOX"], note


@pytest.mark.parametrize("name", [None, "Doña Ana 2022-b.1"])
def test_a_table_that_the_server_has_open_is_read_from_its_files(mariadb, name):
    name = make_database(mariadb, name)
    mariadb.sql(name, "UPDATE movesoutput SET emissionQuant = 5 WHERE sourceTypeID = 21")
    tons, note = read(mariadb.url(name))
    assert tons == 5 + 4
    assert FROM_FILES in note
    mariadb.sql(name, "DELETE FROM movesoutput WHERE sourceTypeID = 31")
    assert read(mariadb.url(name)) == (5, note)


def test_select_and_lock_tables_are_privilege_enough(mariadb):
    name = make_database(mariadb)
    mariadb.sql(None, "CREATE USER modeler", f"GRANT SELECT, LOCK TABLES ON {name}.* TO modeler")
    tons, note = read(mariadb.url(name, "modeler"))
    assert (tons, FROM_FILES in note) == (7, True)
    tons, note = read(mariadb.reader_url(name))
    assert (tons, "lacks the privilege LOCK TABLES" in note) == (7, True)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ("ENGINE = InnoDB", "not a plain MyISAM table"),
        ("ENGINE = Aria", "not a plain MyISAM table"),
        ("ROW_FORMAT = DYNAMIC", "vary in length"),
        ("ADD twice FLOAT AS (emissionQuant * 2) VIRTUAL", "cannot be read"),
        ("PARTITION BY HASH (sourceTypeID) PARTITIONS 2", "not a plain MyISAM table"),
    ],
)
def test_the_server_is_asked_for_other_kinds_of_table(mariadb, change, reason):
    name = make_database(mariadb)
    mariadb.sql(name, f"ALTER TABLE movesoutput {change}")
    tons, note = read(mariadb.url(name))
    assert tons == 7
    assert reason in note


def test_an_old_copy_in_the_folders_place_is_not_read_though_its_sizes_and_times_agree(mariadb):
    name = make_database(mariadb)
    folder = mariadb.data / name
    old_copy = shutil.copytree(folder, mariadb.data.parent / f"{name}_old")
    mariadb.sql(name, "UPDATE movesoutput SET emissionQuant = emissionQuant * 10")
    for file in folder.iterdir():
        os.utime(old_copy / file.name, ns=(file.stat().st_atime_ns, file.stat().st_mtime_ns))
    folder.rename(mariadb.data.parent / f"{name}_live")  # the server goes on with the files that it has open
    old_copy.rename(folder)
    tons, note = read(mariadb.url(name))
    assert tons == 70
    assert "nothing shows that the files" in note


@contextmanager
def forward_port(target_port):
    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", target_port)) as server:
                other_end = {server: self.request, self.request: server}
                while True:
                    for ready in select.select(list(other_end), [], [])[0]:
                        if not (data := ready.recv(1 << 16)):
                            return
                        other_end[ready].sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as relay:
        threading.Thread(target=relay.serve_forever, args=[0.01]).start()
        try:
            yield relay.server_address[1]
        finally:
            relay.shutdown()


def test_files_are_not_read_for_a_server_behind_a_forwarded_port(mariadb):
    name = make_database(mariadb)
    with forward_port(mariadb.port) as port:
        tons, note = read(f"mysql://root@127.0.0.1:{port}/{name}")
    assert (tons, "forwarded port" in note) == (7, True)


def test_nobody_can_write_while_the_files_are_read(mariadb, monkeypatch):
    name, refusals = make_database(mariadb), []
    write = ("SET lock_wait_timeout = 0", "INSERT INTO movesoutput (emissionQuant) VALUES (1)")
    sum_files = MyisamTable.sums

    def try_to_write_first(*arguments, **options):
        with pytest.raises(pymysql.OperationalError, match="Lock wait timeout") as refusal:
            mariadb.sql(name, *write)
        refusals.append(refusal)
        return sum_files(*arguments, **options)

    monkeypatch.setattr(MyisamTable, "sums", try_to_write_first)
    assert (read(mariadb.url(name))[0], len(refusals)) == (7, 1)
    mariadb.sql(name, *write)
    assert mariadb.sql(name, "SELECT COUNT(*) FROM movesoutput") == ((3,),)


def test_inspect_says_which_way_was_taken(mariadb, cli):
    name = make_database(mariadb)
    assert FROM_FILES in cli("inspect", mariadb.url(name)).stdout
    assert FROM_FILES in repr(moves_etl.inspect(mariadb.url(name)))
    notices = json.loads(cli("inspect", mariadb.reader_url(name), "--json").stdout)["notices"]
    assert any("were read through the server" in notice for notice in notices)


def test_progress_moves_while_the_server_works(mariadb, monkeypatch):
    name, shares = mariadb.new_database(), []
    mariadb.sql(name, "CREATE TABLE slow AS SELECT seq FROM seq_1_to_50")
    monkeypatch.setattr(progress, "POLL_SECONDS", 0.03)
    with (
        connect(mariadb.reader_url(name)) as connection,
        progress.watch_scan(connection, 1000, lambda done, total: shares.append(done / total)),
    ):
        connection.exec_driver_sql("SELECT SUM(SLEEP(0.01)) FROM slow")
    assert shares == sorted(shares)
    assert 0 < shares[0] < shares[-1] < 1
