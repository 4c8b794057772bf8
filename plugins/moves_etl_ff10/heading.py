"""The `#NAME=VALUE` lines of a flat file."""

from __future__ import annotations

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Generator
from contextlib import closing
from itertools import islice
from pathlib import Path

import attrs

from moves_etl import InputError, gunzipped
from moves_etl_ff10.columns import FORMATS

_START_LINES = 500
_LINE_LENGTH = 1 << 16
# A spreadsheet puts quotes around such a line, and separators after it.
_DIRECTIVE = re.compile(
    r"""[\s"\ufeff]*\#\s*(FORMAT|COUNTRY|YEAR|MODEL_NAME|MODEL_VERSION)\b[\s=:,;|"]*(.*)""", re.IGNORECASE
)
_BARE_FORMAT = re.compile(r"""[\s"\ufeff]*\#\s*(FF10_\w+)[\s,;|"]*$""", re.IGNORECASE)


@attrs.frozen(kw_only=True)
class Heading:
    format: str | None = None
    country: str | None = None
    year: int | None = None
    model_name: str | None = None
    model_version: str | None = None


def _directives(path: Path, most: int | None) -> Generator[tuple[int, str, str], None, None]:
    with path.open("rb") as raw:
        file = gunzipped(raw, path)
        wide = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        file.seek(0)
        with io.TextIOWrapper(file, "utf-16" if wide else "utf-8", errors="replace") as text:
            for number, line in enumerate(islice(iter(lambda: text.readline(_LINE_LENGTH), ""), most), 1):
                if bare := _BARE_FORMAT.match(line):
                    yield number, "format", bare[1]
                elif "#" in line and (found := _DIRECTIVE.match(line)) and (value := found[2].strip(' \t\xa0,;|"')):
                    yield number, found[1].lower(), value


def declares_ff10(path: Path) -> bool:
    """Whether the file's first lines name any FF10 format."""
    try:
        with closing(_directives(path, _START_LINES)) as lines:
            return any(name == "format" and value.upper().startswith("FF10") for _, name, value in lines)
    except (OSError, EOFError, zlib.error):
        return False


def read_heading(path: Path, label: str) -> Heading:
    """What the whole file says of itself: files get joined, and SMOKE obeys such a line wherever it stands."""
    found: dict[str, str] = {}
    try:
        for number, name, text in _directives(path, None):
            value = text if name.startswith("model") else text.upper()
            _refuse_bad(name, value, f"{label}:{number}")
            if found.setdefault(name, value) != value and name in ("year", "country"):
                raise InputError(
                    f"{label}:{number}: the {name} changes from {found[name]} to {value}. Split the file at this line."
                )
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{label}: the file is damaged or cut short ({error}). Copy or download it again.") from error
    year = found.pop("year", None)
    return Heading(year=int(year) if year else None, **found)


def _refuse_bad(name: str, value: str, place: str) -> None:
    if name == "year" and not re.fullmatch("[0-9]{4}", value):
        raise InputError(f"{place}: {value[:40]!r} is not a year. Write it as #YEAR=2022.")
    if name == "format" and value not in FORMATS:
        raise InputError(
            f"{place}: this is an {value[:40]} file, which does not hold annual emissions by county. "
            f"Give one of {', '.join(FORMATS)}."
        )
