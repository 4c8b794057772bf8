"""County inputs are read from any form, and built into databases that a real server holds."""

import shutil
import subprocess

import openpyxl
import pytest

import moves_etl
from moves_etl import InputError
from tests import support
from tests.server import program

UTAH = "samples/utah-county-input/2028_utah_jul_m4_cdm33_o3"
POPULATION = "yearID,sourceTypeID,sourceTypePopulation\n2025,11,6221\n2025,21,87330.5\n"
SPLIT = "FIPS,yearID,sourceTypeID,sourceTypePopulation\n36061,2025,11,5\n1001,2025,11,7\n"
ROADS = "sourceTypeID,roadTypeID,roadTypeVMTFraction\n11,2,0.25\n11,3,0.75\n"
METEOROLOGY = "monthID,zoneID,hourID,temperature,relHumidity\n1,360610,1,34,63\n1,10010,1,50,70\n"
COUNTY = ("--set", "county.county=36061")


def folder(path, **files):
    (path / "in").mkdir(exist_ok=True)
    for name, text in files.items():
        (path / "in" / f"{name}.csv").write_text(text, encoding="utf-8")
    return path / "in"


def read(source, **options):
    return moves_etl.read(source, options={f"county.{name}": value for name, value in options.items()})


def words(result):
    return " ".join(result.stderr.split())


def contents(server, database):
    """Every row as the server has it. Adding 0e0 shows all the bits of a FLOAT."""
    held = {}
    for (table,) in server.sql(database, "SHOW TABLES"):
        columns = sorted((name.lower(), kind) for name, kind, *_ in server.sql(database, f"DESCRIBE `{table}`"))
        shown = ", ".join(f"`{name}`" + "+0e0" * kind.startswith("float") for name, kind in columns)
        held[table] = sorted(server.sql(database, f"SELECT {shown} FROM `{table}`"), key=repr)
    return held


def run_script(server, script, *database):
    command = [program("mariadb"), "--no-defaults", "-h127.0.0.1", f"-P{server.port}", "-uroot", *database]
    return subprocess.run(command, input=script.read_bytes(), capture_output=True, check=False)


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


def test_manhattan_is_read_as_it_is(shared):
    data = read(shared / "samples/manhattan-county-input-2021.xlsx")
    assert data["databases"].select("county", "year", "model").rows() == [("36061", 2025, "onroad")]
    assert (data["avgspeeddistribution"].height, data["zonemonthhour"].height) == (39936, 288)
    assert data["sourcetypeyear"].select("sourceTypeID", "sourceTypePopulation", "line").row(0) == (11, 6221, 2)
    assert set(data["layout"].filter("derived")["table"]) == {"county", "state", "year", "zone", "zoneroadtype"}


def test_a_zip_of_databases_gives_each_its_own_name(shared, tmp_path):
    for name in ("a", "b"):
        shutil.copytree(shared / UTAH, tmp_path / "all" / name)
    archive = shutil.make_archive(tmp_path / "both", "zip", tmp_path / "all")
    for source in (archive, tmp_path / "all", tmp_path / "all" / "*"):
        assert read(source)["databases"].select("name", "county").rows() == [("a", "49049"), ("b", "49049")]


def test_inputs_beside_an_output_are_passed_over(shared, mariadb):
    support.server_database(mariadb, [support.emission(3.0)], name="beside_out")
    mariadb.sql(None, "FLUSH TABLES")
    data = moves_etl.read([shared / UTAH, mariadb.data / "beside_out"])
    assert data["emissions"]["emissions"].to_list() == [3.0]


def test_a_county_column_splits_and_other_sheets_hold_for_all(tmp_path):
    data = read(folder(tmp_path, a=SPLIT, b=ROADS, c=METEOROLOGY))
    assert data["sourcetypeyear"].select("county", "sourceTypePopulation").rows() == [("01001", 7), ("36061", 5)]
    assert data["roadtypedistribution"]["county"].to_list() == ["01001", "01001", "36061", "36061"]
    assert data["zonemonthhour"].select("county", "temperature").rows() == [("01001", 50), ("36061", 34)]
    assert data["state"]["stateAbbr"].to_list() == ["AL", "NY"]
    assert read(tmp_path / "in", county="1001")["sourcetypeyear"]["sourceTypePopulation"].to_list() == [7]


