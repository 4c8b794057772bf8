"""The library as a script and a notebook meet it."""

import os
import subprocess
import sys
from pathlib import Path

import moves_etl
from tests.support import csv_folder, emission

ROOT = Path(__file__).parents[1]
SCRIPT = """
import moves_etl
reveal_type(moves_etl.read("runs")["emissions"])
reveal_type(moves_etl.convert("runs", "out.zip").checks[0].count)
reveal_type(moves_etl.validate("out.zip", options={"check.strict": True}))
moves_etl.read("runs", option={})
moves_etl.convert("runs", 5)
"""


def test_a_users_script_is_type_checked():
    cache = ["--cache-dir", str(ROOT / ".mypy_cache" / "user")]
    command = [sys.executable, "-m", "mypy", "--config-file=", "--follow-imports=silent", *cache, "-c", SCRIPT]
    said = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, env=os.environ | {"NO_COLOR": "1"}).stdout
    lines = [line for line in said.splitlines() if "Revealed" in line or ": error:" in line]
    expected = ['.DataFrame"', 'int"', '.Report"', 'Unexpected keyword argument "option"', 'incompatible type "int"']
    assert len(lines) == len(expected), said
    assert [words for words, line in zip(expected, lines, strict=True) if words not in line] == []


def test_a_notebook_shows_a_few_lines(tmp_path):
    source = csv_folder(tmp_path / "db", [emission(), emission(sourceTypeID=31)])
    data = moves_etl.read(source)
    assert repr(data).startswith("<Dataset inventory: ")
    assert "emissions (2 x " in repr(data)
    assert len(repr(data)) < 200
    shown = repr(moves_etl.validate(csv_folder(tmp_path / "bad", [emission(-1.0)]))).splitlines()
    assert shown[0].startswith("<Report blocked; checks: ")
    assert shown[1].startswith("  blocks: ")
    assert len(shown) <= 10
