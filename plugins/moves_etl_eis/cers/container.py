"""Finds the XML in a file or a zip, and hands out its bytes within the limits."""

from __future__ import annotations

import lzma
import re
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import attrs

from moves_etl import InputError

MOST_BYTES = 16 << 30
# Real submissions pack about 30 to 1, very uniform ones 250 to 1, and deflate reaches 1,030 to 1.
MOST_RATIO = 500
_ANY_RATIO_BYTES = 16 << 20
_CHUNK = 1 << 17
_MOST_MEMBERS = 100
_ZIP = b"PK\x03\x04"
_OFFICE = "[Content_Types].xml"
_PROLOG = re.compile(rb"<!--.*?-->|<\?.*?\?>", re.DOTALL)
_ROOT = re.compile(rb"[\xef\xbb\xbf\xff\xfe\s]*<(!DOCTYPE\s+)?([^\s:<>]+:)?(CERS|Document)[\s/>\[]")
_BROKEN = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, UnicodeDecodeError)


@attrs.frozen
class XmlFile:
    """An XML file, or a `member` of a zip with the names of the zip's other XML files and of its attachments."""

    path: Path
    label: str
    member: zipfile.ZipInfo | None = None
    rivals: tuple[str, ...] = ()
    attachments: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return self.member.file_size if self.member else self.path.stat().st_size

    def chunks(self) -> Generator[bytes]:
        with _readable(self.label), ExitStack() as stack:
            packed = stack.enter_context(self.path.open("rb"))
            if self.member is None:
                yield from iter(lambda: packed.read(_CHUNK), b"")
                return
            file = stack.enter_context(stack.enter_context(zipfile.ZipFile(packed)).open(self.member))
            start, size = packed.tell(), 0
            # A zip may lie about its sizes, so both are counted.
            while chunk := file.read(_CHUNK):
                size += len(chunk)
                if size > min(MOST_BYTES, max(_ANY_RATIO_BYTES, MOST_RATIO * (packed.tell() - start))):
                    raise InputError(
                        f"{self.label} unpacks past the limit of {MOST_BYTES >> 30} GB or {MOST_RATIO} times its "
                        "packed size. If you trust the file, unpack it and name the XML file."
                    )
                yield chunk


def holds_cers(path: Path) -> bool:
    """Whether a file starts as a submission does, or is a zip of one. A broken one counts, to get its own error."""
    with path.open("rb") as file:
        head = file.read(_CHUNK)
    if not head.startswith(_ZIP):
        return _starts_as_cers(head)
    try:
        with zipfile.ZipFile(path) as archive:
            return _OFFICE not in archive.namelist() and bool(_submissions(archive))
    except _BROKEN:
        first_name = head[30 : 30 + int.from_bytes(head[26:28], "little")]
        return first_name.lower().endswith(b".xml") and b"/" not in first_name and _OFFICE.encode() not in head


def find_xml(path: Path, label: str) -> XmlFile:
    with _readable(label):
        with path.open("rb") as file:
            if file.read(len(_ZIP)) != _ZIP:
                return XmlFile(path, label)
        with zipfile.ZipFile(path) as archive:
            members, found = _members(archive), _submissions(archive)
    found += [member for member in members if member.filename.lower().endswith(".xml") and member not in found]
    if not found:
        raise InputError(f"{label}: the zip holds no XML file. Check that it is the submission.")
    rivals = tuple(member.filename for member in found[1:])
    attachments = tuple(member.filename for member in members if member not in found)
    return XmlFile(path, f"{label}[{found[0].filename}]", found[0], rivals, attachments)


@contextmanager
def _readable(label: str) -> Iterator[None]:
    try:
        yield
    except _BROKEN as error:
        reason = "it needs a password" if "encrypted" in str(error) else str(error) or "it ends too soon"
        raise InputError(f"{label} cannot be read: {reason}. Copy it again, or zip it again the plain way.") from None


def _members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    return [item for item in archive.infolist() if not item.is_dir() and not item.filename.startswith("__MACOSX/")]


def _submissions(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    found = []
    likely_first = sorted(_members(archive), key=lambda member: not member.filename.lower().endswith(".xml"))
    for member in likely_first[:_MOST_MEMBERS]:
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            # Python unpacks the other methods with no bound on memory.
            if member.filename.lower().endswith(".xml"):
                raise zipfile.BadZipFile("it is packed by another method than deflate")
            continue
        with archive.open(member) as file:
            if _starts_as_cers(file.read(_CHUNK)):
                found.append(member)
    return found


def _starts_as_cers(head: bytes) -> bool:
    # Without its zero bytes, the markup of UTF-16 reads as ASCII.
    text = head.replace(b"\0", b"")
    return text.lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")[:1] == b"<" and bool(_ROOT.match(_PROLOG.sub(b"", text)))
