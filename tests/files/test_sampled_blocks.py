"""A large block of CSV is read from a sample of its lines. That must never change what is read, or refused."""

import math
import random

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from moves_etl import FIELDS, InputError, open_tables
from moves_etl.files import cell_parsing, csv_lines, csv_reader, csv_samples
from moves_etl.files.csv_amounts import plain_amounts

WANTED = {name: FIELDS[name] for name in ("year", "process", "scc", "emissions", "comment", "quantity")}
USUAL = {
    "year": ["2023", "7"],
    "process": ["1", "15", "", "NULL", "\\N"],
    "scc": ["2201210080", "", "NA"],
    "comment": ["", "Doña Ana", "NA", "a remark of some length"],
    "unasked": ["", "x"],
    "emissions": ["0", "1.5", "1.23457e-05", "0.30000000000000004", "1689110000.0", "-2.5", ".5", "", "NULL", "7."],
}
USUAL["quantity"] = USUAL["emissions"]
ODD = [
    *('"1"', '"1,5"', '"', '""', '"a\nb"', " 1", "1 ", "1\r", "\r", "1\0", ",", ";", "\n", "#", "Total", "1.0", "é"),
    *("e5", "1e", "1e400", "1d5", "1_0", "0x1", "1.2.3", "1,234", "+1", "nan", "inf", "1" * 25, "x" * 300, "1é"),
]


def sampled(monkeypatch, block_bytes=csv_reader.BLOCK_BYTES):
    monkeypatch.setattr(csv_reader, "BLOCK_BYTES", block_bytes)
    monkeypatch.setattr(csv_reader, "SAMPLED_BYTES", 0)
    monkeypatch.setattr(csv_samples, "MOST_SAMPLED", 99)


def outcome(path):
    try:
        (table,) = open_tables(path, WANTED)
        rows = table.read(WANTED)
    except InputError as error:
        return str(error)
    return rows.schema, repr(rows.rows())


@st.composite
def files(draw):
    names = draw(st.lists(st.sampled_from(list(USUAL)), min_size=2, unique=True))
    rows = draw(st.lists(st.tuples(*(st.sampled_from(USUAL[name]) for name in names)).map(list), min_size=1))
    for _ in range(draw(st.integers(0, 2))):
        draw(st.sampled_from(rows))[draw(st.integers(0, len(names) - 1))] = draw(st.sampled_from(ODD))
    separator, end = draw(st.sampled_from(",\t;")), draw(st.sampled_from(["\n", "\r\n"]))
    return "".join(separator.join(row) + end for row in [names, *rows])


@settings(max_examples=400)
@given(files(), st.sampled_from([1, 16]))
def test_a_sample_gives_the_rows_or_the_error_that_the_whole_block_gives(tmp_path, monkeypatch, content, slot_bits):
    (path := tmp_path / "t.csv").write_bytes(content.encode())
    whole = outcome(path)
    with monkeypatch.context() as patch:
        sampled(patch)
        patch.setattr(csv_lines, "_SLOT_BITS", slot_bits)
        assert outcome(path) == whole


@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize("null", ["", "NULL", "\\N"])
def test_few_lines_of_a_large_table_are_parsed_and_every_value_is_right(tmp_path, monkeypatch, end, null):
    chance, parsed, polars = random.Random(1), [], csv_reader.Delimited._polars
    rows = [
        (2023, chance.choice([1, 15, None]), f"22{chance.randrange(40):02}210080", chance.uniform(-0.01, 1) ** 9)
        for _ in range(60_000)
    ]
    lines = [",".join(null if cell is None else str(cell) for cell in row) for row in rows]
    (path := tmp_path / "t.csv").write_bytes(end.join(["year,process,scc,emissions", *lines, ""]).encode())
    monkeypatch.setattr(csv_reader, "SAMPLED_BYTES", 1 << 16)
    monkeypatch.setattr(csv_reader, "_COLUMN_BYTES", 1 << 20)
    monkeypatch.setattr(csv_reader.Delimited, "_polars", lambda *given: parsed.append(given[2]) or polars(*given))
    monkeypatch.setattr(cell_parsing.NumberFormat, "decimal", ".")
    (table,) = open_tables(path, WANTED)
    assert table.read(WANTED).rows() == [(*row, line) for line, row in enumerate(rows, 2)]
    assert 0 < sum(parsed) < len(rows) / 20


def amounts_of(cells):
    lines = csv_lines.find_lines("".join(f"2023,{cell}\n" for cell in cells).encode(), ",", 2)
    return plain_amounts(lines, 1).tolist()


@pytest.mark.parametrize("longest", [8, 15, 16, 24])
def test_an_amount_is_the_very_float_that_python_reads(longest):
    chance, cells = random.Random(longest), ["9" * longest, "9." + "9" * (longest - 2), "9" * (longest - 1) + "."]
    for _ in range(20_000):
        digits = chance.choices("0123456789" if chance.random() < 0.8 else "09", k=chance.randint(1, longest))
        if len(digits) > 1 and chance.random() < 0.9:
            digits[chance.randrange(1, len(digits))] = "."
        cells.append("".join(digits))
    assert amounts_of(cells) == [float(cell) for cell in cells]


@pytest.mark.parametrize("cell", ["", ".", "1.2.3", "1..", "1 ", "1/2", "1:2", "1-", "1e", "12é", "NULL", "-1", ".5"])
def test_any_other_amount_is_left_to_the_parser(cell):
    first, odd, last = amounts_of(["1.5", cell, "1e-3"])
    assert (first, last) == (1.5, 0.001) and math.isnan(odd)


@pytest.mark.parametrize("changed", [0, 1, 1234, 2999])
def test_one_change_in_a_column_that_looks_steady_is_seen(tmp_path, monkeypatch, changed):
    rows = [(2024 if row == changed else 2023, 1, "2201210080", row / 4) for row in range(3000)]
    content = "".join(",".join(map(str, row)) + "\n" for row in rows)
    (path := tmp_path / "t.csv").write_text(f"year,process,scc,emissions\n{content}")
    sampled(monkeypatch)
    (table,) = open_tables(path, WANTED)
    assert table.read(WANTED).drop("line").rows() == rows


def test_narrow_blocks_have_the_same_numbers_in_whatever_width_each_needs(tmp_path, monkeypatch):
    numbers = [number for number in (1, None, -128, 128, 40_000, 1 << 40, 0) for _ in range(300)]
    content = "".join(f"{'' if number is None else number},1.5\n" for number in numbers)
    (path := tmp_path / "t.csv").write_text(f"process,emissions\n{content}")
    sampled(monkeypatch, 400)
    (table,) = open_tables(path, WANTED)
    blocks = list(table.blocks(WANTED, narrow=True))
    assert [number for block in blocks for number in block["process"]] == numbers
    assert {block["process"].dtype for block in blocks} == {pl.Int8, pl.Int16, pl.Int32, pl.Int64}
    assert {block["process"].dtype for block in table.blocks(WANTED)} == {pl.Int64}


@pytest.mark.parametrize("text_bytes", [1, 9, 40])
def test_a_block_of_text_may_be_cut_inside_a_quoted_cell(tmp_path, monkeypatch, text_bytes):
    (path := tmp_path / "t.csv").write_text("year,comment\n" + '2023,"a\n7,b\nc"\n 7 ,d\n' * 20)
    monkeypatch.setattr(csv_reader, "_TEXT_BYTES", text_bytes)
    (table,) = open_tables(path, WANTED)
    expected = [row for line in range(2, 82, 4) for row in [(2023, "a\n7,b\nc", line), (7, "d", line + 3)]]
    assert table.read(WANTED).rows() == expected
