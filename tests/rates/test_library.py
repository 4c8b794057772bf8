"""Choosing among rates, and rates that cannot be used."""

import shutil

import pytest
from pytest import approx

import moves_etl
from tests import support
from tests.rates.conftest import CARS, miles, per_mile, per_vehicle


@pytest.mark.slow
@pytest.mark.parametrize(
    ("other", "row", "column"),
    [
        ({"modelYearID": 2011}, {}, "modelYearID"),
        ({"fuelTypeID": 2}, {"fuelTypeID": ...}, "fuelTypeID"),
        ({"bin": 5}, {"avgSpeedBinID": ...}, "avgSpeedBinID"),
        ({"county": 36001}, {"countyID": ...}, "countyID"),
        ({"yearID": 2023}, {}, "yearID"),
    ],
)
def test_several_rates_for_one_row_name_the_missing_column(case, other, row, column):
    case.rates(rateperdistance=[per_mile(2.0, modelYearID=2010), per_mile(3.0, **{"modelYearID": 2010} | other)])
    case.activity(distance=[miles(10, **row)])
    assert f"has no column {column}, so" in case.refusal()


@pytest.mark.parametrize(
    ("other", "remedy", "choice"),
    [
        ({"MOVESRunID": 2}, "--runs", {"moves__runs": "2"}),
        ({"MOVESRunID": 2, "fuelTypeID": 0}, "--runs", {"moves__runs": "2"}),
        ({"MOVESScenarioID": "cold"}, "rates.scenarios", {"rates__scenarios": "cold"}),
        ({"yearID": 2023}, "--year", {"moves__year": 2023}),
    ],
)
def test_overlapping_rates_are_chosen_between(case, other, remedy, choice):
    runs = [support.run(id, "Hour", "g") for id in (1, 2)]
    case.rates(runs, rateperdistance=[per_mile(2.0), per_mile(3.0, **other)])
    case.activity(distance=[miles(10)])
    assert remedy in case.refusal()
    assert case.sum_by_process(**choice) == approx({1: 30})
    assert "Correct" in case.refusal(**dict.fromkeys(choice, "1999"))


@pytest.mark.slow
def test_databases_of_different_counties_share_one_activity_table_and_a_copy_is_refused(case):
    case.activity(distance=[miles(10), miles(10, countyID=36001)])
    for name, county, rate in (("a", 36109, 2.0), ("b", 36001, 3.0), ("c", 36001, 3.0)):
        case.rates(rateperdistance=[per_mile(rate, county=county)]).rename(case.folder / f"run-{name}")
    assert case.grams("county", source=case.folder / "run-[ab]") == approx({"36109": 20, "36001": 30})
    with pytest.raises(moves_etl.InputError, match=r"run-b:1 \(scenario base\) and run "):
        case.read(case.folder / "run-*")


@pytest.mark.parametrize(
    ("rate", "run", "words"),
    [
        (per_mile(-1.0), {}, "is -1.0"),
        (per_mile(3.40282e38), {}, "is 3.40282e+38"),
        (per_mile(1.0, linkID=17), {}, "link 17 does not spell"),
        (per_mile(1.0), {"distanceUnits": None}, "no distance unit"),
    ],
)
def test_bad_rates_are_refused_by_name(case, rate, run, words):
    case.rates([support.run(1, "Hour", "g", **run)], rateperdistance=[rate])
    case.activity(distance=[miles(1)])
    assert words in case.refusal()


def test_a_rate_table_pasted_twice_is_refused(case):
    case.rates(ratepervehicle=[per_vehicle(2.0)] * 2)
    case.activity(population=[CARS | {"population": 5}])
    assert "ratepervehicle has 2 rates" in case.refusal()


@pytest.mark.slow
def test_the_checks_of_a_run_hold(case):
    case.rates([support.run(1, "Hour", "g", retrievedDONEFiles=3)], rateperdistance=[per_mile(2.0)])
    case.activity(distance=[miles(1)])
    assert case.findings("moves.unfinished")
    assert case.findings("moves.missing-months", periods__periods="annual")


def test_a_real_moves6_movesrun_gives_the_units(case, shared):
    shutil.copy(
        shared / "samples" / "rates" / "moves6-movesrun.csv",
        case.rates(rateperdistance=[per_mile(2.0, MOVESRunID=3)]) / "movesrun.csv",
    )
    case.activity(distance=[miles(10)])
    assert case.grams("process") == approx({1: 20})
