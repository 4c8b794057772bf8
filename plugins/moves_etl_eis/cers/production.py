"""Makes the Production form of a submission that we wrote. One word changes, so it holds just what was tried in QA."""

import re
import shutil
import zipfile
from datetime import datetime
from pathlib import Path
from typing import IO

from moves_etl import InputError
from moves_etl_eis.cers.document import zip_member

_HEADER_BYTES = 1 << 20
_TYPE = re.compile(rb"(<hdr:PropertyName>SubmissionType</hdr:PropertyName><hdr:PropertyValue>)(?:QA|Production)(?=<)")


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
    target.write(start)
    shutil.copyfileobj(source, target)
