"""What the commands list, and the options that they refuse."""

import json
import os
import subprocess
import sys

import pytest

from tests.support import WHOLE, csv_folder, emission


@pytest.mark.slow
def test_init_overwrites_nothing(cli, tmp_path):
    (tmp_path / "pipeline.toml").write_text("mine")
    assert cli("init", tmp_path, "--demo").exit_code == 2
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("pipeline.toml", "mine")]


@pytest.mark.slow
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


@pytest.mark.parametrize("command", [["inspect", "db"], ["diff", "db", "db"], ["checks"], ["plugins"]])
def test_a_plugins_print_stays_out_of_json(cli, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    csv_folder(tmp_path / "db", [emission()])
    (tmp_path / "loud.py").write_text(
        "import moves_etl\nprint('loading')\n"
        "@moves_etl.record_check('loud.one', 'Loud')\ndef one(record): print('checking')\n"
        "@moves_etl.hookimpl\ndef register_checks():\n    print('registering')\n    return [one]\n"
    )
    result = cli(*command, "--plugin", "loud.py", "--json")
    assert result.exit_code == 0
    assert json.loads(result.stdout)
    assert "registering" in result.stderr
