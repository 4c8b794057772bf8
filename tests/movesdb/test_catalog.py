"""The catalog, compared with EPA's description and against real databases."""

import csv
import re
import shutil

import polars as pl
import pytest

from moves_etl.domain import catalog
from moves_etl_movesdb.references import Catalog


def names(table):
    return [column.name for column in table.columns]


def test_it_has_every_table_of_the_description(shared):
    text = (shared / "moves/database-tables.md").read_text(encoding="utf-8")
    inputs, outputs = ({n.lower() for n in re.findall(r"^### (\w+)", part, re.M)} for part in text.split("\n## ")[2:])
    fixed = inputs - {"drivescheduleseconlink"} | {"driveschedulesecondlink", "noxhumidityadjust"}
    assert {table.name for table in catalog.tables("input")} == fixed
    assert {table.name for table in catalog.tables("output")} == outputs


def test_the_mistakes_in_the_description_are_corrected():
    assert names(catalog.table("e10FuelProperties"))[:2] == ["fuelRegionID", "fuelYearID"]
    assert names(catalog.table("sourceBinDistribution"))[-1] == "isUserInput"
    assert catalog.table("emissionRateByAgeNLEV").columns == catalog.table("emissionRateByAge").columns
    assert [column.name for column in catalog.table("year").columns if column.key] == ["yearID"]
    assert "hourDayID" in names(catalog.closest("startsPerVehicle", ["hourDayID", "sourceTypeID"]))
    assert "MOVESRunID" in names(catalog.closest("startsPerVehicle", ["movesrunid", "sourceTypeID"]))
    columns = Catalog().table("columns")
    assert not columns.select("database", "table", pl.col("column").str.to_lowercase()).is_duplicated().any()
    assert columns["type"].str.contains(r"^[a-z]+(\(\d+\))?( unsigned)?$").all()
    assert columns.filter("key", "nullable").is_empty()


@pytest.mark.slow
def test_it_agrees_with_what_a_server_reads_in_the_utah_definitions(shared, mariadb):
    folder = shared / "samples/utah-county-input/2028_utah_jul_m4_cdm33_o3"
    shutil.copytree(folder, mariadb.data / "utah_definitions", copy_function=shutil.copyfile)
    tables = [path.stem for path in folder.glob("*.frm")]
    assert len(tables) == 40
    for name in tables:
        real = mariadb.sql("utah_definitions", f"DESCRIBE `{name}`")
        assert {(c.name.lower(), c.sql, c.nullable, c.key) for c in catalog.table(name).columns} == {
            (column.lower(), kind, null == "YES", key == "PRI") for column, kind, null, key, *_ in real
        }


def test_it_agrees_with_real_exports(shared):
    exports = list(shared.glob("samples/short-runs/*/*.parquet"))
    assert exports
    for path in exports:
        assert sorted(pl.read_parquet_schema(path)) == sorted(names(catalog.table(path.stem, "output")))
    compared = 0
    for path in shared.glob("moves/dimensions/*.csv"):
        header = next(csv.reader(path.read_text(encoding="utf-8").splitlines()))
        if (known := catalog.closest(path.stem, header)) is not None:  # a file may be a selection of a table
            assert [name for name in names(known) if name in header] == header
            compared += 1
    assert compared > 20


def test_ids_have_one_name_each_and_lookups_exist():
    assert not Catalog().table("ids").select("column", "id").is_duplicated().any()
    assert (catalog.names("countyid")[49049], catalog.names("hourDayID")[85]) == (
        "Utah County",
        "Weekdays 07:00-07:59",
    )
    for column, table, name in Catalog().table("lookups").iter_rows():
        assert {column.lower(), name.lower()} <= {c.lower() for c in names(catalog.closest(table, []))}
