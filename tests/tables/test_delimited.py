import csv
import gzip
import io
import math
import zipfile

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from moves_etl import FIELDS, InputError, open_tables
from moves_etl.tables.delimited import reader as csv_reader

WANTED = {name: FIELDS[name] for name in ("county", "scc", "year", "emissions", "comment", "start_date")}
CLEAN = "county,year,emissions,comment\n09011,2022,1234.5,Doña Ana\n36109,2023,0.25,\n"
ROWS = [("09011", 2022, 1234.5, "Doña Ana"), ("36109", 2023, 0.25, None)]
HEADER, FIRST, SECOND = CLEAN.splitlines(keepends=True)


@pytest.fixture(params=[16 << 20, 7], ids=["one block", "a block a line"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.setattr(csv_reader, "BLOCK_BYTES", request.param)

    def read(content, **options):
        path = tmp_path / "t.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        (table,) = open_tables(path, WANTED)
        return table.read(WANTED, **options)

    return read


SAVED = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": CLEAN.replace(",", ";").replace("1234.5", "1.234,5").replace("0.25", "0,25"),
    "stated separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "cp1252")},
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "ctrl-z": CLEAN + "\x1a",
    "titles": "Inventory, draft\nYear,2022\n\n" + CLEAN,
    "empty rows": HEADER + ",,,\n" + FIRST + "\n \n" + SECOND + ",,,\n",
    "joined files": CLEAN.replace(SECOND, "\ufeff" + HEADER + SECOND),
    "comments": "# one\n" * 70 + HEADER + FIRST + '# say,"when\n#36001,2022,5,\n' + SECOND,
    "padding": CLEAN.replace(",", "\xa0 , "),
    "header case": CLEAN.replace(HEADER, " County ,YEAR,Emis sions,Comment\n"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "write.csv": '"",' + HEADER + '"1",' + FIRST + '"2",' + SECOND,
    "write.table": HEADER + '"1",' + FIRST + '"2",' + SECOND,
    "no last comment": CLEAN.replace("0.25,", "0.25"),
    "floats for integers": CLEAN.replace("09011,2022", "9011.0,2022.0"),
    "formula code": CLEAN.replace("09011", '="09011"'),
    "nul padding": CLEAN.replace("Ana", "Ana\0"),
    "grouped codes": CLEAN.replace("09011", "9.011").replace("36109", "36\xa0109"),
    "apostrophe": CLEAN.replace("09011", "'09011"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_gives_the_clean_rows(read, form):
    assert read(SAVED[form]).drop("line").rows() == ROWS


def test_lines_are_physical(read):
    rows = read('Title\n\nyear,comment\n1,a\n\n2,"b\n\nc"\n# note\n3,d\n')
    assert rows.rows() == [(1, "a", 4), (2, "b\n\nc", 6), (3, "d", 10)]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "2,5"], [1.234, 2.5]),
        (["1,234", "2.5"], [1234, 2.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1.234", "7"], [None, 7]),
        (["1.234", "0.5"], [1.234, 0.5]),
        (["1 234,5", "1,5E-03"], [1234.5, 0.0015]),
        (["1,234", "7"], [None, 7]),
        (["1.234", "2,5"], [None, 2.5]),
        (["1.5", "2,5"], [1.5, None]),
        (["1_0", "-inf"], [None, -math.inf]),
    ],
)
def test_the_file_decides_its_decimal_mark(read, cells, expected):
    rows = read("year;emissions\n" + "".join(f"2022;{cell}\n" for cell in cells), keep_unparsed=True)
    assert rows["emissions"].to_list() == expected
    unreadable = [cell for cell, value in zip(cells, expected, strict=True) if value is None]
    assert rows.get_column("emissions_unparsed", default=pl.Series()).drop_nulls().to_list() == unreadable


def test_a_point_is_decimal_in_a_file_of_commas(read):
    assert read("year,emissions\n2022,1.234\n")["emissions"].to_list() == [1.234]


def test_dates_that_can_be_read_one_way_become_iso(read):
    dates = ["2024-01-31 00:00:00", "20240131", "1/31/2024", "31.01.2024", "31-Jan-2024", '"January 31, 2024"']
    rows = read("year,start_date\n" + "".join(f"1,{date}\n" for date in dates))
    assert rows["start_date"].to_list() == ["2024-01-31"] * 6


def test_nulls_in_text_need_evidence(read):
    assert read("year,comment\n1,NA\n2,x\n")["comment"].to_list() == ["NA", "x"]
    assert read("year,comment\n1,NA\n2,NULL\nNA,x\n")["comment"].to_list() == [None, "NULL", "x"]


def test_nan_is_not_null(read):
    nan, *nulls = read("year,emissions\n1,NaN\n1,\\N\n1,NULL\n1,N/A\n1,\n")["emissions"]
    assert math.isnan(nan)
    assert nulls == [None] * 4


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("scc,year\n1,2\n2.20121E+09,2\n", r"t.csv:3: '2.20121E\+09' cannot be read as scc.*as text"),
        ("scc,year\n1,2.5\n", "t.csv:2: '2.5' .* whole number"),
        ("scc,year\n1,99999999999999999999\n", "t.csv:2"),
        ("scc,year\n#N/A,2\n", "t.csv:2: '#N/A'"),
        ("scc,start_date\n1,01/02/2024\n", "t.csv:2: '01/02/2024' .* YYYY-MM-DD"),
        ("scc,start_date\n1,2023-02-29\n", "t.csv:2"),
        ("scc,year,other\n1,2,3\n1,2,3,4\n1,2\n", "t.csv:3: .* more cells"),
        ("scc,year\n1,2\n\0\0\0\0", "t.csv:3: .* damaged"),
        ("scc,year,other\n1,2,3\n1,2", "t.csv:3: .* 2 of the header's 3"),
        ("year,emissions\n1,2,5\n2,3,5\n", "t.csv:2: .* more cells"),
        ('year,comment\n1,"a\n2,b\n', "t.csv:2: a quote is not closed"),
        ('year,comment\n1,"a\n2,b\n3,"c"\n', "t.csv:2: a quote is not closed"),
        ("run,year,emissions\n1,2,3\nTotal,,3\n", "t.csv:3: .* totals"),
        ("run,year,emissions\n1,2,3\n,,3\n", "t.csv:3: .* totals"),
        ("county,scc,emissions\n1,2,3\n1 Total,,3\n", "t.csv:3: .* totals"),
        ("run,year,emissions\n1,2,3\n#1,2,3\n", "t.csv:3: .* data or a comment"),
        ("scc,SCC,year\n1,2,3\n", "'scc' and 'SCC' both give scc"),
        pytest.param(gzip.compress(CLEAN.encode())[:-9], "cut short", id="cut gzip"),
        pytest.param("x" * (2 << 20), "limit of 1 MB", id="long line"),
        (b"\xd0\xcf\x11\xe0\xa1", "Save it as .xlsx"),
        (CLEAN.encode("utf-32"), "Save it as UTF-8"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (b"year,comment\n1,\x81\n", "t.csv: this is not text in UTF-8"),
        (b"PK\x03\x04 cut", "damaged"),
        (b"PAR1\x15\x04 cut", "Parquet file cannot be read"),
    ],
)
def test_what_cannot_be_trusted_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_header_alone_is_an_empty_typed_frame(read):
    rows = read("year,emissions\n")
    assert (rows.height, rows.schema) == (0, {"year": pl.Int64, "emissions": pl.Float64, "line": pl.Int64})


def test_other_files_hold_no_table(tmp_path):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as members:
        members.writestr("t.csv", CLEAN)
    for content in (b"", b"\n\n", b"<?xml version='1.0'?><a/>", b'{"a": 1}', b"\x7fELF\x02\0\0", archive.getvalue()):
        (tmp_path / "t.csv").write_bytes(content)
        assert open_tables(tmp_path / "t.csv") == []


@pytest.mark.slow
@settings(max_examples=60)
@given(
    rows=st.lists(
        st.tuples(
            st.integers(-9, 9999), st.floats(allow_nan=False), st.text('ab,;"\né', max_size=5).map("<{}>".format)
        ),
        min_size=1,
        max_size=6,
    ),
    separator=st.sampled_from(",;\t|"),
    size=st.integers(4, 200),
)
def test_the_cut_changes_nothing(tmp_path_factory, rows, separator, size):
    path = tmp_path_factory.mktemp("cut") / "t.csv"
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=separator).writerows([("year", "emissions", "comment"), *rows])
    lines = [2 + sum(1 + row[2].count("\n") for row in rows[:index]) for index in range(len(rows))]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(csv_reader, "BLOCK_BYTES", size)
        read_rows = open_tables(path, WANTED)[0].read(WANTED)
    assert read_rows.rows() == [(*row, line) for row, line in zip(rows, lines, strict=True)]


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.parametrize("block_bytes", [1 << 20, 30])
@pytest.mark.parametrize(
    ("later_line", "later_row"),
    [
        ("2,,,2.5,", (2, None, None, 2.5)),
        ("2,7,,2.5,", (2, 7, None, 2.5)),
        ("2,,2201210080,2.5,", (2, None, "2201210080", 2.5)),
        ("2,7,,,", (2, 7, None, None)),  # as many filled cells as the first line has
        ("2,7,,NULL,", (2, 7, None, None)),
        ("2,,,2.5,note", (2, None, None, 2.5)),
        ("3000000000,,,2.5,", (3_000_000_000, None, None, 2.5)),
    ],
)
def test_narrow_blocks_lose_no_late_value(tmp_path, monkeypatch, later_line, later_row, block_bytes, ending):
    monkeypatch.setattr(csv_reader, "BLOCK_BYTES", block_bytes)
    lines = ["link,zone,scc,emissions,other", *["1,,,1.5,"] * 9, later_line, "1,,,1.5,", ""]
    (tmp_path / "t.csv").write_bytes(ending.join(lines).encode())
    fields = {name: FIELDS[name] for name in ("link", "zone", "scc", "emissions")}
    (table,) = open_tables(tmp_path / "t.csv", fields)
    rows = [row for block in table.values(fields, narrow=True) for row in block.rows()]
    assert rows == [(1, None, None, 1.5)] * 9 + [later_row, (1, None, None, 1.5)]
