import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import moves_etl
from tests import support
from tests.publish.agency import FIRST_TONS

STORED = Path(__file__).parents[2] / "fixtures" / "stored"


def test_an_export_holds_its_outputs_reports_and_manifest(agency, cli):
    agency.configure('[check]\nwaive = { "moves.source-types" = "Cars only" }')
    assert cli("run", agency.pipeline).exit_code == 0
    assert agency.published() == FIRST_TONS
    assert agency.runs() == ["20261224T000000Z-0001"]
    manifest = agency.manifest()
    assert set(manifest["files"]) == {
        "onroad.zip",
        "tables/onroad.csv",
        "report.json",
        "report.html",
        "methods.html",
        ".inventory",
        "pipeline.toml",
    }
    assert [item["source"] for item in manifest["inputs"]] == ["runs/36023", "runs/36109"]
    assert len({item["fingerprint"] for item in manifest["inputs"]}) == 2
    assert [(run["run"], run["version"]) for run in manifest["runs"]] == [
        ("runs/36023:1", "MOVES5.0.0"),
        ("runs/36109:1", "MOVES5.0.0"),
    ]
    assert manifest["options"]["steps"][0] == {"plugin": "eis", "user_id": "demo", "program_system_code": "NYDEC"}
    assert {"moves-etl", "eis", "movesdb"} <= set(manifest["plugins"])
    assert len(manifest["references"]["codes"]) == 16
    assert [(waiver["id"], waiver["reason"]) for waiver in manifest["waivers"]] == [("moves.source-types", "Cars only")]
    assert [(line["pollutant"], line["written"]) for line in manifest["ledger"]] == [("NOX", 150.0)]
    assert not [path for path in agency.exports.rglob("*") if path.is_symlink()]


@pytest.mark.slow
def test_nothing_new_gives_no_export_unless_forced(published_agency, cli):
    agency = published_agency
    agency.configure(top='reports = ["last.json"]')
    result = cli("run", agency.pipeline)
    assert (result.exit_code, len(agency.runs())) == (0, 1)
    assert "unchanged" in result.stdout
    report = json.loads((agency.folder / "last.json").read_text())
    assert (report["status"], report["ledger"][0]["written"]) == ("unchanged", 150.0)
    assert cli("run", agency.pipeline, "--force").exit_code == 0
    assert [item["read"] for item in agency.manifest()["inputs"]] == [True, True]
    assert len(agency.runs()) == 2


@pytest.mark.slow
def test_a_blocked_run_keeps_its_report_and_is_never_taken_for_unchanged(published_agency, cli):
    agency = published_agency
    agency.model(36109, -1.0)
    assert [cli("run", agency.pipeline).exit_code for _ in range(2)] == [1, 1]
    assert agency.published() == FIRST_TONS
    blocked = agency.exports / "20261224T000000Z-0003-blocked"
    assert sorted(path.name for path in blocked.iterdir()) == [
        "manifest.json",
        "pipeline.toml",
        "report.html",
        "report.json",
    ]
    assert json.loads((blocked / "report.json").read_text())["status"] == "blocked"


def test_every_bad_source_is_named_and_nothing_is_published(published_agency, cli):
    agency = published_agency
    for county in (36001, 36003):
        (agency.model(county, 1.0) / "movesrun.csv").unlink()
    result = cli("run", agency.pipeline)
    assert result.exit_code == 2
    assert all(text in result.stderr for text in ("2 bad sources", "runs/36001: no mass unit", "runs/36003: no mass"))
    assert agency.published() == FIRST_TONS
    assert "36003" in json.loads((agency.exports / agency.runs()[-1] / "report.json").read_text())["error"]


def test_every_source_that_is_absent_or_not_recognized_is_named(agency, cli):
    for name in ("a.db", "b.db"):
        path = support.sqlite_file(agency.folder / "runs" / name, [support.emission()] * 500)
        path.write_bytes(path.read_bytes()[:5000])
    for name in ("c.bin", "d.bin"):
        (agency.folder / "runs" / name).write_bytes(bytes(range(256)))
    agency.configure('[[read]]\nsource = "gone.csv"')
    result = cli("run", agency.pipeline)
    assert (result.exit_code, "5 bad sources" in result.stderr) == (2, True)
    assert [name for name in ("a.db", "b.db", "c.bin", "d.bin", "gone.csv") if f"{name}:" not in result.stderr] == []
    assert result.stderr.count("damaged or cut short") == 2


