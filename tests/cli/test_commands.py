import json
import os
import subprocess
import sys

import pytest

from tests.support import IDENTITY, WHOLE, assert_valid, csv_folder, emission, submitted


def test_the_demo_runs_with_no_warning(cli, shared, tmp_path):
    assert cli("init", tmp_path / "demo", "--demo").exit_code == 0
    result = cli("run", tmp_path / "demo" / "pipeline.toml")
    assert (result.exit_code, "Warning" in result.stderr) == (0, False)
    assert_valid(tmp_path / "demo" / "onroad.zip", shared)
    report = json.loads((tmp_path / "demo" / "report.json").read_text())
    nox = next(line for line in report["ledger"] if line["pollutant"] == "NOX")
    records = submitted(tmp_path / "demo" / "onroad.zip")
    assert sum(tons for key, tons in records.items() if key[3] == "NOX") == pytest.approx(nox["written"], rel=1e-7)


def test_init_overwrites_nothing(cli, tmp_path):
    (tmp_path / "pipeline.toml").write_text("mine")
    assert cli("init", tmp_path, "--demo").exit_code == 2
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("pipeline.toml", "mine")]


def test_help_starts_without_the_data_stack():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "moves_etl", "--help"], capture_output=True, text=True
    )
    assert "convert" in result.stdout
    assert not {"polars", "numpy", "sqlalchemy", "openpyxl", "lxml"} & {
        line.split()[-1] for line in result.stderr.splitlines()
    }


def test_checks_are_listed_and_explained(cli):
    listed = {check["id"]: check for check in json.loads(cli("checks", "--json").stdout)}
    assert (listed["moves.overlap"]["level"], listed["moves.versions"]["level"]) == ("critical", "warning")
    assert listed["832"]["level"] == "critical"  # only the list of 2008 has it as a warning
    assert "--runs" in cli("checks", "moves.overlap").stdout
    assert cli("checks", "0").exit_code == 2


@pytest.mark.parametrize(
    ("cap", "ending"), [(100, ""), (4, " --set check.max_findings=0"), (3, " --set check.max_findings=0")]
)
def test_the_summary_says_how_to_list_every_finding(cli, tmp_path, cap, ending):
    source = csv_folder(tmp_path, [emission(-1, pollutantID=id) for id in (2, 3, 5, 6, 31)])
    assert (
        f"... and 2 more; --report FILE{ending} lists them.\n"
        in cli("validate", source, "--set", f"check.max_findings={cap}").stdout
    )


def test_plugins_show_their_options(cli):
    assert "crosswalk" in cli("plugins").stdout
    assert "MOVES_ETL_PERIODS_LEAP_DAYS" in cli("plugins", "periods").stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["-o", "a.docx"], "the file extension does not say"),
        (["-o", "a.zip"], "--user-id"),
        (["-o", "a.csv", "--periods", "yearly"], "Choose from annual"),
        (["-o", "a.csv", "--set", "period.leap_days=1"], "Did you mean 'periods'"),
        (["-o", "a.csv", "--by", "color"], "cannot total by"),
        (["-o", "a.csv", "--to", "cvs"], "Did you mean 'csv'"),
    ],
)
def test_bad_options_exit_2(cli, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    result = cli("convert", csv_folder(tmp_path / "db", [emission(**WHOLE)]), *words)
    assert (result.exit_code, result.stdout, os.listdir()) == (2, "", ["db"])  # noqa: PTH208
    assert message in result.stderr


def test_quiet_prints_nothing_when_all_is_well(cli, tmp_path):
    source = csv_folder(tmp_path / "db", [emission(**WHOLE)])
    result = cli("convert", source, "-o", tmp_path / "a.zip", *IDENTITY, "--quiet")
    assert (result.exit_code, result.output) == (0, "")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_progress_shows_on_a_terminal_only(tmp_path):
    import pty

    words = [
        sys.executable,
        "-m",
        "moves_etl",
        "convert",
        csv_folder(tmp_path / "db", [emission()]),
        "-o",
        tmp_path / "a.csv",
    ]
    screen, terminal = pty.openpty()
    subprocess.run(words, stderr=terminal, stdout=subprocess.DEVNULL, check=True, env=os.environ | {"TERM": "xterm"})
    assert b"Sources" in os.read(screen, 1 << 16)
    assert b"Sources" not in subprocess.run(words, capture_output=True, check=True).stderr
