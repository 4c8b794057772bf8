"""A published export reads again each source that changed, and no other."""

import csv
import json
import os
import shutil
import sqlite3
import zipfile
from contextlib import closing

import pytest

from tests import support
from tests.support import WHOLE, emission

COUNTIES = {"a": 36001, "b": 36003}


@pytest.fixture
def publish(cli, tmp_path):
    """Runs a pipeline. Gives the last names of the sources that were read and the totals, or None if unchanged."""

    def run(source, reading="", column="emissions"):
        job, exports = tmp_path / "job.toml", tmp_path / "exports"
        job.write_text(
            f'version = 1\n[[read]]\nsource = "{source}"\n{reading}\n[[write]]\npath = "out.csv"\n'
            '[publish]\ndirectory = "exports"\n[options.change]\nblock = false\n'
        )
        before = _latest(exports)
        result = cli("run", job)
        assert result.exit_code == 0, result.stderr
        if (folder := _latest(exports)) == before:
            return None
        inputs = json.loads((folder / "manifest.json").read_text())["inputs"]
        with (folder / "out.csv").open(encoding="utf-8-sig") as file:
            amounts = [float(row[column]) for row in csv.DictReader(file)]
        return [item["source"].rpartition("/")[2] for item in inputs if item["read"]], pytest.approx(amounts)

    return run


def _latest(exports):
    pointer = exports / "latest.json"
    return exports / json.loads(pointer.read_text())["run"] if pointer.exists() else None


def _replace_unseen(path, old, new):
    status = path.stat()
    path.write_bytes(path.read_bytes().replace(old, new))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert path.stat().st_size == status.st_size


def test_an_export_replaced_with_the_same_size_and_time_is_read_alone(publish, tmp_path):
    for name, county in COUNTIES.items():
        support.csv_folder(tmp_path / "runs" / name, [emission(2.5, countyID=county)])
    assert publish("runs/*") == (["a", "b"], [2.5, 2.5])
    (tmp_path / "runs/a/report.html").write_text("<p>Not an input")
    assert publish("runs/*") is None
    _replace_unseen(tmp_path / "runs/b/movesoutput.csv", b"2.5", b"7.5")
    assert publish("runs/*") == (["b"], [2.5, 7.5])
    _replace_unseen(tmp_path / "runs/a/movesrun.csv", b",ton,", b",lbs,")
    assert publish("runs/*") == (["a"], [2.5 / 2000, 7.5])


def _dump(path, rows, runs):
    values = ",".join("NULL" if value is None else str(value) for value in rows[0].values())
    columns = ",\n".join(f"`{name}` {'float' if name == 'emissionQuant' else 'int'}" for name in rows[0])
    path.write_text(f"CREATE TABLE `movesoutput` (\n{columns}\n);\nINSERT INTO `movesoutput` VALUES ({values});\n")


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("out.db", support.sqlite_file),
        ("out.sql", _dump),
        ("movesoutput.csv", lambda path, rows, runs: support.write_csv(path, rows)),
    ],
)
def test_a_runspec_added_or_edited_beside_a_file_is_noticed(publish, tmp_path, name, make):
    make(tmp_path / name, [emission(4000.0)], runs=[])
    flags = 'plugin = "moves"\nmass_unit = "ton"\ntime_period = "Year"\n[check.waive]\n"moves.unit-conflict" = "Known"'
    assert publish(name, flags) == ([name], [4000])
    (tmp_path / "notes.xml").write_text("<notes/>")
    assert publish(name, flags) is None
    support.runspec(tmp_path / "run.mrs", mass="Pounds")
    assert publish(name, flags) == ([name], [2])
    support.runspec(tmp_path / "run.mrs", mass="Grams")
    assert publish(name, flags) == ([name], [4000 / support.GRAMS["ton"]])


def test_a_change_that_is_only_in_sqlites_log_is_noticed(publish, tmp_path):
    path = support.sqlite_file(tmp_path / "out.db", [emission(2.0)])
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        assert publish("out.db") == (["out.db"], [2])
        assert publish("out.db") is None
        before = path.read_bytes()
        database.execute("UPDATE movesoutput SET emissionQuant = 3")
        assert path.read_bytes() == before
        assert publish("out.db") == (["out.db"], [3])


