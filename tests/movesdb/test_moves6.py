"""Synthetic output under the version that a real MOVES6 run recorded."""

import polars as pl
import pytest
from pytest import approx

import moves_etl
from tests import support
from tests.synthetic import Run

RUN = Run()


@pytest.fixture
def save(shared, tmp_path):
    real = pl.read_csv(shared / "samples/rates/moves6-movesrun.csv", infer_schema=False)
    record = RUN.record() | real.select("masterVersion", "defaultDatabaseUsed").row(0, named=True)
    return lambda rows: RUN.folder(tmp_path / "in", rows, runs=[record])


def copy_nox(**changes):
    return [row | changes for row in RUN.emissions() if (row["pollutantID"], row["processID"]) == (3, 1)]


def test_a_whole_run_is_submitted_as_moves6_with_any_new_process(save, cli, tmp_path):
    new_rows = copy_nox(processID=94)
    assert cli("convert", save(RUN.emissions() + new_rows), "-o", tmp_path / "o.zip", *support.IDENTITY).exit_code == 0
    assert support.submission(tmp_path / "o.zip").findtext(".//{*}ModelVersion") == "MOVES6.0.0"
    nox = sum(tons for key, tons in support.submitted(tmp_path / "o.zip").items() if key[3] == "NOX")
    new_tons = sum(row["emissionQuant"] for row in new_rows) / support.GRAMS["ton"]
    assert nox == approx(RUN.tons()["36109", "NOX"] + new_tons)


def test_a_partial_run_blocks(save):
    assert "moves.selected-fuels" in support.blocked(save([row for row in RUN.emissions() if row["fuelTypeID"] != 2]))


def test_a_new_pollutant_blocks_until_it_is_included(save):
    source = save(RUN.emissions() + copy_nox(pollutantID=777))
    assert list(support.blocked(source)) == ["moves.unknown-pollutant"]
    report = moves_etl.validate(source, options={"pollutants.include": "777"})
    assert not report.check("moves.unknown-pollutant").blocks
