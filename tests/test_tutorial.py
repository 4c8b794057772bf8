"""Runs the code of docs/plugins.md as it stands on the page."""

import json
import re
import runpy
import shlex
from pathlib import Path

import polars as pl
import pytest

from tests.support import IDENTITY

PAGE = (Path(__file__).parents[1] / "docs" / "plugins.md").read_text(encoding="utf-8")
BLOCKS = re.findall(r"(?ms)^```(\w+)\n(.*?)^```", PAGE)
FILES = dict(text.removeprefix("# ").split("\n", 1) for kind, text in BLOCKS if kind == "python")


@pytest.fixture(autouse=True)
def _saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, code in FILES.items():
        Path(name).write_text(code)
    Path("stoves.csv").write_text(dict(BLOCKS)["csv"])


def test_every_command_does_what_the_page_says(cli, capsys):
    script = "".join(text for kind, text in BLOCKS if kind == "sh")
    steps = re.findall(r"(?m)^moves-etl (.*)\n(?:# exits (\d), prints: (.*)\n)?", script)
    assert sum(1 + bool(code) for _, code, _ in steps) == len(script.splitlines())
    for command, code, words in steps:
        result = cli(*shlex.split(command))
        assert (result.exit_code, words in result.output) == (int(code or 0), True), f"{command}\n{result.output}"

    plain, grown, fewer = (pl.read_csv(f"{name}.csv") for name in ("out", "grown", "no_ammonia"))
    assert grown["emissions"].to_list() == pytest.approx([tons * 1.5 for tons in plain["emissions"]])
    assert set(plain["pollutant"]) - set(fewer["pollutant"]) == {"NH3"}
    assert pl.read_csv("smoke.csv")["county", "pollutant", "emissions"].rows() == [(36109, "CO", 30)]
    assert Path("job.verdict").read_text() == "blocked"
    runpy.run_path("notebook.py")
    assert "<Report passed" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["nox_cap.py", "no_ammonia.py", "growth.py"])
def test_a_whole_plugin_has_at_most_15_lines_of_code(name):
    assert len([line for line in FILES[name].splitlines() if line]) <= 15


def test_the_check_blocks_the_tompkins_export(cli, shared):
    (source,) = (shared / "samples").rglob("tompkins-2022")
    result = cli("convert", source, "-o", "t.zip", *IDENTITY, "--plugin", "nox_cap.py", "--report", "r.json")
    (blocking,) = [check for check in json.loads(Path("r.json").read_text())["checks"] if check["blocks"]]
    assert (result.exit_code, Path("t.zip").exists(), blocking["id"]) == (1, False, "agency.nox-cap")
    found = {finding["scc"]: finding["message"] for finding in blocking["findings"]}
    assert found["2202620080"] == "65.2 tons of NOx is over the cap."
    assert "2201210080" not in found  # 48.2 tons
