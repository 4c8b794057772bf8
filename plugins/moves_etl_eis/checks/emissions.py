"""Checks of single emissions records."""

from __future__ import annotations

from contextlib import suppress

import attrs
import polars as pl

from moves_etl import Check, Context, Dataset, NotApplicable, NotChecked
from moves_etl.domain.codes.lists import code_list
from moves_etl_eis.checks.code_lists import IMPORT_COMMAND, find_retired_codes
from moves_etl_eis.checks.factory import (
    CheckFactory,
    Level,
    stack_findings,
)
from moves_etl_eis.checks.masses import add_tons, exceeds
from moves_etl_eis.components import (
    component_rows,
    key_columns,
)
from moves_etl_eis.joins import drop_matching
from moves_etl_eis.profiles import AFTER_2008, NONPOINT, NONPOINT_2008

record = CheckFactory("emissions")
nonpoint = record.for_profiles(NONPOINT)
_GIVE_UNIT = "Give an EIS unit code, such as TON or LB."
_GIVE_METHOD = "Give its number, such as 8 for an EPA emission factor."


def _require_outlier_limits(id: int, band: str, level: Level) -> Check:
    """The table `limits` has scc, pollutant, and BAND_min and BAND_max in short tons a year. A null is no limit."""

    def find(data: Dataset, context: Context) -> pl.DataFrame:
        limits = context.reference("codes", "limits")
        if limits is None:
            raise NotChecked(f"EPA's outlier limits are not at hand. Supply them with {IMPORT_COMMAND}.")
        rows = add_tons(record.select_rows(data, "emissions").filter(pl.col("period") == "A"), context)
        bounds = limits.select("scc", "pollutant", least=f"{band}_min", most=f"{band}_max")
        rows = rows.join(bounds, ["scc", "pollutant"], maintain_order="left")
        return rows.filter(exceeds(pl.col("tons"), pl.col("most")) | exceeds(pl.col("least"), pl.col("tons")))

    return record.make_check(
        id,
        f"The total is within the {band} outlier limits",
        find,
        f"{{named_pollutant}} is {{tons}} tons, outside EPA's {band} outlier limits of {{least}} to {{most}}.",
        "Check the total and its unit. If it is right, ask EPA to widen the limit.",
        field="emissions",
        level=level,
        description=f"An annual total must lie within EPA's {band} limits for its SCC and pollutant, if there are any.",
    )


def _find_units_that_are_no_mass(data: Dataset, context: Context) -> pl.DataFrame:
    """The unit list also has volumes, lengths and rates, in which emissions cannot be totaled or compared."""
    other_units = code_list(context, "unit").filter(pl.col("tons").is_null())
    return record.select_rows(data, "unit").filter(pl.col("unit").is_in(other_units["code"].implode()))


def _find_controlled_without_emissions(data: Dataset, context: Context) -> pl.DataFrame:
    """A pollutant that a process controls should be among its emissions."""
    controlled = component_rows(data, "control_pollutants", "pollutant").drop_nulls("pollutant")
    if controlled.is_empty():
        raise NotApplicable
    key = [*key_columns(data, "processes", copies=False), "pollutant"]
    return drop_matching(controlled, component_rows(data, "emissions", "pollutant"), key)


def _require_valid_pollutant() -> Check:
    """Check 470, which also holds controlled pollutants to codes that are active."""
    remedy = "Give its EIS code, such as NOX or PM25-PRI, or its CAS number without hyphens."
    retired_remedy = "Use its successor: pass --transform successors, or map it with --set crosswalk.table=FILE."
    emitted_check = record.require_code(
        470, "pollutant", "pollutant", "pollutant", remedy, retired_remedy=retired_remedy
    )

    def find(data: Dataset, context: Context) -> pl.DataFrame:
        controlled = component_rows(data, "control_pollutants", "pollutant")
        if controlled.is_empty() or context.profile == NONPOINT_2008:
            return emitted_check.find(data, context)
        findings = []
        with suppress(NotApplicable):
            findings.append(emitted_check.find(data, context))
        label = "controlled pollutant"
        findings.append(find_retired_codes(controlled, "pollutant", label, "pollutant", retired_remedy, data, context))
        return stack_findings(findings)

    description = f"{emitted_check.description} So must a controlled pollutant."
    return attrs.evolve(emitted_check, find=find, description=description)


CHECKS = [
    record.require_value(471, "pollutant", "pollutant", "Give its EIS code, such as NOX."),
    _require_valid_pollutant(),
    record.require_value(
        473, "emissions", "emissions total", "Give the total, 0 if nothing was emitted, or remove the record."
    ),
    record.require_number(569, "emissions", "emissions total"),
    _require_outlier_limits(474, "critical", "critical"),
    _require_outlier_limits(475, "moderate", "warning"),
    record.require_value(479, "unit", "total's unit", _GIVE_UNIT),
    record.require_code(476, "unit", "total's unit", "unit", _GIVE_UNIT),
    record.for_profiles(AFTER_2008).make_check(
        "eis.mass-unit",
        "The total's unit is a mass",
        _find_units_that_are_no_mass,
        "The total is in {value}, which is not a mass.",
        "State it in TON, LB or another unit of mass.",
        field="unit",
    ),
    record.limit_length(487, "comment", "emissions comment", 400),
    nonpoint.require_value(486, "method", "calculation method", _GIVE_METHOD),
    nonpoint.require_code(485, "method", "calculation method", "method", _GIVE_METHOD),
    nonpoint.require_number(480, "factor", "emission factor"),
    nonpoint.require_range(611, "factor", "emission factor", 0, excludes_least=True),
    nonpoint.require_value_with(570, "factor_numerator", "numerator unit", "factor", "emission factor"),
    nonpoint.require_value_with(571, "factor_denominator", "denominator unit", "factor", "emission factor"),
    nonpoint.require_code(482, "factor_numerator", "factor's numerator unit", "unit", _GIVE_UNIT),
    nonpoint.require_code(
        483, "factor_denominator", "factor's denominator unit", "unit", "Give an EIS unit, such as E3GAL."
    ),
    nonpoint.limit_length(484, "factor_text", "factor's explanation", 100),
    CheckFactory("control_pollutants", NONPOINT).make_check(
        491,
        "A controlled pollutant has emissions",
        _find_controlled_without_emissions,
        "The pollutant {named_pollutant} is controlled, but the process reports no emissions of it.",
        "Report its emissions, even if 0, or remove it from the controls.",
        field="pollutant",
        level="warning",
    ),
]
