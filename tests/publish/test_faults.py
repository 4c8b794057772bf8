"""Runs are killed, and lose their disk, at each step that changes a file."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import moves_etl
from moves_etl.publish import draft
from tests import support
from tests.publish.agency import FIRST_TONS, Agency

OLD, NEW = FIRST_TONS, FIRST_TONS | {36109: 101.0}
RUN = ("run", "--quiet")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform == "win32", reason="needs signals and file limits")]


@pytest.fixture
def second_night(tmp_path, published_agency):
    """An agency with one export, and a change for the next. The copies that meet faults are made beside it."""
    agency = Agency(shutil.copytree(published_agency.folder, tmp_path / "home"))
    agency.configure(keep=1, top='reports = ["last.json"]')
    agency.model(36109, 101.0)
    return agency


def inject_faults(agency, *words):
    """The path that each run of faults.py left, and its exit code."""
    command = [sys.executable, "-B", Path(__file__).with_name("faults.py"), agency.folder, *map(str, words)]
    process = subprocess.run(command, capture_output=True, text=True)
    assert (process.returncode, "Traceback" in process.stderr) == (0, False), process.stderr
    return [(Path(path), exit_code) for path, exit_code in map(json.loads, process.stdout.splitlines())]


def list_contents(folder):
    return frozenset((path.relative_to(folder), path.is_file() and path.stat().st_size) for path in folder.rglob("*"))


def assert_next_night_recovers(copies):
    """Faults at different steps may leave the same files, which are tried once."""
    for copy in {list_contents(copy.exports): copy for copy in copies}.values():
        assert moves_etl.verify_exports(copy.pipeline).faults == ()
        moves_etl.run(copy.pipeline)
        assert (copy.published(), moves_etl.verify_exports(copy.pipeline).faults) == (NEW, ())
        assert [name for name in copy.runs() if not name.endswith("-failed")] == [copy.latest().name]
        assert {path.name for path in (copy.exports / ".moves-etl").iterdir()} - {"lock"} == {"cache", "published"}
        assert len(list((copy.exports / ".moves-etl" / "cache").iterdir())) == 2


def test_the_latest_export_is_whole_after_a_kill_at_any_step(second_night):
    copies = [Agency(folder) for folder, _ in inject_faults(second_night, "kill", 7, *RUN)]
    assert len(copies) > 15
    outcomes = [copy.published() for copy in copies]
    turn = outcomes.index(NEW)
    assert outcomes == [OLD] * turn + [NEW] * (len(copies) - turn)
    assert any(len(copy.runs()) == 2 for copy in copies[:turn])  # renamed into place, and not yet the latest
    assert_next_night_recovers(copies)


@pytest.mark.parametrize(("fault", "stride", "least"), [("full", 14, 8), ("limit", 4, 6)])
def test_the_latest_export_is_whole_when_the_disk_fills(second_night, fault, stride, least):
    results = inject_faults(second_night, fault, stride, *RUN)
    copies = [Agency(folder) for folder, _ in results]
    assert len(copies) >= least
    assert {exit_code for _, exit_code in results} == {3}
    assert copies[0].published() == OLD
    assert all(copy.published() in (OLD, NEW) for copy in copies)
    assert_next_night_recovers(copies)


def test_a_kill_during_promotion_leaves_all_of_it_or_none(second_night, cli):
    outcomes = set()
    for folder, _ in inject_faults(second_night, "kill", 1, "exports", "promote"):
        copy = Agency(folder)
        (entry,) = json.loads(cli("exports", "list", copy.pipeline, "--json").stdout)
        files = sorted(path.name for path in copy.exports.glob("production/*/*"))
        assert files == (["onroad.zip", "promotion.json"] if entry["promoted"] else [])
        assert moves_etl.verify_exports(copy.pipeline).faults == ()
        outcomes.add(bool(files))
        promoted = cli("exports", "promote", copy.pipeline).stdout.strip()
        assert sorted(support.submitted(Path(promoted)).values()) == [50, 100]
    assert outcomes == {False, True}


def test_an_interrupt_after_the_export_is_published_reports_it_as_published(agency, cli, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    agency.configure(top='reports = ["last.json"]')
    monkeypatch.setattr(draft, "remove_old_runs", interrupt)
    result = cli("run", agency.pipeline)
    assert (result.exit_code, "interrupted after its export was published" in result.output) == (0, True)
    assert json.loads((agency.folder / "last.json").read_text())["status"] == "passed"
    assert (agency.published(), len(agency.runs())) == (OLD, 1)


def test_a_full_disk_is_exit_3_whatever_library_meets_it(agency):
    outputs = ["x.parquet", "x.xlsx", "x.sqlite", "x.csv"]
    results = inject_faults(agency, "outputs", *outputs)
    assert [(path.name, exit_code, path.exists()) for path, exit_code in results] == [
        (name, 3, False) for name in outputs
    ]


def test_the_next_run_clears_the_temporary_files_of_a_killed_one(published_agency):
    agency = published_agency
    (temporary := agency.folder / "tmp").mkdir()
    (temporary / "moves-etl-run-of-a-user").mkdir()
    (agency.folder / "die.py").write_text("import os, tempfile\ntempfile.mkstemp()\nos.kill(os.getpid(), 9)")
    command = [sys.executable, "-m", "moves_etl", "run", agency.pipeline]
    environment = os.environ | {"TMPDIR": str(temporary)}
    assert subprocess.run([*command, "--plugin", agency.folder / "die.py"], env=environment).returncode == -9
    assert len(list(temporary.iterdir())) == 2
    subprocess.run(command, env=environment, check=True, capture_output=True)
    assert [path.name for path in temporary.iterdir()] == ["moves-etl-run-of-a-user"]


HALT = """
import os, signal, time, moves_etl
class Halt(moves_etl.Transform):
    name = "halt"
    def apply(self, data, context):
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(60)
class Tell(moves_etl.Listener):
    name = "tell"
    def ended(self, report, context):
        print("told", report.status)
@moves_etl.hookimpl
def register_transforms():
    return [Halt]
@moves_etl.hookimpl
def register_listeners():
    return [Tell]
"""


def test_a_run_that_its_scheduler_stops_ends_its_log_and_leaves_no_old_verdict(agency):
    agency.configure(top='reports = ["last.json"]')
    moves_etl.run(agency.pipeline)
    (agency.folder / "halt.py").write_text(HALT)
    agency.configure('[[transform]]\nplugin = "halt"', 'reports = ["last.json"]\nplugins = ["halt.py"]')
    command = [sys.executable, "-m", "moves_etl", "run", agency.pipeline, "--log", "json"]
    done = subprocess.run(command, capture_output=True, text=True)
    *_, last = map(json.loads, done.stderr.splitlines())
    assert (done.returncode, last["event"], last["exit_code"], done.stdout) == (130, "ended", 130, "told failed\n")
    report = json.loads((agency.folder / "last.json").read_text())
    assert (report["status"], "interrupted" in report["error"]) == ("failed", True)
    assert (agency.published(), agency.runs()[-1][-11:]) == ({36109: 100.0, 36023: 50.0}, "0002-failed")
