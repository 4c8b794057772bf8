"""Finds a declared table's columns among the headings of a file."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress

import attrs

from moves_etl.domain.fields import FIELDS, Field, fold
from moves_etl.tables.cell_parsing import MAX_VALUE
from moves_etl.tables.declared.declaration import Column, DeclaredTable, field_of, required_names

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
_NAMES_OF_CODES = {
    "pollutant": "pollutantname",
    "state": "statename",
    "tribe": "tribalname",
    "material": "materialname",
}
_BRACKETED = re.compile(r"(?s)(.*?)\s*[(\[]([^()\[\]]+)[)\]]")
_PERCENT = re.compile(r"(?i)%|\b(?:percent(?:age)?|pct)\b|(?<=_)(?:percent|pct)$")


@attrs.frozen
class Heading:
    """A column of the file, and what its heading says: a `unit`, a percent sign, or the `code` that it is for."""

    text: str
    column: Column
    unit: str | None = None
    is_percent: bool = False
    code: str | None = None

    @property
    def field(self) -> Field:
        return Field(f"{self.column.name} of {self.code}", "number") if self.code else field_of(self.column)


def spellings_of(column: Column) -> list[str]:
    return [fold(name) for name in (column.name, *column.aliases, *USUAL_HEADINGS.get(column.name, "").split())]


def known_headings(*tables: DeclaredTable) -> list[str]:
    """What tells the header from a title above it."""
    return [word for table in tables for column in table.columns for word in (*spellings_of(column), "countyname")]


def find_headings(declared: DeclaredTable, texts: Sequence[str]) -> list[Heading]:
    """The headings that stand for a declared column. Its own name comes before an alias, which is then left over."""
    texts = [text for text in texts if 0 < len(text) <= MAX_VALUE]
    found: list[Heading] = []
    for column in declared.columns:
        fitting = [heading for text in texts if (heading := _fitting(column, text))]
        own = [heading for heading in fitting if fold(heading.text) == fold(column.name)]
        if column.name == "county" and column.kind == "code":
            names = [text for text in texts if fold(text) == "countyname"]
            if len(fitting) > len(own):  # beside FIPS, County holds the names
                names, own = [heading.text for heading in own] or names, [h for h in fitting if h not in own]
            found += [Heading(text, COUNTY_NAME) for text in names[:1]]
        by_name = [Heading(text, column) for text in texts if fold(text) == _NAMES_OF_CODES.get(column.name)]
        found += own or fitting or by_name
    others = [text for text in texts if all(text != heading.text for heading in found)]
    return found + list(_headings_across(declared, found, others))


def lacking_columns(declared: DeclaredTable, headings: Sequence[Heading]) -> list[str]:
    held = {heading.column.name for heading in headings}
    held |= {heading.column.unit for heading in headings if heading.unit and heading.column.unit}
    held |= {column.name for column in declared.columns if column.across and any(h.code for h in headings)}
    held |= {"county"} if COUNTY_NAME.name in held else set()
    return [name for name in required_names(declared) if name not in held]


def split_unit(text: str) -> Iterator[tuple[str, str]]:
    """Each way to read a heading as a name and a unit, such as `NOx (tpy)` or `CO_tons`."""
    if found := _BRACKETED.fullmatch(unicodedata.normalize("NFKC", text)):
        yield found[1], found[2]
    yield from ((text[: gap.start()], text[gap.end() :]) for gap in re.finditer(r"[\s_,]+", text))


def _fitting(column: Column, text: str) -> Heading | None:
    spellings = spellings_of(column)
    if column.scale in ("percent", "fraction") and fold(_PERCENT.sub("", text)) in spellings:
        return Heading(text, column, is_percent=bool(_PERCENT.search(text)))
    if fold(text) in spellings:
        return Heading(text, column)
    bracketed = _BRACKETED.fullmatch(unicodedata.normalize("NFKC", text))
    if column.unit and bracketed and fold(bracketed[1]) in spellings:
        return Heading(text, column, unit=bracketed[2])
    return None


def _headings_across(declared: DeclaredTable, found: Sequence[Heading], texts: Sequence[str]) -> Iterator[Heading]:
    """Such as `NOx (lb/MMCF)`, in a table that has no column of pollutants or of factors."""
    columns = {column.name: column for column in declared.columns}
    held = {heading.column.name for heading in found}
    for coded in declared.columns:
        if not coded.across or not coded.parse or held & {coded.name, coded.across}:
            continue
        unit_column = columns.get(columns[coded.across].unit or "")
        parse_unit = unit_column and unit_column.parse
        for text in texts:
            for name, unit in ((text, None), *split_unit(text)):
                with suppress(ValueError):
                    is_unit = unit is None or (parse_unit and parse_unit(unit))
                    if is_unit and fold(name) not in FIELDS and (code := coded.parse(name)):
                        yield Heading(text, columns[coded.across], unit=unit, code=code)
                        break
