"""Comparing county inputs."""

import json

import polars as pl
import pytest

from tests.county import clean
from tests.county.jobs import save
from tests.county.judging import changed

C = pl.col


def test_diff_pairs_rows_by_key_whatever_their_order_and_year(cli, tmp_path):
    old = {name: rows for name, rows in clean.usual(year=2020).items() if name in ("sourcetypeyear", "county")}
    new = {name: rows.reverse() for name, rows in clean.usual().items() if name in old}
    assert cli("diff", save(old, tmp_path / "old"), save(new, tmp_path / "same")).exit_code == 0
    people = changed(new["sourcetypeyear"], "sourceTypePopulation", 1200.0, sourceTypeID=21).filter(
        C("sourceTypeID") != 11
    )
    new |= {"sourcetypeyear": people, "county": changed(new["county"], "altitude", "H")}
    result = cli("diff", tmp_path / "old", save(new, tmp_path / "new"), "--json")
    assert result.exit_code == 1
    assert [
        [cell[name] for name in ("kind", "table", "key", "column", "old", "new")]
        for cell in json.loads(result.stdout)["cells"]
    ] == [
        ["changed", "county", "countyID 36109, stateID 36", "altitude", "L", "H"],
        ["removed", "sourcetypeyear", "sourceTypeID 11", None, None, None],
        ["changed", "sourcetypeyear", "sourceTypeID 21", "sourceTypePopulation", "1000.0", "1200.0"],
    ]
    assert "Different: 0 added, 1 removed, 2 changed" in cli("diff", tmp_path / "old", tmp_path / "new").stdout


def test_diff_shows_a_year_that_was_not_rolled_forward(cli, tmp_path):
    old, new = ({name: clean.usual(year=year)[name] for name in ("sourcetypeyear", "year")} for year in (2020, 2023))
    new["sourcetypeyear"] = changed(new["sourcetypeyear"], "yearID", 2020, sourceTypeID=21)
    new["year"] = changed(new["year"], "fuelYearID", 2019)
    result = cli("diff", save(old, tmp_path / "old"), save(new, tmp_path / "new"), "--json")
    assert [[cell[name] for name in ("kind", "key", "old", "new")] for cell in json.loads(result.stdout)["cells"]] == [
        ["removed", "sourceTypeID 21", None, None],
        ["added", "yearID 2020, sourceTypeID 21", None, None],
        ["changed", "", "its own", "2019"],
    ]


@pytest.mark.slow
def test_a_database_equals_its_own_workbook(cli, altered, tmp_path):
    largest_tables = ("avgspeeddistribution", "avft", "hourvmtfraction", "dayvmtfraction")
    source = altered(";".join(f"DELETE FROM {table} WHERE sourceTypeID > 11" for table in largest_tables))
    assert cli("convert", source, "-o", tmp_path / "book.xlsx").exit_code == 0
    assert cli("diff", source, tmp_path / "book.xlsx").stdout.startswith("Equal")
