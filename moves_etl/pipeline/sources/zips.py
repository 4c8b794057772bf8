"""A zip of tables, unpacked so that it reads as its folder would."""

from __future__ import annotations

import re
import shutil
import zipfile
import zlib
from pathlib import PurePosixPath

from moves_etl.errors import InputError
from moves_etl.host.session import Session
from moves_etl.tables.files.folders import temporary_folder
from moves_etl.tables.gzip_files import MOST_GROWTH
from moves_etl.tables.source import Source

MOST_FILES = 10_000
ANY_GROWTH_BYTES = 200 << 20
_TABLE = re.compile(r"(?i)\.(csv|tsv|tab|txt|gz|parquet|pq|xlsx|xlsm)$")
_NOT_TABLES = re.compile(r"(?i)\.frm$|^xl/workbook\.|^mimetype$")  # a database, or a workbook
_HIDDEN_FILE = re.compile(r"(^|/)(\.[^./]|~\$|__MACOSX/)")


def unzip_tables(source: Source, session: Session) -> Source | None:
    """The folder that a zip of tables holds, or its one file. None for any other source."""
    if source.path is None or source.head(4) != b"PK\x03\x04":
        return None
    try:
        with zipfile.ZipFile(source.path) as archive:
            members = {item.filename.replace("\\", "/").removeprefix("./"): item for item in archive.infolist()}
            if any(map(_NOT_TABLES.search, members)) or not any(map(_TABLE.search, members)):
                return None
            members = {
                name: item for name, item in members.items() if name[-1:] != "/" and not _HIDDEN_FILE.search(name)
            }
            _refuse_excess(source, members)
            folder = session.cleanup.enter_context(temporary_folder())
            session.unzipped[folder] = source.path
            for name, item in members.items():
                path = folder / name
                path.parent.mkdir(parents=True, exist_ok=True)
                with archive.open(item) as packed, path.open("xb") as file:
                    shutil.copyfileobj(packed, file, 1 << 20)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, FileExistsError, NotADirectoryError) as error:
        raise InputError(
            f"{source.label}: the zip is damaged, or has a password. Unpack it, or copy it again."
        ) from error
    while folder.is_dir() and len(inside := list(folder.iterdir())) == 1:
        folder = inside[0]
    return Source(str(folder), source.label)


def _refuse_excess(source: Source, members: dict[str, zipfile.ZipInfo]) -> None:
    for name in members:
        if name.startswith("/") or ":" in name or ".." in PurePosixPath(name).parts:
            raise InputError(f"{source.label}: its file {name!r} lies outside the zip. Pack the tables again.")
    size = sum(member.file_size for member in members.values())
    packed = sum(member.compress_size for member in members.values())
    if len(members) > MOST_FILES or size > max(ANY_GROWTH_BYTES, MOST_GROWTH * packed):
        raise InputError(
            f"{source.label}: a zip may hold {MOST_FILES:,} files, and grow {MOST_GROWTH} times when unpacked. "
            "If it is the right file, unpack it and name the folder."
        )
