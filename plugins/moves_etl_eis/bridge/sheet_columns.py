"""The tables of the staging workbook, their columns, and how each is known."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from functools import cache, partial

from moves_etl import FIELDS, INVENTORY, Column, DeclaredTable, Field, Table
from moves_etl.domain.codes.words import code_of, unit_and_time
from moves_etl.domain.dimensions import DIMENSION_NAMES
from moves_etl.domain.fields import fold
from moves_etl_eis.cers.element_map import elements
from moves_etl_eis.components import CHILDREN, TABLES

# Each sheet, and the inventory's table that it fills. Parents come before their children.
SHEETS = {
    "ExchangeHeader": "header",
    "CERS": "header",
    "Location": "locations",
    "ExcludedLocationParameter": "excluded_locations",
    "EmissionsProcess": "processes",
    "ProcessIdentification": "process_identifiers",
    "Regulation": "regulations",
    "ControlApproach": "controls",
    "ControlMeasure": "control_measures",
    "ControlPollutant": "control_pollutants",
    "DeleteReportingPeriod": "deletions",
    "ReportingPeriod": "periods",
    "QualityIdentification": "quality_identifiers",
    "OperatingDetails": "operating_details",
    "SupplementalParameter": "parameters",
    "Emissions": "emissions",
}
PARENT = {child: parent for parent, children in CHILDREN.items() for child in children}
PLACES = ("county", "tribe", "country")
PERCENTS = frozenset(item.field for table in TABLES for item in elements(table) if item.form == "percent")
# The tables whose fields a flat table repeats on the row of each pollutant.
FLATTENED = ("header", "locations", "processes", "periods", "operating_details")
# Columns that separate rows and that a submission has no place for.
DETAILS = (
    *("state", "area", "year", "run", "iteration", "model", "time_step", "month", "day", "hour", "pollutant_id"),
    *dict.fromkeys(("process", *DIMENSION_NAMES)),
)

_EXCHANGE = {
    "submission_type": "Property-SubmissionType",
    "category": "Property-DataCategory",
    "author": "AuthorName",
    "organization": "OrganizationName",
    "header_comment": "Comment",
}
_NOT_ELEMENTS = {
    "reduction_efficiency": "PercentControlMeasureReductionEfficiency",
    "location_copy": "LocationCopy",
    "process_copy": "ProcessCopy",
    "period_copy": "PeriodCopy",
}
_PARSERS: dict[str, Callable[[str], str | None]] = {
    "pollutant": partial(code_of, "pollutant"),
    "unit": lambda text: unit_and_time(text)[0],
}
_CHILD_ELEMENTS = {item.child: item.element for table in TABLES for item in elements(table) if item.child}


def _own(table: str) -> dict[str, str]:
    return {item.field: _NOT_ELEMENTS.get(item.field, item.element) for item in elements(table) if item.field}


@cache
def headings(sheet: str) -> Mapping[str, str]:
    """The column name of each field that a sheet can hold, keys first."""
    if sheet == "ExchangeHeader":
        return _EXCHANGE
    table = SHEETS[sheet]
    if table == "header":
        return {"year": "EmissionsYear"} | _own(table)  # a first cell of free text might pass for a # comment
    named = _own("locations") | _own("processes") | _own("periods") | _NOT_ELEMENTS
    return {key: named[key] for key in INVENTORY.tables[table].key} | _own(table)


def usual_fields(sheet: str) -> list[str]:
    """What a sheet shows even when empty: the Bridge Tool's keys, and the fields that both CERS versions have."""
    items = [item for item in elements(SHEETS[sheet]) if item.field]
    shown = {item.field for item in items if not item.only} or {item.field for item in items}
    return [field for field in headings(sheet) if field in {*shown, *_EXCHANGE, "county", "tribe", "scc", "period"}]


@cache
def spellings(sheet: str) -> Mapping[str, Field]:
    """The fields by the folded column names that a sheet may use: the Bridge Tool's, the XML's and our own."""
    table = SHEETS[sheet]
    related = FLATTENED if table == "emissions" else ()
    names: dict[str, str] = {}
    for other in (*(name for name in SHEETS if SHEETS[name] in (*related, table)), sheet):
        names |= {fold(name): field for field, heading in headings(other).items() for name in (field, heading)}
    names |= {fold(item.element): item.field for item in elements(table) if item.field}
    if table == "header":
        names["datacategory"] = "category"
    else:
        names |= {fold(field): field for field in DETAILS} | {"emissionsyear": "year"}
    if table == "emissions":
        names["scope"] = "scope"  # so that what was written as a part is not read back as the whole
    return {name: FIELDS[field] for name, field in names.items()}


@cache
def declared(sheet: str) -> DeclaredTable:
    """All that a sheet can hold. EIS's checks judge its rows, so it declares no key and no codes."""
    fields = {field.name: field for field in spellings(sheet).values()}
    needed = ("county", "scc", "pollutant", "emissions") if sheet == "Emissions" else ()
    columns = [
        Column(
            name,
            field.kind,
            aliases=[heading for heading, own in spellings(sheet).items() if own is field],
            required=name in needed,
            parse=_PARSERS.get(name),
            across="emissions" if name == "pollutant" and needed else None,
            unit="unit" if name == "emissions" else None,
        )
        for name, field in sorted(fields.items(), key=lambda item: item[0] not in needed)
    ]
    return DeclaredTable(SHEETS[sheet].replace("_", " "), columns)


@cache
def known_columns() -> frozenset[str]:
    return frozenset(name for sheet in SHEETS for name in spellings(sheet))


def fields_in(table: Table, sheet: str) -> set[str]:
    return {spellings(sheet)[name].name for name in map(fold, table.columns) if name in spellings(sheet)}


def has_bridge_names(table: Table) -> bool:
    telling = ("SourceClassificationCode", "StateAndCountyFIPSCode", "TribalCode", "UserIdentifier", "EmissionsYear")
    return any(map(table.has, (*telling, "TotalEmissions", "AuthorName", "Property-DataCategory")))


def holds_emissions(table: Table) -> bool:
    return {"pollutant", "emissions"} <= fields_in(table, "Emissions")


def sheet_of(table: Table) -> str | None:
    """Which sheet a table is: by its name, else by the columns that it has beside its keys."""
    if holds_emissions(table):
        return "Emissions"
    for sheet, name in SHEETS.items():
        if fold(table.name) in map(fold, (sheet, name, _CHILD_ELEMENTS.get(name, name))) and fields_in(table, sheet):
            return sheet
    scores = {sheet: _score(sheet, fields_in(table, sheet)) for sheet in SHEETS}
    best = [sheet for sheet, score in scores.items() if score == max(scores.values())]
    return best[0] if len(best) == 1 and scores[best[0]][0] else None


def _score(sheet: str, present: Collection[str]) -> tuple[int, int]:
    shape = INVENTORY.tables[SHEETS[sheet]]
    # Keys alone could be a deletion or a period; only a sheet's name may ask for a deletion.
    own = set(headings(sheet)) - {*shape.key, "period", "operating_type", "year", "header_comment"}
    if shape.key and not {*PLACES, "scc"} & set(present):
        return 0, 0
    return len(own & set(present)), len(set(shape.key) & set(present))
