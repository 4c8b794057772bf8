"""The documents in a package, and the search of EPA's QA report for the names of its databases."""

import zipfile
from types import SimpleNamespace

import openpyxl
import pytest

import moves_etl
from moves_etl_county.package.documents import note_unreported

REPORTED, UNREPORTED = "c35013y2023_20240601", "c36109y2023_20240601"


@pytest.mark.parametrize("form", ["utf-8", "utf-16", "cp1252", "xlsx"])
def test_a_database_that_the_report_does_not_mention_is_named(form, tmp_path):
    report = tmp_path / "report"
    if form == "xlsx":
        book = openpyxl.Workbook()
        book.active.append([REPORTED.upper(), "Doña Ana County", "Complete"])
        book.save(report)
    else:
        report.write_text(f"dataBaseName,county,status\n{REPORTED.upper()},Doña Ana County,Complete\n", encoding=form)
    notices = []
    note_unreported(report, [REPORTED, UNREPORTED], SimpleNamespace(notice=notices.append))
    assert [notice.partition(".")[0] for notice in notices] == [f"report does not mention {UNREPORTED}"]


def test_a_document_is_packed_beside_a_real_database(accepted, tmp_path):
    (tmp_path / "notes.txt").write_text("Counted in 2022.")
    options = {
        "county.moves_version": 5,
        "eis.user_id": "a",
        "eis.program_system_code": "NYDEC",
        "eis-inputs.documentation": tmp_path / "notes.txt",
    }
    moves_etl.convert(accepted, tmp_path / "out.zip", options=options)
    with zipfile.ZipFile(tmp_path / "out.zip") as package, package.open("onroad_databases_2022.zip") as inner:
        names = set(zipfile.ZipFile(inner).namelist())
    assert names == {"notes.txt", *(f"{accepted.name}/{path.name}" for path in accepted.iterdir())}
