"""Finds the XML in a file or a zip, and hands out its bytes within the limits."""

from __future__ import annotations

import lzma
import re
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import attrs

from moves_etl import InputError

MOST_BYTES = 16 << 30
# Real submissions pack about 30 to 1, very uniform ones 250 to 1, and deflate reaches 1,030 to 1.
MOST_RATIO = 500
_ANY_RATIO_BYTES = 16 << 20  # up to this size, a file may have any ratio
_CHUNK_BYTES = 1 << 17
_MOST_MEMBERS = 100
_ZIP_SIGNATURE = b"PK\x03\x04"
_OFFICE_MEMBER = "[Content_Types].xml"  # which every workbook and Word file has
_COMMENT_OR_INSTRUCTION = re.compile(rb"<!--.*?-->|<\?.*?\?>", re.DOTALL)
_ROOT_TAG = re.compile(rb"[\xef\xbb\xbf\xff\xfe\s]*<(!DOCTYPE\s+)?([^\s:<>]+:)?(CERS|Document)[\s/>\[]")
_READ_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, UnicodeDecodeError)


@attrs.frozen
class XmlFile:
    """An XML file, or a `member` of a zip with the names of the zip's other XML files and of its attachments."""

    path: Path
    label: str
    member: zipfile.ZipInfo | None = None
    other_xml_files: tuple[str, ...] = ()
    attachments: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return self.member.file_size if self.member else self.path.stat().st_size

    def read_chunks(self) -> Generator[bytes]:
        with _reporting_read_errors(self.label), self.path.open("rb") as file:
            if self.member:
                yield from self._unpack_chunks(file, self.member)
                return
            while chunk := file.read(_CHUNK_BYTES):
                yield chunk

    def _unpack_chunks(self, packed: IO[bytes], member: zipfile.ZipInfo) -> Iterator[bytes]:
        """A zip may lie about its sizes, so both are counted."""
        with zipfile.ZipFile(packed) as archive, archive.open(member) as file:
            start, unpacked_size = packed.tell(), 0
            while chunk := file.read(_CHUNK_BYTES):
                unpacked_size += len(chunk)
                size_by_ratio = max(_ANY_RATIO_BYTES, MOST_RATIO * (packed.tell() - start))
                if unpacked_size > min(MOST_BYTES, size_by_ratio):
                    raise InputError(
                        f"{self.label} unpacks past the limit of {MOST_BYTES >> 30} GB or {MOST_RATIO} times its "
                        "packed size. If you trust the file, unpack it and name the XML file."
                    )
                yield chunk


def holds_cers(path: Path) -> bool:
    """Whether a file starts as a submission does, or is a zip of one. A broken one counts, to get its own error."""
    with path.open("rb") as file:
        head = file.read(_CHUNK_BYTES)
    if not head.startswith(_ZIP_SIGNATURE):
        return _starts_as_cers(head)
    try:
        with zipfile.ZipFile(path) as archive:
            return _OFFICE_MEMBER not in archive.namelist() and bool(_find_submissions(archive))
    except _READ_ERRORS:
        name = _read_first_member_name(head)
        return name.lower().endswith(b".xml") and b"/" not in name and _OFFICE_MEMBER.encode() not in head


def _read_first_member_name(head: bytes) -> bytes:
    """A zip starts with its first member's header, which has the name's length at byte 26 and the name at 30."""
    length = int.from_bytes(head[26:28], "little")
    return head[30 : 30 + length]


def find_xml(path: Path, label: str) -> XmlFile:
    with _reporting_read_errors(label):
        with path.open("rb") as file:
            if file.read(len(_ZIP_SIGNATURE)) != _ZIP_SIGNATURE:
                return XmlFile(path, label)
        with zipfile.ZipFile(path) as archive:
            members, submissions = _list_files(archive), _find_submissions(archive)
    xml_members = submissions + [member for member in members if _is_named_xml(member) and member not in submissions]
    if not xml_members:
        raise InputError(f"{label}: the zip holds no XML file. Check that it is the submission.")
    chosen, *others = xml_members
    return XmlFile(
        path,
        f"{label}[{chosen.filename}]",
        chosen,
        other_xml_files=tuple(member.filename for member in others),
        attachments=tuple(member.filename for member in members if member not in xml_members),
    )


@contextmanager
def _reporting_read_errors(label: str) -> Iterator[None]:
    try:
        yield
    except _READ_ERRORS as error:
        reason = str(error) or "it ends too soon"
        if "encrypted" in reason:
            reason = "it needs a password"
        raise InputError(f"{label} cannot be read: {reason}. Copy it again, or zip it again the plain way.") from None


def _list_files(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    return [item for item in archive.infolist() if not item.is_dir() and not item.filename.startswith("__MACOSX/")]


def _is_named_xml(member: zipfile.ZipInfo) -> bool:
    return member.filename.lower().endswith(".xml")


def _find_submissions(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    submissions = []
    likely_first = sorted(_list_files(archive), key=lambda member: not _is_named_xml(member))
    for member in likely_first[:_MOST_MEMBERS]:
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            # Python unpacks the other methods with no bound on memory.
            if _is_named_xml(member):
                raise zipfile.BadZipFile("it is packed by another method than deflate")
            continue
        with archive.open(member) as file:
            if _starts_as_cers(file.read(_CHUNK_BYTES)):
                submissions.append(member)
    return submissions


def _starts_as_cers(head: bytes) -> bool:
    """An XML file names its own encoding, and lxml decodes it. Without its zero bytes, UTF-16 markup is ASCII."""
    markup = head.replace(b"\0", b"")
    if not markup.lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<"):
        return False
    return bool(_ROOT_TAG.match(_COMMENT_OR_INSTRUCTION.sub(b"", markup)))
