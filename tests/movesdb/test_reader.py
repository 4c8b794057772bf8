"""Units, files that belong together, options, and reading from a server."""

import shutil

import pytest
from pytest import approx

from moves_etl import InputError, TemporaryError
from tests import server, support
from tests.support import (
    blocked,
    csv_folder,
    emission,
    inventory,
    miles,
    run,
    runspec,
    sqlite_file,
    totals,
    warnings,
    write_csv,
)


def nox(sources, **options):
    return totals(inventory(sources, **options), "pollutant")["NOX"]


def test_columns_in_any_order_and_case_under_any_file_name(tmp_path):
    row = emission(5)
    write_csv(tmp_path / "export 7.csv", [{name.upper(): row[name] for name in reversed(row)}])
    write_csv(tmp_path / "units.txt", [run(mass="lb")])
    assert nox(tmp_path) == nox(tmp_path / "export 7.csv") == 0.0025


@pytest.mark.slow
def test_units_come_from_movesrun_then_the_runspec_then_flags(tmp_path):
    folder = csv_folder(tmp_path / "db", [emission(2000)], runs=[])
    with pytest.raises(InputError, match=r"db: no mass unit and no output period.*--mass-unit"):
        nox(folder)
    flags = {"moves__mass_unit": "TON", "moves__time_period": "year"}
    assert nox(folder, **flags) == 2000
    assert nox(folder, moves__runspec=runspec(tmp_path / "named.mrs", mass="Grams")) == approx(2000 / 907184.74)
    runspec(folder / "beside.xml", mass="Pounds")
    assert nox(folder) == 1
    assert "LB by beside.xml, but TON by the command" in blocked(folder, **flags)["moves.unit-conflict"].headline
    assert nox(folder, check__waive="moves.unit-conflict", **flags) == 1
    write_csv(folder / "movesrun.csv", [run(mass="kg")])
    assert "KG by movesrun, but LB by beside.xml" in blocked(folder)["moves.unit-conflict"].headline
    assert nox(folder, check__waive="moves.unit-conflict") == approx(2.2046226)


def test_runspecs_that_differ_prove_no_unit(tmp_path):
    csv_folder(tmp_path, [emission()], runs=[])
    for name, mass in (("a", "Grams"), ("b", "Pounds")):
        runspec(tmp_path / f"{name}.mrs", mass=mass)
    with pytest.raises(InputError, match=r"a\.mrs, b\.mrs differ"):
        nox(tmp_path)
    assert nox(tmp_path, moves__mass_unit="lb") == 1 / 2000
    assert "but G or LB by the RunSpecs" in blocked(tmp_path, moves__mass_unit="kg")["moves.unit-conflict"].headline


@pytest.mark.slow
def test_miles_without_a_unit_are_left_out(tmp_path):
    data = inventory(csv_folder(tmp_path, [emission()], [miles()], [run(distanceUnits=None)]))
    assert (data["periods"].height, "moves.distance-unit" in warnings(data)) == (0, True)


@pytest.mark.slow
def test_a_list_of_files_is_paired_by_name(tmp_path):
    for name, county, mass, distance in (("a", 36023, "lb", 1e8), ("b", 36109, "ton", 2e8)):
        write_csv(tmp_path / f"{name}_movesoutput.csv", [emission(2000, countyID=county)])
        write_csv(tmp_path / f"{name}_movesactivityoutput.csv", [miles(distance, countyID=county)])
        write_csv(tmp_path / f"{name}_movesrun.csv", [run(mass=mass)])
    for sources in (tmp_path, tmp_path / "*.csv", tmp_path / "*output.csv"):
        data = inventory(sources)
        assert totals(data, "county") == {"36023": 1, "36109": 2000}
        assert totals(data, "county", table="periods", value="activity") == {"36023": 100, "36109": 200}


