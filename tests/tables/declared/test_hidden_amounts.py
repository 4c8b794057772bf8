"""Totals, sheets and columns that could change a number unseen stop the job, and harmless ones do not."""

from pathlib import Path

import polars as pl
import pytest
from pytest import approx

from tests.tables.declared.conftest import ACTIVITY, CONTROL, FACTORS, GAS, INVENTORY, save_book, stops

NOX = {("10001", "NOX"): 50, ("10003", "NOX"): 150}
POINT = "facility,county,scc,activity,activity_unit"
YEAR = "--year", 2023


def point_sources(*rows):
    return "\n".join([POINT, *(f"{name},10001,{GAS},{amount},E6FT3" for name, amount in rows)])


@pytest.mark.slow
@pytest.mark.parametrize("label", ["Kent total", "All facilities", "Both plants", "Tot.", "Kent County", ""])
@pytest.mark.parametrize("line", [2, 4])
def test_a_sum_of_point_sources_is_named_whatever_its_label(convert, label, line):
    rows = [("Acme", 100), ("Beta", 200)]
    rows.insert(line - 2, (label, 300))
    assert stops(convert(ACTIVITY, factors=FACTORS, point=point_sources(*rows)), 2, f"point.csv:{line}: this looks")


@pytest.mark.parametrize(
    ("rows", "line"),
    [
        ([("Acme", 123.4), ("Beta", 56.7), ("Industry", 180.1)], 4),
        ([("Acme", 100), ("Acme subtotal", 100), ("Beta", 20)], 3),
        ([("Acme", 100), ("Beta", 200), ("Total of last year", 350)], 4),
    ],
)
def test_other_totals_of_point_sources(convert, rows, line):
    assert stops(convert(ACTIVITY, factors=FACTORS, point=point_sources(*rows)), 2, f"point.csv:{line}: this looks")


@pytest.mark.slow
@pytest.mark.parametrize(
    "rows",
    [
        [("Acme", 100), ("Beta", 200), ("Gamma", 300)],
        [("Acme", 400), ("Total Petrochemicals", 150), ("Beta", 50)],
    ],
)
def test_facilities_that_only_resemble_a_total_are_subtracted(convert, rows):
    assert convert(ACTIVITY, factors=FACTORS, point=point_sources(*rows)) == approx(NOX | {("10001", "NOX"): 20})


def test_a_state_total_of_point_sources(convert):
    point = f"state,county,scc,activity,activity_unit\n10,10001,{GAS},100,E6FT3\n10,10003,{GAS},200,E6FT3"
    assert stops(convert(ACTIVITY, factors=FACTORS, point=f"{point}\n10,,{GAS},300,E6FT3"), 2, "point.csv:4")


def test_a_facility_typed_twice_in_another_case(convert):
    point = point_sources(("Acme", 100), ("ACME ", 100))
    assert stops(convert(ACTIVITY, factors=FACTORS, point=point), 2, "point.csv:3: an earlier row")


def test_a_total_of_credits(convert):
    credits = "measure,pollutant,subtract,unit\nBus,NOX,10,TON\nBike,NOX,30,TON"
    assert sum(convert(INVENTORY, adjust=credits).values()) == approx(160)
    assert stops(convert(INVENTORY, adjust=f"{credits}\nAll measures,NOX,40,TON"), 2, "adjust.csv:4: this looks")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("row", "check"),
    [
        (f"10777,{GAS},2023,A,NOX,200,TON", "inventory.portable-total"),
        ("10001,2104000000,2023,A,NOX,50,TON", "inventory.subtotal"),
        (
            "\n".join(f"10001,2501060{end},2023,A,VOC,{tons},TON" for end, tons in (("000", 3), (101, 1), (102, 2))),
            "inventory.subtotal",
        ),
    ],
)
def test_a_total_under_a_code_blocks(convert, row, check):
    assert stops(convert(f"{INVENTORY}\n{row}"), 1, check)


def test_portable_sources_are_no_total(convert):
    assert convert(f"{INVENTORY}\n10777,{GAS},2023,A,NOX,7,TON") == NOX | {("10777", "NOX"): 7}


def test_a_total_in_the_column_of_names(convert):
    table = f"FIPS,County,SCC,NOx (tpy)\n10001,Kent,{GAS},10\n10005,State total,{GAS},10"
    assert stops(convert(table, *YEAR), 2, "source.csv:3: this looks like a row of totals")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("heading", "value"),
    [
        ("Applies to", "Kent only"),
        ("Remarks on use", '"Kent, Sussex"'),
        ("Where", "Wilmington"),
        ("Start", "1/1/2026"),
        ("Active", "No"),
        ("In force", "May-Sep"),
    ],
)
def test_a_column_that_narrows_a_control(convert, heading, value):
    controls = f"{CONTROL},CE,{heading}\n{GAS},NOX,205,50,{value}"
    assert stops(convert(ACTIVITY, factors=FACTORS, controls=controls), 2, f"the column {heading!r} is unknown")


