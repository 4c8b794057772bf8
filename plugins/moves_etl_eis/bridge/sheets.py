"""The sheets of the staging workbook, and their columns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache, partial

from moves_etl import FIELDS, INVENTORY, Column, DeclaredTable, Field, Table
from moves_etl.domain.codes.words import code_of, parse_unit_and_time
from moves_etl.domain.dimensions import DIMENSION_NAMES
from moves_etl.domain.fields import fold
from moves_etl.domain.plugin_dimensions import Dimension, declared_dimensions
from moves_etl_eis.cers.element_map import list_elements
from moves_etl_eis.components import TABLES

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
AREA_FIELDS = ("county", "tribe", "country")  # a location has one of them
NEEDED_FIELDS = ("county", "scc", "pollutant", "emissions")  # of a table of emissions
PERCENT_FIELDS = frozenset(
    element.field for table in TABLES for element in list_elements(table) if element.form == "percent"
)
# The tables whose fields a flat table repeats on the row of each pollutant.
FLATTENED_TABLES = ("header", "locations", "processes", "periods", "operating_details")
# Columns that separate rows and that a submission has no place for.
DETAIL_FIELDS = (
    *("state", "area", "year", "run", "iteration", "model", "time_step", "month", "day", "hour", "pollutant_id"),
    *dict.fromkeys(("process", *DIMENSION_NAMES)),
)

_EXCHANGE_HEADINGS = {
    "submission_type": "Property-SubmissionType",
    "category": "Property-DataCategory",
    "author": "AuthorName",
    "organization": "OrganizationName",
    "header_comment": "Comment",
}
# The headings that are not the name of the field's XML element.
_OTHER_HEADINGS = {
    "reduction_efficiency": "PercentControlMeasureReductionEfficiency",
    "location_copy": "LocationCopy",
    "process_copy": "ProcessCopy",
    "period_copy": "PeriodCopy",
}
# Only a table under the Bridge Tool's names has any of these.
_BRIDGE_HEADINGS = (
    "SourceClassificationCode", "StateAndCountyFIPSCode", "TribalCode", "UserIdentifier", "EmissionsYear",
    "TotalEmissions", "AuthorName", "Property-DataCategory",
)  # fmt: skip


def parse_unit(text: str) -> str | None:
    """LB for `lbs/yr`."""
    unit, _ = parse_unit_and_time(text)
    return unit


_PARSERS: dict[str, Callable[[str], str | None]] = {"pollutant": partial(code_of, "pollutant"), "unit": parse_unit}


@cache
def headings_by_field(sheet: str) -> Mapping[str, str]:
    """The heading of each field that a sheet can hold, keys first."""
    if sheet == "ExchangeHeader":
        return _EXCHANGE_HEADINGS
    table = SHEETS[sheet]
    if table == "header":
        # The year leads, since a first cell of free text might pass for a # comment.
        return {"year": "EmissionsYear"} | _list_element_headings(table)
    key_headings = dict(_OTHER_HEADINGS)
    for parent in ("locations", "processes", "periods"):
        key_headings |= _list_element_headings(parent)
    return {field: key_headings[field] for field in INVENTORY.tables[table].key} | _list_element_headings(table)


def _list_element_headings(table: str) -> dict[str, str]:
    elements = [element for element in list_elements(table) if element.field]
    return {element.field: _OTHER_HEADINGS.get(element.field, element.name) for element in elements}


def list_usual_fields(sheet: str) -> list[str]:
    """What a sheet shows even when empty: the Bridge Tool's keys, and the fields that both CERS versions have."""
    elements = [element for element in list_elements(SHEETS[sheet]) if element.field]
    in_both_versions = [element for element in elements if not element.only_version]
    usual_fields = {element.field for element in in_both_versions or elements}
    usual_fields |= {*_EXCHANGE_HEADINGS, "county", "tribe", "scc", "period"}
    return [field for field in headings_by_field(sheet) if field in usual_fields]


def list_detail_fields() -> tuple[str, ...]:
    """DETAIL_FIELDS, and the dimensions that the job's plugins declare."""
    return (*DETAIL_FIELDS, *declared_dimensions())


def fields_by_heading(sheet: str) -> Mapping[str, Field]:
    """The field of each folded heading that a sheet may use: the Bridge Tool's, the XML's, our own and a plugin's."""
    return _find_fields(sheet, tuple(declared_dimensions().values()))


@cache
def _find_fields(sheet: str, dimensions: tuple[Dimension, ...]) -> Mapping[str, Field]:
    table = SHEETS[sheet]
    tables = (*FLATTENED_TABLES, table) if table == "emissions" else (table,)
    related_sheets = [other for other in SHEETS if SHEETS[other] in tables]
    names: dict[str, str] = {}
    for other in (*related_sheets, sheet):  # the sheet's own headings come last, and so win
        for field, heading in headings_by_field(other).items():
            names[fold(field)] = field
            names[fold(heading)] = field
    names |= {fold(element.name): element.field for element in list_elements(table) if element.field}
    if table == "header":
        names["datacategory"] = "category"
    else:
        names |= {fold(field): field for field in DETAIL_FIELDS}
        names["emissionsyear"] = "year"
    if table == "emissions":
        names["scope"] = "scope"  # so that what was written as a part is not read back as the whole
    declared = {fold(item.name): Field(item.name, item.kind) for item in dimensions if table != "header"}
    return declared | {heading: FIELDS[field] for heading, field in names.items()}


def declare_sheet(sheet: str) -> DeclaredTable:
    """All that a sheet can hold. EIS's checks judge its rows, so it declares no key and no codes."""
    return _declare_sheet(sheet, tuple(declared_dimensions().values()))


@cache
def _declare_sheet(sheet: str, dimensions: tuple[Dimension, ...]) -> DeclaredTable:
    headings: dict[Field, list[str]] = {}
    for heading, field in _find_fields(sheet, dimensions).items():
        headings.setdefault(field, []).append(heading)
    needed = NEEDED_FIELDS if sheet == "Emissions" else ()
    needed_first = sorted(headings, key=lambda field: field.name not in needed)
    columns = [
        Column(
            field.name,
            field.kind,
            aliases=headings[field],
            required=field.name in needed,
            parse=_PARSERS.get(field.name),
            across="emissions" if field.name == "pollutant" and sheet == "Emissions" else None,
            unit="unit" if field.name == "emissions" else None,
        )
        for field in needed_first
    ]
    return DeclaredTable(SHEETS[sheet].replace("_", " "), columns)


def list_known_headings() -> frozenset[str]:
    return frozenset().union(*map(fields_by_heading, SHEETS))


def find_fields(table: Table, sheet: str) -> set[str]:
    """The fields of a sheet that a table has columns for."""
    fields = fields_by_heading(sheet)
    return {fields[heading].name for heading in map(fold, table.columns) if heading in fields}


def has_bridge_headings(table: Table) -> bool:
    return any(map(table.has, _BRIDGE_HEADINGS))
