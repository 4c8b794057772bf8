import datetime
import re
import tempfile
import zipfile

import openpyxl
import polars as pl
import pytest

from moves_etl import FIELDS, InputError, Workbook, open_tables, read_table
from moves_etl.tables.xlsx import loading
from moves_etl.tables.xlsx import writer as xlsx_writer

WANTED = {name: FIELDS[name] for name in ("county", "scc", "year", "emissions", "comment", "start_date")}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "b.xlsx"


def save(path, **tables):
    book = openpyxl.Workbook()
    for name, rows in tables.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def edit(path, pattern, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert any(re.search(pattern, content) for content in members.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, re.sub(pattern, new, content))


def test_cells_are_read_whatever_their_type_and_the_stated_dimensions(path):
    header = [None, "County", "SCC", "Emissions", "Start date"]
    first = [None, 9011, 2201210080.0, 1.234, datetime.datetime(2024, 1, 2)]
    save(path, Data=[["Title"], [], header, first, [], [None, " 36109", "1", "2,5"]])
    edit(path, rb'<dimension ref="[^"]*"', b'<dimension ref="A1:B2"')
    (table,) = open_tables(path.rename(path.with_suffix(".csv")), WANTED, label="b.xlsx")
    assert (table.label, table.name, table.letters(WANTED)["scc"]) == ("b.xlsx[Data]", "Data", "C")
    assert table.read(WANTED).rows() == [("09011", "2201210080", 1.234, "2024-01-02", 4), ("36109", "1", 2.5, None, 6)]


def test_a_formula_gives_its_cached_value_or_is_unreadable(path):
    save(path, Data=[["year", "emissions"], [1, "=1+1"], [2, "=2+2"], [3, "#DIV/0!"]])
    edit(path, rb"<f>1\+1</f><v ?(/>|></v>)", b"<f>1+1</f><v>2</v>")
    (table,) = open_tables(path)
    assert table.read(WANTED, keep_unparsed=True).drop("line").rows() == [
        (1, 2, None),
        (2, None, "=2+2"),
        (3, None, "#DIV/0!"),
    ]
    with pytest.raises(InputError, match=r"b.xlsx\[Data\]!B3: '=2\+2'.*save the file from Excel"):
        table.read(WANTED)


def test_a_users_table_is_the_one_sheet_that_fits(path):
    save(path, Notes=[["Read me"]], Map=[["county"], [9011]])
    assert read_table(path, WANTED, ["county"]).rows() == [("09011", "b.xlsx[Map]", 2)]
    save(path, Old=[["county"], [1]], Map=[["county"], [9011]])
    with pytest.raises(InputError, match="several sheets"):
        read_table(path, WANTED, ["county"])


def test_a_damaged_or_oversize_workbook_is_refused(path, monkeypatch):
    save(path, Data=[["year"], [1]])
    edit(path, b"</sheetData>", b"")
    with pytest.raises(InputError, match="damaged"):
        open_tables(path)
    monkeypatch.setattr(loading, "MAX_UNPACKED", 1000)
    with pytest.raises(InputError, match="limit"):
        open_tables(path)


def test_text_and_digits_come_back_exactly(path):
    texts = [
        "=1+1",
        "#N/A",
        " a\r\nb ",
        "\x01",
        "_x0041_",
        "_x005F_",
        "NA",
        "\\N",
        "'=x",
        "007",
        "_x0041\r",
        "é" * 32767,
        "a\r" * 16383 + "z",  # longer than a cell once it is escaped
    ]
    frame = pl.DataFrame({"comment": texts}).with_columns(year=1, emissions=0.1 + 0.2)
    with Workbook(path) as book:
        book.sheet("Data", [frame])
    assert open_tables(path)[0].read(WANTED).drop("line").rows() == frame.rows()
    assert {cell.data_type for cell in openpyxl.load_workbook(path)["Data"]["A"]} == {"s"}


def test_a_cell_that_is_too_long_is_refused_and_no_file_is_left(path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(path.parent))
    with pytest.raises(InputError, match=r"b.xlsx\[Data\]!A3"), Workbook(path) as book:
        book.sheet("First", [pl.DataFrame({"year": [1]})])
        book.sheet("Data", [pl.DataFrame({"comment": ["a", "a" * 32768]})])
    assert list(path.parent.iterdir()) == []


def test_a_long_table_goes_on_in_further_sheets(path, monkeypatch):
    monkeypatch.setattr(xlsx_writer, "MAX_ROWS", 3)
    with Workbook(path) as book:
        book.sheet("Data", [pl.DataFrame({"year": [1, 2, 3]}), pl.DataFrame({"year": [4]})])
    assert [(table.label, table.name, table.read(WANTED)["year"].to_list()) for table in open_tables(path)] == [
        ("b.xlsx[Data]", "Data", [1, 2]),
        ("b.xlsx[Data (2)]", "Data", [3, 4]),
    ]


def test_a_sheet_is_ready_to_be_filled_in(path):
    with Workbook(path) as book:
        book.sheet("Data", [pl.DataFrame(schema={"county": pl.String})], choices={"county": ["09011", "36109"]})
    saved = openpyxl.load_workbook(path)
    sheet = saved["Data"]
    assert (sheet.freeze_panes, sheet["A1"].font.b, sheet.column_dimensions["A"].number_format) == ("A2", True, "@")
    assert sheet.data_validations.dataValidation[0].formula1 == "'_choices'!$A$1:$A$2"
    assert list(saved["_choices"].values) == [("09011",), ("36109",)]
    assert [table.name for table in open_tables(path)] == ["Data"]


def test_a_workbook_carries_no_clock_time(path):
    with Workbook(path) as book:
        book.sheet("Data", [pl.DataFrame({"year": [1]})])
    with zipfile.ZipFile(path) as archive:
        assert {member.date_time[0] for member in archive.infolist()} == {1980}
        assert set(re.findall(rb">(\d{4})-\d\d-", archive.read("docProps/core.xml"))) == {b"1980"}


def test_a_workbook_that_has_lost_a_sheet_is_refused(path):
    save(path, Gas=[["year"], [1]], Oil=[["year"], [2]])
    edit(path, rb'Target="/xl/worksheets/sheet3', b'Target="/xl/worksheets/gone')
    with pytest.raises(InputError, match="damaged"):
        open_tables(path)


def test_a_workbook_that_is_saved_again_is_read_anew(path):
    for year in (1, 2):
        save(path, Data=[["year"], [year]])
        assert open_tables(path)[0].read(WANTED)["year"].to_list() == [year]


def test_a_styled_cell_far_to_the_right_hides_no_value_and_no_formula(path):
    save(path, Data=[["year", "emissions", "comment"], [1, 2.5], [2, 3.5, "=A1"]])
    edit(path, b"</sheetData>", b'<row r="9"><c r="XFD9" s="0"/></row></sheetData>')
    with loading.open_workbook(path, "b.xlsx") as workbook:
        assert {len(cells) for _, cells in workbook.sheets["Data"].read_rows()} == {3}
    rows = open_tables(path)[0].read(WANTED, keep_unparsed=True)
    assert rows["emissions", "comment_unparsed"].rows() == [(2.5, None), (3.5, "=A1")]