@pytest.mark.slow
def test_a_copy_of_an_export_is_never_added_to_it(tmp_path):
    csv_folder(tmp_path, [emission()])
    with pytest.raises(InputError, match="named twice"):
        nox([tmp_path, tmp_path / "."])
    assert list(blocked([tmp_path, tmp_path / "movesoutput.csv"])) == ["moves.overlap"]
    shutil.copy(tmp_path / "movesoutput.csv", tmp_path / "movesoutput.txt")
    assert list(blocked(tmp_path)) == ["moves.overlap"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"moves__runs": "3"}, "no run 3; its runs are 1"),
        ({"moves__runs": "other:1"}, "name exactly one source"),
        ({"moves__runs": "first"}, "SOURCE:ID"),
        ({"moves__year": 2030}, "holds 2022, not 2030"),
        ({"moves__mass_unit": "tonne"}, "not a mass unit of MOVES"),
    ],
)
def test_options_that_fit_nothing_are_refused(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        nox(csv_folder(tmp_path, [emission()]), **options)


def test_an_empty_table_among_several_sources_blocks(tmp_path):
    full, empty = (csv_folder(tmp_path / name, [emission()]) for name in ("full", "empty"))
    (empty / "movesoutput.csv").write_text(",".join(emission()) + "\n")
    assert "empty has no rows" in blocked([full, empty])["core.empty"].headline


@pytest.mark.slow
def test_a_sqlite_table_that_was_loaded_from_text(tmp_path):
    rows = [emission(amount, modelYearID=year) for year, amount in enumerate((1.5, 2, None), 2020)]
    rows = [{name: "NA" if value is None else str(value) for name, value in row.items()} for row in rows]
    source = f"sqlite:///{sqlite_file(tmp_path / 'a.db', rows)}"
    assert blocked(source)["moves.null-quantity"].count == 1
    assert totals(inventory(source, check__waive="moves.null-quantity"), "scc") == {"2201210080": 3.5}
    with pytest.raises(InputError, match=r"movesoutput\]: column emissionQuant holds '1,5'"):
        nox(sqlite_file(tmp_path / "b.db", [emission(1), emission("1,5")]))


@pytest.mark.slow
def test_the_server_sums_and_keeps_a_dioxins_digits(mariadb):
    rows = [emission(2.0**-50, pollutantID=142, modelYearID=year) for year in range(1894, 2022)]
    name = support.server_database(mariadb, rows)
    mariadb.sql(
        None,
        "CREATE USER reader IDENTIFIED BY 's3cr@t'",
        f"GRANT SELECT ON {name}.* TO reader",
        "SET GLOBAL userstat = 1",
    )
    assert totals(inventory(mariadb.url(name, "reader:s3cr%40t")), "pollutant") == {"1746016": 2.0**-43}
    ((sent,),) = mariadb.sql(None, "SELECT ROWS_SENT FROM information_schema.USER_STATISTICS WHERE USER = 'reader'")
    assert sent < len(rows)


@pytest.mark.slow
def test_passwords_come_from_the_environment_or_an_option_file_and_are_never_shown(cli, mariadb, tmp_path, monkeypatch):
    name = support.server_database(mariadb, [emission(3)])
    mariadb.sql(None, "CREATE USER analyst IDENTIFIED BY 'right#1'", f"GRANT SELECT ON {name}.* TO analyst")
    report = tmp_path / "r.json"
    for password, code in (("wrong-secret", 2), ("wrong@secret", 2), ("right%231", 0)):
        url = mariadb.url(name, f"analyst:{password}")
        result = cli("convert", url, "-o", tmp_path / "a.csv", "--report", report, "--debug")
        assert result.exit_code == code
        assert all(word not in result.output + report.read_text() for word in ("secret", "right"))
    refused = cli("inspect", mariadb.url(name, "analyst"))
    error, *closing_lines = refused.stderr.splitlines()
    assert "MOVES_ETL_PASSWORD" in error
    assert len(closing_lines) <= 1
    (tmp_path / "my.ini").write_text('[client]\nuser = analyst\npassword = "right#1"\n')
    monkeypatch.setenv("MOVES_ETL_OPTION_FILE", str(tmp_path / "my.ini"))
    assert nox(f"mysql://127.0.0.1:{mariadb.port}/{name}") == 3
    monkeypatch.delenv("MOVES_ETL_OPTION_FILE")
    monkeypatch.setenv("MOVES_ETL_PASSWORD", "right#1")
    assert nox(mariadb.url(name, "analyst")) == 3


def test_a_server_that_is_unreachable_is_a_passing_fault():
    with pytest.raises(TemporaryError, match="unreachable"):
        nox(f"mysql://root@127.0.0.1:{server.free_port()}/out")


def test_another_databases_movesrun_is_not_taken_from_beside(tmp_path):
    write_csv(tmp_path / "erie_movesrun.csv", [run()])
    with pytest.raises(InputError, match="no mass unit"):
        nox(write_csv(tmp_path / "tompkins_movesoutput.csv", [emission()]))


@pytest.mark.slow
def test_exports_of_single_runs_share_one_movesrun(tmp_path):
    write_csv(tmp_path / "movesrun.csv", [run(1), run(2, mass="lb")])
    write_csv(tmp_path / "cars.csv", [emission(1)])
    write_csv(tmp_path / "trucks.csv", [emission(4000, MOVESRunID=2, sourceTypeID=62)])
    assert nox(tmp_path) == 3


def test_a_named_runspec_holds_whatever_movesrun_calls_it(tmp_path):
    folder = csv_folder(tmp_path / "db", [emission(), emission(MOVESRunID=2)], runs=[run(1), run(2)])
    assert "moves.missing-months" in blocked(
        folder, moves__runs=1, moves__runspec=runspec(tmp_path / "july.mrs", months=[7])
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("message", "check"),
    [("Failed to convert.", "moves.errors"), ("Warning: RunSpec doesn't have all the Days.", "moves.missing-days")],
)
def test_a_logged_message_of_no_run_holds_for_all(tmp_path, message, check):
    assert list(blocked(csv_folder(tmp_path, [emission()], errors=[(0, message)]), moves__runs=1)) == [check]


def test_eis_codes_in_the_scc_column_stay_as_they_are(tmp_path):
    blank = dict.fromkeys(("sourceTypeID", "fuelTypeID", "roadTypeID", "processID"))
    expected = {"2201210080": 1, "2201000062": 2}
    assert (
        totals(inventory(csv_folder(tmp_path, [emission(q, SCC=scc, **blank) for scc, q in expected.items()])), "scc")
        == expected
    )
