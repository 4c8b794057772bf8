"""Small files that would take minutes or gigabytes, and names and numbers that few programs expect."""

import gzip
import io
import os
import random
import sys
import zipfile

import openpyxl
import polars as pl
import pytest

from moves_etl.tables.delimited import reader as csv_reader
from tests import support

HEAD = "county,scc,pollutant,period,emissions,unit,year"
ROW = ["36109", "2104008100", "NOX", "A", 1.5, "TON", 2023]


def save_workbook(path, edit):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(HEAD.split(","))
    book.active.append(ROW)
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, edit(old.read(name)) if "sheet1" in name else old.read(name))
    return path


def append_rows(rows):
    return lambda xml: xml.replace(b"</sheetData>", rows + b"</sheetData>")


def test_styled_empty_cells_far_to_the_right_are_an_ordinary_file(cli, tmp_path):
    rows = b"".join(b'<row r="%d"><c r="XFD%d" s="0"/></row>' % (line, line) for line in range(3, 2_003))
    assert (
        cli("convert", save_workbook(tmp_path / "a.xlsx", append_rows(rows)), "-o", tmp_path / "a.csv").exit_code == 0
    )
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 2


def make_irregular_cells(count):
    """Cells that do not pack past the limit of growth."""
    return b"".join(random.Random(1).choices([b"<c/>", b"<c />"], [20, 1], k=count))


OVERSIZE_FILES = {
    "row.xlsx": lambda path: save_workbook(path, append_rows(b"<row>" + b"<c/>" * 2_000_000 + b"</row>")),
    "irregular.xlsx": lambda path: save_workbook(
        path, append_rows(b"<row>" + make_irregular_cells(1_100_000) + b"</row>")
    ),
    "far.xlsx": lambda path: save_workbook(path, append_rows(b'<row r="3"><c r="XFD3"><v>1</v></c></row>')),
    "wide.csv": lambda path: path.write_text(HEAD + "".join(f",c{number}" for number in range(50_000)) + "\n"),
    "blank.csv.gz": lambda path: path.write_bytes(gzip.compress(HEAD.encode() + b"\n" * 3_000_000)),
    "blank.csv": lambda path: path.write_bytes(HEAD.encode() + b"\n" * 12_000),
    "ff10.csv.gz": lambda path: path.write_bytes(gzip.compress(b"#FORMAT=FF10_NONPOINT\n" + b"# a\n" * 800_000)),
    "dump.sql.gz": lambda path: path.write_bytes(gzip.compress(b"-- MariaDB dump 10\n" + b"-- a\n" * 800_000)),
}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=pytest.mark.slow) if name.endswith(".csv.gz") else name for name in OVERSIZE_FILES],
)
def test_input_past_a_limit_is_refused(cli, tmp_path, monkeypatch, name):
    if name == "blank.csv":
        monkeypatch.setattr(csv_reader, "_MOST_SKIPPED_LINES", 11_000)
    OVERSIZE_FILES[name](tmp_path / name)
    result = cli("convert", tmp_path / name, "-o", tmp_path / "out.csv")
    assert (result.exit_code, "limit" in result.output, name in result.output) == (2, True, True)


@pytest.mark.parametrize(
    "text",
    [
        ".".join(["a"] * 30_000) + " = 1",
        "[" + " . ".join(['"a"'] * 30_000) + "]",
        "a = " + "9" * 5000,
        "a = 0x" + "f" * 5000,
    ],
    ids=["key", "table", "decimal", "hexadecimal"],
)
def test_a_pipeline_file_past_a_limit_is_refused(cli, tmp_path, text):
    (tmp_path / "p.toml").write_text(f"version = 1\n{text}")
    result = cli("run", tmp_path / "p.toml")
    assert (result.exit_code, "limit" in result.output) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize("digits", [11, 19, 30, 5000])
@pytest.mark.parametrize("flag", ["--year", "--runs", "--ozone-months", "--jurisdiction", "--set=check.max_findings"])
def test_a_huge_number_in_an_option_is_no_internal_error(cli, tmp_path, flag, digits):
    source = support.csv_folder(tmp_path / "run", [support.emission(1.0)])
    result = cli("convert", source, "-o", tmp_path / "out.csv", f"{flag}={'8' * digits}")
    assert "--debug" not in result.output


def test_a_real_folder_in_a_pattern_is_taken_by_its_name(cli, tmp_path):
    for folder, tons in (("[x]", 1.0), ("x", 2.0)):
        support.csv_folder(tmp_path / folder / "run", [support.emission(tons)])
    assert cli("convert", tmp_path / "[x]" / "r*", "-o", tmp_path / "[x]" / "out.parquet").exit_code == 0
    assert pl.read_parquet((tmp_path / "[x]" / "out.parquet").read_bytes())["emissions"].to_list() == [1]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems have no such names")
@pytest.mark.parametrize("output", ["out.csv", "out.parquet", "out.xlsx", "out.sqlite"])
def test_a_folder_whose_name_is_not_utf8(cli, tmp_path, output):
    folder = tmp_path / os.fsdecode(b"Do\xf1a Ana")
    support.csv_folder(folder / "run", [support.emission(1.0)])
    result = cli("convert", folder / "run", "-o", folder / output, "--report", folder / "report.html")
    assert (result.exit_code, (folder / output).exists()) == (0, True), result.output
    assert cli("diff", folder / "run", folder / output).exit_code == 0
