"""The user's documents that go beside the databases."""

from __future__ import annotations

import zipfile
import zlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from moves_etl import Context, InputError
from moves_etl.domain.wording import some
from moves_etl.tables.text import detect_encoding
from moves_etl_county.database.names import WHOLE_NAME

# By option, the documents that EPA asks for.
TITLES = {"qa_report": "the report of EPA's QA tool", "checklist": "EPA's checklist", "documentation": "documentation"}
_MOST_SEARCHED_BYTES = 64 << 20


def collect_documents(
    paths_by_option: Mapping[str, Sequence[Path]], is_production: bool, context: Context
) -> dict[str, Path]:
    """The files by their names in the zip."""
    _report_missing([option for option, paths in paths_by_option.items() if not paths], is_production, context)
    paths_by_folded_name: dict[str, Path] = {}
    for option, paths in paths_by_option.items():
        for path in paths:
            if fault := _describe_unusable(path):
                raise InputError(f"{path} {fault}. Name the file of {TITLES[option]} in eis-inputs.{option}.")
            namesake = paths_by_folded_name.setdefault(path.name.casefold(), path)
            if not namesake.samefile(path):
                raise InputError(f"{namesake} and {path} would have one name in the package. Rename one.")
    return {path.name: path for path in paths_by_folded_name.values()}


def _report_missing(options: list[str], is_production: bool, context: Context) -> None:
    """A QA submission only tries the file, so it may lack some documents."""
    if not options:
        return
    titles = " and ".join(TITLES[option] for option in options)
    settings = " ".join(f"--set eis-inputs.{option}=FILE" for option in options)
    message = f"The package lacks {titles}, which EPA asks for. Pass {settings}"
    if is_production:
        raise InputError(f"{message}. Only a QA submission is written without them.")
    context.notice(f"{message} before you submit to Production.")


def _describe_unusable(path: Path) -> str | None:
    if path.is_dir():
        return "is a folder"
    if not path.exists():
        return "does not exist"
    return None if path.is_file() and path.stat().st_size else "is empty"


def note_unreported(report: Path, names: Iterable[str], context: Context) -> None:
    """EPA's tool names the database in each row, so a report without a name is of other or older databases."""
    texts = _read_texts(report)
    if not texts:
        return
    reported = {match[0] for text in texts for match in WHOLE_NAME.finditer(text.lower())}
    if unreported := [name for name in names if name not in reported]:
        context.notice(
            f"{report.name} does not mention {some(unreported)}. Run EPA's QA tool on the databases under these names."
        )


def _read_texts(report: Path) -> list[str]:
    """The text of a file, or of each part of a workbook. Nothing of what is not text, or is too large to search."""
    texts = []
    for content in _read_parts(report):
        if encoding := detect_encoding(content):
            texts.append(content.decode(encoding))
    return texts


def _read_parts(report: Path) -> list[bytes]:
    try:
        with zipfile.ZipFile(report) as book:
            members = [member for member in book.infolist() if member.compress_type == zipfile.ZIP_DEFLATED]
            is_small = sum(member.file_size for member in members) <= _MOST_SEARCHED_BYTES
            return [book.read(member) for member in members] if is_small else []
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        return [report.read_bytes()] if report.stat().st_size <= _MOST_SEARCHED_BYTES else []
