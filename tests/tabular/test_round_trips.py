"""Tables go through workbooks and SQL scripts into a real server, and no value changes."""

import shutil
import subprocess
from datetime import date, datetime
from decimal import Decimal

import openpyxl
import polars as pl
import pytest
from click.testing import CliRunner

from moves_etl.cli.main import program as moves_etl_program
from tests.server import program

TEXTS = ["", None, " a ", "NULL", "\\N", "1.50", "#2 diesel", "=1+1", "'; DROP TABLE t; --", "a\\'\"\r\n\0\x1añ🚗", ""]


def copy(source, target, *words):
    """Copy all tables, and give what was printed."""
    command = ["convert", str(source), "--table", "all", "-o", str(target), *words]
    result = CliRunner().invoke(moves_etl_program, command, catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result.stderr


def client(mariadb, database, script):
    words = [program("mariadb"), "--no-defaults", "-h127.0.0.1", f"-P{mariadb.port}", "-uroot", database]
    return subprocess.run(words, input=script.read_bytes(), capture_output=True, check=False)


@pytest.fixture(params=["url", "script"])
def load(request, mariadb, tmp_path):
    def run(source):
        name = mariadb.new_database()
        if request.param == "url":
            return name, copy(source, mariadb.url(name))
        notices = copy(source, tmp_path / "out.sql")
        assert not client(mariadb, name, tmp_path / "out.sql").stderr
        return name, notices

    return run


def contents(mariadb, database):
    """Each table's engine, columns and rows. A FLOAT is read as a DOUBLE, since a server prints only six digits."""
    tables = {}
    for table, engine, *_ in mariadb.sql(database, "SHOW TABLE STATUS"):
        columns = [(c[0], c[1], c[3] == "PRI") for c in mariadb.sql(database, f"DESCRIBE `{table}`")]
        cells = ", ".join(f"CAST(`{c}` AS DOUBLE)" if kind == "float" else f"`{c}`" for c, kind, _ in columns)
        tables[table] = engine, columns, sorted(mariadb.sql(database, f"SELECT {cells} FROM `{table}`"), key=repr)
    return tables


@pytest.fixture(scope="module")
def utah(shared, mariadb, tmp_path_factory):
    """The real county database as a workbook, and what a server reads in its files."""
    folder = shared / "samples/utah-county-input/2028_utah_jul_m4_cdm33_o3"
    original = mariadb.new_database()
    for path in folder.iterdir():
        shutil.copyfile(path, mariadb.data / original / path.name)
    workbook = tmp_path_factory.mktemp("utah") / "utah.xlsx"
    copy(folder, workbook)
    return workbook, contents(mariadb, original)


@pytest.mark.slow
def test_the_utah_database_goes_through_a_workbook_into_a_server(mariadb, load, utah):
    workbook, expected = utah
    assert len(expected) == 40
    assert sum(len(rows) for *_, rows in expected.values()) > 1000
    database, _ = load(workbook)
    assert contents(mariadb, database) == expected


@pytest.mark.slow
def test_a_type_or_key_that_would_change_the_data_gives_way(mariadb, load, tmp_path):
    folder = tmp_path / "db"
    folder.mkdir()
    (folder / "monthvmtfraction.csv").write_text(
        "sourceTypeID,monthID,monthVMTFraction\n" + "21,1,0.123456789012\n" * 2
    )
    (folder / "year.csv").write_text("yearID,isBaseYear,note\n70000,Yes,x\n")
    database, notices = load(folder)
    tables = contents(mariadb, database)
    assert tables["monthvmtfraction"] == (
        "MyISAM",
        [
            ("sourceTypeID", "smallint(6)", False),
            ("monthID", "smallint(6)", False),
            ("monthVMTFraction", "double", False),
        ],
        [(21, 1, 0.123456789012)] * 2,
    )
    assert tables["year"][2] == [(70000, "Yes", "x")]
    for words in ("no primary key", "year.yearID has a value", "year adds note and lacks fuelYearID"):
        assert words in " ".join(notices.split())


@pytest.mark.slow
def test_a_declared_double_is_not_narrowed(mariadb, load, tmp_path):
    pl.DataFrame({"monthVMTFraction": [0.1]}).write_parquet(source := tmp_path / "monthvmtfraction.parquet")
    assert contents(mariadb, load(source)[0])["monthvmtfraction"][1] == [("monthVMTFraction", "double", False)]


@pytest.mark.slow
def test_a_script_keeps_text_as_text_in_a_server_and_in_our_reader(mariadb, tmp_path, monkeypatch):
    monkeypatch.setattr("moves_etl.tables.sql.script._STATEMENT_SIZE", 300)
    rows = pl.DataFrame({"a`b; c": TEXTS}).with_columns(
        raw=pl.col("a`b; c").cast(pl.Binary),
        share=pl.lit(1e-7, pl.Float32),
        exact=0.1 + 0.2,
        big=pl.lit(2**64 - 1, pl.UInt64),
        price=pl.lit(Decimal("-1.250"), pl.Decimal(8, 3)),
        day=date(2024, 2, 29),
        at=datetime(2022, 7, 1, 13, 5, 0, 12),
    )
    rows.write_parquet(tmp_path / "t.parquet")
    copy(tmp_path / "t.parquet", script := tmp_path / "t.sql")
    copy(script, tmp_path / "back.parquet")
    assert pl.read_parquet(tmp_path / "back.parquet").equals(rows)
    database = mariadb.new_database()
    assert client(mariadb, database, script).returncode == 0
    assert b"already exists" in client(mariadb, database, script).stderr
    copy(tmp_path / "t.parquet", script, "--set", "dump.replace=true")
    assert client(mariadb, database, script).returncode == 0
    assert list(mariadb.sql(database, "SELECT * FROM t")) == rows.with_columns(share=1e-7).rows()


@pytest.mark.parametrize(("rows", "words"), [({"x": [float("nan")]}, "NaN"), ({"x" * 65: [1]}, "cannot be a name")])
def test_a_script_refuses_what_a_server_would(cli, tmp_path, rows, words):
    pl.DataFrame(rows).write_parquet(tmp_path / "t.parquet")
    result = cli("convert", tmp_path / "t.parquet", "--table", "t", "-o", tmp_path / "t.sql")
    assert (result.exit_code, words in result.stderr, (tmp_path / "t.sql").exists()) == (2, True, False)


@pytest.mark.parametrize("limit", [4, 1000])
def test_long_names_and_awkward_text_survive_a_workbook_even_when_split(tmp_path, monkeypatch, limit):
    for module in ("reader", "writer"):  # the reader first, or it would import the lowered limit and keep it
        monkeypatch.setattr(f"moves_etl.tables.xlsx.{module}.MAX_ROWS", limit)
    long = "samplevehiclesoakingdaybasisused"
    tables = {
        long: pl.DataFrame({"text": TEXTS, "id": range(len(TEXTS))}),
        f"{long}_too": pl.DataFrame({"text": [text for text in TEXTS if text is not None]}),
        "bare": pl.DataFrame(schema={"a": pl.String, "b": pl.String}),
    }
    folder = tmp_path / "db"
    folder.mkdir()
    for name, rows in tables.items():
        rows.write_parquet(folder / f"{name}.parquet")
    copy(folder, book := tmp_path / "book.xlsx")
    assert len(openpyxl.load_workbook(book).sheetnames) == (9 if limit == 4 else 3)
    copy(book, tmp_path / "t.parquet")
    for name, rows in tables.items():
        assert pl.read_parquet(tmp_path / f"t-{name}.parquet").to_dicts() == rows.to_dicts()
