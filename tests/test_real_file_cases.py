"""Cases of ../shared/cases/real-files, each run by the command in its case.txt, and held to its right answer."""

import polars as pl
import pytest
from pytest import approx

# The columns of each case's flat table, and its rows.
TABLES = {
    "activity-only": (["measure"], {("vmt",): 1_500_000, ("population",): 140}),
    "ff10-area": (["measure"], {("NOX",): 42}),
    "ff10-inv-names": (
        ["measure"],
        {("CO",): 100, ("NOX",): 2, ("VOC",): 10, ("SO2",): 0.1, ("NH3",): 0.2, ("PM25-PRI",): 0.5},
    ),
    "horsepower-by-subtype": (["measure"], {("NOX",): 2, ("hp-hours",): 5000}),
    "hotelling-moves4": (["process"], {(1,): 1, (17,): 0.006, (90,): 0.6}),
    "link-zero": (["link", "unit"], {(0, "g/mile"): 1, (1, "g/mile"): 2, (2, "g/mile"): 4}),
    "merged-nonroad-sccs": (["sector", "fuel_type"], {(2, 23): 40, (2, 1): 2, (4, 1): 8, (11, 24): 5}),
    "nonroad-gallons": (["fuel_type"], {(1,): 1000, (4,): 1000, (23,): 1000}),
    "off-network-link": (["link", "unit"], {(9, "g/vehicle-hour"): 5}),
}
DEFECTS = {"hotelling-moves4": "report 83 ", "link-zero": "report 72 "}


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.slow
def test_a_summary_has_the_right_numbers(name, enter, cli):
    (command,) = enter(f"real-files/{name}")
    result = cli(*command, "-o", "table.parquet")
    assert result.exit_code == 0, result.output
    keys, expected = TABLES[name]
    rows = pl.read_parquet("table.parquet").select(*keys, "value").rows()
    assert {row[:-1]: row[-1] for row in rows} == approx(expected)
    assert DEFECTS.get(name, "") in result.stderr
    assert ("Warning moves.version-defect" in result.stderr) == (name in DEFECTS)


def test_a_flat_file_in_utf16_has_its_year(enter, cli):
    (command,) = enter("real-files/ff10-utf16")
    result = cli(*command)
    assert (result.exit_code, "#YEAR" in result.stderr) == (0, False)
    assert pl.read_csv("o.csv")["year", "emissions"].rows() == [(2022, 1.5)]


def test_a_flat_file_row_that_a_thousands_comma_shifts_stops_the_job(enter, cli, tmp_path):
    (command,) = enter("user-input/ff10-split-number")
    result = cli(*command)
    assert (result.exit_code, "in.csv:5: 1,234.5" in result.stderr) == (2, True)
    assert not (tmp_path / "out.zip").exists()
