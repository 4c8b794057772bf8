"""`--table` copies tables as they are, from every form."""

import gzip
import shutil
import sqlite3
import subprocess
from contextlib import closing
from datetime import date, datetime
from decimal import Decimal

import openpyxl
import polars as pl
import pytest

from moves_etl.tables.delimited import reader as csv_reader
from tests import support
from tests.server import program

COLUMNS = {
    "id": ("SMALLINT UNSIGNED", pl.UInt16, [1, 65535, None]),
    "big": ("BIGINT UNSIGNED", pl.UInt64, [2**64 - 1, 0, None]),
    "share": ("FLOAT", pl.Float32, [1234.5, 16777216.0, None]),
    "exact": ("DOUBLE", pl.Float64, [0.1 + 0.2, 1e-300, None]),
    "price": ("DECIMAL(8,3)", pl.Decimal(8, 3), [Decimal("-1.250"), Decimal(0), None]),
    "code %": ("CHAR(5)", pl.String, ["09011", "", None]),
    "note": ("TEXT", pl.String, ['Doña "Ana",\n=1', "NULL", None]),
    "day": ("DATE", pl.Date, [date(2024, 2, 29), None, None]),
    "at": ("DATETIME", pl.Datetime("us"), [datetime(2022, 7, 1, 13, 5), None, None]),
    "raw": ("BLOB", pl.Binary, [b"\x00A", b"", None]),
}
ODD = pl.DataFrame([pl.Series(name, values, dtype) for name, (_, dtype, values) in COLUMNS.items()])


@pytest.fixture
def copy(cli, tmp_path):
    def run(*words, to="out.parquet"):
        result = cli("convert", *words, "-o", tmp_path / to)
        assert result.exit_code == 0, result.stderr
        return pl.read_parquet(tmp_path / to) if to == "out.parquet" else tmp_path / to

    return run


@pytest.fixture(scope="module")
def database(mariadb):
    name = mariadb.new_database()
    declared = ", ".join(f"`{column}` {kind}" for column, (kind, *_) in COLUMNS.items())
    mariadb.sql(name, f"CREATE TABLE Odd ({declared})", "CREATE TABLE bare (id INT, name TEXT)")
    with mariadb.connect(name) as connection, connection.cursor() as cursor:
        cursor.executemany(f"INSERT INTO Odd VALUES ({', '.join(['%s'] * ODD.width)})", ODD.rows())
    mariadb.sql(name, "FLUSH TABLES")
    return name


@pytest.mark.slow
@pytest.mark.parametrize("form", ["server", "folder", "zip", "dump", "parquet"])
def test_types_and_nulls_arrive_intact(mariadb, database, copy, tmp_path, form):
    source, expected = mariadb.url(database), ODD
    if form == "folder":
        source = mariadb.data / database
    elif form == "zip":
        source = shutil.make_archive(tmp_path / "db", "zip", mariadb.data, database)
    elif form == "dump":
        source = tmp_path / "db.sql"
        words = ["--no-defaults", "-h127.0.0.1", f"-P{mariadb.port}", "-uroot", f"-r{source}", database]
        subprocess.run([program("mariadb-dump"), *words], check=True)
        expected = ODD.with_columns(share=pl.Series([1234.5, 16777200, None], dtype=pl.Float32))  # six digits
    elif form == "parquet":
        ODD.write_parquet(source := tmp_path / "ODD.parquet")
    copied = copy(source, "--table", "odd")
    assert (copied.schema, copied.rows()) == (expected.schema, expected.rows())


@pytest.mark.slow
def test_all_writes_a_file_or_a_sheet_for_each_table(mariadb, database, copy, tmp_path):
    copy(mariadb.url(database), "--table", "all", to="t.csv")
    assert (tmp_path / "t-bare.csv").read_text() == "id,name\n"
    assert (tmp_path / "t-Odd.csv").read_text("utf-8").endswith(',0.000,"",NULL,,,0x\n,,,,,,,,,\n')
    book = openpyxl.load_workbook(copy(mariadb.url(database), "--table", "odd,bare", "--table", "ODD", to="t.xlsx"))
    assert book.sheetnames == ["Odd", "bare"]
    assert [cell.value for cell in book["Odd"][2]][:6] == [1, str(2**64 - 1), 1234.5, 0.1 + 0.2, -1.25, "09011"]


@pytest.mark.slow
def test_an_empty_table_alone_is_copied_with_its_types(mariadb, database, copy):
    copied = copy(mariadb.url(database), "--table", "bare")
    assert (copied.height, copied.schema) == (0, {"id": pl.Int32, "name": pl.String})


def test_sqlite_columns_take_the_type_of_all_their_cells(copy, tmp_path):
    with closing(sqlite3.connect(tmp_path / "a.db")) as database, database:
        database.execute("CREATE TABLE t (whole, number, mixed, long, text, unused REAL)")
        rows = [(1, 1, 1, 2**53 + 1, "", None), (None, 0.5, "x", 0.5, None, None)]
        database.executemany("INSERT INTO t VALUES (?, ?, ?, ?, ?, ?)", rows)
    copied = copy(tmp_path / "a.db", "--table", "T")
    assert copied.rows() == [(1, 1.0, "1", "9007199254740993", "", None), (None, 0.5, "x", "0.5", None, None)]
    assert copied.dtypes == [pl.Int64, pl.Float64, pl.String, pl.String, pl.String, pl.Float64]


