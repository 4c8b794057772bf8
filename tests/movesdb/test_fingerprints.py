"""A published export reads again each source that changed, and no other."""

import csv
import json
import os
import shutil
import sqlite3
import zipfile
from contextlib import closing
from types import SimpleNamespace

import pytest

from moves_etl import Source
from moves_etl.tables.moves.forms import server_fingerprint
from moves_etl_movesdb.reader import MovesReader
from tests import support
from tests.movesdb.reading import read_output, sum_cells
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
        before = find_latest_export(exports)
        result = cli("run", job)
        assert result.exit_code == 0, result.stderr
        if (folder := find_latest_export(exports)) == before:
            return None
        inputs = json.loads((folder / "manifest.json").read_text())["inputs"]
        with (folder / "out.csv").open(encoding="utf-8-sig") as file:
            amounts = [float(row[column]) for row in csv.DictReader(file)]
        return [item["source"].rpartition("/")[2] for item in inputs if item["read"]], pytest.approx(amounts)

    return run


def take_fingerprints(place):
    """The fingerprint of each output database in a source, by the last part of its label."""
    reader = MovesReader()
    context = SimpleNamespace(purpose="convert", summarizes=False, uses_emissions=True, notice=lambda message: None)
    sources = reader.arrange([Source(str(place))], context)
    return {source.label.rpartition("/")[2]: reader.fingerprint(source, context) for source in sources}


@pytest.fixture
def find_changed():
    """Gives the databases of a source whose fingerprints are not those of the call before."""
    earlier = {}

    def compare(place):
        fingerprints = take_fingerprints(place)
        assert None not in fingerprints.values()
        changed = [name for name, fingerprint in fingerprints.items() if earlier.get(name) != fingerprint]
        earlier.update(fingerprints)
        return changed

    return compare


def find_latest_export(exports):
    pointer = exports / "latest.json"
    return exports / json.loads(pointer.read_text())["run"] if pointer.exists() else None


def replace_keeping_size_and_time(path, old, new):
    status = path.stat()
    path.write_bytes(path.read_bytes().replace(old, new))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert path.stat().st_size == status.st_size


@pytest.mark.slow
def test_an_export_replaced_with_the_same_size_and_time_is_read_alone(publish, tmp_path):
    for name, county in COUNTIES.items():
        support.csv_folder(tmp_path / "runs" / name, [emission(2.5, countyID=county)])
    assert publish("runs/*") == (["a", "b"], [2.5, 2.5])
    (tmp_path / "runs/a/report.html").write_text("<p>Not an input")
    assert publish("runs/*") is None
    replace_keeping_size_and_time(tmp_path / "runs/b/movesoutput.csv", b"2.5", b"7.5")
    assert publish("runs/*") == (["b"], [2.5, 7.5])
    replace_keeping_size_and_time(tmp_path / "runs/a/movesrun.csv", b",ton,", b",lbs,")
    assert publish("runs/*") == (["a"], [2.5 / 2000, 7.5])


def write_dump(path, rows, runs):
    values = ",".join("NULL" if value is None else str(value) for value in rows[0].values())
    columns = ",\n".join(f"`{name}` {'float' if name == 'emissionQuant' else 'int'}" for name in rows[0])
    path.write_text(f"CREATE TABLE `movesoutput` (\n{columns}\n);\nINSERT INTO `movesoutput` VALUES ({values});\n")


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("out.db", support.sqlite_file),
        ("out.sql", write_dump),
        ("movesoutput.csv", lambda path, rows, runs: support.write_csv(path, rows)),
    ],
)
def test_a_runspec_added_or_edited_beside_a_file_is_noticed(find_changed, tmp_path, name, make):
    source = tmp_path / name
    make(source, [emission(4000.0)], runs=[])
    assert find_changed(source) == [name]
    (tmp_path / "notes.xml").write_text("<notes/>")
    assert find_changed(source) == []
    for mass, code in (("Pounds", "LB"), ("Grams", "G")):
        support.runspec(tmp_path / "run.mrs", mass=mass)
        assert find_changed(source) == [name]
        assert read_output(source)["runs"]["mass_unit"].to_list() == [code]


def test_a_change_that_is_only_in_sqlites_log_is_noticed(find_changed, tmp_path):
    path = support.sqlite_file(tmp_path / "out.db", [emission(2.0)])
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        assert find_changed(path) == ["out.db"]
        assert sum_cells(read_output(path), "county") == {"36109": 2}
        assert find_changed(path) == []
        before = path.read_bytes()
        database.execute("UPDATE movesoutput SET emissionQuant = 3")
        assert path.read_bytes() == before
        assert find_changed(path) == ["out.db"]
        assert sum_cells(read_output(path), "county") == {"36109": 3}


