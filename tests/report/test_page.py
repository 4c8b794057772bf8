"""What the review page says, read from its HTML."""

import math
from types import SimpleNamespace

import polars as pl
import pytest
from lxml import html

from moves_etl import Dataset, Report
from moves_etl.model.report import CheckResult, Finding
from moves_etl_report.page.formats import format_number
from moves_etl_report.page.rates import measure_spread
from moves_etl_report.page.reporter import PageReporter
from tests.support import GRAMS, IDENTITY, NONROAD, csv_folder, days, emission, miles, run


def texts(page, path):
    return [" ".join(node.text_content().split()) for node in page.xpath(path)]


def rows(page, section):
    return [texts(row, "td") for row in page.xpath(f"(//section[@id='{section}']//tbody)[1]/tr")]


def chart(page, kind):
    return page.xpath(f"(//div[@class='panel'])[1]//figure[@class='{kind}']/svg/@aria-label")[0]


@pytest.fixture
def convert(cli, tmp_path):
    def page_of(emissions, activity=(), *words, output="a.csv", **tables):
        source = csv_folder(tmp_path / "db", emissions, activity, **tables)
        result = cli("convert", source, "-o", tmp_path / output, "--report", tmp_path / "r.html", *words)
        assert result.exit_code == 0, result.output
        page = html.parse(tmp_path / "r.html").getroot()
        assert not texts(page, "//p[contains(@class, 'fault')]")
        return page

    return page_of


def render(path, emissions, count=1):
    findings = tuple(Finding(message=f"Wrong {at}") for at in range(count))
    check = CheckResult(
        id="1", name="A", level="critical", status="failed", blocks=True, count=count, findings=findings
    )
    batch = Dataset("inventory", {"emissions": emissions})
    context = SimpleNamespace(noted=lambda name: None, result=[batch], previous=None, reference=lambda *_: None)
    PageReporter().write(Report(status="blocked", created="2026-01-01T00:00", checks=(check,)), path, context)
    return html.parse(path).getroot()


def cells(**columns):
    return pl.DataFrame({"county": "36109", "scc": "2201210080", "period": "A", "pollutant": "NOX"} | columns)


def test_totals_and_charts_carry_names(convert):
    page = convert([emission(3), emission(5, sourceTypeID=62, fuelTypeID=2), emission(1, sourceTypeID=31)])
    assert rows(page, "totals") == [["Nitrogen Oxides (NOX)", "9.00000", "short tons"]]
    assert chart(page, "fuels") == "Diesel: 5.000; Gasoline: 4.000"
    assert chart(page, "vehicles").startswith("Combination long-haul trucks: 5.000; Passenger cars: 3.000")
    assert chart(page, "counties") == "Tompkins, NY (36109): 9.000"
    assert "The source has no months" in texts(page, "//figure[@class='months']")[0]


def test_months_are_charted_and_never_added_to_the_year(convert):
    page = convert(days(1.0), (), "--periods", "annual,monthly", runs=[run(period="Day")])
    assert rows(page, "totals")[0][1:] == ["365.000", "short tons"]
    assert chart(page, "fuels") == "Gasoline: 365.0"
    assert chart(page, "months").startswith("January: 31.00; February: 28.00; March: 31.00; April: 30.00")


def test_typical_days_are_not_added_up(convert):
    page = convert(days(1.0), (), "--periods", "as-run", runs=[run(period="Day")])
    assert not rows(page, "totals")
    assert "not charted" in texts(page, "//p[@class='note']")[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "words", [(), ("--scc-scheme", "moves"), ("--scc-scheme", "stage2"), ("--set", "scc.emissions_types=true")]
)
def test_miles_count_once_in_grams_per_mile(convert, words):
    grams = [emission(1e6, pollutantID=87, processID=process) for process in (1, 12, 18)]
    page = convert(grams, [miles(2e6)], *words, runs=[run(mass="g")])
    assert texts(page, "//figure[@class='rates']/p") == ["Tompkins, NY (36109): 1.500 g/mile"]


@pytest.mark.slow
def test_a_county_with_miles_for_only_some_vehicles_gets_no_rate(convert):
    emissions = [emission(countyID=c, sourceTypeID=s) for c in (36109, 36023) for s in (21, 31)]
    activity = [miles(GRAMS["ton"]), miles(GRAMS["ton"], sourceTypeID=31), miles(countyID=36023)]
    page = convert(emissions, activity, "--waive", "moves.uneven-rows")
    assert texts(page, "//figure[@class='rates']/p") == [
        "Tompkins, NY (36109): 1.000 g/mile",
        "Left out for lack of miles: 1 county.",
    ]


def test_the_outlier_rule():
    rates = dict(zip("abcde", (8, 9, 10, 11, 12), strict=True))  # with two more: median 10, MAD 2, usual distance 10.38
    assert measure_spread(rates | {"low": 0, "high": 20.5}).outliers == [("high", 20.5)]
    assert measure_spread(dict.fromkeys("abcde", 10) | {"near": 10.9, "far": 8.9}).outliers == [("far", 8.9)]
    assert measure_spread({"a": 1, "b": 1, "c": 1, "d": 100}).outliers == []