@pytest.mark.slow
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_text_becomes_numbers_only_where_the_whole_file_allows(copy, tmp_path, monkeypatch, pack):
    monkeypatch.setattr(csv_reader, "BLOCK_BYTES", 192)
    text = "fips,n,x,long,line\n" + '36109,1,2,1,"a\nb"\n' * 30
    text += '09011,NULL,1e-05,0.12345678901234567891,""\n1,\\N,,1, scale \n1,2,3,4,\n1,2,3,4,\'=1\n'
    (tmp_path / "t.csv").write_bytes(pack(text.encode()))
    assert copy(tmp_path / "t.csv", "--table", "t").rows() == [("36109", 1, 2.0, "1", "a\nb")] * 30 + [
        ("09011", None, 1e-5, "0.12345678901234567891", ""),
        ("1", None, None, "1", " scale "),
        ("1", 2, 3.0, "4", None),
        ("1", 2, 3.0, "4", "=1"),
    ]


@pytest.mark.parametrize(
    "saved",
    [
        "\ufeffcode,name,n\r\n09011,Doña,1\r\n\r\n".encode(),
        "code\tname\tn\n09011\tDoña\t1\n".encode("utf-16"),
        "Counties\n\ncode;name;n\n09011;Doña;1\n".encode("cp1252"),
        "code,name,n\n# a note\n09011,Doña,1\n".encode(),
    ],
)
def test_a_file_as_people_save_it_gives_the_clean_table(copy, tmp_path, saved):
    (tmp_path / "t.csv").write_bytes(saved)
    assert copy(tmp_path / "t.csv", "--table", "all").to_dicts() == [{"code": "09011", "name": "Doña", "n": 1}]


@pytest.mark.slow
def test_exports_are_found_by_sheet_file_or_columns(copy, tmp_path):
    (folder := tmp_path / "exports").mkdir()
    support.write_csv(folder / "query.csv", [support.emission(2.5)])
    book = openpyxl.Workbook()
    book.active.title = "Fuels"
    for row in (["code", "share"], ["007", 0.25]):
        book.active.append(row)
    book.save(folder / "book.xlsx")
    assert copy(folder, "--table", "MOVESOutput")["emissionQuant"].to_list() == [2.5]
    assert copy(folder, "--table", "fuels").rows() == copy(folder, "--table", "BOOK").rows() == [("007", 0.25)]


def test_several_databases_are_stacked_and_told_apart(copy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, file, text in (("a", "t.csv", "id,x\n1,u\n"), ("b", "T.csv", "y,ID\nv,2\n")):
        (tmp_path / name).mkdir()
        (tmp_path / name / file).write_text(text)
    assert copy("a", "b", "--table", "t", to="both.csv").read_text() == "database,id,x,y\na,1,u,\nb,2,,v\n"


def test_an_empty_column_in_one_file_leaves_the_numbers_of_another(copy, tmp_path):
    for name, text in (("a", "id,n\n1,\n"), ("b", "id,n\n2,5\n"), ("c", "id,n\n")):
        (tmp_path / name).mkdir()
        (tmp_path / name / "t.csv").write_text(text)
    assert copy(tmp_path / "[abc]", "--table", "t").drop("database").rows() == [(1, None), (2, 5)]


@pytest.mark.parametrize(
    ("files", "flags", "words"),
    [
        ({}, ["--table", "fule"], "Did you mean 'fuel'? The tables are fuel."),
        ({}, ["--table", "fuel", "--year", "2022", "--by", "county"], "--year and --by cannot apply"),
        ({}, ["--table", "fuel", "--set", "moves.runs=1"], "--set moves.runs cannot apply"),
        ({}, ["--table", "fuel", "--from", "moves"], "--from moves cannot apply"),
        ({}, ["--from", "tables"], "No table is named"),
        ({"fuel.txt": "a,b\n3,4\n"}, ["--table", "fuel"], "could each be the table"),
        ({"cut.csv": "a,b\n1,2\n3"}, ["--table", "cut"], "cut.csv:3"),
        ({"twice.csv": "a,a\n1,2\n"}, ["--table", "twice"], "two columns are named 'a'"),
        ({"a b.csv": "a,b\n1,2\n", "a_b.csv": "a,b\n1,2\n"}, ["--table", "all"], "one file name"),
    ],
)
def test_what_cannot_be_copied_is_refused(cli, tmp_path, files, flags, words):
    (folder := tmp_path / "db").mkdir()
    for name, text in {"fuel.csv": "a,b\n1,2\n", **files}.items():
        (folder / name).write_text(text)
    result = cli("convert", folder, *flags, "-o", tmp_path / "out.csv")
    assert (result.exit_code, words in result.stderr) == (2, True), result.stderr
    assert list(tmp_path.iterdir()) == [folder]


def test_a_copy_never_replaces_its_source(cli, tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n1,2\n")
    assert "would be overwritten" in cli("convert", tmp_path, "--table", "t", "-o", tmp_path / "t.csv").stderr
