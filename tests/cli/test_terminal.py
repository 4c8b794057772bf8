"""What a job prints at a terminal."""

import json
import os
import subprocess
import sys

import pytest

from tests.support import IDENTITY, WHOLE, assert_valid, csv_folder, emission, run, submitted

PLUGIN = """
import moves_etl
import polars as pl

def warning(id, message):
    find = lambda data, context: data["emissions"].head(1).select(message=pl.lit(message))
    return moves_etl.check(id, id, level="warning", remedy="Add the table.")(find)

def unchecked(id):
    def find(data, context):
        raise moves_etl.NotChecked("It lacks its limits.")
    return moves_etl.check(id, f"The rule of {id}")(find)

@moves_etl.hookimpl
def register_checks():
    warnings = [warning("own.a", "No miles."), warning("own.b", "No miles."), warning("own.c", "No hours.")]
    return [*warnings, unchecked("own.d"), unchecked("own.e")]
"""


@pytest.fixture
def summary(cli, tmp_path):
    (tmp_path / "own.py").write_text(PLUGIN)
    (tmp_path / "in.csv").write_text("county,scc,period,pollutant,emissions,unit\n36109,2104006000,A,NOX,1,TON\n")
    return lambda *flags: cli("summary", tmp_path / "in.csv", "--plugin", tmp_path / "own.py", *flags).stderr


def test_checks_with_one_remedy_give_it_once(summary):
    assert "Warning own.a, own.b\n  No miles.\nWarning own.c\n  No hours.\n  To fix: Add the table.\n" in summary()


def test_a_printed_summary_says_what_was_waived_or_not_checked(summary):
    unchecked = "Not checked own.d: whether the rule of own.d\nNot checked own.e: whether the rule of own.e\n  It lacks"
    assert unchecked in summary()
    quiet = summary("--quiet", "--waive", "own.a=Known")
    assert quiet.startswith(unchecked)
    assert quiet.endswith("2 warned, 1 waived (own.a), 2 not checked.\n")


def words_of(text):
    """The lines of a text, without the spaces that align its columns."""
    return [" ".join(line.split()) for line in text.splitlines()]


@pytest.mark.slow
def test_the_demo_runs_with_no_warning(cli, shared, tmp_path):
    assert cli("init", tmp_path / "demo", "--demo").exit_code == 0
    result = cli("run", tmp_path / "demo" / "pipeline.toml")
    assert (result.exit_code, result.stderr) == (0, "")
    assert_valid(tmp_path / "demo" / "onroad.zip", shared)
    report = json.loads((tmp_path / "demo" / "report.json").read_text())
    nox = next(line for line in report["ledger"] if line["pollutant"] == "NOX")
    records = submitted(tmp_path / "demo" / "onroad.zip")
    assert sum(tons for key, tons in records.items() if key[3] == "NOX") == pytest.approx(nox["written"], rel=1e-7)


def test_a_job_prints_names_and_ends_with_its_verdict(cli, tmp_path):
    rows = [emission(0.5, pollutantID=20, **WHOLE), emission(2, **WHOLE), emission(9, pollutantID=91, **WHOLE)]
    result = cli("convert", csv_folder(tmp_path / "db", rows), "-o", tmp_path / "a.zip", *IDENTITY)
    lines = words_of(result.stdout)
    assert lines[1:4] == [
        "NOX Annual short tons 2 0 0 2",
        "Benzene Annual short tons 0.5 0 0 0.5",
        "Left out: Total Energy (energy, not an emission).",
    ]
    remedy, wrote, verdict = lines[-3:]
    assert "Not checked 509: whether the location is in the agency's jurisdiction" in lines
    assert "--jurisdiction" in remedy
    assert wrote.startswith("Wrote ")
    assert verdict.startswith("Passed with ") and verdict.endswith(" 3 not checked.")


def test_a_long_ledger_shows_its_annual_totals_and_counts_the_others(cli, tmp_path):
    rows = [emission(monthID=month, pollutantID=id, **WHOLE) for month in range(1, 13) for id in (2, 3)]
    source = csv_folder(tmp_path / "db", rows, runs=[run(period="Month")])
    result = cli("convert", source, "-o", tmp_path / "a.csv", "--periods", "annual,monthly")
    assert words_of(result.stdout)[1:4] == [
        "NOX Annual short tons 12 0 0 12",
        "CO Annual short tons 12 0 0 12",
        "... and 24 more totals; --report FILE lists all.",
    ]


def test_a_blocked_or_failed_job_ends_with_its_verdict(cli, tmp_path):
    source = csv_folder(tmp_path / "db", [emission(**WHOLE)], runs=[run(retrievedDONEFiles=2)])
    blocked = cli("convert", source, "-o", tmp_path / "a.csv")
    assert blocked.stderr.splitlines()[-1].startswith("Blocked by 1 check, and nothing was written: moves.")
    failed = cli("convert", tmp_path / "absent", "-o", tmp_path / "a.csv")
    error, verdict = failed.stderr.splitlines()
    assert (error.split()[0], verdict) == ("Error:", "Failed: the job stopped at an error.")
    assert "Failed" not in cli("checks", "0").stderr  # that is no job


def test_inspect_names_the_ids(cli, tmp_path):
    rows = [emission(monthID=month, pollutantID=20) for month in range(1, 13)]
    lines = words_of(cli("inspect", csv_folder(tmp_path, rows, runs=[run(period="Month", mass="g")])).stdout)
    assert {
        "Data MOVES output",
        "Mass unit grams",
        "Counties Tompkins County (36109)",
        "Months all 12",
        "Pollutants Benzene (20)",
        "Processes Running Exhaust (1)",
        "Source types Passenger Car (21)",
    } <= set(lines)
    assert lines[-1].startswith("This source ")


@pytest.mark.parametrize(
    ("cap", "ending"), [(100, ""), (4, " --set check.max_findings=0"), (3, " --set check.max_findings=0")]
)
def test_the_summary_says_how_to_list_every_finding(cli, tmp_path, cap, ending):
    source = csv_folder(tmp_path, [emission(-1, pollutantID=id) for id in (2, 3, 5, 6, 31)])
    assert (
        f"... and 2 more; --report FILE{ending} lists them.\n"
        in cli("validate", source, "--set", f"check.max_findings={cap}").stdout
    )


def test_quiet_prints_nothing_when_all_is_well(cli, tmp_path):
    source = csv_folder(tmp_path / "db", [emission(**WHOLE)])
    result = cli("convert", source, "-o", tmp_path / "a.zip", *IDENTITY, "--quiet")
    assert (result.exit_code, result.output) == (0, "")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.slow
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
