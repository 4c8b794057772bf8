"""Checks of single emissions records."""

from __future__ import annotations

from contextlib import suppress

import attrs
import polars as pl

from moves_etl import Check, Context, Dataset, NotApplicable, NotChecked
from moves_etl.domain.codes.lists import code_list
from moves_etl_eis.checks.masses import exceeds, weighed
from moves_etl_eis.checks.rules import IMPORT, Level, Rules, retired_codes
from moves_etl_eis.components import keys, rows_of
from moves_etl_eis.profiles import LATER, NONPOINT, ORIGINAL

record = Rules("emissions")
nonpoint = record.only(NONPOINT)
_UNIT = "Give an EIS unit code, such as TON or LB."
_METHOD = "Give its number, such as 8 for an EPA emission factor."


def _outlier(id: int, band: str, level: Level) -> Check:
    """The table `limits` has scc, pollutant, and BAND_min and BAND_max in short tons a year. A null is no limit."""

    def find(data: Dataset, context: Context) -> pl.DataFrame:
        limits = context.reference("codes", "limits")
        if limits is None:
            raise NotChecked(f"EPA's outlier limits are not at hand. Supply them with {IMPORT}.")
        rows = weighed(record.values(data, "emissions").filter(pl.col("period") == "A"), context)
        bounds = limits.select("scc", "pollutant", least=f"{band}_min", most=f"{band}_max")
        return rows.join(bounds, ["scc", "pollutant"], maintain_order="left").filter(
            exceeds(pl.col("tons"), pl.col("most")) | exceeds(pl.col("least"), pl.col("tons"))
        )

    return record.rule(
        id,
        f"The total is within the {band} outlier limits",
        find,
        f"{{pollutant}} is {{tons}} tons, outside EPA's {band} outlier limits of {{least}} to {{most}}.",
        "Check the total and its unit. If it is right, ask EPA to widen the limit.",
        field="emissions",
        level=level,
        description=f"An annual total must lie within EPA's {band} limits for its SCC and pollutant, if there are any.",
    )


def _no_mass(data: Dataset, context: Context) -> pl.DataFrame:
    """The unit list also has volumes, lengths and rates, in which emissions cannot be totaled or compared."""
    others = code_list(context, "unit").filter(pl.col("tons").is_null())
    return record.values(data, "unit").filter(pl.col("unit").is_in(others["code"].implode()))


def _controlled_but_absent(data: Dataset, context: Context) -> pl.DataFrame:
    """A pollutant that a process controls should be among its emissions."""
    controlled = rows_of(data, "control_pollutants", "pollutant").drop_nulls("pollutant")
    if controlled.is_empty():
        raise NotApplicable
    key = [*keys(data, "processes", copies=False), "pollutant"]
    emitted = rows_of(data, "emissions", "pollutant")
    return controlled.join(emitted, key, how="anti", nulls_equal=True, maintain_order="left")


def _valid_pollutant() -> Check:
    retired = "Use its successor: pass --transform successors, or map it with --set crosswalk.table=FILE."
    remedy = "Give its EIS code, such as NOX or PM25-PRI, or its CAS number without hyphens."
    emitted = record.code(470, "pollutant", "pollutant", "pollutant", remedy, retired=retired)

    def find(data: Dataset, context: Context) -> pl.DataFrame:
        controlled = rows_of(data, "control_pollutants", "pollutant")
        if controlled.is_empty() or context.profile == ORIGINAL:
            return emitted.find(data, context)
        found = [retired_codes(controlled, "pollutant", "controlled pollutant", "pollutant", retired, data, context)]
        with suppress(NotApplicable):
            found.append(emitted.find(data, context))
        return pl.concat(found[::-1], how="diagonal_relaxed")

    return attrs.evolve(emitted, find=find, description=f"{emitted.description} So must a controlled pollutant.")


CHECKS = [
    record.present(471, "pollutant", "pollutant", "Give its EIS code, such as NOX."),
    _valid_pollutant(),
    record.present(
        473, "emissions", "emissions total", "Give the total, 0 if nothing was emitted, or remove the record."
    ),
    record.number(569, "emissions", "emissions total"),
    _outlier(474, "critical", "critical"),
    _outlier(475, "moderate", "warning"),
    record.present(479, "unit", "total's unit", _UNIT),
    record.code(476, "unit", "total's unit", "unit", _UNIT),
    record.only(LATER).rule(
        "eis.mass-unit",
        "The total's unit is a mass",
        _no_mass,
        "The total is in {value}, which is not a mass.",
        "State it in TON, LB or another unit of mass.",
        field="unit",
    ),
    record.width(487, "comment", "emissions comment", 400),
    nonpoint.present(486, "method", "calculation method", _METHOD),
    nonpoint.code(485, "method", "calculation method", "method", _METHOD),
    nonpoint.number(480, "factor", "emission factor"),
    nonpoint.within(611, "factor", "emission factor", 0, above=True),
    nonpoint.present_with(570, "factor_numerator", "numerator unit", "factor", "emission factor"),
    nonpoint.present_with(571, "factor_denominator", "denominator unit", "factor", "emission factor"),
    nonpoint.code(482, "factor_numerator", "factor's numerator unit", "unit", _UNIT),
    nonpoint.code(483, "factor_denominator", "factor's denominator unit", "unit", "Give an EIS unit, such as E3GAL."),
    nonpoint.width(484, "factor_text", "factor's explanation", 100),
    Rules("control_pollutants", NONPOINT).rule(
        491,
        "A controlled pollutant has emissions",
        _controlled_but_absent,
        "The pollutant {pollutant} is controlled, but the process reports no emissions of it.",
        "Report its emissions, even if 0, or remove it from the controls.",
        field="pollutant",
        level="warning",
    ),
]