def test_an_unknown_county_gets_no_made_up_values(cli, tmp_path):
    source = folder(tmp_path, a=POPULATION)
    row = read(source, county="36999")["county"].select("stateID", "altitude", "barometricPressure").row(0)
    assert row == (36, None, None)
    assert "cannot be derived" in words(
        cli("convert", source, "-o", tmp_path / "x.xlsx", "--set", "county.county=36999")
    )


def test_a_sheet_with_a_tables_name_and_other_columns_is_refused(cli, tmp_path):
    (tmp_path / "sourcetypeyear.csv").write_text(POPULATION)
    (tmp_path / "startsperday.csv").write_text("day,vehicle,starts\n5,21,1000\n")
    result = cli("convert", tmp_path, "-o", tmp_path / "x.sql", *COUNTY)
    assert (result.exit_code, "startsperday.csv is named for a table" in words(result)) == (2, True)


def test_lookup_sheets_are_named_and_left(cli, tmp_path):
    book = openpyxl.Workbook()
    sheets = {"x": POPULATION, "County": "countyID,countyName\n36061,New York", "Zone": "zoneID,countyID\n1,2"}
    for name, text in (sheets | {"SourceUseType": "sourceTypeID,HPMSVtypeID,sourceTypeName\n11,10,Bike"}).items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append(line.split(","))
    book.save(tmp_path / "in.xlsx")
    result = cli("convert", tmp_path / "in.xlsx", "-o", tmp_path / "x.sql", *COUNTY)
    assert "their columns: County, Zone, SourceUseType." in words(result)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a": POPULATION, "b": POPULATION}, "could each be the table sourcetypeyear"),
        ({"a": "yearID,monthID,dayID,VMT\n2025,1,5,1\n"}, "fit .* equally"),
        ({"a": SPLIT + ",2025,21,1\n"}, "row 4: FIPS does not say"),
        ({"a": METEOROLOGY}, "has no column that splits it"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        read(folder(tmp_path, **files))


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
    result = cli("convert", folder(tmp_path, a=f"{POPULATION}{row}\n"), "-o", tmp_path / "x.sql", *COUNTY)
    assert (result.exit_code, (tmp_path / "x.sql").exists()) == (2, False)
    assert message in words(result)


def test_a_script_loads_with_its_text_intact_and_reads_back(cli, mariadb, tmp_path):
    name = "Doña 100% \\'); DROP x; --"
    header = "countyID,stateID,countyName,altitude,GPAFract,barometricPressure,countyTypeID,msa"
    source = folder(tmp_path, a=POPULATION, b=f"{header}\n35013,35,{name},H,0,26,1,x\n")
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


def test_several_counties_are_written_all_or_none(cli, mariadb, tmp_path, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "86400")
    first, last = "c01001y2025_19700102", mariadb.new_database("c36061y2025_19700102")
    mariadb.sql(last, "CREATE TABLE zone (mine int)", "CREATE TABLE notes (mine int)")
    assert cli("convert", folder(tmp_path, a=SPLIT), "-o", tmp_path / "two.xlsx").exit_code == 0
    command = ("convert", tmp_path / "two.xlsx", "-o", mariadb.url(""))
    assert "already has the table zone" in words(cli(*command))
    assert (first,) not in mariadb.sql(None, "SHOW DATABASES")
    assert set(contents(mariadb, last)) == {"zone", "notes"}
    assert cli(*command, "--set", "county-database.replace=true").exit_code == 0
    assert len(contents(mariadb, last)) == 41
    data = read(mariadb.url("c*_19700102"))
    assert data["databases"]["name"].to_list() == [first, last]
    assert data["sourcetypeyear"]["sourceTypePopulation"].to_list() == [7, 5]
