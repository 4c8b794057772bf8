"""The commands in the manual give the numbers that EPA's scripts gave."""

import re
import shlex
from pathlib import Path

import polars as pl
import pytest

from tests.summary import epa_sources

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/reference/epa-scripts.md").read_text(encoding="utf-8")
FLAGS = dict(re.findall(r"(?m)^\| `(\w+)` \| `(--.*)` \|$", PAGE))
COPIES = dict(re.findall(r"(?m)^\| `(\w+)` \| `moves-etl (convert .*)` \|$", PAGE))
KNOWN = pl.read_csv(ROOT / "fixtures/epa_scripts.csv", comment_prefix="#")


def test_the_manual_has_all_29():
    assert (len(FLAGS) + len(COPIES), set(KNOWN["script"])) == (29, set(FLAGS))


@pytest.mark.parametrize("script", FLAGS)
def test_a_scripts_values(script, shared, cli, tmp_path):
    known = KNOWN.filter(script=script)
    source = epa_sources.saved(getattr(epa_sources, known["source"][0])(shared), tmp_path / "out")
    result = cli("summary", source, "--periods", "as-run", *shlex.split(FLAGS[script]), "-o", tmp_path / "table.csv")
    assert result.exit_code == 0, result.output
    table = pl.read_csv(tmp_path / "table.csv").drop_nulls("value")
    for measures, cell, expected in known["measures", "cell", "value"].rows():
        rows = table.filter(pl.col("measure").is_in(measures.split()))
        for column, code in (pair.split("=", 1) for pair in cell.split(";") if "=" in pair):
            rows = rows.filter(pl.col(column).cast(pl.String) == code)
        found = rows.height if cell == "count" else rows["value"].sum() if cell == "sum" else rows["value"].item()
        assert found == pytest.approx(expected, rel=3e-6), cell


@pytest.mark.parametrize("script", COPIES)
def test_a_script_that_copies_keeps_every_row(script, shared, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    epa_sources.saved(epa_sources.onroad(shared), tmp_path / "SOURCE")
    assert cli(*shlex.split(COPIES[script])).exit_code == 0
    rows = pl.read_csv(next(tmp_path.glob("*movesoutput.csv")), infer_schema_length=None)
    assert (rows.height, rows["emissionQuant"].sum()) == (7588, pytest.approx(4896002.06))
    if "--decode" in COPIES[script]:
        assert rows.filter(fuelTypeName="Diesel Fuel").height == 3636


@pytest.mark.parametrize(("per", "grams"), [("hp-hr", 1.528304), ("hour", 7.285425), ("vehicle", 6.923103)])
def test_the_logging_sample_as_it_is(per, grams, shared, cli, tmp_path):
    source = shared / "samples/short-runs/nr-logging-county"
    cli("summary", source, "--periods", "as-run", "--by", "scc", "--per", per, "-o", tmp_path / "table.csv")
    found = pl.read_csv(tmp_path / "table.csv").filter(scc=2260007005, measure="NOX")
    assert found["value", "unit"].rows() == [(pytest.approx(grams), f"g/{per}")]
