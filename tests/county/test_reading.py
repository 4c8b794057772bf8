"""County inputs are read from any form."""

import shutil

import openpyxl
import pytest

import moves_etl
from moves_etl import InputError
from tests import support
from tests.county.jobs import (
    MANHATTAN,
    POPULATION,
    SPLIT,
    UTAH,
    read,
    save_texts,
    unwrapped_stderr,
)

ROADS = "sourceTypeID,roadTypeID,roadTypeVMTFraction\n11,2,0.25\n11,3,0.75\n"
METEOROLOGY = "monthID,zoneID,hourID,temperature,relHumidity\n1,360610,1,34,63\n1,10010,1,50,70\n"


@pytest.mark.slow
def test_manhattan_is_read_as_it_is(manhattan):
    assert manhattan["databases"].select("county", "year", "model").rows() == [("36061", 2025, "onroad")]
    assert (manhattan["avgspeeddistribution"].height, manhattan["zonemonthhour"].height) == (39936, 288)
    assert manhattan["sourcetypeyear"].select("sourceTypeID", "sourceTypePopulation", "line").row(0) == (11, 6221, 2)
    assert set(manhattan["layout"].filter("derived")["table"]) == {"county", "state", "year", "zone", "zoneroadtype"}


@pytest.mark.slow
def test_a_zip_of_databases_gives_each_its_own_name(shared, tmp_path):
    for name in ("a", "b"):
        shutil.copytree(shared / UTAH, tmp_path / "all" / name)
    archive = shutil.make_archive(tmp_path / "both", "zip", tmp_path / "all")
    for source in (archive, tmp_path / "all", tmp_path / "all" / "*"):
        assert read(source)["databases"].select("name", "county").rows() == [("a", "49049"), ("b", "49049")]


@pytest.mark.slow
def test_inputs_beside_an_output_are_passed_over(shared, mariadb):
    support.server_database(mariadb, [support.emission(3.0)], name="beside_out")
    mariadb.sql(None, "FLUSH TABLES")
    data = moves_etl.read([shared / UTAH, mariadb.data / "beside_out"])
    assert data["emissions"]["emissions"].to_list() == [3.0]


def test_a_county_column_splits_and_other_sheets_hold_for_all(tmp_path):
    data = read(save_texts(tmp_path, a=SPLIT, b=ROADS, c=METEOROLOGY))
    assert data["sourcetypeyear"].select("county", "sourceTypePopulation").rows() == [("01001", 7), ("36061", 5)]
    assert data["roadtypedistribution"]["county"].to_list() == ["01001", "01001", "36061", "36061"]
    assert data["zonemonthhour"].select("county", "temperature").rows() == [("01001", 50), ("36061", 34)]
    assert data["state"]["stateAbbr"].to_list() == ["AL", "NY"]
    assert read(tmp_path / "in", county="1001")["sourcetypeyear"]["sourceTypePopulation"].to_list() == [7]


def test_an_unknown_county_gets_no_made_up_values(cli, tmp_path):
    source = save_texts(tmp_path, a=POPULATION)
    row = read(source, county="36999")["county"].select("stateID", "altitude", "barometricPressure").row(0)
    assert row == (36, None, None)
    assert "cannot be derived" in unwrapped_stderr(
        cli("convert", source, "-o", tmp_path / "x.xlsx", "--set", "county.county=36999")
    )


def test_a_sheet_with_a_tables_name_and_other_columns_is_refused(cli, tmp_path):
    (tmp_path / "sourcetypeyear.csv").write_text(POPULATION)
    (tmp_path / "startsperday.csv").write_text("day,vehicle,starts\n5,21,1000\n")
    result = cli("convert", tmp_path, "-o", tmp_path / "x.sql", *MANHATTAN)
    assert (result.exit_code, "startsperday.csv is named for a table" in unwrapped_stderr(result)) == (2, True)


def test_lookup_sheets_are_named_and_left(cli, tmp_path):
    book = openpyxl.Workbook()
    sheets = {"x": POPULATION, "County": "countyID,countyName\n36061,New York", "Zone": "zoneID,countyID\n1,2"}
    for name, text in (sheets | {"SourceUseType": "sourceTypeID,HPMSVtypeID,sourceTypeName\n11,10,Bike"}).items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append(line.split(","))
    book.save(tmp_path / "in.xlsx")
    result = cli("convert", tmp_path / "in.xlsx", "-o", tmp_path / "x.sql", *MANHATTAN)
    assert "their columns: County, Zone, SourceUseType." in unwrapped_stderr(result)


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
        read(save_texts(tmp_path, **files))
