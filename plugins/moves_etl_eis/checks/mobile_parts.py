"""Checks of the components that only Nonpoint has, where they stand in an Onroad or Nonroad file."""

from __future__ import annotations

from contextlib import suppress

import polars as pl

from moves_etl import FIELDS, Context, Dataset, NotApplicable
from moves_etl_eis.checks import controls, operating, parameters, regulations
from moves_etl_eis.checks.processes import file_category
from moves_etl_eis.checks.rules import NOTHING, Rules
from moves_etl_eis.components import PLACE, rows_of
from moves_etl_eis.profiles import MOBILE

process = Rules("processes", MOBILE)
_NONPOINT_PARTS = {
    "controls": "a control approach",
    "regulations": "a regulation",
    "operating_details": "operating details",
    "parameters": "a supplemental parameter",
}
_NONPOINT_CHECKS = [
    check
    for module in (controls, regulations, operating, parameters)
    for check in module.CHECKS
    if check.level == "critical"
]


def _other_parts(data: Dataset, context: Context) -> pl.DataFrame:
    """Onroad and Nonroad have no episodes, controls, regulations, operating details or supplemental parameters."""
    found = [rows_of(data, "periods").filter(period="E").with_columns(part=pl.lit("an episodic period"))]
    for table, words in _NONPOINT_PARTS.items():
        found.append(rows_of(data, table).select("county", "scc", *PLACE, part=pl.lit(words)))
    return pl.concat(found, how="diagonal_relaxed").with_columns(category=pl.lit(file_category(data, context)))


def _invalid_parts(data: Dataset, context: Context) -> pl.DataFrame:
    """EPA checks controls, regulations, operating details and supplemental parameters only in Nonpoint. In another
    category they must pass the same critical checks, even where eis.component is waived."""
    if all(rows_of(data, table).is_empty() for table in _NONPOINT_PARTS):
        raise NotApplicable
    found = []
    for check in _NONPOINT_CHECKS:
        with suppress(NotApplicable):
            rows = check.find(data, context)
            if rows.is_empty():
                continue
            if check.field and FIELDS[check.field].unparsed in rows.columns:  # the format checks name those cells
                rows = rows.filter(pl.col(FIELDS[check.field].unparsed).is_null())
            if "level" in rows.columns:
                rows = rows.filter(pl.col("level").ne_missing("warning"))
            words = {"number": check.id, "rule": check.name, "remedy": check.remedy}
            found.append(rows.select("county", "scc", *PLACE, **{name: pl.lit(text) for name, text in words.items()}))
    return pl.concat(found) if found else NOTHING


CHECKS = [
    process.rule(
        "eis.component",
        "A mobile file has only mobile components",
        _other_parts,
        "The process has {part}, which EIS does not take in {category} data.",
        "Remove it. --set eis.drop=controls and the like leaves out a whole table.",
    ),
    process.rule(
        "eis.component-value",
        "Components in a mobile file pass their Nonpoint checks",
        _invalid_parts,
        "The process fails EPA's check {number} ({rule}).",
        "Correct the component, or remove it.",
    ),
]
