"""Tables that would give a plausible wrong total if they were taken as they are."""

import pytest
from pytest import approx

from tests import support
from tests.rates.conftest import RATE, WHEN, miles, per_mile, per_vehicle

CARS = {"countyID": 36109, "sourceTypeID": 21, "fuelTypeID": 1}


@pytest.mark.parametrize(
    ("column", "values"),
    [("pollutantID", (2, 3)), ("processid", (1, 9)), ("Scenario", ("base", "build")), ("year", (2022, 2023))],
)
def test_miles_that_are_repeated_by_another_column_are_not_added(case, column, values):
    case.rates(rateperdistance=[per_mile(2.0)])
    case.activity(distance=[miles(10, **{column: value}) for value in values])
    assert f"rows for {column} {values[0]} and {values[1]}" in case.refusal()
    case.activity(distance=[miles(10, **{column: values[0]}, street=street) for street in ("Elm", "Oak")])
    data = case.read()
    assert support.totals(data, "process") == approx({1: 40})
    assert any(f"differ only in {column}, street are added" in notice for notice in data.meta["report"].notices)


def test_a_name_beside_its_id_is_harmless(case):
    case.rates(rateperdistance=[per_mile(2.0), per_mile(3.0, dayID=2)])
    case.activity(
        distance=[miles(10, dayName="Weekdays", units="mi"), miles(1, dayID=2, dayName="Weekend", units="mi")]
    )
    assert case.grams("process") == approx({1: 23})


@pytest.mark.parametrize(
    ("activity", "words"),
    [
        ({"distance": [miles(10, distanceUnits="km")]}, "Give the distance in miles"),
        ({"population": [CARS | {"roadTypeID": road, "population": 5} for road in (4, 5)]}, "more than once"),
        ({"distance": [miles(10), miles(10, sourceTypeID=None, fuelTypeID=None)]}, "may be a total"),
        ({"population": [CARS | {"population": 5}, CARS | {"sourceTypeID": 0, "population": 5}]}, "may be a total"),
    ],
)
def test_other_units_repeats_and_totals_are_refused(case, activity, words):
    anyone = {"sourceTypeID": 0, "fuelTypeID": 0}
    case.rates(rateperdistance=[per_mile(2.0, **anyone)], ratepervehicle=[per_vehicle(1.0, zoneID=0, **anyone)])
    case.activity(**activity)
    assert words in case.refusal()


def test_a_key_may_be_empty_for_some_vehicles(case):
    case.rates(rateperdistance=[per_mile(2.0, sourceTypeID=0)])
    case.activity(distance=[miles(10, modelYearID=2010), miles(5, sourceTypeID=31, modelYearID=None)])
    assert case.grams("process") == approx({1: 30})


def test_a_process_that_the_method_does_not_know_is_refused(case):
    case.rates(rateperdistance=[per_mile(2.0), per_mile(1.0, processID=0, SCC="2201210580")])
    case.activity(distance=[miles(10)])
    assert "processID 80, and the method knows no activity" in case.refusal()


@pytest.mark.parametrize(
    ("other", "table", "words"),
    [
        ({"sourceTypeID": 31}, {"population": [CARS | {"population": 5}]}, "no row in population.csv"),
        ({"dayID": 2}, {"idle": [WHEN | {"idleHours": 5}]}, "no row in idle.csv"),
    ],
)
def test_miles_with_no_population_or_no_idling_block(case, other, table, words):
    rates = [per_mile(2.0), per_mile(2.0, **other), per_mile(9.0, 0, road=1)]
    case.rates(rateperdistance=rates, ratepervehicle=[per_vehicle(1.0)])
    case.activity(distance=[miles(30), miles(10, **other)], **table)
    (finding,) = case.findings("rates.partial")
    assert all(part in finding.message for part in (words, "10 miles, 25%"))


def test_vehicles_with_no_startspervehicle_block(case):
    case.rates(
        ratepervehicle=[per_vehicle(0.1, 11, sourceTypeID=kind) for kind in (21, 31)],
        rateperstart=[per_vehicle(2.0, column="ratePerStart", sourceTypeID=kind) for kind in (21, 31)],
        startspervehicle=[RATE | {"zoneID": 361090, "startsPerVehicle": 0.25}],
    )
    case.activity(population=[CARS | {"sourceTypeID": kind, "population": 5} for kind in (21, 31)])
    (finding,) = case.findings("rates.missing")
    assert all(words in finding.message for words in ("no startspervehicle", "sourceTypeID 31"))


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


def test_the_summary_gives_many_miles_in_whole_numbers(case, cli):
    words = case.rates(rateperdistance=[per_mile(2.0)]), "--activity", case.activity(distance=[miles(12_345_678_901)])
    result = cli("convert", *words, "--set", "periods.periods=as-run", "-o", case.folder / "out.csv")
    assert "12,345,678,901" in result.stdout


def test_a_population_given_for_each_hour_is_reported_once(case):
    case.rates(ratepervehicle=[per_vehicle(1.0, hourID=hour) for hour in (8, 9)])
    case.activity(population=[CARS | {"hourID": hour, "population": 5} for hour in (8, 9)])
    options = {"rates__activity": case.folder / "activity", "periods__periods": "as-run", "units__mass": "G"}
    data = support.inventory(case.folder / "rates", ["periods"], **options)
    assert (data["emissions"]["emissions"].sum(), data["activity"]["quantity"].sum()) == approx((10, 5))
