"""The catalogue, held against EPA's description and against real databases."""

import csv
import re
import shutil

import polars as pl

from moves_etl_movesdb import catalogue
from moves_etl_movesdb.catalogue import Catalogue


def names(table):
    return [column.name for column in table.columns]


def test_it_has_every_table_of_the_description(shared):
    text = (shared / "moves/database-tables.md").read_text(encoding="utf-8")
    inputs, outputs = ({n.lower() for n in re.findall(r"^### (\w+)", part, re.M)} for part in text.split("\n## ")[2:])
    mended = inputs - {"drivescheduleseconlink"} | {"driveschedulesecondlink", "noxhumidityadjust"}
    assert {table.name for table in catalogue.tables("input")} == mended
    assert {table.name for table in catalogue.tables("output")} == outputs


def test_the_slips_of_the_description_are_mended():
    assert names(catalogue.table("e10FuelProperties"))[:2] == ["fuelRegionID", "fuelYearID"]
    assert names(catalogue.table("sourceBinDistribution"))[-1] == "isUserInput"
    assert catalogue.table("emissionRateByAgeNLEV").columns == catalogue.table("emissionRateByAge").columns
    assert [column.name for column in catalogue.table("year").columns if column.key] == ["yearID"]
    assert "hourDayID" in names(catalogue.closest("startsPerVehicle", ["hourDayID", "sourceTypeID"]))
    assert "MOVESRunID" in names(catalogue.closest("startsPerVehicle", ["movesrunid", "sourceTypeID"]))
    columns = Catalogue().table("columns")
    assert not columns.select("database", "table", pl.col("column").str.to_lowercase()).is_duplicated().any()
    assert columns["type"].str.contains(r"^[a-z]+(\(\d+\))?( unsigned)?$").all()
    assert columns.filter("key", "nullable").is_empty()


def test_it_agrees_with_what_a_server_reads_in_the_utah_definitions(shared, mariadb):
    folder = shared / "samples/utah-county-input/2028_utah_jul_m4_cdm33_o3"
    shutil.copytree(folder, mariadb.data / "utah_definitions", copy_function=shutil.copyfile)
    tables = [path.stem for path in folder.glob("*.frm")]
    assert len(tables) == 40
    for name in tables:
        real = mariadb.sql("utah_definitions", f"DESCRIBE `{name}`")
        assert {(c.name.lower(), c.sql, c.nullable, c.key) for c in catalogue.table(name).columns} == {
            (column.lower(), kind, null == "YES", key == "PRI") for column, kind, null, key, *_ in real
        }


def test_it_agrees_with_real_exports(shared):
    exports = list(shared.glob("samples/short-runs/*/*.parquet"))
    assert exports
    for path in exports:
        assert sorted(pl.read_parquet_schema(path)) == sorted(names(catalogue.table(path.stem, "output")))
    compared = 0
    for path in shared.glob("moves/dimensions/*.csv"):
        header = next(csv.reader(path.read_text(encoding="utf-8").splitlines()))
        if (known := catalogue.closest(path.stem, header)) is not None:  # a file may be a selection of a table
            assert [name for name in names(known) if name in header] == header
            compared += 1
    assert compared > 20


def test_ids_have_one_name_each_and_lookups_exist():
    assert not Catalogue().table("ids").select("column", "id").is_duplicated().any()
    assert (catalogue.names("countyid")[49049], catalogue.names("hourDayID")[85]) == (
        "Utah County",
        "Weekdays 07:00-07:59",
    )
    for column, table, name in Catalogue().table("lookups").iter_rows():
        assert {column.lower(), name.lower()} <= {c.lower() for c in names(catalogue.closest(table, []))}
