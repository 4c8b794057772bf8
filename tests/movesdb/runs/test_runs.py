"""Runs are added where they are parts of a whole, and refused where they repeat or lack something."""

import pytest
from pytest import approx

import moves_etl
from tests import fleet
from tests.support import (
    NONROAD,
    blocked,
    csv_folder,
    days,
    emission,
    inventory,
    ledger,
    miles,
    run,
    runspec,
    totals,
    warnings,
)

TWO = [run(1), run(2)]


@pytest.mark.parametrize(
    "second", [{}, {"sourceTypeID": None}, {"processID": 0}, {"roadTypeID": None}, {"modelYearID": 2001}]
)
def test_a_rerun_overlaps(tmp_path, second):
    folder = csv_folder(tmp_path / "db", [emission(1), emission(2, MOVESRunID=2, **second)], runs=TWO)
    found = blocked(folder)["moves.overlap"].findings[0]
    assert all(word in found.message + found.remedy for word in ("db:1", "db:2", "--runs"))
    assert totals(inventory(folder, moves__runs=2), "pollutant") == {"NOX": 2}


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


def test_repeated_miles_count_once_and_must_agree(tmp_path):
    rows = [emission(), emission(pollutantID=2, MOVESRunID=2)]
    runs = [run(1), run(2, distanceUnits="km")]
    same = csv_folder(tmp_path / "same", rows, [miles(5e6), miles(8046720, MOVESRunID=2)], runs)
    assert inventory(same)["periods"]["activity"].to_list() == [5]
    other = csv_folder(tmp_path / "other", rows, [miles(5e6), miles(5e6, MOVESRunID=2)], runs)
    assert list(blocked(other)) == ["moves.repeated-activity"]


@pytest.mark.parametrize(("lost", "words"), [(2, "all of CO"), (1, "start exhaust of NOX")])
def test_a_county_that_lacks_what_the_others_have(tmp_path, lost, words):
    whole = [{}, {"processID": 2}, {"pollutantID": 2}]
    rows = [emission(**kind) for kind in whole] + [emission(countyID=36023, **k) for k in whole if k is not whole[lost]]
    (finding,) = blocked(csv_folder(tmp_path, rows))["moves.missing-part"].findings
    assert (finding.county, words in finding.message) == ("36023", True)
    assert inventory(tmp_path, check__waive="moves.missing-part@36023").meta["report"].status == "passed"
    assert blocked(tmp_path, check__waive="moves.missing-part@36109")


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


def test_miles_show_what_the_emissions_lost(tmp_path):
    assert list(blocked(csv_folder(tmp_path, [emission()], [miles(), miles(countyID=36023)]))) == ["moves.lost-county"]
    found = blocked(csv_folder(tmp_path, [emission()], [miles(), miles(3e6, sourceTypeID=62)]))["moves.lost-vehicles"]
    assert [finding.message for finding in found.findings] == [
        "County 36109, onroad, 2022, has no emissions for gasoline, source type 62 (combination long-haul trucks), "
        "with about 75% of the VMT."
    ]


def test_miles_count_once_whatever_columns_an_export_lacks(tmp_path):
    bare = {name: value for name, value in miles().items() if name not in ("iterationID", "yearID", "stateID")}
    sources = [
        csv_folder(tmp_path / "a", [emission()], [miles()]),
        csv_folder(tmp_path / "b", [emission(pollutantID=2)], [bare]),
    ]
    assert inventory(sources)["periods"]["activity"].to_list() == [1]


def test_roads_with_nothing_on_them_are_off_network_only(tmp_path):
    assert list(blocked(csv_folder(tmp_path, [emission(roadTypeID=1), emission(0)]))) == ["moves.off-network-only"]


ALL_TYPES = [11, 21, 31, 32, 41, 42, 43, 51, 52, 53, 54, 61, 62]
KINDS = [(p, 1) for p in (2, 3, 30, 31, 87, 100, 110)] + [
    (2, 2),
    (3, 2),
    (87, 2),
    (87, 12),
    (106, 9),
    (116, 9),
    (107, 10),
    (117, 10),
]
COMPLETE = [
    emission(sourceTypeID=kind, fuelTypeID=2 if kind > 50 else 1, pollutantID=pollutant, processID=process)
    for kind in ALL_TYPES
    for pollutant, process in KINDS
]


@pytest.mark.parametrize(
    ("check", "without", "words"),
    [
        (None, {"pollutantID": 0}, ""),
        ("moves.source-types", {"sourceTypeID": 62}, "source type 62"),
        ("moves.processes", {"processID": 12}, "VOC without evaporation"),
        ("moves.criteria-pollutants", {"pollutantID": 30}, "no NH3"),
        ("moves.brake-and-tire", {"processID": 9}, "PM10-PRI, PM25-PRI without brake wear"),
        ("moves.brake-and-tire", {"pollutantID": 110}, "PM25-PRI without exhaust"),
    ],
)
def test_warnings_of_what_a_run_lacks(tmp_path, check, without, words):
    rows = [row for row in COMPLETE if not without.items() <= row.items()]
    found = warnings(inventory(csv_folder(tmp_path, rows)))
    assert list(found) == ([check] if check else [])
    assert not check or words in found[check].headline


def test_nox_without_pm_blocks_a_submission_and_invents_nothing(tmp_path):
    """MOVES4 gives long-haul trucks that burn CNG every pollutant but exhaust PM."""
    cng = [row | {"fuelTypeID": 3} for row in COMPLETE if row["sourceTypeID"] == 62]
    source = csv_folder(tmp_path / "db", [*COMPLETE, *fleet.without(cng, pollutantID=(100, 110))])
    data = inventory(source)
    assert [finding.scc for finding in warnings(data)["moves.no-particulates"].findings] == ["2203620080"]
    assert data["emissions"].filter(scc="2203620080", pollutant="PM25-PRI")["emissions"].to_list() == [2]
    with pytest.raises(moves_etl.BlockedError, match=r"moves\.no-particulates"):
        moves_etl.convert(source, tmp_path / "out.zip")


def test_an_unknown_pollutant_is_named_with_its_mass(tmp_path):
    data = inventory(csv_folder(tmp_path, [emission(), emission(7, pollutantID=777)]))
    assert "777" in warnings(data)["moves.unknown-pollutant"].headline
    line = ledger(data)["MOVES-777", "A"]
    assert (line.read, line.written, line.dropped[0].amount) == (7, 0, 7)


def test_refueling_needs_the_process(tmp_path):
    assert "moves.refueling" in warnings(inventory(csv_folder(tmp_path, [emission(processID=None)])))


def test_onroad_and_nonroad_do_not_overlap(tmp_path):
    rows = days(sourceTypeID=None, roadTypeID=None) + days(MOVESRunID=2, **NONROAD)
    data = inventory(csv_folder(tmp_path, rows, runs=[run(1, "Day"), run(2, "Day", models="nonroad")]))
    assert totals(data, "scc") == approx({None: 365, "2265004010": 365})