@pytest.mark.parametrize("source", ["data", "data.zip"])
def test_one_changed_database_of_many_is_read_alone(publish, mariadb, tmp_path, source):
    names = {name: support.server_database(mariadb, [emission(2.0, countyID=id)]) for name, id in COUNTIES.items()}

    def copy():
        mariadb.sql(None, "FLUSH TABLES")
        for name, database in names.items():
            shutil.copytree(mariadb.data / database, tmp_path / "data" / name, dirs_exist_ok=True)
        with zipfile.ZipFile(tmp_path / "data.zip", "w") as archive:
            for path in sorted((tmp_path / "data").glob("*/*")):
                archive.write(path, path.relative_to(tmp_path / "data"))

    copy()
    assert publish(source) == (["a", "b"], [2, 2])
    mariadb.sql(names["a"], "CREATE TABLE notes (id INT)")
    copy()
    assert publish(source) is None
    mariadb.sql(names["b"], "UPDATE movesoutput SET emissionQuant = 5")
    copy()
    assert publish(source) == (["b"], [2, 5])
    support.runspec(tmp_path / "data/a/run1.mrs")
    copy()
    assert publish(source) == (["a"], [2, 5])


def test_an_update_on_a_server_right_after_a_run_is_noticed(publish, mariadb):
    for name, county in COUNTIES.items():
        support.server_database(mariadb, [emission(2.0, countyID=county)], name=f"marked_{name}")
    url = mariadb.url("marked_*")
    assert publish(url) == (["marked_a", "marked_b"], [2, 2])
    assert publish(url) is None
    mariadb.sql("marked_b", "UPDATE movesoutput SET emissionQuant = 5")
    assert publish(url) == (["marked_b"], [2, 5])


@pytest.mark.parametrize(
    ("table", "statements"),
    [
        ("movesoutput", ["ALTER TABLE movesoutput ENGINE=InnoDB"]),
        ("kept", ["RENAME TABLE movesoutput TO kept", "CREATE VIEW movesoutput AS SELECT * FROM kept"]),
    ],
)
def test_a_table_whose_times_prove_nothing_is_read_every_time(publish, mariadb, tmp_path, table, statements):
    name = support.server_database(mariadb, [emission(2.0)])
    mariadb.sql(name, *statements)
    assert publish(mariadb.url(name)) == ([name], [2])
    manifest = json.loads((_latest(tmp_path / "exports") / "manifest.json").read_text())
    assert manifest["inputs"][0]["fingerprint"].startswith("read:")
    assert publish(mariadb.url(name)) is None
    mariadb.sql(name, f"UPDATE {table} SET emissionQuant = 5")
    assert publish(mariadb.url(name)) == ([name], [5])


def test_copied_tables_are_read_again_only_where_they_changed(publish, tmp_path):
    for name in COUNTIES:
        support.sqlite_file(tmp_path / f"{name}.db", [emission(2.0)])
    job = "*.db", 'plugin = "tables"\nnames = ["movesoutput"]', "emissionQuant"
    assert publish(*job) == (["a.db", "b.db"], [2, 2])
    assert publish(*job) is None
    with closing(sqlite3.connect(tmp_path / "b.db")) as database, database:
        database.execute("UPDATE movesoutput SET emissionQuant = 5")
    assert publish(*job) == (["b.db"], [2, 5])


@pytest.mark.parametrize("ending", ["xml", "csv"])
def test_an_inventory_is_read_again_only_where_it_changed(publish, cli, tmp_path, ending):
    for name, county in COUNTIES.items():
        rows = [emission(2.125, countyID=county, **WHOLE)], [support.miles(countyID=county)]
        runs = support.csv_folder(tmp_path / name, *rows)
        assert cli("convert", runs, "-o", tmp_path / f"{name}.{ending}", *support.IDENTITY).exit_code == 0
    assert publish(f"?.{ending}") == ([f"a.{ending}", f"b.{ending}"], [2.125, 2.125])
    assert publish(f"?.{ending}") is None
    _replace_unseen(tmp_path / f"b.{ending}", b"2.125", b"7.125")
    assert publish(f"?.{ending}") == ([f"b.{ending}"], [2.125, 7.125])
