from openpyxl import load_workbook

from tests.support import IDENTITY, WHOLE, csv_folder, emission


def test_a_blocked_job_gets_a_summary_and_a_row_for_each_finding(cli, tmp_path):
    rows = [emission(countyID=county, **WHOLE) for county in (36997, 36999)]
    source = csv_folder(tmp_path / "db", rows, errors=[(1, "Warning: =1+1 \x07")])
    words = ["--report", tmp_path / "r.xlsx", "--waive", "23@36997==New county", *IDENTITY]
    assert cli("convert", source, "-o", tmp_path / "a.zip", *words).exit_code == 1
    book = load_workbook(tmp_path / "r.xlsx")
    assert list(book["Summary"].values)[1] == ("Verdict", "Blocked by 1 check")
    header, *rows = book["Findings"].values
    findings = [dict(zip(header, row, strict=True)) for row in rows]
    assert [(f["Check"], f["County"], f["Waived because"]) for f in findings[:2]] == [
        ("23", "36999", None),
        ("23", "36997", "=New county"),
    ]
    assert any(finding["Finding"].endswith("=1+1 \\x07") for finding in findings)
    assert all(cell.data_type != "f" for sheet in book for row in sheet for cell in row)
    assert book["Findings"].auto_filter.ref
    assert "Waived for 36997: =New county" in list(book["Checks"].values)[1]
    assert list(book["Ledger"].values)[1] == ("NOX", "A", "TON", 2, 0, 0, 2, None, "NOX", "Annual")


def test_a_failed_job_gets_a_report_too(cli, tmp_path):
    assert cli("validate", tmp_path / "absent.xml", "--report", tmp_path / "r.xlsx").exit_code == 2
    assert "no such file" in list(load_workbook(tmp_path / "r.xlsx")["Summary"].values)[2][1]
