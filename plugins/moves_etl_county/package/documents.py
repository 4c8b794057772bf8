"""The user's documents that go beside the databases."""

from __future__ import annotations

import re
import zipfile
import zlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from moves_etl import Context, InputError
from moves_etl.domain.wording import some

_TITLES = {"qa_report": "the report of EPA's QA tool", "checklist": "EPA's checklist", "documentation": "documentation"}
_MOST_SEARCHED = 64 << 20
_NAME = re.compile(rb"c\d{5}y\d{4}_(?:nr_)?\d{8}")


def documents_of(given: Mapping[str, Sequence[Path]], production: bool, context: Context) -> dict[str, Path]:
    """The files by their names in the zip. A QA submission only tries the file, so it may lack some."""
    if absent := [option for option, paths in given.items() if not paths]:
        lack = (
            f"The package lacks {' and '.join(_TITLES[option] for option in absent)}, which EPA asks for. "
            f"Pass {' '.join(f'--set eis-inputs.{option}=FILE' for option in absent)}"
        )
        if production:
            raise InputError(f"{lack}. Only a QA submission is written without them.")
        context.notice(f"{lack} before you submit to Production.")
    documents: dict[str, Path] = {}
    for option, paths in given.items():
        for path in paths:
            if not path.is_file() or not path.stat().st_size:
                fault = "is a folder" if path.is_dir() else "is empty" if path.exists() else "does not exist"
                raise InputError(f"{path} {fault}. Name the file of {_TITLES[option]} in eis-inputs.{option}.")
            if not (first := documents.setdefault(path.name.casefold(), path)).samefile(path):
                raise InputError(f"{first} and {path} would have one name in the package. Rename one.")
    return {path.name: path for path in documents.values()}


def note_unreported(report: Path, names: Iterable[str], context: Context) -> None:
    """EPA's tool names the database in each row, so a report without a name is of other or older databases."""
    if (text := _text_of(report)) is None:
        return
    reported = {name.decode() for name in _NAME.findall(text.replace(b"\0", b"").lower())}
    if unreported := [name for name in names if name not in reported]:
        context.notice(
            f"{report.name} does not mention {some(unreported)}. Run EPA's QA tool on the databases under these names."
        )


def _text_of(report: Path) -> bytes | None:
    """The bytes of a text file or of a workbook's sheets, or None where there are too many to search."""
    try:
        with zipfile.ZipFile(report) as book:
            sheets = [member for member in book.infolist() if member.compress_type == zipfile.ZIP_DEFLATED]
            small = sum(member.file_size for member in sheets) <= _MOST_SEARCHED
            return b"".join(map(book.read, sheets)) if sheets and small else None
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        return report.read_bytes() if report.stat().st_size <= _MOST_SEARCHED else None
