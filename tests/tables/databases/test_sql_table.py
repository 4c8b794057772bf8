"""The tables that `open_tables` gives for a database URL."""

import sqlite3
from contextlib import closing

import polars as pl
import pytest

from moves_etl import FIELDS, InputError, open_tables
from moves_etl.tables.column_names import ColumnOptions, rename_columns


@pytest.fixture
def url(tmp_path):
    with closing(sqlite3.connect(tmp_path / "a.db")) as database:
        database.executescript(
            """CREATE TABLE t (" Cnty", emissions, comment);
            INSERT INTO t VALUES (9011, 1.5, ' a '), ('36109', '2', NULL), (36109, 3.0, 'NULL');
            CREATE VIEW v AS SELECT emissions FROM t WHERE emissions = 3"""
        )
    return f"sqlite:///{tmp_path / 'a.db'}"


def test_cells_are_read_as_tolerantly_as_those_of_a_file(url):
    table, view = open_tables(url, label="a")
    assert (table.label, table.columns, view.label) == ("a[t]", ("Cnty", "emissions", "comment"), "a[v]")
    rows = table.read({"cnty": FIELDS["county"], **FIELDS})
    assert rows.rows() == [("09011", 1.5, " a ", 1), ("36109", 2, None, 2), ("36109", 3, "NULL", 3)]
    assert pl.concat(table.rows())["emissions"].to_list() == ["1.5", "2", "3"]
    with pytest.raises(InputError, match=r"a\[t\]:1: 'a' cannot be read as emissions"):
        table.read({"comment": FIELDS["emissions"]})


def test_a_renamed_column_is_read_in_every_way(url):
    with rename_columns(ColumnOptions(names={"Cnty": "county"})):
        table, _ = open_tables(url)
    county = {"county": FIELDS["county"]}
    assert table.read(county)["county"].to_list() == ["09011", "36109", "36109"]
    for blocks in (table.typed_rows(["county"]), table.values(county)):
        assert pl.concat(blocks)["county"].to_list() == ["9011", "36109", "36109"]
    sums = pl.concat(table.sums(county, "emissions", lambda done, total: None))
    assert sums["county", "quantity"].rows() == [("9011", 1.5), ("36109", 5)]
