"""Tests, years, credits, day factors and growth, on inventories small enough to work out in the head."""

from pathlib import Path

import polars as pl
import pytest
from lxml import html
from pytest import approx

import moves_etl
from tests.summary.tables import index_values
from tests.support import WHOLE, csv_folder, emission

CARS, HEATING, COATINGS, BOILER = "2201210080", "2104006000", "2401001000", "10300602"
DAY = "--periods", "ozone-day"


def write_table(name, *lines):
    Path(name).write_text("\n".join(lines) + "\n")
    return name


def inventory(name, tons_by_year, scc=CARS, period="O3D", counties=(36109,)):
    rows = [
        f"{county},{scc},{year},{period},NOX,{tons},TON" for year, tons in tons_by_year.items() for county in counties
    ]
    return write_table(name, "county,scc,year,period,pollutant,emissions,unit", *rows)


def budgets(*lines):
    return "--budget", write_table("budgets.csv", "year,pollutant,budget,unit", *lines)


def credits(*lines, heading="year,pollutant,measure,credit,unit"):
    return "--credits", write_table("credits.csv", heading, *lines)


def growth(*lines, heading="scc,year,factor"):
    return "--growth", write_table("growth.csv", heading, *lines)


def day_factors(*lines):
    return "--day-factors", write_table("days.csv", "scc,period,factor", *lines)


@pytest.fixture
def plan(summary):
    return inventory("plan.csv", {2017: 20, 2030: 10, 2040: 5})


def test_a_budget_is_held_against_onroad_emissions_only(summary):
    sources = inventory("cars.csv", {2030: 10}), inventory("homes.csv", {2030: 7}, HEATING, "A")
    flat = summary(*sources, *DAY, *budgets("2030,NOX,11,tpd"))
    assert flat["value", "margin", "result"].rows() == [(10, 1, "Pass")]


def test_a_budget_year_between_two_runs_blocks_until_it_is_interpolated(summary, plan):
    flags = plan, *DAY, *budgets("2030,NOX,10,tpd", "2032,NOX,8.9,tpd")
    assert summary(*flags, exit_code=1) is None
    assert '--years "2017,2030,2032,2040"' in summary.output
    flat = summary(*flags, "--years", "2030,2032,2040", exit_code=1)
    assert flat["year", "value", "result", "basis"].rows() == [
        (2030, 10, "Pass", None), (2032, 9, "Fail", "interpolated between 2030 and 2040"), (2040, 5, "Pass", None)
    ]  # fmt: skip


@pytest.mark.parametrize("year", [2016, 2041])
def test_nothing_is_extrapolated(summary, plan, year):
    assert summary(plan, *DAY, "--years", f"2030,{year}", exit_code=2) is None
    assert "nothing is extrapolated" in summary.output


