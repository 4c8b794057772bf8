"""The benchmarks' synthetic rows come in the order of real ones."""

import polars as pl
import pytest

from benchmarks import synthetic


def is_in_order(rows):
    keys = rows[synthetic.ORDER].cast(pl.Int64).fill_null(0).rows()
    return keys == sorted(keys, reverse=True)


def test_the_order_is_that_of_a_real_export(shared):
    real = pl.read_csv(shared / "samples/tompkins-2022/movesoutput.csv", null_values="NA", infer_schema_length=None)
    assert all(real[name].n_unique() > 1 for name in ("pollutantID", "roadTypeID", "fuelTypeID", "sourceTypeID"))
    assert is_in_order(real)
    assert not is_in_order(real.sort("sourceTypeID", maintain_order=True))


@pytest.mark.parametrize(("layout", "column", "values"), [("day", "modelYearID", 31), ("hour", "hourID", 24)])
def test_each_layout_is_in_that_order(layout, column, values):
    rows = synthetic.one_county(layout)["movesoutput"]
    assert (rows.height, rows[column].n_unique()) == (3424 * 24 * values, values)
    assert is_in_order(rows.gather_every(7))
