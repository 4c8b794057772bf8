"""Nothing appears, and nothing older is harmed, unless the whole job succeeds."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import polars as pl
import pytest
from openpyxl import load_workbook

import moves_etl
from tests.support import IDENTITY, NONROAD, WHOLE, csv_folder, days, emission, run, submitted

SLOW = """
import pathlib, time, moves_etl
class Slow(moves_etl.Writer):
    name = "slow"
    def write(self, batches, output, context):
        output.path.write_text("half")
        pathlib.Path(__file__).with_suffix(".started").touch()
        time.sleep(60)
@moves_etl.hookimpl
def register_writers():
    return [Slow]
"""


@pytest.fixture
def older(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "a.zip").write_text("older")
    return tmp_path / "out" / "a.zip"


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("row", [emission(-1), emission(countyID=36999)], ids=["run check", "EIS check"])
def test_a_blocked_job_leaves_the_older_file(cli, tmp_path, older, row):
    source = csv_folder(tmp_path / "db", [row])
    assert cli("convert", source, "-o", older, *IDENTITY).exit_code == 1
    with pytest.raises(moves_etl.BlockedError):
        moves_etl.convert(source, older, options={"eis.user_id": "a", "eis.program_system_code": "NYDEC"})
    assert (list(older.parent.iterdir()), older.read_text()) == ([older], "older")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
@pytest.mark.slow
def test_an_interrupted_job_leaves_the_older_file(cli, tmp_path, older, name):
    source = csv_folder(tmp_path / "db", [emission(**WHOLE)])
    (tmp_path / "slow.py").write_text(SLOW)
    words = ["convert", source, "-o", older, "--to", "slow", "--plugin", tmp_path / "slow.py"]
    with subprocess.Popen(
        [sys.executable, "-m", "moves_etl", *words],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        while process.poll() is None and not (tmp_path / "slow.started").exists():
            time.sleep(0.02)
        process.send_signal(getattr(signal, name))
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == (-9 if name == "SIGKILL" else 130)
    assert contents(older.parent) == {"a.zip": "older"}
    assert len(list(older.parent.iterdir())) == (2 if name == "SIGKILL" else 1)
    assert cli("convert", source, "-o", older, *IDENTITY).exit_code == 0
    assert list(older.parent.iterdir()) == [older]  # what the killed run left is cleared


def test_each_output_that_is_named_is_written(cli, tmp_path, older):
    source, table = csv_folder(tmp_path / "db", [emission(7, **WHOLE)]), older.with_name("a.csv")
    assert cli("convert", source, "-o", older, "-o", table, "-o", table, *IDENTITY).exit_code == 0
    assert (list(submitted(older).values()), pl.read_csv(table)["emissions"].to_list()) == ([7], [7])


@pytest.mark.parametrize(("winerror", "code"), [(32, 3), (5, 2)])
def test_when_the_second_file_is_in_use_the_first_is_put_back(cli, tmp_path, monkeypatch, winerror, code):
    rows = days(**WHOLE) + days(MOVESRunID=2, **NONROAD)
    source = csv_folder(tmp_path / "db", rows, runs=[run(1, "Day"), run(2, "Day", models="nonroad")])
    for name in ("a-nonroad.zip", "a-onroad.zip"):
        (tmp_path / name).write_text(name)
    replace = Path.replace

    def in_use(self, target):
        if target.name == "a-onroad.zip":
            error = PermissionError(13, "Access is denied")
            error.winerror = winerror
            raise error
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", in_use)
    monkeypatch.setattr("moves_etl.tables.files.folders.sleep", lambda seconds: None)
    result = cli("convert", source, "-o", tmp_path / "a.zip", *IDENTITY)
    assert (result.exit_code, "Close any program" in result.stderr) == (code, True)
    assert contents(tmp_path) == {name: name for name in ("a-nonroad.zip", "a-onroad.zip")}


def test_an_input_is_never_overwritten(cli, tmp_path):
    source = csv_folder(tmp_path, [emission()])
    before = contents(source)
    for name in before:
        result = cli("convert", source, "-o", source / name)
        assert (result.exit_code, "is an input" in result.stderr) == (2, True)
    assert contents(source) == before


def test_a_failure_replaces_an_older_report(cli, tmp_path):
    report = tmp_path / "r.json"
    report.write_text('{"status": "passed"}')
    assert cli("convert", tmp_path / "absent", "-o", tmp_path / "a.csv", "--report", report).exit_code == 2
    written = json.loads(report.read_text())
    assert (written["status"], "no such file" in written["error"]) == ("failed", True)


def test_tables_hold_what_went_in(cli, tmp_path):
    source = csv_folder(tmp_path / "db", [emission(0.1, countyID=9011), emission(0.2, countyID=9011, processID=2)])
    for ending in ("csv", "parquet", "xlsx"):
        assert cli("convert", source, "-o", tmp_path / f"a.{ending}").exit_code == 0
    columns = ["county", "scc", "period", "pollutant", "emissions", "unit"]
    expected = ("09011", "2201210080", "A", "NOX", 0.3, "TON")
    assert pl.read_parquet(tmp_path / "a.parquet").select(columns).rows() == [expected]
    assert pl.read_csv(tmp_path / "a.csv", infer_schema=False).select(columns).rows() == [tuple(map(str, expected))]
    header, row = load_workbook(tmp_path / "a.xlsx").active.values
    assert tuple(row[header.index(column)] for column in columns) == expected
