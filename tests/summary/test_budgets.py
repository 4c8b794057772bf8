from pathlib import Path

import openpyxl
import polars as pl
import pytest
from lxml import html
from pytest import approx

from tests.support import WHOLE, csv_folder, emission

TONS = {2020: 12.0, 2025: 10.0, 2030: 8.0, 2040: 7.0}


def write_table(name, *lines):
    Path(name).write_text("\n".join(lines) + "\n")
    return name


@pytest.fixture
def years(summary):
    whole = WHOLE | {"sourceTypeID": None, "fuelTypeID": None}
    rows = [emission(tons, yearID=year, countyID=id, **whole) for year, tons in TONS.items() for id in (36001, 36109)]
    return csv_folder(Path("out"), rows)


def budgets(*lines):
    return "--budget", write_table("budgets.csv", "area,year,pollutant,budget,unit", *lines)


def areas(*lines):
    return "--areas", write_table("areas.csv", "county,area,fraction", *lines)


def test_each_year_takes_the_latest_budget_that_is_not_later(summary, years):
    flags = *areas("36109,North,", "36001,North,0.5"), *budgets("North,2025,NOx,15,tpy", "North,2030,NOX,22000,lb/yr")
    flat = summary(years, *flags, exit_code=1)
    assert flat.columns == ["area", "year", "period", "measure", "value", "unit", "budget", "margin", "result"]
    assert flat.filter(area="North")["year", "value", "budget", "margin"].rows() == [
        (2020, 18, None, None), (2025, 15, 15, 0), (2030, 12, 11, -1), (2040, 10.5, 11, 0.5)
    ]  # fmt: skip
    assert "NOx (North, 2030) is 12 short tons: 1 over the budget of 11" in summary.output
    assert flat["value"].sum() == approx(2 * sum(TONS.values()))


@pytest.mark.slow
def test_an_excess_fails_whatever_the_columns_and_under_strict(summary, years):
    flags = years, *budgets("All,2040,NOX,13.9,ton"), "--strict"
    assert summary(*flags, "--by", "county", exit_code=1).height == 8
    assert summary(*flags, "--across", "county", exit_code=1).height == 4
    assert "summary.budget" in summary.output


@pytest.mark.slow
@pytest.mark.parametrize("by", [(), ("--by", "state")])
@pytest.mark.parametrize(("credit", "net"), [(2, 12), (99, 0)])
def test_a_credit_is_taken_once_and_has_its_own_line(summary, years, by, credit, net):
    credits = write_table("credits.csv", "year,pollutant,subtract,unit", f"2040,NOX,{credit},TON")
    flat = summary(
        years, *budgets("All,2040,NOX,12,ton"), "--set", f"adjust.table={credits}", "--waive", "adjust.exceeds", *by
    ).filter(year=2040)
    assert flat["measure", "value"].rows() == [("NOX", net), ("NOX credit", approx(net - 14))]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (["North,2025,NOX,1,tons/day"], "the budget is in ton/day, and the table has Annual"),
        (["Nroth,2025,NOX,1,ton"], "no emissions of an area 'Nroth'"),
        (["North,2025,VOC,1,ton"], "The sources have no VOC"),
        (["North,2025,NOX,1,MT"], "is no unit of mass"),
        (["North,2025,NOX,1,ton", "north,2025,NOx,2,ton"], "budgets.csv:3: an earlier row"),
        (["North,2060,NOX,1,ton"], "no budget is of the sources' years"),
    ],
)
def test_a_budget_that_cannot_apply_stops_it(summary, years, rows, words):
    assert summary(years, *areas("36109,North,"), *budgets(*rows), exit_code=2) is None
    assert words in summary.output


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (["36109,North,40"], "from 0 to 1"),
        (["36109,North,", "36109,North,"], "areas.csv:3: an earlier row"),
        (["36109,North,", "36990,North,"], "there is no county 36990"),
    ],
)
def test_bad_areas_stop_it(summary, years, rows, words):
    summary(years, "--by", "year", *areas(*rows), exit_code=2)
    assert words in summary.output


@pytest.mark.slow
def test_an_area_that_lacks_a_county_cannot_pass(summary, years):
    flags = years, "--by", "year", *areas("36109,North,", "36023,North,")
    summary(*flags, exit_code=1)
    assert "no emissions of its county 36023" in summary.output
    assert "county 36001 is in no area" in summary.output
    assert summary(*flags, *budgets("North,2020,NOX,99,ton"), exit_code=1) is None


@pytest.mark.slow
def test_areas_that_overlap_have_no_total(cli, years):
    flags = "summary", years, "--year", "2020"
    assert "Total" in cli(*flags, *areas("36109,Ozone,", "36001,PM,")).stdout
    assert "Total" not in cli(*flags, *areas("36109,Ozone,", "36109,PM,", "36001,PM,")).stdout


def test_the_three_forms_of_a_report(cli, years):
    rows = pl.read_csv(years / "movesoutput.csv")
    rows.with_columns(sourceTypeID=21).write_csv(years / "movesoutput.csv")
    name = "=<b>North</b>"
    flags = (
        years,
        *areas(f"36109,{name},", f"36001,{name},"),
        *budgets(f"{name},2025,NOX,19.99999,ton"),
    )
    flags += ("--waive", "moves.source-types=Cars only")
    printed = cli("summary", *flags)
    assert printed.exit_code == 1
    assert "Margin -0.00001 3.99999 5.99999 Result Fail Pass Pass" in " ".join(printed.stdout.split())
    assert "Waivers: moves.source-types: Cars only" in printed.stdout

    assert cli("summary", *flags, "-o", "t.xlsx", "-o", "t.html").exit_code == 1
    sheet = openpyxl.load_workbook("t.xlsx")["Summary"]
    assert (sheet["A6"].value, sheet["A6"].data_type) == (f"{name} · NOx (short tons per year)", "s")
    assert [cell.value for cell in sheet[7]] == ["Emissions", 24, 20, 16, 14]
    assert (sheet["B7"].number_format, sheet.page_setup.fitToHeight) == ("#,##0.00000", 0)
    assert sheet.sheet_properties.pageSetUpPr.fitToPage
    page = html.parse("t.html")
    assert page.xpath("string(//tbody/tr[1])").strip().startswith(name)
    assert (len(page.xpath("//div[@class='budget']")), len(page.xpath("//div[@class='bar s0 over']"))) == (3, 1)