@pytest.mark.slow
@pytest.mark.parametrize(("heading", "value"), [("Reviewer", "Kent"), ("Active", "Yes"), ("Vendor", "Johnson")])
def test_a_column_that_narrows_nothing(convert, heading, value):
    controls = f"{CONTROL},CE,{heading}\n{GAS},NOX,205,50,{value}"
    assert sum(convert(ACTIVITY, factors=FACTORS, controls=controls).values()) == approx(100)


def test_labels_of_a_factor(convert):
    factors = "scc,pollutant,factor,factor_unit,Date,Control,Process,AP-42 Section\n"
    assert convert(ACTIVITY, factors=f"{factors}{GAS},NOX,100,LB/E6FT3,1998-07-01,Uncontrolled,Fuel,1.4") == approx(NOX)


def wide(heading, *values):
    rows = [f"{county},{GAS},10,{value}" for county, value in zip(("10001", "10003", "10005"), values, strict=True)]
    return "\n".join([f"FIPS,SCC,NOx (tpy),{heading}", *rows])


@pytest.mark.parametrize(
    "column",
    [
        ("Amonia", "ND", 2.5, "ND"),
        ("Tolune", "1*", "<2", "3*"),
        ("NO", 9, 18, 20),
        ("Basis", *["tons per summer day"] * 3),
        ("Scale", *["thousands"] * 3),
        ("Reported in", *["pounds per year"] * 3),
        ("Include", "Y", "N", "Y"),
    ],
)
def test_a_column_that_changes_an_inventory(convert, column):
    assert stops(convert(wide(*column), *YEAR), 2, f"the column {column[0]!r} is unknown")


@pytest.mark.slow
@pytest.mark.parametrize(
    "column", [("No", 4, 7, 9), ("EPA Region", 3, 3, 3), ("Sector", *["Homes"] * 3), ("Fuel Type", *["Gas"] * 3)]
)
def test_a_column_that_only_labels_an_inventory(convert, column):
    assert sum(convert(wide(*column) + "\nSource: our survey,,,", *YEAR).values()) == 30


def test_a_state_and_its_county_in_two_columns(convert):
    assert convert(f"State FIPS,County FIPS,SCC,NOx (tpy)\n10,001,{GAS},70", *YEAR) == {("10001", "NOX"): 70}


def test_a_period_that_is_not_the_tables(convert):
    assert stops(convert(INVENTORY, "--set", "bridge.period=January"), 2, "bridge.period says January")


def test_an_empty_table_of_controls(convert):
    assert stops(convert(ACTIVITY, factors=FACTORS, controls=f"{CONTROL},CE"), 2, "controls.csv: the table has no rows")


def test_the_other_sheets_of_the_factors_count(convert):
    controls = f"{CONTROL},CE\n{GAS},NOX,205,50"
    save_book("book.xlsx", Factors=FACTORS, Controls=controls, Point=point_sources(("Acme", 100)))
    assert convert(ACTIVITY, "--factors", "book.xlsx") == approx({("10001", "NOX"): 22.5, ("10003", "NOX"): 75})


def test_a_sheet_of_county_inputs_under_its_own_heading(cli, tmp_path):
    keys = "yearID,sourceTypeID"
    save_book(tmp_path / "book.xlsx", Pop=f"{keys},sourceTypePopulation\n2023,21,9", VMT=f"{keys},Miles\n2023,21,9e4")
    result = cli("convert", tmp_path / "book.xlsx", "--set", "county.county=36109", "-o", tmp_path / "out.sql")
    assert result.exit_code == 2
    assert "book.xlsx[VMT] has amounts by yearID and sourceTypeID" in result.stderr


@pytest.fixture
def budget_test(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("source.csv").write_text(INVENTORY.replace(GAS, "2201210080"), encoding="utf-8")

    def run(*flags, **sheets):
        usual = {
            "Areas": "county,area\n10001,North\n10003,North",
            "Budgets": "area,year,pollutant,budget,unit\nNorth,2020,NOX,190,tpy",
        }
        save_book("book.xlsx", **usual | sheets)
        return cli("summary", "source.csv", "--areas", "book.xlsx", "--budget", "book.xlsx", "-o", "out.csv", *flags)

    return run


@pytest.mark.slow
def test_one_workbook_of_areas_budgets_and_credits(budget_test):
    result = budget_test("--set", "adjust.table=book.xlsx", Credits="pollutant,subtract,unit\nNOX,20,TON")
    assert result.exit_code == 0, result.stderr
    assert pl.read_csv("out.csv").filter(measure="NOX")["margin"].drop_nulls().to_list() == [approx(10)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sheets", "words"),
    [
        ({"VOC budgets": "Area,Year,VOC (tpd)\nNorth,2020,0.1"}, "book.xlsx[VOC budgets]: there is no column"),
        ({"Budgets": "year,pollutant,budget,unit\n2020,NOX,500,tpy\n22,NOX,150,tpy"}, "22 is no year"),
        ({"Areas": "county,area\n10001,North\n10003,Nort"}, "'Nort'. Did you mean 'North'?"),
    ],
)
def test_a_budget_that_would_go_untested(budget_test, sheets, words):
    result = budget_test(**sheets)
    assert (result.exit_code, words in " ".join(result.stderr.split())) == (2, True), result.stderr
