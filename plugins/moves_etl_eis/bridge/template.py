"""An empty staging workbook, with drop-down lists of the codes."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import attrs
import polars as pl

import moves_etl
from moves_etl import FIELDS, Context, Template
from moves_etl_eis.bridge.sheets import SHEETS, headings_by_field, list_usual_fields
from moves_etl_eis.header import CATEGORIES, SUBMISSION_TYPES

_FIXED_CHOICES = {"category": CATEGORIES, "submission_type": SUBMISSION_TYPES}
# A list is named like its field, but for these.
_LIST_NAMES = {"program_system_code": "program_system", "identifier_system": "program_system"}
_LIST_NAMES |= dict.fromkeys(
    ("activity_unit", "factor_numerator", "factor_denominator", "parameter_numerator", "parameter_denominator"), "unit"
)
_WITHOUT_CHOICES = ("tract", "block", "shape")  # their lists are too long for a drop-down


@attrs.frozen
class EmptyWorkbook(Template):
    """An empty staging workbook, with drop-down lists of the codes."""

    name = "workbook"

    def write(self, folder: Path, context: Context) -> str:
        with moves_etl.Workbook(folder / "staging.xlsx") as book:
            for sheet in SHEETS:
                schema = {headings_by_field(sheet)[field]: FIELDS[field].dtype for field in list_usual_fields(sheet)}
                book.sheet(sheet, [pl.DataFrame(schema=schema)], choices=list_choices(sheet, context))
        return (
            "Fill in the Emissions sheet and any others that you need, then: moves-etl validate {folder}/staging.xlsx"
        )


def list_choices(sheet: str, context: Context) -> dict[str, Sequence[str]]:
    """The codes that each of a sheet's columns may hold. Retired ones stay, since they are valid for earlier years."""
    choices: dict[str, Sequence[str]] = {}
    for field in list_usual_fields(sheet):
        heading = headings_by_field(sheet)[field]
        if field in _FIXED_CHOICES:
            choices[heading] = _FIXED_CHOICES[field]
        elif FIELDS[field].kind == "code" and field not in _WITHOUT_CHOICES:
            codes = context.reference("codes", _LIST_NAMES.get(field, field))
            if codes is not None:
                choices[heading] = codes["code"].drop_nulls().unique().sort().to_list()
    return choices
