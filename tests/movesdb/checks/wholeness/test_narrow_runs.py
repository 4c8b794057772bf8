"""A narrow run is labeled, and a run that is only odd passes."""

import pytest
from pytest import approx

import moves_etl
from tests import support
from tests.fleet import GRAMS, SIZES, Fleet, without
from tests.movesdb.checks.jobs import WHO, blocks_of_submission
from tests.support import (
    csv_folder,
    emission,
    inventory,
    totals,
    warnings,
)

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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("check", "lost", "words"),
    [
        (None, {"pollutantID": 0}, ""),
        ("moves.source-types", {"sourceTypeID": 62}, "source type 62"),
        ("moves.processes", {"processID": 12}, "VOC without evaporation"),
        ("moves.criteria-pollutants", {"pollutantID": 30}, "no NH3"),
        ("moves.brake-and-tire", {"processID": 9}, "PM10-PRI, PM25-PRI without brake wear"),
        ("moves.brake-and-tire", {"pollutantID": 110}, "PM25-PRI without exhaust"),
    ],
)
def test_warnings_of_what_a_run_lacks(tmp_path, check, lost, words):
    rows = [row for row in COMPLETE if not lost.items() <= row.items()]
    found = warnings(inventory(csv_folder(tmp_path, rows)))
    assert list(found) == ([check] if check else [])
    assert not check or words in found[check].headline


def test_nox_without_pm_blocks_a_submission_and_invents_nothing(tmp_path):
    """MOVES4 gives long-haul trucks that burn CNG every pollutant but exhaust PM."""
    cng = [row | {"fuelTypeID": 3} for row in COMPLETE if row["sourceTypeID"] == 62]
    source = csv_folder(tmp_path / "db", [*COMPLETE, *without(cng, pollutantID=(100, 110))])
    data = inventory(source)
    assert [finding.scc for finding in warnings(data)["moves.no-particulates"].findings] == ["2203620080"]
    assert data["emissions"].filter(scc="2203620080", pollutant="PM25-PRI")["emissions"].to_list() == [2]
    with pytest.raises(moves_etl.BlockedError, match=r"moves\.no-particulates"):
        moves_etl.convert(source, tmp_path / "out.zip")


TWO = Fleet(counties=(36109, 36023))


@pytest.mark.slow
@pytest.mark.parametrize("by_process", [True, False])
@pytest.mark.parametrize("evidence", [{}, {"runspec": ""}, {"runspec": "", "activity": []}])
def test_a_whole_run_is_submitted_with_no_label(tmp_path, by_process, evidence):
    run = TWO.but(by_process=by_process)
    source = run.folder(tmp_path / "db", **evidence)
    assert blocks_of_submission(source, tmp_path) == []
    data = inventory(source)
    assert totals(data, "county", "pollutant") == approx(run.tons())
    assert "scope" not in data["emissions"].columns


@pytest.mark.slow
def test_freeways_without_the_other_roads_of_their_area_are_no_submission(tmp_path):
    source = Fleet(roads=(1, 2, 4, 5)).folder(tmp_path / "db", runspec="")
    assert blocks_of_submission(source, tmp_path) == ["moves.missing-roads"]
    assert "roads only" in inventory(source)["emissions"]["scope"].drop_nulls()[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "run",
    [
        {"pairs": [pair for pair in GRAMS if pair[0] != 87]},
        {"vehicles": [(1, 21)]},
        {"vehicles": [(9, 21)]},
    ],
)
def test_a_run_with_no_voc_or_of_one_kind_of_vehicle_is_submitted(tmp_path, run):
    pairs, vehicles = run.get("pairs", GRAMS), run.get("vehicles", SIZES)
    emissions, activity = (
        [row for row in rows if (row["fuelTypeID"], row["sourceTypeID"]) in vehicles]
        for rows in (Fleet().emissions(), Fleet().activity())
    )
    emissions = [row for row in emissions if (row["pollutantID"], row["processID"]) in pairs]
    source = Fleet().folder(tmp_path / "db", emissions, activity, Fleet().runspec(**run))
    assert blocks_of_submission(source, tmp_path) == []


def test_particulates_without_the_off_network_rows_that_others_have_are_a_part(tmp_path):
    run = Fleet(by_process=False)
    source = run.folder(tmp_path / "db", without(run.emissions(), pollutantID=110, roadTypeID=1), runspec="")
    assert blocks_of_submission(source, tmp_path) == ["moves.processes"]


def test_tompkins_without_its_diesel_blocks_and_without_its_activity_warns_once(shared, tmp_path):
    sample = shared / "samples" / "tompkins-2022"
    rows = support.sample_rows(sample / "movesoutput.csv")
    source = support.csv_folder(tmp_path / "db", without(rows, fuelTypeID=2), runs=[])
    options = {"moves.runspec": sample / "rs_custom.xml"}
    assert blocks_of_submission(source, tmp_path, **options) == ["moves.selected-fuels"]
    support.csv_folder(source, rows, runs=[])
    report = moves_etl.convert(source, tmp_path / "out.zip", options=WHO | options)
    assert [check.id for check in report.checks if check.status == "failed" and check.id.isdecimal()] == ["563"]
