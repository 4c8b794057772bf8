"""Takes a private copy of databases' files, and proves that it holds what was checked."""

from __future__ import annotations

import lzma
import re
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from io import FileIO
from pathlib import Path
from typing import IO

import polars as pl

from moves_etl import Context, Dataset, InputError
from moves_etl.domain.wording import some
from moves_etl_county.package.databases import CountyDatabase, databases_in

# A server spells any other character of a table's name with @, so these names are safe on every system.
_OWN_FILE = re.compile(r"db\.opt|[\w@$-]+\.(frm|myd|myi|sdi|trg|trn)", re.IGNORECASE)
_OTHER_ENGINES = (".ibd", ".mad", ".mai", ".par")
_LITTER = (".", "#sql")
_ABOUT = ("databases", "layout")
_PLACE = ("database", "source")
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, NotImplementedError, RuntimeError)


class Folders(ExitStack):
    """Copies databases out of folders and zips. A zip's directory is read once, however many it holds."""

    def __init__(self) -> None:
        super().__init__()
        self.left_out: list[str] = []
        self._zips: dict[Path, tuple[zipfile.ZipFile, dict[str, dict[str, zipfile.ZipInfo]]]] = {}

    def copy(self, database: CountyDatabase, target: Path) -> None:
        target.mkdir(parents=True)
        try:
            for name, opened in self._files(database):
                if _OWN_FILE.fullmatch(name):
                    with opened() as file, (target / name).open("wb") as copy:
                        shutil.copyfileobj(file, copy)
                elif name.lower().endswith(_OTHER_ENGINES):
                    raise InputError(
                        f"{database.database}: {name} is of a table that is not plain MyISAM, which EPA's server could "
                        f"not open. Run ALTER TABLE {name[:-4]} ENGINE=MyISAM, or drop the table."
                    )
                elif not name.startswith(_LITTER):
                    self.left_out.append(f"{database.database}/{name}")
        except FileNotFoundError:
            raise _changed(database.database) from None
        except _DAMAGE as error:
            raise InputError(f"{database.database} cannot be unpacked: {error}. Copy the zip again.") from None

    def _files(self, database: CountyDatabase) -> Iterator[tuple[str, Callable[[], IO[bytes]]]]:
        root, part = database.root, database.part or "."
        if root.is_dir():
            files = sorted(path for path in (root / part).iterdir() if path.is_file())
            yield from ((path.name, partial(FileIO, path)) for path in files)
            return
        if root not in self._zips:
            archive = self.enter_context(zipfile.ZipFile(root))
            self._zips[root] = archive, _by_folder(archive)
        archive, folders = self._zips[root]
        yield from ((name, partial(archive.open, member)) for name, member in folders.get(part, {}).items())


def _by_folder(archive: zipfile.ZipFile) -> dict[str, dict[str, zipfile.ZipInfo]]:
    folders: dict[str, dict[str, zipfile.ZipInfo]] = {}
    for member in archive.infolist():
        *parents, name = member.filename.replace("\\", "/").split("/")
        if name:
            folders.setdefault("/".join(part for part in parents if part not in ("", ".")) or ".", {})[name] = member
    return folders


def require_as_checked(copies: Path, checked: Dataset, names: Mapping[str, str], context: Context) -> None:
    """Read the copies and compare their rows. File times would miss a change between the reading and the checks."""
    labels = [database.database for database in databases_in(checked)]
    try:
        packed = context.open(copies, "county")
    except InputError as error:
        raise InputError(f"{_changed(some(labels))} Of the copy: {error}") from error
    found = {database.name: database.database for database in databases_in(packed)}
    before, after = _digests(checked), _digests(packed)
    if changed := [label for label in labels if before.get(label) != after.get(found.get(names[label], ""))]:
        raise _changed(some(changed))


def _digests(data: Dataset) -> dict[str, dict[str, object]]:
    """For each database: a hash of every table's rows, and the names of its tables, even the empty ones."""
    digests: dict[str, dict[str, object]] = {}
    for label, tables in data["layout"].group_by("database").agg(pl.col("table").sort()).iter_rows():
        digests[label] = {"layout": tables}
    for table, rows in data.tables.items():
        if table in _ABOUT or rows.is_empty():
            continue
        # A column that only another database of the batch has is null here, and must add nothing.
        cells = [
            pl.struct(pl.col(name).alias("cell"), "line").hash().filter(pl.col(name).is_not_null()).sum().alias(name)
            for name in rows.columns
            if name not in _PLACE
        ]
        for sums in rows.group_by("database").agg(cells).iter_rows(named=True):
            label = sums.pop("database")
            digests.setdefault(label, {})[table] = {name: sum for name, sum in sums.items() if sum}
    return digests


def _changed(label: str) -> InputError:
    return InputError(
        f"{label} changed after it was checked, so nothing was written. Let MOVES finish, run FLUSH TABLES on the "
        "server or stop it, and convert again."
    )
