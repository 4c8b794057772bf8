"""The benchmarks' synthetic inputs are sound, and their rows come in the order of real ones."""

from importlib import import_module

import polars as pl
import pytest

from benchmarks import baselines, synthetic, validate_xml
from tests.support import GRAMS, emission, write_csv


def is_in_order(rows):
    keys = rows[synthetic.ORDER].cast(pl.Int64).fill_null(0).rows()
    return keys == sorted(keys, reverse=True)


def test_the_order_is_that_of_a_real_export(shared):
    real = pl.read_csv(shared / "samples/tompkins-2022/movesoutput.csv", null_values="NA", infer_schema_length=None)
    assert all(real[name].n_unique() > 1 for name in ("pollutantID", "roadTypeID", "fuelTypeID", "sourceTypeID"))
    assert is_in_order(real)
    assert not is_in_order(real.sort("sourceTypeID", maintain_order=True))


@pytest.mark.parametrize(("layout", "column", "values"), [("day", "modelYearID", 31), ("hour", "hourID", 24)])
@pytest.mark.slow
def test_each_layout_is_in_that_order(layout, column, values):
    rows = synthetic.make_county(layout)["movesoutput"]
    assert (rows.height, rows[column].n_unique()) == (3424 * 24 * values, values)
    assert is_in_order(rows.gather_every(7))


@pytest.mark.parametrize("module", ["convert", "counties", "nightly", "rates", "validate_xml"])
def test_each_benchmark_loads(module):
    assert import_module(f"benchmarks.{module}").__doc__


def test_the_csv_baseline_weights_typical_days(tmp_path, capsys):
    weekday = emission(7 * GRAMS["ton"], monthID=2, dayID=5)
    refueling = emission(7 * GRAMS["ton"], monthID=7, dayID=2, processID=18)
    baselines.polars_sum(str(write_csv(tmp_path / "rows.csv", [weekday, weekday, refueling])))
    group_count, tons = capsys.readouterr().out.split()
    assert (int(group_count), float(tons)) == (2, pytest.approx(2 * 5 * 28 + 2 * 31))


@pytest.mark.slow
def test_small_versions_of_the_inputs_pass_the_checks(cli, tmp_path):
    synthetic.write_csv(tmp_path / "exports", synthetic.list_counties(2, state="48"), "year")
    synthetic.write_calculation(tmp_path, county_count=2)
    validate_xml.write_submission(tmp_path / "submission.xml", record_count=800)
    for words in (
        [tmp_path / "exports"],
        [tmp_path / "activity.csv", "--factors", tmp_path / "factors.csv", "--year", 2023],
        [tmp_path / "submission.xml"],
    ):
        result = cli("validate", *words)
        assert result.exit_code == 0, result.output