@pytest.mark.slow
def test_what_the_output_leaves_out_is_said(convert):
    mowers, airport = NONROAD, NONROAD | {"SCC": "2265008005"}
    emissions = [*days(1, **mowers), *days(2, **airport), *days(1, pollutantID=31, **airport)]
    page = convert(
        emissions,
        (),
        *IDENTITY,
        "--waive",
        "moves.uneven-rows",
        output="a.zip",
        runs=[run(period="Day", models="nonroad")],
    )
    assert rows(page, "totals") == [["Nitrogen Oxides (NOX)", "1,095.00", "365.000", "short tons"]]
    assert texts(page, "//div[@class='tiles']//strong") == ["365.0"]
    assert "1 total that the output leaves out" in texts(page, "//section[@id='totals']")[0]
    assert rows(page, "ledger")[0][2:6] == ["1,095.00", "0", "730.000", "365.000"]


def test_without_the_eis_plugin_the_built_in_names_are_used(convert):
    assert chart(convert([emission(2)], (), "--disable-plugin", "eis"), "counties") == "Tompkins, NY (36109): 2.000"


def test_a_planning_table_has_totals(convert):
    assert rows(convert([emission(2)], (), "--by", "road_type"), "totals")[0][1] == "2.00000"


def test_an_export_shows_what_changed_and_an_unchanged_night_says_so(cli, tmp_path):
    job = tmp_path / "job.toml"
    job.write_text(
        'version = 1\nreports = ["r.html"]\n[[read]]\nsource = "db"\n[[write]]\npath = "a.csv"\n'
        '[publish]\ndirectory = "exports"\n'
    )
    for amount in (50, 52.5):
        csv_folder(tmp_path / "db", [emission(amount), emission(50, countyID=36023)])
        assert cli("run", job).exit_code == 0
    page = html.parse(max(tmp_path.glob("exports/*/report.html"))).getroot()
    assert rows(page, "changes")[0][2:] == ["100.000", "102.500", "+2.500", "short tons", "▲ 2.5%"]
    assert "1 record changed, of 2, in 1 county: Tompkins" in texts(page, "//section[@id='changes']/p")[0]
    cli("run", job)
    page = html.parse(tmp_path / "r.html").getroot()
    assert "Unchanged" in texts(page, "//h1")[0]
    assert rows(page, "totals")[0][1] == "102.500"


def test_a_failed_job_shows_its_error(cli, tmp_path):
    assert cli("validate", tmp_path / "absent.xml", "--report", tmp_path / "r.html").exit_code == 2
    assert "no such file" in texts(html.parse(tmp_path / "r.html"), "//section[@id='fix']")[0]


def test_units_are_converted_and_unreadable_amounts_counted(tmp_path):
    page = render(
        tmp_path / "r.html", cells(emissions=[1.0, 1000.0, None, math.nan, math.inf], unit=["TON", *["LB"] * 4])
    )
    assert rows(page, "totals") == [["Nitrogen Oxides (NOX)", "1.50000", "short tons"]]
    assert "leave out 3 records" in texts(page, "//p[@class='note']")[0]


def test_years_stay_apart(tmp_path):
    page = render(tmp_path / "r.html", cells(emissions=[1.0, 2.0], unit="TON", year=[2022, 2023]))
    assert rows(page, "totals") == [["Nitrogen Oxides (NOX)", "1.00000", "2.00000", "short tons"]]


def test_data_that_breaks_the_charts_does_not_cost_the_findings(tmp_path):
    page = render(tmp_path / "r.html", cells(emissions=["many"], unit="TON"))
    assert "could not be shown" in texts(page, "//p[contains(@class, 'fault')]")[0]
    assert rows(page, "findings")[0][1] == "Wrong 0"


def test_a_nation_makes_a_small_page_whatever_the_order_of_its_rows(tmp_path):
    nation = cells(county=[f"{at:05}" for at in range(3200)], emissions=2.0, unit="TON")
    page = render(tmp_path / "a.html", nation, count=5000)
    render(tmp_path / "b.html", nation.reverse(), count=5000)
    assert chart(page, "counties").endswith("The other 3,190 counties: 6,380")
    assert "5,000 findings in all" in texts(page, "//section[@id='findings']/p[@class='note']")[0]
    assert (tmp_path / "a.html").stat().st_size < 400_000
    assert (tmp_path / "a.html").read_bytes() == (tmp_path / "b.html").read_bytes()


def test_a_trace_amount_is_not_shown_as_zero():
    assert [format_number(value) for value in (3.2e-9, 0.01234, 1234567.8)] == ["3.200e-09", "0.01234", "1,234,568"]


def test_the_months_are_charted_without_being_in_the_output(convert, tmp_path):
    page = convert(days(1.0), runs=[run(period="Day")])
    assert chart(page, "months").startswith("January: 31.00; February: 28.00")
    assert "As modeled" not in page.text_content()
    assert (tmp_path / "a.csv").read_text().count("\n") == 2
