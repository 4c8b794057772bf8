"""The reader of rates in a job: its forms of source, its options, `inspect`, publishing and the template."""

import json

import openpyxl
import pytest
from pytest import approx

import moves_etl
from tests import support
from tests.rates.conftest import miles, per_mile, per_vehicle
from tests.rates.worked_case import ACTIVITY, ALL_TABLES, BY_HAND, HOTELLING, STARTS


@pytest.mark.slow
def test_every_form_of_source_gives_the_same(case, mariadb, cli):
    case.rates(**ALL_TABLES)
    case.activity(**ACTIVITY, **STARTS, **HOTELLING)
    rates, activity = mariadb.new_database(), mariadb.new_database()
    targets = [mariadb.url(rates), *(case.folder / name for name in ("rates.sqlite", "rates.xlsx", "rates.sql"))]
    for target in targets:
        assert cli("convert", case.folder / "rates", "--table", "all", "-o", target).exit_code == 0
    assert cli("convert", case.folder / "activity", "--table", "all", "-o", mariadb.url(activity)).exit_code == 0
    mariadb.sql(None, "FLUSH TABLES")
    for source in [*targets, mariadb.reader_url(rates), mariadb.data / rates]:
        assert case.sum_by_process(source) == approx(BY_HAND, rel=1e-6)
    assert support.totals(case.read(case.folder / "rates" / "rateper*"), "process") == approx(BY_HAND, rel=1e-6)
    on_server = case.read(rates__activity=(), rates__activity_urls=[mariadb.url(activity)])
    assert support.totals(on_server, "process") == approx(BY_HAND, rel=1e-6)


def test_the_options_of_moves_reach_the_rates(case):
    rates = [per_mile(2.0), per_mile(3.0, MOVESRunID=2), per_mile(5.0, MOVESRunID=2, yearID=2030)]
    case.rates([{"MOVESRunID": id, "outputTimePeriod": "Hour"} for id in (1, 2)], rateperdistance=rates)
    case.activity(distance=[miles(10)])
    options = {"moves__runs": "2", "moves__year": 2030, "moves__mass_unit": "kg", "moves__distance_unit": "km"}
    waiver = {"check__waive": "moves.grams-per-mile"}
    assert case.grams("process", **options, **waiver) == approx({1: 5 * 1.609344 * 10 * 1000})


def test_rates_without_activity_say_what_to_pass(case, cli):
    rates = case.rates(rateperdistance=[per_mile(2.0)])
    for result in (cli("convert", rates, "-o", case.folder / "out.csv"), cli("inspect", rates / "*")):
        assert (result.exit_code, "--activity" in result.stderr) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize("empty_output", [False, True])
def test_a_database_of_rates_without_activity_says_what_to_pass(case, cli, mariadb, empty_output):
    rates, name, file = case.rates(rateperdistance=[per_mile(2.0)]), mariadb.new_database(), case.folder / "r.sqlite"
    if empty_output:
        (rates / "movesoutput.csv").write_text("MOVESRunID,pollutantID,emissionQuant\n")
    for target in (file, mariadb.url(name)):
        assert cli("convert", rates, "--table", "all", "-o", target).exit_code == 0
    mariadb.sql(None, "FLUSH TABLES")
    for source in (file, mariadb.url(name), mariadb.data / name):
        result = cli("convert", source, "-o", case.folder / "out.csv")
        assert (result.exit_code, "--activity" in result.stderr) == (2, True)
        assert "rateperdistance" in cli("inspect", source).stdout


def test_inspect_lists_each_table_of_rates_beside_a_runspec(case, cli):
    rates = case.rates(rateperdistance=[per_mile(2.0), per_mile(3.0, 5, hourID=9)], ratepervehicle=[per_vehicle(1.0)])
    result = cli("inspect", rates, support.runspec(case.folder / "other.mrs"), "--json")
    description = json.loads(result.stdout)
    per_distance, per_vehicles = description["rate_tables"]
    assert (per_distance["table"], per_distance["rows"], per_distance["speed_bins"]) == ("rateperdistance", 2, [4, 5])
    assert (per_vehicles["table"], per_vehicles["counties"]) == ("ratepervehicle", [36109])
    assert [runspec["years"] for runspec in description["runspecs"]] == [[2022]]
    assert (result.exit_code, description["ready"], "--activity" in description["refusals"][0]) == (0, False, True)


@pytest.mark.slow
def test_the_summary_gives_many_miles_in_whole_numbers(case, cli):
    words = case.rates(rateperdistance=[per_mile(2.0)]), "--activity", case.activity(distance=[miles(12_345_678_901)])
    result = cli("convert", *words, "--set", "periods.periods=as-run", "-o", case.folder / "out.csv")
    assert "12,345,678,901" in result.stdout


@pytest.mark.slow
def test_a_published_export_notices_new_activity(case):
    case.rates(rateperdistance=[per_mile(2.0)])
    pipeline = case.folder / "pipeline.toml"
    pipeline.write_text(
        'version = 1\n[[read]]\nsource = "rates"\nactivity = "activity"\n[options.periods]\nperiods = "as-run"\n'
        '[[write]]\npath = "out.csv"\n[publish]\ndirectory = "exports"'
    )
    statuses = []
    for distance in (10, 10, 11):
        case.activity(distance=[miles(distance)])
        statuses.append((report := moves_etl.run(pipeline)).status)
    assert statuses == ["passed", "unchanged", "passed"]
    assert json.loads(json.dumps(report.to_dict()))["ledger"][0]["written"] == approx(22 / support.GRAMS["ton"])


def test_the_template_has_the_cells_of_the_rates_and_is_read_when_filled(case, cli):
    rates = case.rates(**ALL_TABLES)
    assert cli("init", case.folder, "--template", "activity", "--set", f"activity.rates={rates}").exit_code == 0
    path = case.folder / "activity.xlsx"
    assert "holds no activity" in case.refusal(rates__activity=path)
    book = openpyxl.load_workbook(path)
    assert book.sheetnames == ["distance", "population", "starts", "hotelling", "idle", "stand-ins"]
    assert next(book["population"].values) == ("countyID", "yearID", "sourceTypeID", "fuelTypeID", "population")
    for sheet, amounts in {
        "distance": (1000, 2000),
        "population": (400, 10),
        "idle": (5,),
        "hotelling": (1, 0.5),
    }.items():
        for row, amount in enumerate(amounts, 2):
            book[sheet].cell(row, book[sheet].max_column, amount)
    book.save(path)
    assert case.sum_by_process(rates__activity=path) == approx(BY_HAND)