@pytest.mark.slow
@pytest.mark.parametrize("source", ["data", "data.zip"])
def test_one_changed_database_of_many_changes_alone(find_changed, mariadb, tmp_path, source):
    names = {name: support.server_database(mariadb, [emission(2.0, countyID=id)]) for name, id in COUNTIES.items()}

    def copy():
        mariadb.sql(None, "FLUSH TABLES")
        for name, database in names.items():
            shutil.copytree(mariadb.data / database, tmp_path / "data" / name, dirs_exist_ok=True)
        with zipfile.ZipFile(tmp_path / "data.zip", "w") as archive:
            for path in sorted((tmp_path / "data").glob("*/*")):
                archive.write(path, path.relative_to(tmp_path / "data"))

    copy()
    assert find_changed(tmp_path / source) == ["a", "b"]
    mariadb.sql(names["a"], "CREATE TABLE notes (id INT)")
    copy()
    assert find_changed(tmp_path / source) == []
    mariadb.sql(names["b"], "UPDATE movesoutput SET emissionQuant = 5")
    copy()
    assert find_changed(tmp_path / source) == ["b"]
    assert sum_cells(read_output(tmp_path / source), "county") == {"36001": 2, "36003": 5}
    support.runspec(tmp_path / "data/a/run1.mrs")
    copy()
    assert find_changed(tmp_path / source) == ["a"]


@pytest.mark.slow
def test_an_update_on_a_server_right_after_a_run_is_noticed(publish, mariadb, monkeypatch):
    monkeypatch.setattr(server_fingerprint, "_SETTLED_SECONDS", 1)  # enough for a server on this machine
    for name, county in COUNTIES.items():
        support.server_database(mariadb, [emission(2.0, countyID=county)], name=f"marked_{name}")
    url = mariadb.url("marked_*")
    assert publish(url) == (["marked_a", "marked_b"], [2, 2])
    assert publish(url) is None
    mariadb.sql("marked_b", "UPDATE movesoutput SET emissionQuant = 5")
    assert publish(url) == (["marked_b"], [2, 5])


@pytest.mark.slow
def test_a_view_has_no_fingerprint(mariadb):
    name = support.server_database(mariadb, [emission(2.0)])
    mariadb.sql(name, "RENAME TABLE movesoutput TO kept", "CREATE VIEW movesoutput AS SELECT * FROM kept")
    assert take_fingerprints(mariadb.url(name)) == {name: None}


@pytest.mark.slow
def test_a_table_whose_times_prove_nothing_is_read_every_time(publish, mariadb, tmp_path):
    name = support.server_database(mariadb, [emission(2.0)])
    mariadb.sql(name, "ALTER TABLE movesoutput ENGINE=InnoDB")
    assert publish(mariadb.url(name)) == ([name], [2])
    manifest = json.loads((find_latest_export(tmp_path / "exports") / "manifest.json").read_text())
    assert manifest["inputs"][0]["fingerprint"].startswith("read:")
    assert publish(mariadb.url(name)) is None
    mariadb.sql(name, "UPDATE movesoutput SET emissionQuant = 5")
    assert publish(mariadb.url(name)) == ([name], [5])


@pytest.mark.slow
def test_copied_tables_are_read_again_only_where_they_changed(publish, tmp_path):
    for name in COUNTIES:
        support.sqlite_file(tmp_path / f"{name}.db", [emission(2.0)])
    job = "*.db", 'plugin = "tables"\nnames = ["movesoutput"]', "emissionQuant"
    assert publish(*job) == (["a.db", "b.db"], [2, 2])
    assert publish(*job) is None
    with closing(sqlite3.connect(tmp_path / "b.db")) as database, database:
        database.execute("UPDATE movesoutput SET emissionQuant = 5")
    assert publish(*job) == (["b.db"], [2, 5])


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["xml", "csv"])
def test_an_inventory_is_read_again_only_where_it_changed(publish, cli, tmp_path, ending):
    for name, county in COUNTIES.items():
        rows = [emission(2.125, countyID=county, **WHOLE)], [support.miles(countyID=county)]
        runs = support.csv_folder(tmp_path / name, *rows)
        assert cli("convert", runs, "-o", tmp_path / f"{name}.{ending}", *support.IDENTITY).exit_code == 0
    assert publish(f"?.{ending}") == ([f"a.{ending}", f"b.{ending}"], [2.125, 2.125])
    assert publish(f"?.{ending}") is None
    replace_keeping_size_and_time(tmp_path / f"b.{ending}", b"2.125", b"7.125")
    assert publish(f"?.{ending}") == ([f"b.{ending}"], [2.125, 7.125])
