"""The cases of ../shared/cases/incomplete, each run by the commands in its case.txt, and held to its right answer."""

import subprocess
from pathlib import Path

import polars as pl
import pytest
from pytest import approx

from tests import server

# The check that blocks a case's last command, and words of its message.
BLOCKED = {
    "area-county-lost": ("summary.area-counties", "its county 36023"),
    "budget-county-lost": ("summary.uneven", "2030 has no onroad emissions of county 36003"),
    "budget-no-brake-wear": ("moves.brake-and-tire", "without brake wear and tire wear"),
    "budget-road-lost": ("moves.missing-roads", "road type"),
    "budget-untested": ("summary.untested", "the NOx budget of the area Y"),
    "day-equals-year": ("eis.above-year", "210 tons on one day"),
    "diesel-lost": ("moves.selected-fuels", "diesel"),
    "doubled-flat": ("inventory.repeated", "NOX is given again"),
    "doubled-two-schemes": ("inventory.two-schemes", "the same vehicles"),
    "doubled-without-key": ("moves.repeated-rows", "lacks zoneID, linkID, fuelSubTypeID, modelYearID"),
    "erases": ("eis.erased", "12 tons of NH3"),
    "filtered-dump": ("moves.filtered-export", "WHERE sourceTypeID=21"),
    "grams-as-kilograms": ("moves.grams-per-mile", "CO2"),
    "kilograms-as-pounds": ("moves.grams-per-mile", "CO2"),
    "negative": ("eis.negative", "-20"),
    "no-brake-wear": ("moves.brake-and-tire", "without brake wear and tire wear"),
    "not-the-product": ("eis.product", "its activity times its factor is 45 tons"),
    "null-amounts": ("moves.null-quantity", "6 row(s)"),
    "other-category": ("eis.category", "is Onroad in EIS"),
    "rates-without-population": ("rates.unused", "no table of population"),
    "road-lost": ("moves.lost-vehicles", "road type"),
    "starts-lost": ("moves.processes", "without start exhaust, and has VOC without evaporation"),
    "total-beside-parts": ("eis.group-total", "7440473"),
    "trend-sector-lost": ("summary.uneven", "nonpoint"),
    "truck-months-lost": ("moves.lost-vehicles", "source type 62"),
    "unknown-agency": ("eis.agency", "Did you mean NYDEC?"),
}
OTHERS = {"co2e-without-a-gas", "doubled-on-server", "flat-vmt-by-road", "general-scc", "overnight-jump"}


@pytest.fixture
def enter(enter):
    return lambda name: enter(f"incomplete/{name}")


def assert_blocked(result, check, words):
    assert (result.exit_code, f"nothing was written: {check}.\n" in result.stderr) == (1, True), result.output
    assert words in result.stderr.partition(f"Critical {check}")[2]


def test_every_case_has_a_test(shared):
    assert {path.name for path in (shared / "cases/incomplete").iterdir()} == {*BLOCKED, *OTHERS}


@pytest.mark.slow
@pytest.mark.parametrize("name", BLOCKED)
def test_one_check_blocks_and_names_the_cause(name, enter, cli):
    *earlier, last = enter(name)
    assert [cli(*words).exit_code for words in earlier] == [0] * len(earlier)
    files = set(Path().iterdir())
    assert_blocked(cli(*last), *BLOCKED[name])
    assert set(Path().iterdir()) == files


@pytest.mark.slow
@pytest.mark.parametrize("name", ["diesel-lost", "road-lost", "truck-months-lost", "null-amounts"])
@pytest.mark.parametrize(
    "words", ["convert", "convert --by county", "convert --periods as-run", "summary", "summary --across county"]
)
def test_the_verdict_is_the_same_for_any_output(name, words, enter, cli):
    enter(name)
    assert_blocked(cli(*words.split(), "in", "-o", "o.csv"), *BLOCKED[name])


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["", "--by year", "--across county", "--by pollutant --across year"])
def test_a_county_that_one_year_lacks_blocks_a_budget_under_any_layout(layout, enter, cli):
    (words,) = enter("budget-county-lost")
    assert_blocked(cli(*words[:-2], *layout.split()), *BLOCKED["budget-county-lost"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "measure", "tons", "scope"),
    [
        ("budget-no-brake-wear", "PM25-PRI", 3.2, "exhaust only"),
        ("starts-lost", "VOC", 30.8, "running exhaust and refueling only"),
    ],
)
def test_a_part_is_written_under_a_true_label_that_keeps_it_out_of_a_submission(name, measure, tons, scope, enter, cli):
    enter(name)
    assert scope in cli("summary", "in", "--measures", measure).stdout
    assert cli("convert", "in", "-o", "o.csv").exit_code == 0
    assert cli("convert", "in", "-o", "o.xlsx", "--to", "bridge").exit_code == 0
    rows = pl.read_csv("o.csv").filter(pollutant=measure)
    assert (rows["emissions"].sum(), set(rows["scope"].drop_nulls())) == (approx(tons), {scope})
    for table in ("o.csv", "o.xlsx"):
        result = cli("convert", table, "-o", "o.zip", "--user-id", "demo", "--program-system-code", "NYDEC")
        assert_blocked(result, "inventory.partial", scope)


def test_co2e_asks_for_the_potential_of_each_gas(enter, cli):
    (words,) = enter("co2e-without-a-gas")
    result = cli(*words)
    assert (result.exit_code, "SF6" in result.stderr) == (2, True)


def test_vmt_is_that_of_all_the_rows(enter, cli):
    (words,) = enter("flat-vmt-by-road")
    assert cli(*words, "-o", "o.csv").exit_code == 0
    assert pl.read_csv("o.csv").filter(measure="vmt")["value"].to_list() == [100_000_000]


@pytest.mark.slow
def test_detailed_sccs_replace_the_general_one(enter, cli):
    results = [cli(*words) for words in enter("general-scc")]
    assert [result.exit_code for result in results] == [0, 0]
    assert "eis.left-behind" not in results[1].stderr
    assert "general SCC for detailed ones or the reverse, 1 record of 1 location: 100 tons" in results[1].stderr


@pytest.mark.slow
def test_a_large_table_that_was_loaded_twice_blocks_on_a_server(enter, cli, mariadb):
    ((_, _, *flags),) = enter("doubled-on-server")
    client = [server.program("mariadb"), "--no-defaults", "-h", "127.0.0.1", "-P", str(mariadb.port), "-u", "root"]
    with Path("big.sql").open("rb") as script:
        subprocess.run(client, stdin=script, check=True)
    for url in (mariadb.url("big"), mariadb.reader_url("big")):
        assert_blocked(cli("convert", url, *flags), "moves.repeated-rows", "rows share their key")
    mariadb.sql(None, "DROP DATABASE big")


@pytest.mark.slow
@pytest.mark.parametrize("lost", [None, "*/.inventory", "latest.json"])
def test_a_night_that_jumps_is_not_published(lost, enter, cli):
    first, promote, second = enter("overnight-jump")
    assert (cli(*first).exit_code, cli(*promote).exit_code) == (0, 0)
    Path("in.csv").write_text("county,scc,year,period,pollutant,emissions,unit\n36109,2104006000,2023,A,NOX,2e5,TON\n")
    if lost:
        next(Path("exports").glob(lost)).unlink()
    result = cli(*second)
    assert (result.exit_code, f"Critical change.{'baseline' if lost else 'percent'}" in result.stderr) == (1, True)
    assert len(list(Path("exports").glob("*/n.zip"))) == 1