@pytest.mark.slow
def test_every_bad_match_of_a_pattern_is_named(agency, cli, mariadb):
    for county in (36001, 36003):
        name = support.server_database(mariadb, [support.emission(countyID=county)], name=f"bad{county}_out")
        mariadb.sql(name, "ALTER TABLE movesoutput DROP COLUMN emissionQuant")
    agency.edit_pipeline("runs/*", mariadb.url("bad36*_out"))
    stderr = cli("run", agency.pipeline).stderr
    assert all(text in stderr for text in ("2 bad sources", "bad36001_out[movesoutput]", "bad36003_out[movesoutput]"))


@pytest.mark.slow
def test_retention_removes_only_its_own_and_never_the_latest(published_agency, cli):
    agency = published_agency
    agency.configure(keep=1)
    annotated = agency.latest()
    (annotated / "eis-feedback.txt").write_text("mine")
    foreign = agency.exports / "20200101T000000Z-0000"
    foreign.mkdir()
    (foreign / "manifest.json").write_text("{}")
    for _ in range(2):
        report = moves_etl.run(agency.pipeline, force=True)
    assert "eis-feedback.txt" in report.notices[-1]
    agency.model(36109, -1.0)
    for _ in range(3):
        cli("run", agency.pipeline)
    assert [name[17:] for name in agency.runs()] == ["0000", "0001", "0003", "0006-blocked"]
    assert agency.published() == FIRST_TONS


@pytest.mark.slow
def test_a_second_run_exits_3_and_a_dead_one_leaves_no_lock(agency, cli):
    waiting = "import moves_etl, sys, time\n@moves_etl.hookimpl\ndef register_checks():\n"
    (agency.folder / "wait.py").write_text(waiting + "    print('at work', flush=True)\n    time.sleep(100)\n")
    command = [sys.executable, "-m", "moves_etl", "run", agency.pipeline, "--plugin", agency.folder / "wait.py"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as first:
        try:
            assert first.stdout.readline() == "at work\n"
            second = cli("run", agency.pipeline)
        finally:
            first.kill()
    assert (second.exit_code, agency.runs()) == (3, [])
    assert "another run" in second.stderr
    assert cli("run", agency.pipeline).exit_code == 0


SECRET = """
import attrs, json, moves_etl
from pathlib import Path

@attrs.frozen
class Tell(moves_etl.Listener):
    name = "tell"
    token: str = moves_etl.option("", "A token.", secret=True)

    def ended(self, report, context):
        with Path(__file__).with_name("told").open("a") as file:
            print(report.status, self.token, bool(report.export), file=file)
        if report.status == "unchanged":
            raise OSError("the mail server is away")

@moves_etl.hookimpl
def register_listeners():
    return [Tell]
"""


@pytest.mark.slow
def test_a_listener_learns_each_outcome_and_changes_none_and_its_secret_is_not_kept(agency, cli):
    (agency.folder / "tell.py").write_text(SECRET)
    agency.configure('[options.tell]\ntoken = "hunter2"', 'plugins = ["tell.py"]')
    results = [cli("run", agency.pipeline), cli("run", agency.pipeline)]
    agency.model(36109, -1.0)
    results.append(cli("run", agency.pipeline))
    (agency.model(36109, 1.0) / "movesrun.csv").unlink()
    results.append(cli("run", agency.pipeline))
    assert [result.exit_code for result in results] == [0, 0, 1, 2]
    assert "the mail server is away" in results[1].stderr
    assert (agency.folder / "told").read_text().splitlines() == [
        "passed hunter2 True",
        "unchanged hunter2 False",
        "blocked hunter2 True",
        "failed hunter2 True",
    ]
    assert not [path for path in agency.exports.rglob("*") if path.is_file() and b"hunter2" in path.read_bytes()]


@pytest.mark.slow
def test_a_servers_password_is_not_kept(agency, cli, mariadb):
    name = support.server_database(mariadb, [support.emission(7.0, **support.WHOLE)], [support.miles()])
    mariadb.sql(None, f"GRANT SELECT ON {name}.* TO nightly@localhost IDENTIFIED BY 'hunter2'")
    agency.edit_pipeline("runs/*", mariadb.url(name, "nightly:hunter2"))
    result = cli("run", agency.pipeline, "--log", "json")
    assert agency.published() == {36109: 7.0}
    assert "hunter2" not in result.output
    assert not [path for path in agency.exports.rglob("*") if path.is_file() and b"hunter2" in path.read_bytes()]


@pytest.mark.slow
def test_the_log_is_one_line_an_event(agency, cli):
    events = [json.loads(line) for line in cli("run", agency.pipeline, "--log", "json").stderr.splitlines()]
    assert [event["source"] for event in events if event["event"] == "read"] == ["runs/36023", "runs/36109"]
    assert (events[0]["event"], events[-1]["status"], events[-1]["export"]) == (
        "started",
        "passed",
        str(agency.latest()),
    )
    agency.pipeline.write_text("version = 1\nnonsense = 1")
    result = cli("run", agency.pipeline, "--log", "plain", "--quiet")
    (line,) = result.output.splitlines()
    assert (result.exit_code, line.split()[1:3]) == (2, ["ERROR", "ended:"])


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('"onroad.zip"', '"../onroad.zip"', "inside the export"),
        ('"onroad.zip"', "'C:\\out\\onroad.zip'", "inside the export"),
        ('"onroad.zip"', '"manifest.json"', "of its own"),
        ("keep = 30", "keep = 0", "from 1 up"),
        ("keep = 30", "kep = 3", "Did you mean 'keep'"),
        ('directory = "exports"', "", "needs its folder"),
    ],
)
def test_a_wrong_pipeline_is_refused_before_any_work(agency, cli, old, new, complaint):
    agency.edit_pipeline(old, new)
    result = cli("run", agency.pipeline)
    assert (result.exit_code, agency.exports.exists()) == (2, False)
    assert complaint in result.stderr


