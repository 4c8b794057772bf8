"""The checks of completion, settings and quantities, which look at each run by itself."""

import sqlite3
from contextlib import closing

import pytest

import moves_etl
from moves_etl import InputError
from tests import support
from tests.movesdb.checks.jobs import one_check
from tests.support import (
    blocked,
    csv_folder,
    emission,
    inventory,
    miles,
    run,
    totals,
    warnings,
)

CO = emission(pollutantID=2, MOVESRunID=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("check", "database"),
    [
        ("moves.unfinished", {"runs": [run(retrievedDONEFiles=3)]}),
        ("moves.unfinished", {"runs": [run(expectedDONEFiles=None, retrievedDONEFiles=None)]}),
        ("moves.empty-run", {"runs": [run(1), run(2)]}),
        ("moves.errors", {"errors": [(1, "Failed to convert emission quantity units.")]}),
        ("moves.rates", {"runs": [run(scale="Rates")]}),
        ("moves.no-county", {"emissions": [emission(countyID=36000)]}),
        ("moves.no-county", {"emissions": [emission(countyID=None)]}),
        ("moves.years", {"emissions": [emission(), emission(yearID=2023)]}),
        ("moves.iterations", {"emissions": [emission(), emission(iterationID=2)]}),
        ("moves.null-quantity", {"emissions": [emission(), emission(None)]}),
        ("moves.null-quantity", {"activity": [miles(None)]}),
        ("moves.negative", {"activity": [miles(-1, modelYearID=2020), miles(modelYearID=2021)]}),
        ("moves.non-finite", {"emissions": [emission(), emission("NaN"), emission("inf")]}),
    ],
)
def test_what_blocks_until_it_is_waived(tmp_path, check, database):
    csv_folder(tmp_path, **{"emissions": [emission()]} | database)
    assert list(blocked(tmp_path)) == [check]
    data = inventory(tmp_path, check__waive={check: "Known"})
    assert data.meta["report"].check(check).status == "waived"
    assert set(data["emissions"]["emissions"]) == {1}  # years and iterations stay apart even then


@pytest.mark.slow
@pytest.mark.parametrize(
    ("check", "database"),
    [
        ("moves.warnings", {"errors": [(1, "Warning: Fuel formulation 10 changed.")]}),
        ("moves.default-scale", {"runs": [run(domain="NATIONAL")]}),
        (
            "moves.versions",
            {"emissions": [emission(), CO], "runs": [run(), run(2, masterVersion="MOVES2014b-20181203")]},
        ),
    ],
)
def test_what_only_warns(tmp_path, check, database):
    assert check not in warnings(inventory(csv_folder(tmp_path / "clean", [emission()])))
    data = inventory(csv_folder(tmp_path / "db", **{"emissions": [emission()]} | database))
    assert check in warnings(data)
    assert data["header"]["model_version"].to_list() == ["MOVES5.0.0"]


def test_choosing_leaves_the_faults_of_the_rest_behind(tmp_path):
    rows = [emission(1), emission(2, MOVESRunID=2, yearID=2023), emission(4, iterationID=2)]
    csv_folder(tmp_path, rows, runs=[run(1), run(2, retrievedDONEFiles=0)], errors=[(2, "Out of memory")])
    for choice in ({"moves__runs": 1}, {"moves__year": 2022}):
        assert totals(inventory(tmp_path, moves__iteration=2, **choice), "year") == {2022: 4}


@pytest.mark.slow
@pytest.mark.parametrize("form", ["csv", "sqlite", "server"])
def test_a_sum_hides_no_null_and_no_negative(request, tmp_path, form):
    rows = [
        emission(5, modelYearID=2020),
        emission(-3, modelYearID=2021),
        emission(None, modelYearID=2019),
        *(emission(None, pollutantID=2, modelYearID=year) for year in (2019, 2020, 2021)),
    ]
    if form == "server":
        server = request.getfixturevalue("mariadb")
        source = server.reader_url(support.server_database(server, rows))
    else:
        source = {"csv": csv_folder, "sqlite": support.sqlite_file}[form](tmp_path / "db", rows)
    found = blocked(source)
    assert found["moves.negative"].findings[0].value == "-3"
    assert sorted(finding.value for finding in found["moves.null-quantity"].findings) == ["1", "3"]
    data = inventory(source, check__waive="moves.negative,moves.null-quantity")
    assert totals(data, "pollutant") == {"NOX": 2}  # and no zero for CO


