"""Flat files in the loose forms that SMOKE accepts."""

import pytest

import moves_etl
from tests import support


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        ("ff10-forms/bare-header.csv", {}, {"NOX": 30}),
        ("ff10-forms/mode-prefix.csv", {}, {"NOX": 30, "VOC": 3}),
        ("ff10-forms/trailing-comment.csv", {}, {"NOX": 30}),
        ("ff10-no-header/nonroad.csv", {"reader": "ff10"}, {"NOX": 12}),
    ],
)
def test_a_flat_file_is_read_as_smoke_reads_it(name, flags, expected, shared):
    data = moves_etl.read(shared / "cases" / name, **flags)
    assert support.totals(data.replace(emissions=data["emissions"].filter(period="A")), "pollutant") == expected


def test_single_quotes_in_a_flat_file(tmp_path):
    row = "'US','36109',,,,'2104004000',,'NOX',30" + "," * 36 + "'a, \"b\"' ! it's a note"
    (tmp_path / "f.csv").write_text(f"#FF10_NONPOINT\n#COUNTRY US\n#YEAR 2023\n{row}\n")
    assert moves_etl.read(tmp_path / "f.csv")["emissions"]["county", "emissions", "comment"].rows() == [
        ("36109", 30, 'a, "b"')
    ]
