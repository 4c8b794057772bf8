"""The `#NAME=VALUE` lines of a flat file, told from the comments that look like them."""

from __future__ import annotations

import re
from collections.abc import Generator
from contextlib import closing
from itertools import chain, islice
from pathlib import Path

import attrs

from moves_etl import InputError
from moves_etl_ff10.columns import COUNTRY_CODES, FORMATS
from moves_etl_ff10.smoke_syntax import read_text

_START_LINES = 500
# A spreadsheet puts quotes around such a line, and separators after it.
_DIRECTIVE = re.compile(
    r"""(?ix)[\s"\ufeff]*\#(?P<gap>\s*)
    (?: (?P<name>FORMAT|COUNTRY|YEAR|MODEL_NAME|MODEL_VERSION)\b (?P<sign>[\s=:,;|"]*) | (?=FF10) ) (?P<value>.*)"""
)
_PADDING = ' \t\r\xa0,;|"'
_WELL_FORMED = {
    "format": re.compile(r"FF10\w*( (NON)?(POINT|ROAD)| ONROAD| AREA| MOBILE| ACTIVITY| DAILY| HOURLY)*"),
    "country": re.compile("|".join({*COUNTRY_CODES, *COUNTRY_CODES.values()})),
    "year": re.compile("[0-9]{4}"),
}
# SMOKE's getformt.f takes any other FF10 as annual. Points and activity have other columns.
_OTHER_FORMATS = re.compile("DAILY|HOURLY|ACTIVITY|(?<!NON)(?<!NON[_ -])POINT")


@attrs.frozen(kw_only=True)
class Heading:
    format: str | None = None
    country: str | None = None
    year: int | None = None
    model_name: str | None = None
    model_version: str | None = None


@attrs.frozen
class _Directive:
    """One that `is_loose` has a space after its #. SMOKE's gethdr.f takes that for a comment."""

    line: int
    name: str
    value: str
    is_loose: bool


def _parse_directive(number: int, line: str) -> _Directive | None:
    if not (found := _DIRECTIVE.match(line)) or not (value := found["value"].strip(_PADDING)):
        return None
    name, is_loose = (found["name"] or "format").lower(), bool(found["gap"])
    if name not in _WELL_FORMED:
        return _Directive(number, name, value, is_loose)
    value = " ".join(value.partition("!")[0].upper().split())
    is_meant = found["name"] and ("=" in found["sign"] or (found["name"].isupper() and not is_loose))
    if _WELL_FORMED[name].fullmatch(value):
        return _Directive(number, name, value, is_loose and not is_meant)
    return _Directive(number, name, value, is_loose) if is_meant else None  # as in "#Year 2020 was grown by 3%"


def _find_directives(path: Path, label: str, most_lines: int | None) -> Generator[_Directive, None, None]:
    with closing(read_text(path, label)) as chunks:
        lines = islice(chain.from_iterable(map(bytes.splitlines, chunks)), most_lines)
        for number, line in enumerate(lines, 1):
            if b"#" in line and (directive := _parse_directive(number, line.decode())):
                yield directive


def declares_ff10(path: Path) -> bool:
    """Whether the file's first lines name any FF10 format."""
    try:
        with closing(_find_directives(path, path.name, _START_LINES)) as directives:
            return any(found.name == "format" and found.value.startswith("FF10") for found in directives)
    except (OSError, InputError):
        return False


def read_heading(path: Path, label: str) -> Heading:
    """What the whole file says of itself: files get joined, and SMOKE obeys such a line wherever it stands."""
    directives = list(_find_directives(path, label, None))
    stated = {directive.name for directive in directives if not directive.is_loose}
    values: dict[str, str] = {}
    for directive in directives:
        name, value, place = directive.name, directive.value, f"{label}:{directive.line}"
        if directive.is_loose and name in stated:
            continue
        _refuse_bad(name, value, place)
        if values.setdefault(name, value) != value and name in ("year", "country"):
            raise InputError(
                f"{place}: the {name} changes from {values[name]} to {value}. Split the file at this line."
            )
    year = values.pop("year", None)
    return Heading(year=int(year) if year else None, **values)


def _refuse_bad(name: str, value: str, place: str) -> None:
    if name == "year" and not _WELL_FORMED[name].fullmatch(value):
        raise InputError(f"{place}: {value[:40]!r} is not a year. Write it as #YEAR=2022, or a comment as #DESC.")
    if name == "format" and ("FF10" not in value or _OTHER_FORMATS.search(value)):
        raise InputError(
            f"{place}: this is an {value[:40]} file, which does not hold annual emissions by county. "
            f"Give one of {', '.join(FORMATS)}."
        )