@pytest.mark.slow
def test_every_form_marks_an_interpolated_year(cli, plan):
    for layout in ((), ("--across", "year"), budgets("2030,NOX,10,tpd")):
        result = cli("summary", plan, *DAY, "--years", "2032", *layout, "-o", "t.txt", "-o", "t.csv")
        assert result.exit_code == 0, result.output
        assert "2032 (interpolated)" in Path("t.txt").read_text(encoding="utf-8")
        assert "interpolated between 2030 and 2040" in Path("t.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize(("flags", "tie", "exit_code"), [((), "Pass", 0), (("--less-than",), "Fail", 1)])
def test_a_tie_with_the_baseline(summary, flags, tie, exit_code):
    build, no_build = inventory("b.csv", {2030: 0.3, 2040: 4}), inventory("n.csv", {2030: 0.1 + 0.2, 2040: 5})
    scenarios = "--scenario", f"build={build}", "--scenario", f"no-build={no_build}"
    flat = summary(*scenarios, *DAY, "--test", "baseline", "--baseline", "no-build", *flags, exit_code=exit_code)
    assert flat.filter(scenario="build")["baseline_margin", "baseline_result"].rows() == [(0, tie), (1, "Pass")]


def test_a_no_build_that_lacks_an_analysis_year_blocks(summary):
    build, no_build = inventory("b.csv", {2030: 9, 2040: 4}), inventory("n.csv", {2030: 10})
    scenarios = "--scenario", f"build={build}", "--scenario", f"no-build={no_build}"
    assert summary(*scenarios, *DAY, "--test", "baseline", "--baseline", "no-build", exit_code=1) is None


def test_three_tests_in_one_table_from_the_library(summary, plan):
    no_build = inventory("n.csv", {2017: 20, 2030: 9, 2040: 6})
    _, budget = budgets("2030,NOX,12,tpd")
    flat = moves_etl.summary(
        {"build": plan, "no-build": no_build},
        periods="ozone-day", budget=budget, test="baseline", baseline=["no-build", 2017],
    )  # fmt: skip
    tested = flat.filter(pl.col("result").is_not_null())
    assert tested["scenario", "year", "margin", "baseline_margin", "base_year_margin", "baseline_result"].rows() == [
        ("build", 2030, 2, -1, 10, "Fail"), ("build", 2040, 7, 1, 15, "Pass")
    ]  # fmt: skip


def test_each_credit_and_margin_has_its_line(summary, plan):
    lines = "2030,NOX,Buses,1000,,lb/day", "2030,NOX,Reserve,,0.25,tpd", ",NOX,Vanpools,1,,tpd"
    flags = credits(*lines, heading="year,pollutant,measure,credit,add,unit")
    flat = summary(plan, *DAY, "--test", "baseline", "--baseline", "2017", *flags)
    assert index_values(flat, "year", "measure") == {
        (2017, "NOX"): 20,
        (2030, "NOX"): 10 - 0.5 + 0.25 - 1,
        (2030, "NOX credit: Buses"): -0.5,
        (2030, "NOX credit: Reserve"): 0.25,
        (2030, "NOX credit: Vanpools"): -1,
        (2040, "NOX"): 4,
        (2040, "NOX credit: Vanpools"): -1,
    }


@pytest.mark.parametrize("by", [(), ("--by", "county"), ("--by", "source_type")])
def test_no_fraction_scales_a_credit(summary, by):
    source = inventory("plan.csv", {2030: 10}, counties=(36023, 36109))
    areas = write_table("areas.csv", "county,area,fraction", "36109,North,", "36023,North,0.4")
    flags = credits("North,36023,NOX,Buses,1,tpd", heading="area,county,pollutant,measure,credit,unit")
    flat = summary(source, *DAY, "--areas", areas, "--measures", "NOX", *by, *flags)
    assert flat.filter(area="North", measure="NOX")["value"].sum() == approx(10 + 4 - 1)


@pytest.mark.parametrize(
    ("line", "exit_code", "words"),
    [
        ("2030,NOX,Buses,11,tpd", 1, "take 11 short tons of 10"),
        ("2030,NOX,Buses,-1,tpd", 2, "write it without its sign"),
        ("2030,NOX,Buses,NaN,tpd", 2, "no finite number"),
        ("2030,NOX,Buses,1,tpy", 2, "the credit is in ton/year"),
        ("2031,NOX,Buses,1,tpd", 2, "no emissions of 2031"),
        ("2030,VOC,Buses,1,tpd", 2, "The sources have no VOC"),
    ],
)
def test_a_credit_that_cannot_apply_stops_it(summary, plan, line, exit_code, words):
    assert summary(plan, *DAY, "--by", "year", *credits(line), exit_code=exit_code) is None
    assert words in summary.output


def test_rounding_never_hides_a_failure(cli, summary):
    source = inventory("plan.csv", {2030: 10.004})
    printed = cli("summary", source, *DAY, *budgets("2030,NOX,10,tpd"), "--digits", "1").stdout
    assert "Emissions 10.004 Budget 10.000 Margin -0.004 Result Fail" in " ".join(printed.split())


@pytest.fixture
def stationary(summary):
    sources = {HEATING: 100, COATINGS: 50, BOILER: 10}
    return [inventory(f"{scc}.csv", {2020: tons}, scc, "A", (36023, 36109)) for scc, tons in sources.items()]


def test_the_most_specific_rows_make_days_and_years(summary, stationary):
    lines = "*,,2030,2", "2104*,,2030,3", "2104*,36023,2030,5"
    flags = *day_factors("*,ozone-day,0.01", "2104*,ozone-day,0.001"), *growth(*lines, heading="scc,county,year,factor")
    flat = summary(*stationary, *DAY, "--by", "category", "--measures", "NOX", "--years", "2020,2030", *flags)
    assert index_values(flat, "year", "category") == approx({
        (2020, "nonpoint"): 2 * (0.1 + 0.5), (2020, "point"): 2 * 0.1,
        (2030, "nonpoint"): 0.1 * 3 + 0.1 * 5 + 2 * 0.5 * 2, (2030, "point"): 2 * 0.1 * 2,
    })  # fmt: skip


def test_emissions_that_no_row_covers_block(summary, stationary):
    assert summary(*stationary, *DAY, *day_factors("2*,ozone-day,0.01"), exit_code=1) is None
    assert f"SCC {BOILER} has no factor for" in summary.output
    assert summary(*stationary, "--years", "2030", *growth("2104*,2030,2", "1*,2030,1"), exit_code=1) is None
    assert f"SCC {COATINGS} has no factor for 2030" in summary.output


def test_a_year_with_its_own_results_is_not_grown(summary, stationary):
    cars = inventory("cars.csv", {2020: 9, 2030: 4}, period="A", counties=(36023, 36109))
    flat = summary(cars, *stationary, "--by", "category", "--measures", "NOX", "--years", "2030", *growth("*,2030,2"))
    assert index_values(flat, "category") == {"onroad": 8, "nonpoint": 600, "point": 40}


@pytest.mark.slow
@pytest.mark.parametrize("output", [("-o", "out.zip"), ("-o", "out.csv", "--to", "ff10")])
def test_point_sources_are_not_sent_as_nonpoint(cli, stationary, output):
    identity = ("--user-id", "a", "--program-system-code", "NYDEC") if "out.zip" in output else ()
    result = cli("convert", *stationary, *output, *identity)
    assert result.exit_code != 0
    assert "point source" in result.output.lower()
    assert not list(Path().glob("out*"))


@pytest.mark.parametrize(
    ("trucks", "words"),
    [
        ([], "2040 has no NOX of diesel combination long-haul trucks in county 36109"),
        (["36109,2201620080,2040,A,NOX,4,TON"], "of diesel combination long-haul trucks"),
        (["36109,2202620080,2040,A,VOC,4,TON"], "2040 has no NOX of diesel"),
        (["36109,2202620080,2040,A,NOX,0,TON"], None),
        (["36109,2200620080,2040,A,NOX,4,TON"], None),
    ],
)
def test_an_inventory_that_loses_a_countys_trucks_cannot_pass(summary, trucks, words):
    rows = [f"{county},{CARS},{year},A,NOX,6,TON" for county in (36023, 36109) for year in (2030, 2040)]
    rows += [f"{place},2202620080,{year},A,NOX,4,TON" for place, year in ((36023, 2030), (36023, 2040), (36109, 2030))]
    if trucks and "2201620080" in trucks[0]:
        rows.append("36109,2201620080,2030,A,NOX,4,TON")
    source = write_table("plan.csv", "county,scc,year,period,pollutant,emissions,unit", *rows, *trucks)
    summary(source, *budgets("2030,NOX,99,tpy"), exit_code=1 if words else 0)
    assert (words or "Passed") in summary.output


def test_a_county_of_zeros_cannot_pass(summary):
    assert summary(inventory("plan.csv", {2030: 5, 2040: 0}), *DAY, *budgets("2030,NOX,9,tpd"), exit_code=1) is None
    assert "2040 has no NOX of any vehicle in county 36109" in summary.output


@pytest.mark.parametrize(
    ("budget_year", "flags", "result"),
    [(2011, ("--test", "baseline"), None), (2017, ("--test", "baseline"), "Fail"), (2011, (), "Fail")],
)
def test_a_baseline_year_keeps_a_budget_that_is_meant_for_it(summary, plan, budget_year, flags, result):
    flags = *flags, "--baseline", "2017", *budgets(f"{budget_year},NOX,15,tpd")
    assert summary(plan, *DAY, *flags, exit_code=1 if result else 0)["result"].to_list() == [result, "Pass", "Pass"]


def test_a_baseline_scenario_of_another_year_is_named_with_it(cli, summary):
    scenarios = f"build={inventory('b.csv', {2030: 9})}", "--scenario", f"old={inventory('n.csv', {2020: 10})}"
    printed = cli("summary", "--scenario", *scenarios, *DAY, "--test", "baseline", "--baseline", "old").stdout
    assert "No greater than old, 2020 in 1 of 1 tests" in printed


@pytest.mark.parametrize(
    ("name", "net"), [("Margin of safety", 11), ("Safety_Margin", 11), ("Safety factor", 11), ("Safety patrols", 9)]
)
def test_a_margin_among_the_credits_is_added(summary, plan, name, net):
    flat = summary(plan, *DAY, "--years", "2030", "--measures", "NOX", *credits(f"2030,NOX,{name},1,tpd"))
    assert flat["value"][0] == net


def test_factors_of_another_kind_stop_it(summary, stationary):
    for factor in (105, 0.02):
        assert summary(*stationary, "--years", "2030", *growth(f"*,2030,{factor}"), exit_code=1) is None
        assert f"multiplies emissions by about {factor}" in summary.output
    summary(*stationary, *DAY, *day_factors("*,ozone-day,0.25"), exit_code=2)
    assert "days.csv:2: no typical day has over an eighth" in summary.output


def test_two_rows_that_are_narrower_in_different_keys_must_agree(summary, stationary):
    def run(factor, exit_code):
        flags = growth("*,,2030,1", "*,36023,2030,2", f"2104*,,2030,{factor}", heading="scc,county,year,factor")
        return summary(*stationary, "--years", "2030", "--measures", "NOX", *flags, exit_code=exit_code)

    assert run(2, 0)["value"].to_list() == [2 * 160 + 2 * 100 + 60]
    assert run(3, 2) is None
    assert "lines 3 and 4 both apply" in summary.output


def adjustments(*lines):
    return "--set", "adjust.table=" + write_table("adjust.csv", "scc,pollutant,subtract,unit", *lines)


def test_a_test_gives_onroad_no_share_of_the_other_sectors_amount(summary):
    sources = inventory("cars.csv", {2030: 10}, period="A"), inventory("homes.csv", {2030: 30}, HEATING, "A")
    flags = *sources, *budgets("2030,NOX,9,tpy")
    assert summary(*flags, *adjustments(",NOX,2,TON"), exit_code=2) is None
    assert "adjust.csv:2: this amount is for other sectors too" in summary.output
    assert summary(*flags, *adjustments("220*,NOX,2,TON", "2104*,NOX,5,TON"))["value"][0] == 8


def test_growth_multiplies_no_amount(summary, stationary):
    flags = "--years", "2030", *growth("*,2030,1.5"), *adjustments(",NOX,30,TON")
    assert summary(*stationary, *flags, exit_code=2) is None
    assert "adjust.csv:2: --growth would multiply this amount" in summary.output


def test_stage_two_refueling_is_nonpoint(summary):
    voc = {"pollutantID": 87, "roadTypeID": None}
    source = csv_folder(Path("out"), [emission(5, processID=1, **voc), emission(2, processID=18, **voc)])
    flat = summary(source, "--by", "category", "--measures", "VOC", "--scc-scheme", "stage2")
    assert index_values(flat, "category") == {"onroad": 5, "nonpoint": 2}


def test_explain_says_that_it_stops_before_the_summary(cli, stationary):
    day_factors("*,ozone-day,0.01")
    reads = f'[[read]]\nsource = "{BOILER}.csv"'
    options = '[options]\nperiods = { periods = ["ozone-day"] }\nsummary = { day_factors = "days.csv" }'
    write_table("sip.toml", "version = 1", reads, options, '[[write]]\npath = "sip.xlsx"')
    explanation = moves_etl.explain("sip.toml", county="36109", pollutant="NOX")
    assert (explanation.value, explanation.cell.period) == (10, "A")
    assert "the inventory behind the summary" in explanation.notes[-1]


def test_a_group_of_only_a_later_year_comes_before_the_total(cli, summary):
    sources = inventory("a.csv", {2030: 5, 2040: 4}), inventory("b.csv", {2040: 0}, "2209210080")
    printed = cli("summary", *sources, *DAY, "--by", "fuel_type", "--across", "year", "--measures", "NOX").stdout
    assert printed.index("Gasoline") < printed.index("Electricity") < printed.index("Total")


def test_a_label_names_the_counties_that_it_holds_for(summary):
    whole = emission(1, countyID=36109, **WHOLE | {"sourceTypeID": None, "fuelTypeID": None})
    cars = emission(1, countyID=36001, sourceTypeID=21, **WHOLE | {"fuelTypeID": None})
    sources = csv_folder(Path("whole"), [whole]), csv_folder(Path("cars"), [cars])
    flags = *sources, "--measures", "NOX", "--waive", "moves.missing-part"
    assert summary(*flags)["scope"].to_list() == ["passenger cars only for the onroad sources of 36001"]
    assert summary(*flags, "--by", "county")["scope"].to_list() == ["passenger cars only", None]


def test_a_chart_gathers_what_it_cannot_show(cli, summary):
    sources = [inventory(f"{n}.csv", {2020: n}, HEATING, "A", [36001 + 2 * n]) for n in range(1, 17)]
    assert cli("summary", *sources, "--by", "county", "--measures", "NOX", "-o", "t.html").exit_code == 0
    chart = " ".join(html.parse("t.html").xpath("string(//figure)").split())
    assert "Other (4)10" in chart  # 1 + 2 + 3 + 4


@pytest.mark.slow
class TestCases:
    """The inputs of ../shared/cases/planning, with the answers that stand there."""

    def test_a_credit_in_part_of_a_county(self, enter, summary):
        ((_, *words),) = enter("planning/credit-in-part-of-a-county")
        summary(*words, exit_code=2)
        assert "Say whose it is in a column `area`" in summary.output
        pl.read_csv("credits.csv").with_columns(area=pl.lit("NAA")).write_csv("credits.csv")
        assert summary(*words).filter(area="NAA", measure="NOX")["value", "result"].rows() == [(0.65, "Pass")]

    def test_a_total_over_links(self, enter, cli, shared):
        ((command, _, *words),) = enter("planning/link-total")
        assert "Total 4.553" in " ".join(cli(command, shared / "samples" / "two-runs", *words).stdout.split())

    def test_a_no_build_over_its_budget(self, enter, summary):
        ((_, *words),) = enter("planning/no-build-over-budget")
        assert summary(*words)["scenario", "result"].rows() == [("no-build", None), ("build", "Pass")]

    def test_point_sources(self, enter, summary):
        ((_, *words),) = enter("planning/point-as-nonpoint")
        assert index_values(summary(*words), "category") == {"point": 40, "nonpoint": 10}

    def test_two_versions(self, enter, cli):
        (words,) = enter("planning/two-versions")
        cli(*words)
        assert "MOVES3.0.3 for 2020; MOVES5.0.0 for 2023" in Path("t.txt").read_text(encoding="utf-8")
