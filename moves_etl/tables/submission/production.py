"""Makes the Production form of a submission that we wrote. One word changes, so it holds just what was tried in QA."""

import re
import shutil
import zipfile
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import IO, Literal, Protocol

from moves_etl.errors import InputError
from moves_etl.tables.submission.envelope import QA_ONLY, make_zip_member

# The checks whose warnings in a QA file are critical in a Production one.
CRITICAL_IN_PRODUCTION = ("25", "90", "522", "614", "eis.agency", "eis.package-agency", "eis.open-year")
_HEADER_BYTES = 1 << 20
_QA_ONLY_COMMENT = re.compile(f"<!-- {QA_ONLY}(.*?) -->".encode())
_SUBMISSION_TYPE = re.compile(
    rb"(<hdr:PropertyName>SubmissionType</hdr:PropertyName><hdr:PropertyValue>)(?:QA|Production)(?=<)"
)


class CheckOutcome(Protocol):
    """The part of a report's `CheckResult` that decides whether a file may be promoted."""

    @property
    def id(self) -> str: ...
    @property
    def status(self) -> str: ...
    @property
    def level_set_by_user(self) -> bool: ...


def level_of_unconfirmed(is_production: bool) -> Literal["critical", "warning"]:
    """What only EIS can confirm may be tried in a QA file. Such a check must be in CRITICAL_IN_PRODUCTION."""
    return "critical" if is_production else "warning"


def list_qa_only_checks(submission_type: str, outcomes: Iterable[CheckOutcome]) -> tuple[str, ...]:
    """The checks that let a QA file through, and would have blocked it as Production."""
    if submission_type != "QA":
        return ()
    return tuple(
        outcome.id
        for outcome in outcomes
        if outcome.id in CRITICAL_IN_PRODUCTION and outcome.status == "failed" and not outcome.level_set_by_user
    )


def copy_as_production(source: Path, target: Path) -> None:
    with source.open("rb") as file:
        is_zip = file.read(2) == b"PK"
    if is_zip:
        _copy_zip(source, target)
        return
    with source.open("rb") as file, target.open("wb") as copy:
        _copy_xml(file, copy, source)


def _copy_zip(source: Path, target: Path) -> None:
    """The first member is the XML. Any other is copied as it is."""
    with zipfile.ZipFile(source) as old_zip, zipfile.ZipFile(target, "w") as new_zip:
        for position, old_member in enumerate(old_zip.infolist()):
            new_member = make_zip_member(old_member.filename, datetime(*old_member.date_time))
            new_member.file_size = old_member.file_size  # from which zipfile chooses Zip64
            with old_zip.open(old_member) as file, new_zip.open(new_member, "w") as copy:
                if position == 0:
                    _copy_xml(file, copy, source)
                else:
                    shutil.copyfileobj(file, copy)


def _copy_xml(source: IO[bytes], target: IO[bytes], path: Path) -> None:
    start, replacements = _SUBMISSION_TYPE.subn(rb"\1Production", source.read(_HEADER_BYTES), count=1)
    if not replacements:
        raise InputError(f"{path} has no SubmissionType as moves-etl writes it. Run the pipeline again with --force.")
    if comment := _QA_ONLY_COMMENT.search(start):
        check_ids = comment[1].decode().split()
        raise InputError(
            f"{path} has a code or a year that our lists cannot vouch for, so it is for QA only: see its report under "
            f"{' and '.join(check_ids)}. Correct that, import EIS's current list or waive the check. "
            "Then run the pipeline again, and promote the new export."
        )
    target.write(start)
    shutil.copyfileobj(source, target)
