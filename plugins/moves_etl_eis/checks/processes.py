"""Checks of processes and their source classification codes."""

from __future__ import annotations

import polars as pl

from moves_etl import Context, Dataset, NotApplicable
from moves_etl.domain.codes.lists import look_up
from moves_etl.domain.points import has_point_scc
from moves_etl.domain.sccs import onroad_id
from moves_etl_eis.categories import (
    IS_OIL_FIELD,
    MINING_TRUCKS,
    is_point_source,
    scc_category,
)
from moves_etl_eis.checks.factory import (
    CheckFactory,
)
from moves_etl_eis.components import (
    component_rows,
)
from moves_etl_eis.header import data_origin, first_stated_value
from moves_etl_eis.profiles import AFTER_2008, MOBILE

process = CheckFactory("processes")
_TEN_DIGITS = "^[0-9]{10}$"
_CROSSWALK = "--set crosswalk.table=FILE"
# MOVES's and SMOKE's onroad codes have the road and the process where EIS's have 0080, or 0062 for refueling.
_IS_ONROAD = onroad_id(pl.col("scc"), "fuel_type").is_not_null()
_IS_OTHER_SCHEME = _IS_ONROAD & ~pl.col("scc").str.contains("(0080|000062)$")


def file_category(data: Dataset, context: Context) -> str:
    """The category in the header, or else that of the profile."""
    return str(first_stated_value(data, "category") or str(context.profile).title())


def _find_other_categories(data: Dataset, context: Context) -> pl.DataFrame:
    """EIS gives each SCC to one data category, and a file holds one category. An SCC that the list lacks goes by its
    first digits."""
    category_in_eis = pl.coalesce(
        pl.when(is_point_source(data) | has_point_scc(pl.col("scc"))).then(pl.lit("Point")),
        look_up(context, "scc", "category"),
        pl.when(pl.col("scc").str.contains(_TEN_DIGITS)).then(scc_category(data, context)),
    )
    rows = component_rows(data, "processes")
    rows = rows.with_columns(category_in_eis=category_in_eis, category=pl.lit(file_category(data, context)))
    return rows.filter(pl.col("category_in_eis") != pl.col("category"))


def _find_repeated_sccs(data: Dataset, context: Context) -> pl.DataFrame:
    """EIS keeps one process for an SCC in a location, so a second block replaces the first or is rejected."""
    return component_rows(data, "processes", "process_copy").drop_nulls("process_copy")


def _find_oil_field_equipment(data: Dataset, context: Context) -> pl.DataFrame:
    """EPA leaves oil-field equipment out of its own nonroad inventory, because its oil and gas estimates cover it."""
    return component_rows(data, "processes").filter(IS_OIL_FIELD)


def _find_point_sources(data: Dataset, context: Context) -> pl.DataFrame:
    """MOVES counts airport ground support as nonroad equipment, while EIS keeps it with each airport as Point data."""
    if data_origin(data) != "moves" or context.summarizes:
        raise NotApplicable
    is_truck = pl.col("scc") == MINING_TRUCKS
    rows = data.table("emissions", "county", "scc").select("county", "scc")
    rows = rows.filter(is_point_source(data) | is_truck).unique(maintain_order=True)
    change = f"EPA made the SCC {MINING_TRUCKS}, off-highway trucks, a Point one in 2025"
    truck_message = (
        pl.when(is_point_source(data))
        .then(pl.lit(f"{change}: tables keep it, and an EIS submission leaves it out."))
        .otherwise(pl.lit(f"{change}. It is kept as Nonroad for this earlier year."))
    )
    return rows.with_columns(
        message=pl.when(is_truck).then(truck_message),
        remedy=pl.when(is_truck).then(pl.lit("Report it with its facility, as a Point source.")),
    )


CHECKS = [
    process.require_value(
        187,
        "scc",
        "SCC",
        "Give each process its SCC. In MOVES, select Fuel Type and Source Use Type (for nonroad, SCC) "
        "under Output Emissions Detail, and run again.",
    ),
    process.require_code(
        90,
        "scc",
        "SCC",
        "scc",
        "Give a ten-digit SCC from EPA's list; those of eight digits are for Point sources.",
        pattern=_TEN_DIGITS,
        retired_remedy=f"Use the code that replaced it: pass --transform successors, or map it with {_CROSSWALK}.",
        special_remedy=pl.when(_IS_OTHER_SCHEME).then(
            pl.lit(
                "This is an onroad code by road type and process, a scheme that EIS does not have. "
                f"Leave out --scc-scheme, or map it to a code that ends in 0080 with {_CROSSWALK}."
            )
        ),
    ),
    process.for_profiles(MOBILE).require_value(613, "emissions_type", "emissions type", "Give X, E, R, B or T."),
    process.for_profiles(AFTER_2008).require_code(
        614, "emissions_type", "emissions type", "emissions_type", "Give X, E, R, B or T."
    ),
    process.limit_length(270, "process_comment", "process comment", 400),
    process.for_profiles(AFTER_2008).make_check(
        "eis.category",
        "The SCC belongs to the file's category",
        _find_other_categories,
        "The SCC {scc} is {category_in_eis} in EIS, and this file is {category}, so EIS would reject its records.",
        f"Give each category a file of its own, as leaving out --category does, or map the SCC with {_CROSSWALK}.",
        field="scc",
    ),
    process.for_profiles(AFTER_2008).make_check(
        "eis.repeated-scc",
        "An SCC appears once in its location",
        _find_repeated_sccs,
        "The SCC {scc} is repeated in one location.",
        "Put all its reporting periods under one process.",
        field="scc",
    ),
    process.for_profiles(AFTER_2008).make_check(
        "eis.oil-field",
        "Oil-field equipment is left to oil and gas",
        _find_oil_field_equipment,
        "The SCC {scc} is oil-field equipment, which EPA counts under oil and gas.",
        "Keep it only if your oil and gas inventory leaves these engines out.",
        field="scc",
        level="warning",
    ),
    # This names no profile because the rows are gone by the time that a profile's checks run.
    process.for_profiles(()).make_check(
        "eis.airport",
        "Airport ground support is reported elsewhere",
        _find_point_sources,
        "The SCC {scc} is airport ground support: tables keep it, and an EIS submission leaves it out.",
        "Report it with the airport, as a Point source.",
        field="scc",
        level="warning",
    ),
]
