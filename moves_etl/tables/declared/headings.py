"""Finds a declared table's columns among the headings of a file."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import attrs

from moves_etl.domain.fields import FIELDS, Field, fold
from moves_etl.tables.cell_parsing import MAX_VALUE
from moves_etl.tables.declared.declaration import Column, DeclaredTable, make_field, required_names

MAX_HEADING = MAX_VALUE
COUNTY_NAME = Column("county name")  # beside the codes, or in their place
USUAL_HEADINGS = {
    "county": "fips fipscode countyfips countyfipscode fipscounty statecountyfips stcofips geoid countycode countyid "
    "stateandcountyfipscode",
    "state": "statefips statecode stateid",
    "scc": "scccode sourceclassificationcode",
    "pollutant": "pollutantcd pollutantcode",
    "year": "inventoryyear yearid",
}
# A column of names serves where there is none of codes.
_HEADINGS_OF_NAMES = {
    "pollutant": "pollutantname",
    "state": "statename",
    "tribe": "tribalname",
    "material": "materialname",
}
_UNIT_IN_BRACKETS = re.compile(r"(?s)(?P<name>.*?)\s*[(\[](?P<unit>[^()\[\]]+)[)\]]")
_PERCENT = re.compile(r"(?i)%|\b(?:percent(?:age)?|pct)\b|(?<=_)(?:percent|pct)$")


@attrs.frozen
class Heading:
    """A heading of the file, the declared `column` that it stands for, and what else its `text` says.

    That may be a `unit`, a percent sign or, in a wide table, the `code` whose values stand below it.
    """

    text: str
    column: Column
    unit: str | None = None
    is_percent: bool = False
    code: str | None = None

    @property
    def field(self) -> Field:
        if self.code:
            return Field(f"{self.column.name} of {self.code}", "number")
        return make_field(self.column)


def list_spellings(column: Column) -> list[str]:
    """Every heading that stands for the column, folded."""
    usual_headings = USUAL_HEADINGS.get(column.name, "").split()
    return [fold(name) for name in (column.name, *column.aliases, *usual_headings)]


def known_headings(*tables: DeclaredTable) -> list[str]:
    """The headings that tell these tables' header from a title above it."""
    spellings = [spelling for table in tables for column in table.columns for spelling in list_spellings(column)]
    return [*spellings, fold(COUNTY_NAME.name)]


def find_headings(declared: DeclaredTable, texts: Sequence[str]) -> list[Heading]:
    """The headings that stand for a declared column. Its own name comes before an alias, which is then left over."""
    texts = list_unmatched(texts, [])
    headings: list[Heading] = []
    for column in declared.columns:
        if column.name == "county" and column.kind == "code":
            headings += _find_county_headings(column, texts)
        else:
            headings += _find_column_headings(column, texts)
    return headings + _find_wide_headings(declared, headings, list_unmatched(texts, headings))


def list_unmatched(texts: Sequence[str], headings: Iterable[Heading]) -> list[str]:
    """The texts that could be headings, and are none of these."""
    matched_texts = {heading.text for heading in headings}
    return [text for text in texts if 0 < len(text) <= MAX_HEADING and text not in matched_texts]


def find_missing_columns(declared: DeclaredTable, headings: Sequence[Heading]) -> list[str]:
    """The required columns that the headings do not give, by themselves or through a unit or a code in them."""
    present_names = {heading.column.name for heading in headings}
    present_names |= {heading.column.unit for heading in headings if heading.unit and heading.column.unit}
    if any(heading.code for heading in headings):
        present_names |= {column.name for column in declared.columns if column.across}
    if COUNTY_NAME.name in present_names:
        present_names.add("county")
    return [name for name in required_names(declared) if name not in present_names]


def split_unit(text: str) -> Iterator[tuple[str, str]]:
    """Each way to read a heading as a name and a unit, such as `NOx (tpy)` or `CO_tons`."""
    if brackets := _match_brackets(text):
        yield brackets["name"], brackets["unit"]
    for gap in re.finditer(r"[\s_,]+", text):
        yield text[: gap.start()], text[gap.end() :]


def list_possible_names(text: str) -> list[str]:
    """A heading as it is, and without each ending that may be its unit."""
    return [text, *(name for name, _ in split_unit(text))]


def _match_brackets(text: str) -> re.Match[str] | None:
    return _UNIT_IN_BRACKETS.fullmatch(unicodedata.normalize("NFKC", text))


def _find_column_headings(column: Column, texts: Sequence[str]) -> list[Heading]:
    by_own_name, by_alias = _match_headings(column, texts)
    of_names = [Heading(text, column) for text in texts if fold(text) == _HEADINGS_OF_NAMES.get(column.name)]
    return by_own_name or by_alias or of_names


def _find_county_headings(column: Column, texts: Sequence[str]) -> list[Heading]:
    """The column of names, if there is one, and that of codes. Beside one such as FIPS, `County` holds the names."""
    by_own_name, by_alias = _match_headings(column, texts)
    name_texts = [text for text in texts if fold(text) == fold(COUNTY_NAME.name)]
    if by_alias and by_own_name:
        name_texts = [heading.text for heading in by_own_name]
    of_names = [Heading(name_texts[0], COUNTY_NAME)] if name_texts else []
    return of_names + (by_alias or by_own_name)


def _match_headings(column: Column, texts: Sequence[str]) -> tuple[list[Heading], list[Heading]]:
    """The headings that are just the column's name, and the others that fit it."""
    spellings = list_spellings(column)
    by_own_name = []
    by_alias = []
    for text in texts:
        heading = _match_heading(column, spellings, text)
        if heading and fold(text) == fold(column.name):
            by_own_name.append(heading)
        elif heading:
            by_alias.append(heading)
    return by_own_name, by_alias


def _match_heading(column: Column, spellings: Sequence[str], text: str) -> Heading | None:
    if column.scale in ("percent", "fraction") and fold(_PERCENT.sub("", text)) in spellings:
        return Heading(text, column, is_percent=bool(_PERCENT.search(text)))
    if fold(text) in spellings:
        return Heading(text, column)
    brackets = _match_brackets(text) if column.unit else None
    if brackets and fold(brackets["name"]) in spellings:
        return Heading(text, column, unit=brackets["unit"])
    return None


def _find_wide_headings(declared: DeclaredTable, matched: Sequence[Heading], texts: Sequence[str]) -> list[Heading]:
    """Such as `NOx (lb/MMCF)`, in a table that has no column of pollutants and none of factors."""
    columns = {column.name: column for column in declared.columns}
    present_names = {heading.column.name for heading in matched}
    headings: list[Heading] = []
    for code_column in declared.columns:
        if not code_column.across or present_names & {code_column.name, code_column.across}:
            continue
        value_column = columns[code_column.across]
        unit_column = columns.get(value_column.unit or "")
        for text in texts:
            for name, unit in ((text, None), *split_unit(text)):
                is_unit_known = unit is None or _try_parse(unit_column, unit)
                code = _try_parse(code_column, name) if is_unit_known and fold(name) not in FIELDS else None
                if code:
                    headings.append(Heading(text, value_column, unit=unit, code=code))
                    break
    return headings


def _try_parse(column: Column | None, text: str) -> str | None:
    if column and column.parse:
        with suppress(ValueError):
            return column.parse(text)
    return None
