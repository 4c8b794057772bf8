"""All activity must meet a rate, and all rates their activity."""

import pytest
from pytest import approx

from tests import support
from tests.rates.conftest import CARS, RATE, WHEN, miles, per_mile, per_vehicle
from tests.rates.worked_case import ACTIVITY, ALL_TABLES


def test_activity_with_no_rate_blocks_with_its_cells_and_share(case):
    case.rates(rateperdistance=[per_mile(2.0)])
    case.activity(distance=[miles(750), miles(200, sourceTypeID=62), miles(50, avgSpeedBinID=9), miles(0, hourID=9)])
    larger, smaller = case.findings("rates.missing")
    assert (larger.county, larger.value, smaller.value) == ("36109", "200", "50")
    assert all(words in larger.message for words in ("sourceTypeID 62", "200 miles, 20% of"))
    assert all(words in smaller.message for words in ("avgSpeedBinID 9", "50 miles, 5% of"))
    data = case.read(check__waive="rates.missing")
    line = support.ledger(data)["distance", "GIVEN"]
    assert (line.read, line.written, [entry.amount for entry in line.dropped]) == (1000, 750, [250])
    assert support.totals(data, "process") == approx({1: 1500})


@pytest.mark.slow
@pytest.mark.parametrize(
    "activity",
    [
        {"distance": [miles(1, countyID=36001)]},
        {"distance": [miles(1), miles(1, sourceTypeID=None)]},
        {"distance": [miles(1), miles(1, roadTypeID=1, avgSpeedBinID=0)]},  # those rates are per hour
        {"distance": [miles(1, avgSpeedBinID=..., averageSpeed=16)]},
        {"distance": [miles(1)], "population": [CARS | {"population": 1}]},
        {"distance": [miles(1)], "starts": [WHEN | {"starts": 1}]},
    ],
)
def test_nothing_becomes_a_zero_in_silence(case, activity):
    case.rates(rateperdistance=[per_mile(2.0), per_mile(9.0, 0, road=1)])
    case.activity(**activity)
    assert len(case.list_gaps("missing")) == 1


def test_a_cell_that_lacks_one_pollutant_blocks(case):
    case.rates(rateperdistance=[per_mile(2.0), per_mile(2.0, 5), per_mile(3.0, pollutantID=2)])
    case.activity(distance=[miles(30), miles(10, avgSpeedBinID=5)])
    (finding,) = case.findings("rates.incomplete")
    assert all(words in finding.message for words in ("pollutantID 2, processID 1", "avgSpeedBinID 5", "25%"))


def test_starts_for_only_some_vehicles_block(case):
    per_start = [per_vehicle(2.0, column="ratePerStart", sourceTypeID=kind) for kind in (21, 31)]
    case.rates(
        ratepervehicle=[per_vehicle(0.5, p, sourceTypeID=k) for k in (21, 31) for p in (2, 11)], rateperstart=per_start
    )
    population = [CARS | {"sourceTypeID": kind, "population": 5} for kind in (21, 31)]
    case.activity(population=population, starts=[WHEN | {"starts": 1}])
    (finding,) = case.findings("rates.partial")
    assert "sourceTypeID 31" in finding.message


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_null_rate_blocks_only_where_there_is_activity(case):
    case.rates(ratepervehicle=[per_vehicle(2.0), per_vehicle(None, hourID=9), per_vehicle(None, sourceTypeID=31)])
    case.activity(population=[CARS | {"population": 5}, CARS | {"sourceTypeID": 31, "population": 0}])
    (finding,) = case.findings("moves.null-quantity")
    assert finding.value == "1"
    assert case.grams("process", check__waive="moves.null-quantity") == approx({2: 10})


@pytest.mark.slow
def test_processes_without_activity_block_once_for_each_table_that_is_lacking(case):
    case.rates(**ALL_TABLES)
    case.activity(distance=ACTIVITY["distance"])
    idle, population, *others = (finding.message for finding in case.findings("rates.unused"))
    assert all(words in idle for words in ("Running Exhaust off-network", "no table of idle hours"))
    assert all(words in population for words in ("Start Exhaust", "ratepervehicle", "no table of population"))
    assert not others
    assert case.grams("process", check__waive="rates.unused") == approx({1: 1100, 11: 40})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("other", "words"),
    [({"fuelTypeID": 2}, "Passenger Car on Diesel Fuel"), ({"road": 4}, "Urban Restricted Access")],
)
def test_a_vehicle_or_a_road_with_rates_and_no_activity_is_a_gap_until_it_has_a_zero(case, other, words):
    case.rates(rateperdistance=[per_mile(2.0), per_mile(3.0, **other)])
    case.activity(distance=[miles(10)])
    (message,) = case.list_gaps("unused")
    assert f"no row for {words}" in message
    case.activity(
        distance=[miles(10), miles(0, fuelTypeID=other.get("fuelTypeID", 1), roadTypeID=other.get("road", 5))]
    )
    assert case.sum_by_process() == approx({1: 20})


@pytest.mark.slow
@pytest.mark.parametrize(("lost", "blocks"), [(0, False), (3, True), (20, False)])
def test_a_nearly_full_table_of_miles_has_no_holes(case, lost, blocks):
    cells = [{"hourID": hour, "sourceTypeID": kind} for kind in (21, 31) for hour in range(1, 25)]
    case.rates(rateperdistance=[per_mile(2.0, **cell) for cell in cells])
    case.activity(distance=[miles(10, **cell) for cell in cells[: len(cells) - lost]])
    if blocks:
        assert "no row for 3 of its cells" in case.findings("rates.unused")[0].message
    else:
        assert case.sum_by_process() == approx({1: 20 * (48 - lost)})


def test_rates_of_other_speeds_hours_and_counties_and_rates_of_zero_may_go_unused(case):
    rates = [per_mile(2.0), per_mile(3.0, 9), per_mile(3.0, hourID=9), per_mile(3.0, county=36001, fuelTypeID=2)]
    case.rates(rateperdistance=[*rates, per_mile(0.0, fuelTypeID=9)], ratepervehicle=[per_vehicle(0.0)])
    case.activity(distance=[miles(10)])
    assert case.grams("process") == approx({1: 20})


def test_starts_do_not_displace_the_rates_of_a_pollutant_that_rateperstart_lacks(case):
    per_start = [per_vehicle(2.0, column="ratePerStart")]
    per_vehicles = [per_vehicle(0.5), per_vehicle(0.5, pollutantID=2), per_vehicle(0.1, 11)]
    case.rates(ratepervehicle=per_vehicles, rateperstart=per_start)
    case.activity(population=[CARS | {"population": 5}], starts=[WHEN | {"starts": 1}])
    (finding,) = case.findings("rates.unused")
    assert "Start Exhaust in ratepervehicle" in finding.message
