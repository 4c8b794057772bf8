"""Checks of processes and their source classification codes."""

from __future__ import annotations

import polars as pl

from moves_etl import Context, Dataset, NotApplicable
from moves_etl_eis.categories import ASKED, MINING_TRUCKS, OIL_FIELD, airport
from moves_etl_eis.checks.rules import Rules
from moves_etl_eis.codes.reference import look_up
from moves_etl_eis.components import PLACE, keys, rows_of
from moves_etl_eis.header import origin, stated
from moves_etl_eis.profiles import LATER, MOBILE

process = Rules("processes")
_CROSSWALK = "--set crosswalk.table=FILE"
_NONPOINT_PARTS = {
    "controls": "a control approach",
    "regulations": "a regulation",
    "operating_details": "operating details",
    "parameters": "a supplemental parameter",
}


def _foreign(rows: pl.DataFrame, data: Dataset, context: Context) -> pl.DataFrame:
    """Rows that are another category's, in a file of this `category`. If the user asked for it, they only warn."""
    rows = rows.with_columns(category=pl.lit(next(iter(stated(data, "category")), str(context.profile).title())))
    return rows.with_columns(level=pl.lit("warning")) if data.meta.get(ASKED) else rows


def _other_category(data: Dataset, context: Context) -> pl.DataFrame:
    """EIS gives each SCC to one data category, and a file holds one category. Where you chose the category, this
    only warns."""
    home = pl.when(airport(data)).then(pl.lit("Point")).otherwise(look_up(context, "scc", "category"))
    return _foreign(rows_of(data, "processes").with_columns(home=home), data, context).filter(
        pl.col("home") != pl.col("category")
    )


def _other_parts(data: Dataset, context: Context) -> pl.DataFrame:
    """Onroad and Nonroad have no episodes, controls, regulations, operating details or supplemental parameters.
    Where you chose the category, this only warns."""
    found = [rows_of(data, "periods").filter(period="E").with_columns(part=pl.lit("an episodic period"))]
    for table, words in _NONPOINT_PARTS.items():
        found.append(rows_of(data, table).select("county", "scc", *PLACE, part=pl.lit(words)))
    return _foreign(pl.concat(found, how="diagonal_relaxed"), data, context)


def _repeated_scc(data: Dataset, context: Context) -> pl.DataFrame:
    """EIS keeps one process for an SCC in a location, so a second block replaces the first or is rejected."""
    return rows_of(data, "processes", "process_copy").drop_nulls("process_copy")


def _general_beside_detailed(data: Dataset, context: Context) -> pl.DataFrame:
    """Some sources can be reported under one general SCC or under detailed ones. Both together count them twice."""
    key = [*keys(data, "locations", copies=False), "group"]
    emitting = rows_of(data, "processes").join(
        rows_of(data, "periods"), keys(data, "processes"), how="semi", nulls_equal=True, maintain_order="left"
    )
    rows = emitting.with_columns(
        group=look_up(context, "scc", "option_group"), level_set=look_up(context, "scc", "option_set")
    ).drop_nulls("group")
    # In EPA's option sets, A stands for all the sets that begin with B, and B1A for those that begin with B1B.
    general = rows.filter(pl.col("level_set").str.ends_with("A"))
    detailed = rows.select(*key, detailed="scc", detailed_set="level_set")
    return (
        general.join(detailed, key, nulls_equal=True, maintain_order="left_right")
        .filter(pl.col("detailed_set").str.starts_with(pl.col("level_set").str.head(-1) + "B"))
        .unique([*key, "scc"], keep="first", maintain_order=True)
    )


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
    early = pl.lit(f"{said}. It is kept for this earlier year, and EIS may reject it.")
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
    ),
    process.only(MOBILE).present(613, "emissions_type", "emissions type", "Give X, E, R, B or T."),
    process.only(LATER).code(614, "emissions_type", "emissions type", "emissions_type", "Give X, E, R, B or T."),
    process.width(270, "process_comment", "process comment", 400),
    process.only(LATER).rule(
        "eis.category",
        "The SCC belongs to the file's category",
        _other_category,
        "The SCC {scc} is {home} in EIS, and this file is {category}. EIS is likely to reject these records.",
        f"Give each category a file of its own, as leaving out --category does, or map the SCC with {_CROSSWALK}.",
        field="scc",
    ),
    process.only(MOBILE).rule(
        "eis.component",
        "A mobile file has only mobile components",
        _other_parts,
        "The process has {part}, which is not for {category} data. EIS is likely to reject these records.",
        "Remove it. --set eis.drop=controls and the like leaves out a whole table.",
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
        "eis.general-scc",
        "No general SCC stands beside its detailed ones",
        _general_beside_detailed,
        "The SCC {scc} already covers {detailed}, which this location also reports.",
        "Report the general SCC or the detailed ones, not both.",
        field="scc",
        level="warning",
    ),
    process.only(LATER).rule(
        "eis.oil-field",
        "Oil-field equipment is not counted twice",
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
