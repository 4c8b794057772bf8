import json
import os
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

from tests.support import csv_folder, emission

ROOT = Path(__file__).parents[1]


def run(*words, cwd):
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    process = subprocess.run(list(map(str, words)), cwd=cwd, env=env, capture_output=True, text=True, timeout=600)
    assert process.returncode == 0, process.stdout + process.stderr
    return process.stdout


@pytest.mark.slow
def test_a_new_plugin_works_beside_the_wheel_in_a_new_environment(tmp_path):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", tmp_path, ROOT, cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert "moves_etl/py.typed" in archive.namelist()
    venv.create(tmp_path / "env")
    scripts = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    install = (sys.executable, "-m", "pip", "--python", tmp_path / "env", "install", "--no-compile")
    run(*install, wheel, cwd=tmp_path)
    run(scripts / "moves-etl", "plugins", "new", "My-Agency", cwd=tmp_path)
    run(*install, ".[test]", cwd=tmp_path / "My-Agency")
    assert " passed" in run(scripts / "pytest", cwd=tmp_path / "My-Agency")

    source = csv_folder(tmp_path / "db", [emission(4.0)])
    convert = (scripts / "moves-etl", "convert")
    run(*convert, source, "-o", "out.jsonl", "--to", "My-Agency", "--set", "My-Agency-growth.factor=1.5", cwd=tmp_path)
    assert json.loads((tmp_path / "out.jsonl").read_text().splitlines()[1])["emissions"] == 6
    run(*convert, "out.jsonl", "-o", "back.csv", "--report", "report.json", cwd=tmp_path)
    assert "36109,2201210080,2022,A,NOX,6.0,TON" in (tmp_path / "back.csv").read_text()
    checks = json.loads((tmp_path / "report.json").read_text())["checks"]
    assert {check["id"]: check["status"] for check in checks}["My-Agency.cap"] == "passed"


@pytest.mark.parametrize("name", ["agency", "My-Agency_2"])
@pytest.mark.slow
def test_a_new_plugin_passes_ruff(cli, tmp_path, name):
    assert cli("plugins", "new", tmp_path / name).exit_code == 0
    assert (tmp_path / name / f"moves_etl_{name.replace('-', '_')}" / "__init__.py").is_file()
    run(sys.executable, "-m", "ruff", "check", "--select", "E,F,W,I,B,UP", cwd=tmp_path / name)
    run(sys.executable, "-m", "ruff", "format", "--check", cwd=tmp_path / name)


@pytest.mark.parametrize(
    ("name", "words"),
    [("2go", "cannot name"), ("a b", "cannot name"), ("EIS_nonpoint", "installed plugin"), ("full", "exists")],
)
def test_a_bad_name_writes_nothing(cli, tmp_path, name, words):
    (tmp_path / "full" / "mine").mkdir(parents=True)
    result = cli("plugins", "new", tmp_path / name)
    assert (result.exit_code, words in result.stderr) == (2, True)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["full", "mine"]
