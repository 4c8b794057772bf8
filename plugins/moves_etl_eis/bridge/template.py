"""An empty staging workbook, with drop-down lists of the codes."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import attrs
import polars as pl

import moves_etl
from moves_etl import FIELDS, Context, Template
from moves_etl_eis.bridge.sheet_columns import SHEETS, headings, usual_fields
from moves_etl_eis.header import CATEGORIES

_FIXED = {"category": CATEGORIES, "submission_type": ("QA", "Production")}
# A list is named like its field, but for these.
_LISTS = {"program_system_code": "program_system", "identifier_system": "program_system"} | dict.fromkeys(
    ("activity_unit", "factor_numerator", "factor_denominator", "parameter_numerator", "parameter_denominator"), "unit"
)


@attrs.frozen
class EmptyWorkbook(Template):
    """An empty staging workbook, with drop-down lists of the codes."""

    name = "workbook"

    def write(self, folder: Path, context: Context) -> str:
        with moves_etl.Workbook(folder / "staging.xlsx") as book:
            for sheet in SHEETS:
                schema = {headings(sheet)[field]: FIELDS[field].dtype for field in usual_fields(sheet)}
                book.sheet(sheet, [pl.DataFrame(schema=schema)], choices=choices(sheet, context))
        return (
            "Fill in the Emissions sheet and any others that you need, then: moves-etl validate {folder}/staging.xlsx"
        )


def choices(sheet: str, context: Context) -> dict[str, Sequence[str]]:
    """The codes that each of a sheet's columns may hold. Retired ones stay, since they are valid for earlier years."""
    found: dict[str, Sequence[str]] = {}
    for field in usual_fields(sheet):
        if field in _FIXED:
            found[headings(sheet)[field]] = _FIXED[field]
        elif FIELDS[field].kind == "code":
            codes = context.reference("codes", _LISTS.get(field, field))
            if codes is not None and field not in ("tract", "block", "shape"):
                found[headings(sheet)[field]] = codes["code"].drop_nulls().unique().sort().to_list()
    return found
