"""Checks of processes and their source classification codes."""

from __future__ import annotations

import polars as pl

from moves_etl import Context, Dataset, NotApplicable
from moves_etl.domain.codes.lists import look_up
from moves_etl_eis.categories import MINING_TRUCKS, OIL_FIELD, airport, category_of
from moves_etl_eis.checks.rules import Rules
from moves_etl_eis.components import rows_of
from moves_etl_eis.header import origin, stated
from moves_etl_eis.profiles import LATER, MOBILE

process = Rules("processes")
_CROSSWALK = "--set crosswalk.table=FILE"
# MOVES's and SMOKE's onroad codes have the road and the process where EIS's have 0080, or 0062 for refueling.
_OTHER_SCHEME = pl.col("scc").str.contains("^220[1-9][0-9]{6}$") & ~pl.col("scc").str.contains("(0080|000062)$")


def file_category(data: Dataset, context: Context) -> str:
    return str(next(iter(stated(data, "category")), str(context.profile).title()))


def _other_category(data: Dataset, context: Context) -> pl.DataFrame:
    """EIS gives each SCC to one data category, and a file holds one category. An SCC that the list lacks goes by its
    first digits."""
    by_digits = pl.when(pl.col("scc").str.contains("^[0-9]{10}$")).then(category_of(data, context))
    home = pl.when(airport(data)).then(pl.lit("Point")).otherwise(look_up(context, "scc", "category"))
    rows = rows_of(data, "processes").with_columns(
        home=pl.coalesce(home, by_digits), category=pl.lit(file_category(data, context))
    )
    return rows.filter(pl.col("home") != pl.col("category"))


def _repeated_scc(data: Dataset, context: Context) -> pl.DataFrame:
    """EIS keeps one process for an SCC in a location, so a second block replaces the first or is rejected."""
    return rows_of(data, "processes", "process_copy").drop_nulls("process_copy")


def _oil_field(data: Dataset, context: Context) -> pl.DataFrame:
    """EPA leaves oil-field equipment out of its own nonroad inventory, because its oil and gas estimates cover it."""
    return rows_of(data, "processes").filter(OIL_FIELD)


def _airport(data: Dataset, context: Context) -> pl.DataFrame:
    """MOVES counts airport ground support as nonroad equipment, while EIS keeps it with each airport as Point data."""
    if origin(data) != "moves" or context.summarizes:
        raise NotApplicable
    rows = data.table("emissions", "county", "scc").select("county", "scc")
    rows = rows.filter(airport(data) | (pl.col("scc") == MINING_TRUCKS)).unique(maintain_order=True)
    said = f"EPA made the SCC {MINING_TRUCKS}, off-highway trucks, a Point one in 2025"
    early = pl.lit(f"{said}. It is kept as Nonroad for this earlier year.")
    late = pl.lit(f"{said}: tables keep it, and an EIS submission leaves it out.")
    trucks = pl.when(scc=pl.lit(MINING_TRUCKS))
    return rows.with_columns(
        message=trucks.then(pl.when(airport(data)).then(late).otherwise(early)),
        remedy=trucks.then(pl.lit("Report it with its facility, as a Point source.")),
    )


CHECKS = [
    process.present(
        187,
        "scc",
        "SCC",
        "Give each process its SCC. In MOVES, select Fuel Type and Source Use Type (for nonroad, SCC) "
        "under Output Emissions Detail, and run again.",
    ),
    process.code(
        90,
        "scc",
        "SCC",
        "scc",
        "Give a ten-digit SCC from EPA's list; those of eight digits are for Point sources.",
        pattern="^[0-9]{10}$",
        retired=f"Use the code that replaced it: pass --transform successors, or map it with {_CROSSWALK}.",
        advice=pl.when(_OTHER_SCHEME).then(
            pl.lit(
                "This is an onroad code by road type and process, a scheme that EIS does not have. "
                f"Leave out --scc-scheme, or map it to a code that ends in 0080 with {_CROSSWALK}."
            )
        ),
    ),
    process.only(MOBILE).present(613, "emissions_type", "emissions type", "Give X, E, R, B or T."),
    process.only(LATER).code(614, "emissions_type", "emissions type", "emissions_type", "Give X, E, R, B or T."),
    process.width(270, "process_comment", "process comment", 400),
    process.only(LATER).rule(
        "eis.category",
        "The SCC belongs to the file's category",
        _other_category,
        "The SCC {scc} is {home} in EIS, and this file is {category}, so EIS would reject its records.",
        f"Give each category a file of its own, as leaving out --category does, or map the SCC with {_CROSSWALK}.",
        field="scc",
    ),
    process.only(LATER).rule(
        "eis.repeated-scc",
        "An SCC appears once in its location",
        _repeated_scc,
        "The SCC {scc} is repeated in one location.",
        "Put all its reporting periods under one process.",
        field="scc",
    ),
    process.only(LATER).rule(
        "eis.oil-field",
        "Oil-field equipment is left to oil and gas",
        _oil_field,
        "The SCC {scc} is oil-field equipment, which EPA counts under oil and gas.",
        "Keep it only if your oil and gas inventory leaves these engines out.",
        field="scc",
        level="warning",
    ),
    # This names no profile because the rows are gone by the time that a profile's checks run.
    process.only(()).rule(
        "eis.airport",
        "Airport ground support is reported elsewhere",
        _airport,
        "The SCC {scc} is airport ground support: tables keep it, and an EIS submission leaves it out.",
        "Report it with the airport, as a Point source.",
        field="scc",
        level="warning",
    ),
]
