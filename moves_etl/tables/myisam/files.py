"""The files of MyISAM databases, in a folder or in a zip that is never unpacked."""

from __future__ import annotations

import lzma
import os
import re
import struct
import zipfile
import zlib
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, lru_cache
from pathlib import Path
from typing import IO, cast

import attrs

from moves_etl.errors import InputError
from moves_etl.tables.myisam import Damage

TABLE_ENDINGS = (".frm", ".myd", ".myi", ".ibd", ".mad", ".mai")
_LOCAL_HEADER = struct.Struct("<4s22xHH")
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_ENCRYPTED = 1
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, struct.error, OSError)


@attrs.frozen
class TableFile:
    """A file in a folder, or the `member` of a zip."""

    path: Path
    member: zipfile.ZipInfo | None = None

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with self.path.open("rb") as file:
            if self.member is None:
                yield file
                return
            if self.member.flag_bits & _ENCRYPTED or self.member.compress_type not in _METHODS:
                raise InputError(
                    f"{self.path}: {self.member.filename} has a password, or a compression such as Deflate64 that is "
                    "not read. Unpack the zip, and name the folder."
                )
            try:
                # ZipFile.open would need the zip's whole directory read again for each file.
                file.seek(self.member.header_offset)
                magic, name_size, extra_size = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
                if magic != b"PK\x03\x04":
                    raise zipfile.BadZipFile(f"{self.member.filename} is not where its directory says")
                file.seek(name_size + extra_size, os.SEEK_CUR)
                with zipfile.ZipExtFile(file, "r", self.member) as member:
                    yield cast("IO[bytes]", member)
            except _ZIP_ERRORS as error:
                raise Damage(f"the zip is damaged ({error or 'cut short'})") from error

    def size(self) -> int:
        return self.path.stat().st_size if self.member is None else self.member.file_size

    def stamp(self) -> tuple[int, ...]:
        """Changes whenever the file does."""
        try:
            return _stamp(self.path)
        except FileNotFoundError:  # the table was dropped
            return ()


@attrs.frozen
class Folder:
    """The files directly in one folder of `root`, which is a folder or a zip. The `part` of `root` itself is "."."""

    root: Path
    part: str
    names: Mapping[str, zipfile.ZipInfo | None]

    def file(self, name: str) -> TableFile:
        member = self.names[name]
        return TableFile(self.root, member) if member else TableFile(self._path / name)

    @cached_property
    def _path(self) -> Path:
        return self.root / self.part

    def ending_in(self, *endings: str) -> list[str]:
        return sorted(name for name in self.names if name.lower().endswith(endings))

    @property
    def is_database(self) -> bool:
        return "db.opt" in self.names or any(name.lower().endswith(TABLE_ENDINGS) for name in self.names)

    @property
    def table_names(self) -> set[str]:
        return set(map(_table_name, self.ending_in(*TABLE_ENDINGS)))

    def tables(self) -> dict[str, dict[str, TableFile]]:
        """Each table's files, by file extension."""
        tables: dict[str, dict[str, TableFile]] = {}
        for name in self.ending_in(*TABLE_ENDINGS):
            files = tables.setdefault(_table_name(name), {})
            if name[-4:].lower() in files and "#" not in name:
                raise InputError(
                    f"{self.root / self.part / name} is there twice, in different letter case. Remove the older one."
                )
            files[name[-4:].lower()] = self.file(name)
        return dict(sorted(tables.items()))


def folder_at(root: Path, part: str) -> Folder:
    return _listed(root, part)[0] if root.is_dir() else _zipped(root, _stamp(root)).get(part, Folder(root, part, {}))


def folders_in(root: Path, glance: int | None = None) -> Iterator[Folder]:
    """Every folder, outer ones first. A `glance` goes only so many levels down, and passes over what is locked."""
    if not root.is_dir():
        yield from _zipped(root, _stamp(root)).values()
        return
    waiting, seen = deque([(".", 0)]), set[str]()
    while waiting:
        part, depth = waiting.popleft()
        if (real := os.path.realpath(root / part)) in seen:  # a link may lead in a circle
            continue
        seen.add(real)
        try:
            folder, inner = _listed(root, part)
        except OSError as error:
            if glance is not None:
                continue
            raise InputError(
                f"{root / part}: cannot be listed ({error.strerror}). Get leave to read it, or name each database."
            ) from None
        yield folder
        if depth != glance:
            waiting += [(name if part == "." else f"{part}/{name}", depth + 1) for name in inner]


def _listed(root: Path, part: str) -> tuple[Folder, list[str]]:
    with os.scandir(root / part) as entries:
        listed = {entry.name: entry.is_dir() for entry in entries if not _is_litter(entry.name)}
    files = dict.fromkeys(name for name, is_folder in listed.items() if not is_folder)
    return Folder(root, part, files), sorted(listed.keys() - files.keys())


@lru_cache(maxsize=4)
def _zipped(path: Path, stamp: tuple[int, ...]) -> dict[str, Folder]:
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (*_ZIP_ERRORS, NotImplementedError, ValueError):
        raise InputError(f"{path}: the zip is damaged or cut short. Copy it again.") from None
    folders: dict[str, dict[str, zipfile.ZipInfo]] = {}
    for member in members:
        *parents, name = member.filename.replace("\\", "/").split("/")
        parents = [parent for parent in parents if parent not in ("", ".")]
        if not name or any(map(_is_litter, (*parents, name))):
            continue
        if folders.setdefault("/".join(parents) or ".", {}).setdefault(name, member) is not member:
            raise InputError(f"{path}: the zip holds {member.filename} twice. Make it again from the folder.")
    parts = sorted(folders, key=lambda part: (part != ".", part.count("/"), part))
    return {part: Folder(path, part, folders[part]) for part in parts}


def _is_litter(name: str) -> bool:
    """What a system or a server leaves behind, such as ._movesoutput.MYD or the #sql-1a.MYD of an ALTER TABLE."""
    return name != ".." and name.startswith((".", "#sql", "__MACOSX", "lost+found"))


def _stamp(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


@lru_cache(maxsize=1024)
def _table_name(file_name: str) -> str:
    """A server writes a hyphen or a space in a file's name as @002d or @0020, and a partition after a #."""
    stem = file_name[:-4].partition("#")[0]
    return (re.sub(r"@(00[0-9a-f]{2})", lambda code: chr(int(code[1], 16)), stem) if "@" in stem else stem).lower()
