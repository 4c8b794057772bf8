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
_WELL_FORMED_VALUES = {
    "format": re.compile(r"FF10\w*( (NON)?(POINT|ROAD)| ONROAD| AREA| MOBILE| ACTIVITY| DAILY| HOURLY)*"),
    "country": re.compile("|".join({*COUNTRY_CODES, *COUNTRY_CODES.values()})),
    "year": re.compile("[0-9]{4}"),
}
# SMOKE's getformt.f takes any other FF10 as annual. Points and activity have other columns.
_OTHER_FORMATS = re.compile("DAILY|HOURLY|ACTIVITY|(?<!NON)(?<!NON[_ -])POINT")


@attrs.frozen(kw_only=True)
class Heading:
    """What a flat file says of itself."""

    format: str | None = None
    country: str | None = None
    year: int | None = None
    model_name: str | None = None
    model_version: str | None = None


@attrs.frozen
class _Directive:
    """A line such as `#YEAR=2022`. With a space after its #, it `may_be_comment`, as it is for SMOKE's gethdr.f."""

    line: int
    name: str
    value: str
    may_be_comment: bool


def declares_ff10(path: Path) -> bool:
    """Whether the file's first lines name any FF10 format."""
    try:
        with closing(_find_directives(path, path.name, _START_LINES)) as directives:
            return any(directive.name == "format" and directive.value.startswith("FF10") for directive in directives)
    except (OSError, InputError):
        return False


def read_heading(path: Path, label: str) -> Heading:
    """The whole file is searched: files get joined, and SMOKE obeys such a line wherever it stands."""
    directives = list(_find_directives(path, label, most_lines=None))
    surely_stated = {directive.name for directive in directives if not directive.may_be_comment}
    values: dict[str, str] = {}
    for directive in directives:
        if directive.may_be_comment and directive.name in surely_stated:
            continue
        place = f"{label}:{directive.line}"
        _refuse_bad_value(directive, place)
        first_value = values.setdefault(directive.name, directive.value)
        if directive.value != first_value and directive.name in ("year", "country"):
            raise InputError(
                f"{place}: the {directive.name} changes from {first_value} to {directive.value}. "
                "Split the file at this line."
            )
    year = values.pop("year", None)
    return Heading(year=int(year) if year else None, **values)


def _find_directives(path: Path, label: str, most_lines: int | None) -> Generator[_Directive, None, None]:
    with closing(read_text(path, label)) as chunks:
        lines = chain.from_iterable(chunk.splitlines() for chunk in chunks)
        for number, line in enumerate(islice(lines, most_lines), 1):
            directive = _parse_directive(number, line.decode()) if b"#" in line else None
            if directive:
                yield directive


def _parse_directive(number: int, line: str) -> _Directive | None:
    match = _DIRECTIVE.match(line)
    value = match["value"].strip(_PADDING) if match else ""
    if not match or not value:
        return None
    name = (match["name"] or "format").lower()  # #FF10_ONROAD needs no name
    has_gap = bool(match["gap"])
    if name not in _WELL_FORMED_VALUES:
        return _Directive(number, name, value, may_be_comment=has_gap)
    before_comment, _, _ = value.partition("!")
    value = " ".join(before_comment.upper().split())
    if _WELL_FORMED_VALUES[name].fullmatch(value):
        return _Directive(number, name, value, may_be_comment=has_gap and not _is_written_as_directive(match))
    if _is_written_as_directive(match):
        return _Directive(number, name, value, may_be_comment=has_gap)
    return None  # a sentence, as in "#Year 2020 was grown by 3%"


def _is_written_as_directive(match: re.Match[str]) -> bool:
    """Whether it has an equals sign, or its name in capitals right after the #."""
    if not match["name"]:
        return False
    return "=" in match["sign"] or (match["name"].isupper() and not match["gap"])


def _refuse_bad_value(directive: _Directive, place: str) -> None:
    value = directive.value
    if directive.name == "year" and not _WELL_FORMED_VALUES["year"].fullmatch(value):
        raise InputError(f"{place}: {value[:40]!r} is not a year. Write it as #YEAR=2022, or a comment as #DESC.")
    if directive.name == "format" and ("FF10" not in value or _OTHER_FORMATS.search(value)):
        raise InputError(
            f"{place}: this is an {value[:40]} file, which does not hold annual emissions by county. "
            f"Give one of {', '.join(FORMATS)}."
        )
