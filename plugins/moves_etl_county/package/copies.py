"""Takes a private copy of databases' files, and proves that it holds what was checked."""

from __future__ import annotations

import lzma
import re
import shutil
import zipfile
import zlib
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from io import FileIO
from pathlib import Path
from typing import IO

import polars as pl

from moves_etl import Context, Dataset, InputError
from moves_etl.domain.wording import some
from moves_etl_county.package.databases import CountyDatabase, list_databases

MembersByFolder = dict[str, dict[str, zipfile.ZipInfo]]
# A server spells any other character of a table's name with @, so these names are safe on every system.
_DATABASE_FILE = re.compile(r"db\.opt|[\w@$-]+\.(frm|myd|myi|sdi|trg|trn)", re.IGNORECASE)
_OTHER_ENGINE_ENDINGS = (".ibd", ".mad", ".mai", ".par")
_IGNORED_PREFIXES = (".", "#sql")  # of hidden files, and of a server's temporary tables
_UNZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, NotImplementedError, RuntimeError)


class DatabaseCopier(ExitStack):
    """Copies databases out of folders and zips. A zip's directory is read once, however many it holds."""

    def __init__(self) -> None:
        super().__init__()
        self.skipped_files: list[str] = []
        self._open_zips: dict[Path, tuple[zipfile.ZipFile, MembersByFolder]] = {}

    def copy(self, database: CountyDatabase, target: Path) -> None:
        target.mkdir(parents=True)
        try:
            for name, open_file in self._list_files(database).items():
                if _DATABASE_FILE.fullmatch(name):
                    with open_file() as file, (target / name).open("wb") as copy:
                        shutil.copyfileobj(file, copy)
                elif name.lower().endswith(_OTHER_ENGINE_ENDINGS):
                    raise InputError(
                        f"{database.label}: {name} is of a table that is not plain MyISAM, which EPA's server could "
                        f"not open. Run ALTER TABLE {Path(name).stem} ENGINE=MyISAM, or drop the table."
                    )
                elif not name.startswith(_IGNORED_PREFIXES):
                    self.skipped_files.append(f"{database.label}/{name}")
        except FileNotFoundError:
            raise _changed_error(database.label) from None
        except _UNZIP_ERRORS as error:
            raise InputError(f"{database.label} cannot be unpacked: {error}. Copy the zip again.") from None

    def _list_files(self, database: CountyDatabase) -> dict[str, Callable[[], IO[bytes]]]:
        """By name, a function that opens each file of a database."""
        root, folder = database.root, database.part or "."
        if root.is_dir():
            paths = sorted(path for path in (root / folder).iterdir() if path.is_file())
            return {path.name: partial(FileIO, path) for path in paths}
        if root not in self._open_zips:
            archive = self.enter_context(zipfile.ZipFile(root))
            self._open_zips[root] = archive, _group_by_folder(archive)
        archive, members_by_folder = self._open_zips[root]
        return {name: partial(archive.open, member) for name, member in members_by_folder.get(folder, {}).items()}


def _group_by_folder(archive: zipfile.ZipFile) -> MembersByFolder:
    members_by_folder: MembersByFolder = {}
    for member in archive.infolist():
        *parents, name = member.filename.replace("\\", "/").split("/")
        folder = "/".join(parent for parent in parents if parent not in ("", ".")) or "."
        if name:
            members_by_folder.setdefault(folder, {})[name] = member
    return members_by_folder


def refuse_changed_copies(folder: Path, checked: Dataset, names: Mapping[str, str], context: Context) -> None:
    """Read the copies in a folder and compare their rows. File times would miss a change made during the checks.

    `names` has the name of each copy, by the label of the database that was checked.
    """
    labels = [database.label for database in list_databases(checked)]
    try:
        copies = context.open(folder, "county")
    except InputError as error:
        raise InputError(f"{_changed_error(some(labels))} Of the copy: {error}") from error
    checked_digests, copy_digests = _digest_databases(checked), _digest_databases(copies)
    copy_digests_by_name = {copy.name: copy_digests.get(copy.label) for copy in list_databases(copies)}
    changed = [label for label in labels if checked_digests.get(label) != copy_digests_by_name.get(names[label])]
    if changed:
        raise _changed_error(some(changed))


def _digest_databases(data: Dataset) -> dict[str, dict[str, object]]:
    """For each database: a hash of every column of every table, and the names of its tables, even the empty ones."""
    digests: dict[str, dict[str, object]] = {}
    for label, tables in data["layout"].group_by("database").agg(pl.col("table").sort()).iter_rows():
        digests[label] = {"layout": tables}
    for table, rows in data.tables.items():
        if table in ("databases", "layout") or rows.is_empty():
            continue
        column_hashes = [_hash_column(name) for name in rows.columns if name not in ("database", "source")]
        for hashes in rows.group_by("database").agg(column_hashes).iter_rows(named=True):
            label = hashes.pop("database")
            digests.setdefault(label, {})[table] = {column: value for column, value in hashes.items() if value}
    return digests


def _hash_column(name: str) -> pl.Expr:
    """A column that only another database of the batch has is null here, and so comes to 0."""
    cell_hashes = pl.struct(pl.col(name).alias("cell"), "line").hash()
    return cell_hashes.filter(pl.col(name).is_not_null()).sum().alias(name)


def _changed_error(label: str) -> InputError:
    return InputError(
        f"{label} changed after it was checked, so nothing was written. Let MOVES finish, run FLUSH TABLES on the "
        "server or stop it, and convert again."
    )
