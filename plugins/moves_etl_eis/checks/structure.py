"""Reports what the XML reader found wrong with a file. These checks are in no profile: they hold for every output."""

from __future__ import annotations

import polars as pl

from moves_etl import Check, Context, Dataset, NotApplicable, NotChecked
from moves_etl_eis.cers.reading.reader import CersReader

_SCHEMA = "xml.schema"


def _select_problems(id: str, data: Dataset, context: Context) -> pl.DataFrame:
    """A row for each finding of one check."""
    rows = data.table("problems", "check", "message", "source", "line", "rows").filter(check=pl.lit(id))
    if rows.is_empty():
        _raise_unless_examined(id, data, context)
    # One row may stand for millions of findings. As enums, its repeats hold no text of their own.
    texts = [pl.col(name).cast(pl.Enum(rows[name].drop_nulls().unique())) for name in ("message", "source")]
    positions = pl.int_range(rows.height, dtype=pl.UInt32, eager=True)
    repeated_positions = positions.repeat_by(rows["rows"].fill_null(1)).explode(empty_as_null=False)
    return rows.select(*texts, pl.col("line").cast(pl.UInt32))[repeated_positions]


def _raise_unless_examined(id: str, data: Dataset, context: Context) -> None:
    """No problems is a pass only if XML was read and, for the schema's check, a schema was given."""
    from_xml, xsd = data.meta.get("xml"), context.options(CersReader).xsd
    if id == _SCHEMA and xsd and not from_xml:
        if context.purpose == "validate":
            raise NotChecked("--xsd needs XML, and no source is XML. Convert to a submission with --xsd.")
        context.notice("No source is XML, so --xsd applies only to an output that is an EIS submission.")
    if not from_xml or (id == _SCHEMA and not xsd):
        raise NotApplicable


def _make_check(id: str, name: str, description: str, remedy: str) -> Check:
    def find(data: Dataset, context: Context) -> pl.DataFrame:
        return _select_problems(id, data, context)

    return Check(id=id, name=name, find=find, description=description, remedy=remedy, table="header")


CHECKS = [
    _make_check(
        "xml.element",
        "Each element is known and in its parent",
        "An XML file holds only the elements, attributes and text that its version of CERS allows in each place.",
        "Correct its name, move it or remove it.",
    ),
    _make_check(
        "xml.order",
        "Elements are in the schema's order",
        "EPA's schema fixes the order of the elements within their parent.",
        "Move the element.",
    ),
    _make_check(
        "xml.repeated",
        "A single element appears once",
        "A field, a control approach, operating details and a header property may each appear once in their parent.",
        "Keep one of them.",
    ),
    _make_check(
        "xml.missing",
        "Required elements are given",
        "The header, the root, identifiers, deletions and CO2 equivalents have their required elements. "
        "Numbered checks cover the other components.",
        "Add it, with its value.",
    ),
    _make_check(
        "xml.value",
        "Years and dates are written as the schema asks",
        "A year has four digits, a date is YYYY-MM-DD, and a CO2 equivalent is a number.",
        "Correct it, or remove the element if it has no value.",
    ),
    _make_check(
        "xml.header",
        "The exchange header has EIS's values",
        "The id, title, creation time, data flow, submission type and data category are ones that EIS takes.",
        "Correct the header.",
    ),
    _make_check(
        "xml.namespace",
        "Elements are in their namespace",
        "The header is in the Exchange Network's namespace, and all of the payload in that of CERS 2.0 or of 1.2.",
        "Correct the xmlns declaration or the prefix.",
    ),
    _make_check(
        "xml.payload",
        "The document has one payload",
        "EIS takes one Payload with one CERS element in a document.",
        "Put all locations in one CERS element, or make a submission of each.",
    ),
    _make_check(
        "xml.zip",
        "The zip holds one XML file",
        "EIS takes a zip with exactly one XML file.",
        "Give each XML file a zip of its own.",
    ),
    _make_check(
        _SCHEMA,
        "The file is valid against your schema",
        "With --xsd, each XML source is validated against your copy of EPA's schema.",
        "Correct the element. The schema may find more in its parent afterward.",
    ),
]
