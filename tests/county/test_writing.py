"""County inputs are built into scripts, and into databases that a real server holds."""

import shutil
import subprocess

import pytest

from tests.county.jobs import (
    MANHATTAN,
    POPULATION,
    SPLIT,
    UTAH,
    read,
    save_texts,
    unwrapped_stderr,
)
from tests.server import program


def contents(server, database):
    """Every row as the server has it. Adding 0e0 shows all the bits of a FLOAT."""
    rows_by_table = {}
    for (table,) in server.sql(database, "SHOW TABLES"):
        columns = sorted((name.lower(), kind) for name, kind, *_ in server.sql(database, f"DESCRIBE `{table}`"))
        shown = ", ".join(f"`{name}`" + "+0e0" * kind.startswith("float") for name, kind in columns)
        rows_by_table[table] = sorted(server.sql(database, f"SELECT {shown} FROM `{table}`"), key=repr)
    return rows_by_table


def run_script(server, script, *database):
    command = [program("mariadb"), "--no-defaults", "-h127.0.0.1", f"-P{server.port}", "-uroot", *database]
    return subprocess.run(command, input=script.read_bytes(), capture_output=True, check=False)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2025,31,", "row 4: sourcetypeyear.sourceTypePopulation is blank"),
        ("2025,,5", "row 4: sourcetypeyear.sourceTypeID is blank"),
        ("2025,40000,5", "row 4: 40000 does not fit sourcetypeyear.sourceTypeID"),
        ("2025,31,many", "row 4: 'many' cannot be read"),
        ("2025,21,5", "is that of row 3 too"),
    ],
)
def test_a_row_that_moves_cannot_hold_is_an_error(cli, tmp_path, row, message):
    result = cli("convert", save_texts(tmp_path, a=f"{POPULATION}{row}\n"), "-o", tmp_path / "x.sql", *MANHATTAN)
    assert (result.exit_code, (tmp_path / "x.sql").exists()) == (2, False)
    assert message in unwrapped_stderr(result)


@pytest.mark.slow
def test_utah_goes_through_a_workbook_to_a_server_with_every_value_equal(cli, shared, mariadb, tmp_path):
    original = mariadb.new_database()
    for file in (shared / UTAH).iterdir():
        shutil.copyfile(file, mariadb.data / original / file.name)
    assert cli("convert", shared / UTAH, "-o", tmp_path / "utah.xlsx").exit_code == 0
    result = cli("convert", tmp_path / "utah.xlsx", "-o", mariadb.url("utah_again"))
    assert result.exit_code == 0, result.stderr
    expected = contents(mariadb, original)
    assert (len(expected), len(expected["avft"])) == (40, 3933)
    assert contents(mariadb, "utah_again") == expected
    for source in (mariadb.url("utah_again"), mariadb.data / original):
        assert read(source)["county"].select("countyName", "barometricPressure").rows() == [("Utah County", 25.631)]


@pytest.mark.slow
def test_a_script_loads_with_its_text_intact_and_reads_back(cli, mariadb, tmp_path):
    name = "Doña 100% \\'); DROP x; --"
    header = "countyID,stateID,countyName,altitude,GPAFract,barometricPressure,countyTypeID,msa"
    source = save_texts(tmp_path, a=POPULATION, b=f"{header}\n35013,35,{name},H,0,26,1,x\n")
    script, database = tmp_path / "x.sql", mariadb.new_database()
    assert cli("convert", source, "-o", script).exit_code == 0
    assert run_script(mariadb, script, database).returncode == 0
    assert mariadb.sql(database, "SELECT countyName FROM county") == ((name,),)
    assert mariadb.sql(database, "SELECT SUM(sourceTypePopulation) FROM sourcetypeyear") == ((93551.5,),)
    assert {row[1] for row in mariadb.sql(database, "SHOW TABLE STATUS")} == {"MyISAM"}
    assert run_script(mariadb, script, database).returncode != 0
    assert read(script)["county"]["countyName"].to_list() == [name]
    assert cli("convert", source, "-o", mariadb.url("direct")).exit_code == 0
    assert contents(mariadb, "direct") == contents(mariadb, database)


@pytest.mark.slow
def test_several_counties_are_written_all_or_none(cli, mariadb, tmp_path, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "86400")
    first, last = "c01001y2025_19700102", mariadb.new_database("c36061y2025_19700102")
    mariadb.sql(last, "CREATE TABLE zone (mine int)", "CREATE TABLE notes (mine int)")
    assert cli("convert", save_texts(tmp_path, a=SPLIT), "-o", tmp_path / "two.xlsx").exit_code == 0
    command = ("convert", tmp_path / "two.xlsx", "-o", mariadb.url(""))
    assert "already has the table zone" in unwrapped_stderr(cli(*command))
    assert (first,) not in mariadb.sql(None, "SHOW DATABASES")
    assert set(contents(mariadb, last)) == {"zone", "notes"}
    assert cli(*command, "--set", "county-database.replace=true").exit_code == 0
    assert len(contents(mariadb, last)) == 41
    data = read(mariadb.url("c*_19700102"))
    assert data["databases"]["name"].to_list() == [first, last]
    assert data["sourcetypeyear"]["sourceTypePopulation"].to_list() == [7, 5]
