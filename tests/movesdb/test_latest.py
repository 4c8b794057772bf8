"""With `latest`, a re-run replaces the run that it repeats, and nothing else."""

import csv
import json

import pytest

from moves_etl import InputError
from tests import support
from tests.support import emission, miles, run

SAME = {"runSpecFileName": "C:\\runs\\erie.mrs", "runSpecFileDateTime": "2026-03-01 10:00:00"}


def database(folder, *runs, records=None, errors=(), activity=()):
    """Each run is a list of rows. They are numbered from 1."""
    rows = [row | {"MOVESRunID": id} for id, run_rows in enumerate(runs, 1) for row in run_rows]
    return support.csv_folder(folder, rows, activity, records or [run(id + 1) for id in range(len(runs))], errors)


def tons(source, runs="latest"):
    return pytest.approx(support.inventory(source, moves__runs=runs)["emissions"]["emissions"].sum())


def blocks(source):
    return set(support.blocked(source, moves__runs="latest"))


def test_a_rerun_replaces_emissions_miles_and_errors(tmp_path):
    activity = [miles(1e6), miles(3e6, MOVESRunID=2)]
    source = database(tmp_path, [emission(1)], [emission(10)], activity=activity, errors=[(1, "Error: no fuel")])
    data = support.inventory(source, moves__runs="latest")
    assert (data["emissions"]["emissions"].to_list(), data["periods"]["activity"].to_list()) == ([10], [3])
    assert any("replaced run 1 by run 2" in notice for notice in data.meta["report"].notices)


@pytest.mark.slow
@pytest.mark.parametrize(
    "other", [{"countyID": 36001}, {"sourceTypeID": 31}, {"fuelTypeID": 2}, {"roadTypeID": 4}, {"processID": 2}]
)
def test_split_runs_still_add(tmp_path, other):
    assert tons(database(tmp_path, [emission(1)], [emission(10, **other)], [emission(100)])) == 110


def test_runs_that_share_out_counties_and_vehicles_crosswise_add(tmp_path):
    first = [emission(1), emission(1, countyID=36001, sourceTypeID=31)]
    assert tons(database(tmp_path, first, [emission(10, sourceTypeID=31), emission(10, countyID=36001)])) == 22


def test_a_rerun_may_lack_a_single_cell(tmp_path):
    cells = [{"sourceTypeID": vehicle, "roadTypeID": road} for vehicle in (21, 31) for road in (4, 5)]
    assert tons(database(tmp_path, [emission(1, **c) for c in cells], [emission(10, **c) for c in cells[1:]])) == 30


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, -1])
def test_a_partial_overlap_blocks(tmp_path, order):
    runs = [[emission()], [emission(), emission(countyID=36001)]][::order]
    assert blocks(database(tmp_path, *runs)) == {"moves.overlap"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "facts", "errors", "check"),
    [
        ([emission(10)], {"retrievedDONEFiles": 3}, [], "moves.unfinished"),
        ([emission(10)], {}, [(2, "Error: no fuel")], "moves.errors"),
        ([], {}, [], "moves.empty-run"),
    ],
)
def test_a_failed_rerun_neither_replaces_nor_is_passed_over(tmp_path, rows, facts, errors, check):
    source = database(tmp_path, [emission(1)], rows, records=[run(1, **SAME), run(2, **SAME, **facts)], errors=errors)
    blocking_checks = blocks(source)
    assert check in blocking_checks
    assert ("moves.overlap" in blocking_checks) == bool(rows)  # so waiving the failure does not choose a run


@pytest.mark.slow
@pytest.mark.parametrize("left", [[], [emission(1)]])
def test_a_run_that_broke_off_is_replaced_only_by_its_own_runspec(tmp_path, left):
    whole, broken = [emission(10), emission(10, roadTypeID=4)], run(1, **SAME, retrievedDONEFiles=1)
    assert tons(database(tmp_path, left, whole, records=[broken, run(2, **SAME)])) == 20
    edited = run(2, **SAME | {"runSpecFileDateTime": "2026-03-02 09:00:00"})
    assert "moves.unfinished" in blocks(database(tmp_path, left, whole, records=[broken, edited]))


