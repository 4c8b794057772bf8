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
_ENDING_LENGTH = len(".frm")
_LOCAL_HEADER = struct.Struct("<4s22xHH")
_READABLE_COMPRESSIONS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_ENCRYPTED_FLAG = 1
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
            else:
                with self._open_member(file, self.member) as member:
                    yield member

    @contextmanager
    def _open_member(self, archive: IO[bytes], member: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
        """ZipFile.open would need the zip's whole directory read again for each file."""
        if member.flag_bits & _ENCRYPTED_FLAG or member.compress_type not in _READABLE_COMPRESSIONS:
            raise InputError(
                f"{self.path}: {member.filename} has a password, or a compression such as Deflate64 that is not read. "
                "Unpack the zip, and name the folder."
            )
        try:
            archive.seek(member.header_offset)
            magic, name_size, extra_size = _LOCAL_HEADER.unpack(archive.read(_LOCAL_HEADER.size))
            if magic != b"PK\x03\x04":
                raise zipfile.BadZipFile(f"{member.filename} is not where its directory says")
            archive.seek(name_size + extra_size, os.SEEK_CUR)
            with zipfile.ZipExtFile(archive, "r", member) as file:
                yield cast("IO[bytes]", file)
        except _ZIP_ERRORS as error:
            raise Damage(f"the zip is damaged ({error or 'cut short'})") from error

    def size(self) -> int:
        return self.path.stat().st_size if self.member is None else self.member.file_size

    def stamp(self) -> tuple[int, ...]:
        """Changes whenever the file does."""
        try:
            return _take_stamp(self.path)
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
        return set(map(_parse_table_name, self.ending_in(*TABLE_ENDINGS)))

    def tables(self) -> dict[str, dict[str, TableFile]]:
        """Each table's files, by file extension."""
        tables: dict[str, dict[str, TableFile]] = {}
        for name in self.ending_in(*TABLE_ENDINGS):
            files = tables.setdefault(_parse_table_name(name), {})
            ending = name[-_ENDING_LENGTH:].lower()
            is_partition = "#" in name
            if ending in files and not is_partition:
                raise InputError(
                    f"{self.root / self.part / name} is there twice, in different letter case. Remove the older one."
                )
            files[ending] = self.file(name)
        return dict(sorted(tables.items()))


def open_folder(root: Path, part: str) -> Folder:
    if root.is_dir():
        folder, _ = _list_folder(root, part)
        return folder
    return _list_zip(root, _take_stamp(root)).get(part, Folder(root, part, {}))


def walk_folders(root: Path, glance: int | None = None) -> Iterator[Folder]:
    """Every folder, outer ones first. With `glance`, only so many levels down, and without those that are locked."""
    if not root.is_dir():
        yield from _list_zip(root, _take_stamp(root)).values()
        return
    waiting_parts = deque([(".", 0)])
    visited_paths: set[str] = set()
    while waiting_parts:
        part, depth = waiting_parts.popleft()
        real_path = os.path.realpath(root / part)
        if real_path in visited_paths:  # a link may lead in a circle
            continue
        visited_paths.add(real_path)
        try:
            folder, subfolders = _list_folder(root, part)
        except OSError as error:
            if glance is not None:
                continue
            raise InputError(
                f"{root / part}: cannot be listed ({error.strerror}). Get permission to read it, or name each database."
            ) from None
        yield folder
        if depth != glance:
            prefix = "" if part == "." else f"{part}/"
            waiting_parts.extend((prefix + name, depth + 1) for name in subfolders)


def _list_folder(root: Path, part: str) -> tuple[Folder, list[str]]:
    """The folder's files, and the names of its subfolders."""
    files, subfolders = [], []
    with os.scandir(root / part) as entries:
        for entry in entries:
            if _is_system_file(entry.name):
                continue
            if entry.is_dir():
                subfolders.append(entry.name)
            else:
                files.append(entry.name)
    return Folder(root, part, dict.fromkeys(files)), sorted(subfolders)


@lru_cache(maxsize=4)
def _list_zip(path: Path, stamp: tuple[int, ...]) -> dict[str, Folder]:
    """The zip's folders by their parts, outer ones first. The `stamp` keeps a changed zip out of the cache."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (*_ZIP_ERRORS, NotImplementedError, ValueError):
        raise InputError(f"{path}: the zip is damaged or cut short. Copy it again.") from None
    files_by_part: dict[str, dict[str, zipfile.ZipInfo]] = {}
    for member in members:
        *parents, name = member.filename.replace("\\", "/").split("/")
        parents = [parent for parent in parents if parent not in ("", ".")]
        if not name or any(map(_is_system_file, (*parents, name))):
            continue
        files = files_by_part.setdefault("/".join(parents) or ".", {})
        if name in files:
            raise InputError(f"{path}: the zip holds {member.filename} twice. Make it again from the folder.")
        files[name] = member
    parts = sorted(files_by_part, key=lambda part: (_count_levels(part), part))
    return {part: Folder(path, part, files_by_part[part]) for part in parts}


def _count_levels(part: str) -> int:
    return 0 if part == "." else part.count("/") + 1


def _is_system_file(name: str) -> bool:
    """What a system or a server leaves behind, such as ._movesoutput.MYD or the #sql-1a.MYD of an ALTER TABLE."""
    return name != ".." and name.startswith((".", "#sql", "__MACOSX", "lost+found"))


def _take_stamp(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


@lru_cache(maxsize=1024)
def _parse_table_name(file_name: str) -> str:
    """A server writes a hyphen or a space in a file's name as @002d or @0020, and a partition after a #."""
    stem, _, _ = file_name[:-_ENDING_LENGTH].partition("#")
    return re.sub(r"@(00[0-9a-f]{2})", lambda code: chr(int(code[1], 16)), stem).lower()
