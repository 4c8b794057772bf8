"""The files of MyISAM databases, in a folder or in a zip that is never unpacked."""

from __future__ import annotations

import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import IO

import attrs

from moves_etl import InputError
from moves_etl_movesdb.myisam import Damage

ENDINGS = {".frm", ".myd", ".myi", ".ibd", ".mad", ".mai"}
MAX_DEPTH = 3


@attrs.frozen
class TableFile:
    """A file in a folder, or the `member` of a zip."""

    path: Path
    member: str | None = None

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        if self.member is None:
            with self.path.open("rb") as file:
                yield file
            return
        try:
            with _archive(self.path) as archive, archive.open(self.member) as member:
                yield member
        except (zipfile.BadZipFile, zlib.error, EOFError) as error:
            raise Damage(f"the zip is damaged ({error})") from error
        except (NotImplementedError, RuntimeError) as error:
            raise InputError(
                f"{self.path}: cannot read {self.member} ({error}). Unpack the zip, and name the folder."
            ) from None

    def size(self) -> int:
        return self.path.stat().st_size if self.member is None else _members(self.path, _stamp(self.path))[self.member]

    def stamp(self) -> tuple[int, ...]:
        """Changes whenever the file does."""
        return _stamp(self.path)


Tables = dict[str, dict[str, TableFile]]  # by name, then by ending


def _stamp(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


@contextmanager
def _archive(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        archive = zipfile.ZipFile(path)
    except zipfile.BadZipFile:
        raise InputError(f"{path}: the zip is damaged or cut short. Copy it again.") from None
    with archive:
        yield archive


@lru_cache(maxsize=4)
def _members(path: Path, stamp: tuple[int, ...]) -> dict[str, int]:
    with _archive(path) as archive:
        members = archive.infolist()
    sizes = {member.filename: member.file_size for member in members}
    if len(sizes) < len(members):
        raise InputError(f"{path}: the zip holds two files of one name. Make it again from the database's folder.")
    return sizes


def databases_in(path: Path, only: str | None = None) -> dict[str, Tables]:
    """The tables of each database, by its folder within `path`, which is "." for `path` itself."""
    if path.is_dir():
        found = _walk(path, path / only if only else path, 0 if only else MAX_DEPTH)
    else:
        members = {PurePosixPath(name.replace("\\", "/")): name for name in _members(path, _stamp(path))}
        found = ((place, TableFile(path, name)) for place, name in members.items() if "__MACOSX" not in place.parts)
    databases: dict[str, Tables] = {}
    for place, file in found:
        if (
            place.suffix.lower() in ENDINGS
            and not place.name.startswith((".", "#"))
            and only in (None, str(place.parent))
        ):
            files = databases.setdefault(str(place.parent), {}).setdefault(_table_name(place.stem), {})
            if files.setdefault(place.suffix.lower(), file) != file:
                raise InputError(f"{path}: {place} is there twice, in different letter case. Remove the older one.")
    return dict(sorted(databases.items()))


def _walk(root: Path, folder: Path, depth: int) -> Iterator[tuple[PurePosixPath, TableFile]]:
    inside = PurePosixPath(folder.relative_to(root).as_posix())
    with os.scandir(folder) as entries:
        listed = [(entry.name, entry.is_dir()) for entry in entries if not entry.name.startswith(".")]
    for name, is_folder in listed:
        if not is_folder:
            yield inside / name, TableFile(folder / name)
        elif depth:
            yield from _walk(root, folder / name, depth - 1)


def _table_name(stem: str) -> str:
    """A server writes a hyphen or a space in a file's name as @002d or @0020."""
    return re.sub(r"@([0-9a-f]{4})", lambda found: chr(int(found[1], 16)), stem).lower()
