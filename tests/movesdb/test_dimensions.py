"""A new dimension of MOVES is one entry in `DIMENSIONS`."""

import json
import subprocess
import sys

import pytest

from tests.support import csv_folder, emission

# The lists that derive from DIMENSIONS are made on import, so the entry is added in a process that has imported none.
PROGRAM = """
import json, sqlite3, sys, types
from importlib.util import find_spec
from pathlib import Path

name = "moves_etl.domain.dimensions"
code = Path(find_spec(name).origin).read_text(encoding="utf-8")
entry = 'Dimension("axles", "axleCountID", "Axles"),'
assert name not in sys.modules and code.count("\\nDIMENSIONS = (") == 1
module = sys.modules[name] = types.ModuleType(name)
exec(code.replace("\\nDIMENSIONS = (", "\\nDIMENSIONS = (" + entry), vars(module))

import moves_etl
from moves_etl_movesdb.demo import write_demo

source, demo = sys.argv[1:]
needed = moves_etl.read(source, options={"totals.by": "axles"})["emissions"]
unneeded = moves_etl.read(source)["emissions"]
write_demo(Path(demo))
demo_columns = [column[0] for column in sqlite3.connect(demo).execute("SELECT * FROM movesoutput").description]
results = {
    "needed": sorted(needed["axles", "emissions"].rows()),
    "unneeded": unneeded["emissions"].to_list(),
    "kept unneeded": "axles" in unneeded.columns,
    "in demo": "axleCountID" in demo_columns,
}
print(json.dumps(results))
"""


@pytest.mark.slow
def test_one_more_entry_is_kept_when_a_step_needs_it_and_else_summed_away(tmp_path):
    # Without the entry, these two rows have one key, and block as a repeat.
    source = csv_folder(tmp_path / "db", [emission(1.0, axleCountID=2), emission(10.0, axleCountID=5)])
    command = [sys.executable, "-c", PROGRAM, source, tmp_path / "demo.sqlite"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    expected = {"needed": [[2, 1], [5, 10]], "unneeded": [11], "kept unneeded": False, "in demo": True}
    assert json.loads(result.stdout) == expected
