"""An inventory that was not read from MOVES output is held to its other rows."""

import polars as pl
import pytest

from tests.movesdb.checks.jobs import blocks_of_submission
from tests.support import (
    blocked,
    inventory,
)


@pytest.fixture(scope="module")
def flat(shared):
    """Tompkins as a flat inventory, and again as its neighbor."""
    rows = inventory(shared / "samples" / "tompkins-2022")["emissions"]
    rows = rows["county", "scc", "year", "period", "pollutant", "emissions", "unit"]
    return pl.concat([rows, rows.with_columns(county=pl.lit("36023"))])


DIESEL, NEIGHBOR, NOX = pl.col("scc").str.starts_with("2202"), pl.col("county") == "36023", pl.col("pollutant") == "NOX"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lost", "words"),
    [
        (DIESEL & NOX, "has no NOX for SCC 220221*"),
        (NEIGHBOR & NOX, "County 36023 has no NOX"),
        (NEIGHBOR & DIESEL, "County 36023 has no diesel single-unit short-haul trucks"),
    ],
)
def test_a_flat_inventory_is_held_to_its_other_rows(flat, lost, words):
    for options in ({}, {"totals__by": "state"}):
        assert words in blocked(flat.filter(~lost), **options)["inventory.holes"].headline


def test_a_flat_inventory_without_diesel_is_a_table_and_no_submission(flat, tmp_path):
    assert blocks_of_submission(flat, tmp_path) == []
    assert inventory(flat.filter(~DIESEL))["emissions"].height
    assert blocks_of_submission(flat.filter(~DIESEL), tmp_path) == ["inventory.holes"]


def test_a_summary_of_a_day_lacks_no_scc_that_has_only_its_year(cli, flat, tmp_path):
    days = flat.with_columns(pl.col("emissions") / 365, period=pl.lit("O3D"))
    pl.concat([flat, days.filter(pl.col("scc") != "2202620080")]).write_csv(tmp_path / "in.csv")
    assert cli("summary", tmp_path / "in.csv").exit_code == 0
    result = cli("summary", tmp_path / "in.csv", "--periods", "ozone-day")
    assert (result.exit_code, "SCC 2202620080" in result.stderr) == (2, True)