@pytest.mark.slow
def test_runs_that_hide_their_vehicles_need_proof_that_they_are_the_same(tmp_path):
    runs = [emission(1, sourceTypeID=None)], [emission(10, sourceTypeID=None)]
    assert tons(database(tmp_path, *runs, records=[run(1, **SAME), run(2, **SAME)])) == 10
    assert blocks(database(tmp_path, *runs)) == {"moves.overlap"}

    def choose(id, vehicle):
        path = support.runspec(tmp_path / f"run{id}.mrs")
        chosen = f'<onroadvehicleselection fueltypeid="1" sourcetypeid="{vehicle}"/></runspec>'
        path.write_text(path.read_text().replace("</runspec>", chosen))

    choose(1, 21)
    choose(2, 31)
    assert blocks(tmp_path) == {"moves.overlap"}
    choose(2, 21)
    assert tons(tmp_path) == 10


def test_halves_of_a_year_that_only_runspecs_tell_apart_add(tmp_path):
    for id, months in ((1, range(1, 7)), (2, range(7, 13)), (3, range(1, 7))):
        support.runspec(tmp_path / f"run{id}.mrs", months=months)
    assert tons(database(tmp_path, [emission(1)], [emission(10)], [emission(100)])) == 110


@pytest.fixture
def counties(tmp_path):
    for name, county in (("a", 36001), ("b", 36003)):
        database(tmp_path / name, *([emission(amount, countyID=county)] for amount in (1, 10, 100)))
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize(
    ("runs", "expected"), [("LATEST", 200), ("latest,a:1", 101), ("2,b:latest", 110), ("1,2,latest", 20)]
)
def test_runs_are_chosen_for_each_source_of_a_pattern(counties, runs, expected):
    assert tons(str(counties / "?"), runs) == expected


def test_a_misspelled_choice_is_refused(counties):
    with pytest.raises(InputError, match="SOURCE:latest"):
        tons(counties / "a", "newest")


@pytest.mark.slow
def test_each_read_has_its_own_runs_and_the_manifest_says_what_was_replaced(counties, cli):
    (counties / "job.toml").write_text(
        'version = 1\n[[read]]\nsource = "a"\nruns = "latest"\n[[read]]\nsource = "b"\nruns = [2]\n'
        '[[write]]\npath = "out.csv"\n[publish]\ndirectory = "exports"\n'
    )
    result = cli("run", counties / "job.toml")
    assert result.exit_code == 0, result.stderr
    (manifest,) = counties.glob("exports/*/manifest.json")
    runs = json.loads(manifest.read_text())["runs"]
    assert {run["run"]: run["replaces"] for run in runs} == {"a:3": [1, 2], "b:2": None}
    with manifest.with_name("out.csv").open() as file:
        assert [float(row["emissions"]) for row in csv.DictReader(file)] == [100, 10]


def test_one_runspec_for_two_runs_proves_nothing(tmp_path):
    rows = [emission(1, processID=None), emission(10, processID=None, MOVESRunID=2)]
    support.csv_folder(tmp_path, rows, runs=[])
    support.runspec(tmp_path / "only.mrs", processes=[(3, 1)])
    assert blocks(tmp_path) == {"moves.overlap"}


@pytest.mark.slow
def test_a_rerun_is_known_on_a_server_and_in_its_files(mariadb):
    rows = [emission(1, sourceTypeID=None), emission(10, sourceTypeID=None, MOVESRunID=2)]
    name = support.server_database(mariadb, rows, runs=[run(1, **SAME), run(2, **SAME)])
    mariadb.sql(name, "ALTER TABLE movesrun MODIFY runSpecFileDateTime DATETIME", "FLUSH TABLES")
    assert (tons(mariadb.reader_url(name)), tons(mariadb.data / name)) == (10, 10)
    mariadb.sql(name, "UPDATE movesrun SET runSpecFileDateTime = '2026-03-02' WHERE MOVESRunID = 2", "FLUSH TABLES")
    assert blocks(mariadb.reader_url(name)) == blocks(mariadb.data / name) == {"moves.overlap"}
