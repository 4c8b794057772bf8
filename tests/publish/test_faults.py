"""Runs are killed, and lose their disk, at each step that changes a file."""

import json
import os
import shutil
import signal
import subprocess
import sys

import pytest

import moves_etl
from moves_etl.publish.exports import Exports
from tests import support

OLD, NEW = {36109: 100.0, 36023: 50.0}, {36109: 101.0, 36023: 50.0}
# One process imports everything and then forks a run for each step, which keeps so many runs quick.
DRIVER = """
import errno, json, os, resource, shutil, signal, sys
from pathlib import Path
import jinja2, lxml.etree, numpy, polars
from moves_etl.cli.main import main

folder, fault, stride = Path(sys.argv[1]), sys.argv[2], int(sys.argv[3])
WRITES = os.O_WRONLY | os.O_RDWR

def run(copy, step):
    seen = 0
    def audit(event, args):
        nonlocal seen
        changes = event in ("os.rename", "os.mkdir", "os.remove", "os.rmdir") or (event == "open" and args[2] & WRITES)
        if changes and (str(copy) in str(args[0]) or not os.path.isabs(str(args[0]))):
            # The steps around the two renames that publish are all tried, and the others at a stride.
            name = os.path.basename(str(args[0]))
            near = name.endswith((".pending", "latest.json")) or (event == "os.rename" and name[-1].isdigit())
            seen += stride if near else 1
            if seen >= step and fault == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            if seen >= step and event in ("open", "os.mkdir"):
                raise OSError(errno.ENOSPC, "No space left on device", args[0])
    if fault == "limit":
        resource.setrlimit(resource.RLIMIT_FSIZE, (step, step))
    else:
        sys.addaudithook(audit)
    sys.argv = ["moves-etl", *(sys.argv[4:] or ["run", "--quiet"]), str(copy / "pipeline.toml")]
    os.dup2(2, 1)
    main()

for number in range(1, 1000):
    copy = shutil.copytree(folder, folder.with_name(f"try{number}"))
    if not (child := os.fork()):
        run(copy, stride ** number if fault == "limit" else stride * number)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    print(json.dumps([str(copy), code]), flush=True)
    if code == 0:
        break
"""
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and SIGKILL")


def tries(agency, fault, stride, *command):
    """Copies of the agency, each after a run that met the fault one step later, with that run's exit code."""
    home = type(agency)(agency.folder / "home")
    shutil.copytree(agency.folder / "runs", home.folder / "runs")
    home.configure(keep=1, top='reports = ["last.json"]')
    moves_etl.run(home.pipeline)
    home.model(36109, 101.0)
    done = subprocess.run(
        [sys.executable, "-c", DRIVER, home.folder, fault, str(stride), *command], capture_output=True, text=True
    )
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
    return [(type(agency)(type(home.folder)(path)), code) for path, code in map(json.loads, done.stdout.splitlines())]


def assert_recovers(copy):
    moves_etl.run(copy.pipeline)
    assert copy.published() == NEW
    assert [name for name in copy.runs() if not name.endswith("-failed")] == [copy.latest().name]
    assert {path.name for path in (copy.exports / ".moves-etl").iterdir()} - {"lock"} == {"cache", "published"}
    assert len(list((copy.exports / ".moves-etl" / "cache").iterdir())) == 2


def test_the_latest_export_is_whole_after_a_kill_at_any_step(agency):
    *killed, _ = tries(agency, "kill", 7)
    assert len(killed) > 15
    assert {code for _, code in killed} == {-signal.SIGKILL}
    outcomes = [copy.published() for copy, _ in killed]
    turn = outcomes.index(NEW)
    assert outcomes == [OLD] * turn + [NEW] * (len(killed) - turn)
    assert any(len(copy.runs()) == 2 for copy, _ in killed[:turn])  # renamed into place, and not yet the latest
    for copy, _ in killed:
        assert_recovers(copy)


@pytest.mark.parametrize(("fault", "stride", "least"), [("full", 14, 8), ("limit", 4, 6)])
def test_the_latest_export_is_whole_when_the_disk_fills(agency, fault, stride, least):
    """`full` refuses every new file from one step on. `limit` has the system cut each file short in mid-write."""
    *stopped, _ = tries(agency, fault, stride)
    assert len(stopped) >= least
    assert {code for _, code in stopped} == {3}
    assert stopped[0][0].published() == OLD
    for copy, _ in stopped:
        assert copy.published() in (OLD, NEW)
        assert_recovers(copy)


def test_a_kill_during_promotion_leaves_all_of_it_or_none(agency, cli):
    *killed, _ = tries(agency, "kill", 1, "exports", "promote")
    whole = []
    for copy, code in killed:
        (entry,) = json.loads(cli("exports", "list", copy.pipeline, "--json").stdout)
        files = sorted(path.name for path in copy.exports.glob("production/*/*"))
        assert (code, files) == (-signal.SIGKILL, ["onroad.zip", "promotion.json"] if entry["promoted"] else [])
        whole.append(bool(files))
        promoted = cli("exports", "promote", copy.pipeline).stdout.strip()
        assert sorted(support.submitted(type(copy.folder)(promoted)).values()) == [50, 100]
    assert set(whole) == {False, True}


def test_an_interrupt_after_the_export_is_published_reports_it_as_published(agency, cli, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    agency.configure(top='reports = ["last.json"]')
    monkeypatch.setattr(Exports, "retain", interrupt)
    result = cli("run", agency.pipeline)
    assert (result.exit_code, "interrupted after its export was published" in result.output) == (0, True)
    assert json.loads((agency.folder / "last.json").read_text())["status"] == "passed"
    assert (agency.published(), len(agency.runs())) == (OLD, 1)


@pytest.mark.parametrize("output", ["x.parquet", "x.xlsx", "x.sqlite", "x.csv"])
def test_a_full_disk_is_exit_3_whatever_library_meets_it(agency, output):
    limited = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (90, 90))"
    command = [sys.executable, "-B", "-c", f"{limited}; from moves_etl.cli.main import main; main()"]
    done = subprocess.run(
        [*command, "convert", "runs/*", "-o", output], cwd=agency.folder, capture_output=True, text=True
    )
    assert (done.returncode, "Traceback" in done.stderr, (agency.folder / output).exists()) == (3, False, False)


def test_the_next_run_clears_the_temporary_files_of_a_killed_one(agency):
    (temporary := agency.folder / "tmp").mkdir()
    (temporary / "moves-etl-run-of-a-user").mkdir()
    (agency.folder / "die.py").write_text("import os, tempfile\ntempfile.mkstemp()\nos.kill(os.getpid(), 9)")
    command, environment = (
        [sys.executable, "-m", "moves_etl", "run", agency.pipeline],
        os.environ | {"TMPDIR": str(temporary)},
    )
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
