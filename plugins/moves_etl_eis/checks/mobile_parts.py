"""Checks of the components that only Nonpoint has, where they stand in an Onroad or Nonroad file."""

from __future__ import annotations

from contextlib import suppress

import polars as pl

from moves_etl import FIELDS, Check, Context, Dataset, NotApplicable
from moves_etl_eis.checks import controls, operating, parameters, regulations
from moves_etl_eis.checks.factory import (
    CheckFactory,
    stack_findings,
)
from moves_etl_eis.checks.processes import file_category
from moves_etl_eis.components import (
    SOURCE_AND_LINE,
    component_rows,
)
from moves_etl_eis.profiles import MOBILE

process = CheckFactory("processes", MOBILE)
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


def _find_nonpoint_parts(data: Dataset, context: Context) -> pl.DataFrame:
    """Onroad and Nonroad have no episodes, controls, regulations, operating details or supplemental parameters."""
    findings = [component_rows(data, "periods").filter(period="E").with_columns(part=pl.lit("an episodic period"))]
    for table, words in _NONPOINT_PARTS.items():
        findings.append(component_rows(data, table).select("county", "scc", *SOURCE_AND_LINE, part=pl.lit(words)))
    return stack_findings(findings).with_columns(category=pl.lit(file_category(data, context)))


def _find_invalid_parts(data: Dataset, context: Context) -> pl.DataFrame:
    """EPA checks controls, regulations, operating details and supplemental parameters only in Nonpoint. In another
    category they must pass the same critical checks, even where eis.component is waived."""
    if all(component_rows(data, table).is_empty() for table in _NONPOINT_PARTS):
        raise NotApplicable
    findings = []
    for check in _NONPOINT_CHECKS:
        with suppress(NotApplicable):
            rows = check.find(data, context)
            if rows.height:
                findings.append(_restate_findings(rows, check))
    return stack_findings(findings)


def _restate_findings(rows: pl.DataFrame, check: Check) -> pl.DataFrame:
    """The critical findings of one of EPA's checks, with that check's `number`, `rule` and `remedy`."""
    if check.field and FIELDS[check.field].unparsed in rows.columns:  # the format checks name those cells
        rows = rows.filter(pl.col(FIELDS[check.field].unparsed).is_null())
    if "level" in rows.columns:
        rows = rows.filter(pl.col("level").ne_missing("warning"))
    rows = rows.select("county", "scc", *SOURCE_AND_LINE)
    return rows.with_columns(number=pl.lit(check.id), rule=pl.lit(check.name), remedy=pl.lit(check.remedy))


CHECKS = [
    process.make_check(
        "eis.component",
        "A mobile file has only mobile components",
        _find_nonpoint_parts,
        "The process has {part}, which EIS does not take in {category} data.",
        "Remove it. --set eis.drop=controls and the like leaves out a whole table.",
    ),
    process.make_check(
        "eis.component-value",
        "Components in a mobile file pass their Nonpoint checks",
        _find_invalid_parts,
        "The process fails EPA's check {number} ({rule}).",
        "Correct the component, or remove it.",
    ),
]