@pytest.mark.slow
def test_exports_of_format_1_are_compared_with_and_retained(agency):
    shutil.copytree(STORED / "exports-1", agency.exports)
    agency.configure(keep=1)
    shutil.rmtree(agency.folder / "runs" / "36023")
    with pytest.raises(moves_etl.BlockedError, match="36023"):
        moves_etl.run(agency.pipeline)
    assert agency.published() == FIRST_TONS
    agency.model(36023, 50.5)
    agency.remove_miles()  # the stored export has others
    moves_etl.run(agency.pipeline)
    assert [name[17:] for name in agency.runs()] == ["0002-blocked", "0003"]


def test_exports_of_a_later_format_are_left_alone(published_agency, cli):
    agency = published_agency
    latest = agency.exports / "latest.json"
    latest.write_text(latest.read_text().replace('"format": 1', '"format": 2'))
    result = cli("run", agency.pipeline, "--force")
    assert (result.exit_code, len(agency.runs())) == (2, 1)
    assert "Upgrade" in result.stderr


def test_a_checks_line_in_the_log_names_the_county(agency, cli):
    miles = [support.miles(1e8, countyID=county) for county in (36109, 36001)]
    support.write_csv(agency.folder / "runs" / "36109" / "movesactivityoutput.csv", miles)
    lines = cli("run", agency.pipeline, "--log", "plain").stderr.splitlines()
    assert ["County 36001" in line for line in lines if "moves.lost-county" in line] == [True]


@pytest.mark.slow
def test_a_flag_that_a_remedy_names_leads_to_its_place_in_the_pipeline_file(agency, cli):
    rows = [support.emission(7.0, **support.WHOLE), support.emission(9.0, MOVESRunID=2, **support.WHOLE)]
    runs = [support.run(1), support.run(2)]
    support.csv_folder(agency.folder / "runs" / "36109", rows, runs=runs)
    assert "--runs" in cli("run", agency.pipeline).stderr
    assert "`runs = ...` under [options.moves]" in cli("run", agency.pipeline, "--runs", "1").stderr
    assert "No such option" in cli("run", agency.pipeline, "--nonsense").stderr
    agency.configure("[options.moves]\nruns = [1]")
    assert (cli("run", agency.pipeline).exit_code, agency.published()) == (0, {36109: 7.0, 36023: 50.0})
