"""Runs are added where they are parts of a whole, and refused where they repeat or lack something."""

import pytest
from pytest import approx

from tests.support import (
    NONROAD,
    blocked,
    csv_folder,
    days,
    emission,
    inventory,
    miles,
    run,
    runspec,
    totals,
)

TWO = [run(1), run(2)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "second", [{}, {"sourceTypeID": None}, {"processID": 0}, {"roadTypeID": None}, {"modelYearID": 2001}]
)
def test_a_rerun_overlaps(tmp_path, second):
    folder = csv_folder(tmp_path / "db", [emission(1), emission(2, MOVESRunID=2, **second)], runs=TWO)
    found = blocked(folder)["moves.overlap"].findings[0]
    assert all(word in found.message + found.remedy for word in ("db:1", "db:2", "NOX (3)", "--runs"))
    assert totals(inventory(folder, moves__runs=2), "pollutant") == {"NOX": 2}


@pytest.mark.slow
def test_an_overlap_across_databases_is_settled_by_source(tmp_path):
    old = csv_folder(tmp_path / "old", [emission(1), emission(4, MOVESRunID=2, countyID=36023)], runs=TWO)
    new = csv_folder(tmp_path / "new", days(1), runs=[run(period="Day")])
    assert list(blocked([old, new])) == ["moves.overlap"]
    assert totals(inventory([old, new], moves__runs="old:2"), "county") == approx({"36023": 4, "36109": 365})


def test_repeated_keys_in_one_run_are_summed_only_under_a_waiver(tmp_path):
    assert list(blocked(csv_folder(tmp_path, [emission(1), emission(2)]))) == ["moves.repeated-rows"]
    assert totals(inventory(tmp_path, check__waive="moves.repeated-rows"), "pollutant") == {"NOX": 3}


@pytest.mark.parametrize(("second", "apart"), [(2, True), (1, False)])
def test_runspecs_can_prove_the_processes_disjoint(tmp_path, second, apart):
    csv_folder(tmp_path, [emission(1, processID=None), emission(2, processID=None, MOVESRunID=2)], runs=TWO)
    runspec(tmp_path / "run1.mrs", processes=[(3, 1)])
    runspec(tmp_path / "run2.mrs", processes=[(3, second)])
    if apart:
        assert totals(inventory(tmp_path), "pollutant") == {"NOX": 3}
    else:
        assert list(blocked(tmp_path)) == ["moves.overlap"]


@pytest.mark.slow
def test_repeated_miles_count_once_and_must_agree(tmp_path):
    rows = [emission(), emission(pollutantID=2, MOVESRunID=2)]
    runs = [run(1), run(2, distanceUnits="km")]
    same = csv_folder(tmp_path / "same", rows, [miles(5e6), miles(8046720, MOVESRunID=2)], runs)
    assert inventory(same)["periods"]["activity"].to_list() == [5]
    other = csv_folder(tmp_path / "other", rows, [miles(5e6), miles(5e6, MOVESRunID=2)], runs)
    assert list(blocked(other)) == ["moves.repeated-activity"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("usual", "other", "words"),
    [
        ({}, {"sourceTypeID": 62}, "source type 62"),
        ({}, {"fuelTypeID": 2}, "fuel type 2"),
        ({}, {"roadTypeID": 4}, "road type 4"),
        (NONROAD, NONROAD | {"SCC": "2265002003"}, "sector 2"),
    ],
)
def test_a_lost_half_year_of_one_kind_of_vehicle(tmp_path, usual, other, words):
    rows = days(**usual) + days(months=range(1, 7), MOVESRunID=2, **other)
    found = blocked(csv_folder(tmp_path, rows, runs=[run(1, "Day"), run(2, "Day")]))
    assert list(found) == ["moves.uneven-split"]
    assert words in found["moves.uneven-split"].headline


def test_miles_count_once_whatever_columns_an_export_lacks(tmp_path):
    bare = {name: value for name, value in miles().items() if name not in ("iterationID", "yearID", "stateID")}
    sources = [
        csv_folder(tmp_path / "a", [emission()], [miles()]),
        csv_folder(tmp_path / "b", [emission(pollutantID=2)], [bare]),
    ]
    assert inventory(sources)["periods"]["activity"].to_list() == [1]


def test_onroad_and_nonroad_do_not_overlap(tmp_path):
    rows = days(sourceTypeID=None, roadTypeID=None) + days(MOVESRunID=2, **NONROAD)
    data = inventory(csv_folder(tmp_path, rows, runs=[run(1, "Day"), run(2, "Day", models="nonroad")]))
    assert totals(data, "scc") == approx({None: 365, "2265004010": 365})