def test_a_null_in_activity_that_reaches_no_output_only_warns(tmp_path):
    retrofitted = miles(None, activityTypeID=10)
    data = inventory(csv_folder(tmp_path, [emission(5)], [retrofitted]))
    assert (totals(data, "pollutant"), "moves.null-quantity" in warnings(data)) == ({"NOX": 5}, True)


def test_miles_without_a_unit_block_beside_miles_with_one(tmp_path):
    rows = [[make(), make(MOVESRunID=2, sourceTypeID=31)] for make in (emission, miles)]
    assert "moves.distance-unit" in blocked(csv_folder(tmp_path, *rows, [run(1), run(2, distanceUnits=None)]))


def altered(path, *changes):
    support.sqlite_file(path, [emission(5)], [miles()])
    with closing(sqlite3.connect(path)) as database:
        database.executescript(";".join(f"ALTER TABLE {change}" for change in changes))
    return path


@pytest.mark.slow
@pytest.mark.parametrize("form", ["sqlite", "server", "myisam"])
def test_a_backup_does_not_pass_for_a_lost_movesoutput(request, tmp_path, form):
    if form == "sqlite":
        source = altered(tmp_path / "run.db", "movesoutput RENAME TO movesoutput_bak")
    else:
        server = request.getfixturevalue("mariadb")
        name = support.server_database(server, [emission(5)], [miles()])
        server.sql(name, "RENAME TABLE movesoutput TO movesoutput_bak", "FLUSH TABLES")
        source = server.reader_url(name) if form == "server" else server.data / name
    assert "movesoutput_bak has its columns" in blocked(source)["moves.stand-in"].headline
    assert totals(inventory(source, check__waive="moves.stand-in"), "pollutant") == {"NOX": 5}


def test_tables_that_all_have_names_of_their_own_are_read_and_named(tmp_path):
    changes = "movesoutput RENAME TO tons", "movesactivityoutput RENAME TO miles", "movesrun RENAME TO log"
    data = inventory(altered(tmp_path / "run.db", *changes))
    assert totals(data, "pollutant") == {"NOX": 5}
    assert any("run.db[tons] is read as movesoutput" in notice for notice in data.meta["report"].notices)


def test_a_movesoutput_that_lacks_a_column_is_refused_by_its_name(tmp_path):
    with pytest.raises(InputError, match=r"run.db\[movesoutput\] lacks .* no emissionQuant\."):
        inventory(altered(tmp_path / "run.db", "movesoutput RENAME COLUMN emissionQuant TO tons"))


@pytest.mark.parametrize("row", [{"emissionQuant": 3.40282e38}, {"sourceTypeID": 65535}, {"pollutantID": 65535}])
def test_a_saturated_number_blocks(tmp_path, row):
    result = one_check("moves.saturated", csv_folder(tmp_path, [emission(**row)]))
    assert (result.count, result.blocks) == (1, True)


def test_a_tables_own_unit_that_differs_from_movesrun_blocks_and_is_used_if_waived(tmp_path):
    source = csv_folder(tmp_path, [emission(2000.0, massUnits="lb")], runs=[run(mass="g")])
    assert one_check("moves.unit-columns", source).blocks
    assert moves_etl.read(source, options={"check.waive": "moves.unit-columns"})["emissions"]["emissions"].item() == 1


@pytest.mark.parametrize(
    ("units", "words"), [(("g", "kg"), "rows in G and in KG"), (("tonnes",) * 2, "not a mass unit")]
)
def test_a_column_of_units_that_no_run_can_have_is_refused(tmp_path, units, words):
    rows = [emission(pollutantID=id, Units=unit) for id, unit in zip((2, 3), units, strict=True)]
    with pytest.raises(moves_etl.InputError, match=words):
        moves_etl.read(csv_folder(tmp_path, rows))
