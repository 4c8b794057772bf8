"""Makes the Production form of a submission that we wrote. One word changes, so it holds just what was tried in QA."""

import re
import shutil
import zipfile
from datetime import datetime
from pathlib import Path
from typing import IO

from moves_etl import InputError, Report
from moves_etl_eis.cers.document import QA_ONLY, zip_member

# The checks whose warnings in a QA file are critical in a Production one.
DOUBTS = ("25", "90", "522", "614", "eis.agency", "eis.package-agency", "eis.open-year")
_HEADER_BYTES = 1 << 20
_QA_ONLY = re.compile(f"<!-- {QA_ONLY}(.*?) -->".encode())
_TYPE = re.compile(rb"(<hdr:PropertyName>SubmissionType</hdr:PropertyName><hdr:PropertyValue>)(?:QA|Production)(?=<)")


def doubts_in(report: Report) -> list[str]:
    """The checks that let a QA file through, and would have blocked it as Production."""
    return [
        result.id
        for result in report.checks
        if result.id in DOUBTS and result.status == "failed" and not result.level_set_by_user
    ]


def copy_as_production(source: Path, target: Path) -> None:
    with source.open("rb") as file:
        if file.read(2) != b"PK":
            file.seek(0)
            with target.open("wb") as copy:
                return _copy_xml(file, copy, source)
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for number, member in enumerate(old.infolist()):
            same = zip_member(member.filename, datetime(*member.date_time))
            same.file_size = member.file_size  # from which zipfile chooses Zip64
            with old.open(member) as packed, new.open(same, "w") as written:
                shutil.copyfileobj(packed, written) if number else _copy_xml(packed, written, source)


def _copy_xml(source: IO[bytes], target: IO[bytes], path: Path) -> None:
    start, found = _TYPE.subn(rb"\1Production", source.read(_HEADER_BYTES), count=1)
    if not found:
        raise InputError(f"{path} has no SubmissionType as moves-etl writes it. Run the pipeline again with --force.")
    if doubts := _QA_ONLY.search(start):
        raise InputError(
            f"{path} has a code or a year that our lists cannot vouch for, so it is for QA only: see its report under "
            f"{' and '.join(doubts[1].decode().split())}. Correct that, import EIS's current list or waive the check. "
            "Then run the pipeline again, and promote the new export."
        )
    target.write(start)
    shutil.copyfileobj(source, target)
