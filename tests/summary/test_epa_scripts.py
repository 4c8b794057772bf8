"""The commands in the manual give the numbers that EPA's scripts gave."""

import re
import shlex
import shutil
from functools import cache
from pathlib import Path

import polars as pl
import pytest
from click.testing import CliRunner

from moves_etl.cli.main import program
from tests.summary import epa_sources

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/reference/summary.md").read_text(encoding="utf-8")
FLAGS = dict(re.findall(r"(?m)^\| `(\w+)` \| `(--.*)` \|$", PAGE))
COPIES = dict(re.findall(r"(?m)^\| `(\w+)` \| `moves-etl (convert .*)` \|$", PAGE))
KNOWN = pl.read_csv(ROOT / "fixtures/epa_scripts.csv", comment_prefix="#")


def test_the_manual_has_all_29():
    assert (len(FLAGS) + len(COPIES), set(KNOWN["script"])) == (29, set(FLAGS))


@pytest.fixture(scope="module")
def sources(shared, tmp_path_factory):
    """Gives the folder of one of the sources, which is written once."""

    @cache
    def write_source(name):
        return epa_sources.save(getattr(epa_sources, name)(shared), tmp_path_factory.mktemp(name))

    return write_source


@pytest.fixture(scope="module")
def summarize(sources, tmp_path_factory):
    """Gives the table of a source and some flags. Scripts that have the same flags share it."""

    @cache
    def run(source, flags):
        output = tmp_path_factory.mktemp("table") / "table.csv"
        words = ["summary", str(sources(source)), "--periods", "as-run", *shlex.split(flags), "-o", str(output)]
        result = CliRunner().invoke(program, words, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return pl.read_csv(output).drop_nulls("value")

    return run


def read_cell(rows, cell):
    """`cell` is `count`, `sum`, or the codes of one row, as in `scc=2260007005;hp=6`."""
    if cell == "count":
        return rows.height
    if cell == "sum":
        return rows["value"].sum()
    for pair in cell.split(";"):
        if "=" in pair:
            column, code = pair.split("=", 1)
            rows = rows.filter(pl.col(column).cast(pl.String) == code)
    return rows["value"].item()


@pytest.mark.slow
@pytest.mark.parametrize("script", FLAGS)
def test_a_scripts_values(script, summarize):
    known = KNOWN.filter(script=script)
    table = summarize(known["source"][0], FLAGS[script])
    for measures, cell, expected in known["measures", "cell", "value"].rows():
        rows = table.filter(pl.col("measure").is_in(measures.split()))
        assert read_cell(rows, cell) == pytest.approx(expected, rel=3e-6), cell


@pytest.mark.slow
@pytest.mark.parametrize("script", COPIES)
def test_a_script_that_copies_keeps_every_row(script, sources, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(sources("onroad"), "SOURCE")
    assert cli(*shlex.split(COPIES[script])).exit_code == 0
    rows = pl.read_csv(next(tmp_path.glob("*movesoutput.csv")), infer_schema_length=None)
    assert (rows.height, rows["emissionQuant"].sum()) == (7588, pytest.approx(4896002.06))
    if "--decode" in COPIES[script]:
        assert rows.filter(fuelTypeName="Diesel Fuel").height == 3636


@pytest.mark.slow
@pytest.mark.parametrize(("per", "grams"), [("hp-hr", 1.528304), ("hour", 7.285425), ("vehicle", 6.923103)])
def test_the_logging_sample_as_it_is(per, grams, shared, cli, tmp_path):
    source = shared / "samples/short-runs/nr-logging-county"
    cli("summary", source, "--periods", "as-run", "--by", "scc", "--per", per, "-o", tmp_path / "table.csv")
    rows = pl.read_csv(tmp_path / "table.csv").filter(scc=2260007005, measure="NOX")
    assert rows["value", "unit"].rows() == [(pytest.approx(grams), f"g/{per}")]
