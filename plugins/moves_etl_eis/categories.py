"""Sorts an inventory into EIS's data categories, and leaves out what EIS does not take from MOVES."""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import polars as pl

from moves_etl import INVENTORY, Context, Dataset
from moves_etl.domain.codes.lists import look_up
from moves_etl.domain.sccs import scc_model
from moves_etl_eis.components import TABLES, keys
from moves_etl_eis.header import CATEGORIES, origin, years

_EQUIPMENT = (scc_model(pl.col("scc")) == "nonroad") & ~pl.col("scc").str.starts_with("228")  # not boats or rail
_AIRPORT = (_EQUIPMENT & pl.col("scc").str.ends_with("008005")).fill_null(False)
MINING_TRUCKS, _POINT_SINCE = "2270002051", 2025  # Point in EPA's list of SCCs since 2025-06-13
OIL_FIELD = (_EQUIPMENT & pl.col("scc").str.ends_with("010010")).fill_null(False)
SEASON_POLLUTANTS = {"O3D": ("NOX", "VOC", "CO"), "5MN": ("NOX",), "W": ("CO",)}
_EPA_FACTOR = "8"
_BY_SCC = tuple(table for table in TABLES if "scc" in INVENTORY.tables[table].key)


def out_of_season(period: str) -> pl.Expr:
    """The records of a season that hold a pollutant which that season may not carry."""
    return ((pl.col("period") == period) & ~pl.col("pollutant").is_in(SEASON_POLLUTANTS[period])).fill_null(False)


def _trucks(data: Dataset) -> pl.Expr:
    return pl.col("scc").eq_missing(MINING_TRUCKS) & (max(years(data), default=0) >= _POINT_SINCE)


def airport(data: Dataset) -> pl.Expr:
    """The SCCs that MOVES models as nonroad, and that EIS keeps as Point sources."""
    return _AIRPORT | _trucks(data)


def _unwanted(data: Dataset) -> dict[str, pl.Expr]:
    return {
        "airport ground support, which EIS keeps as Point sources": _AIRPORT,
        "off-highway trucks, which EIS keeps as Point sources": _trucks(data),
    } | {
        f"pollutants of period {period} other than {', '.join(allowed)}": out_of_season(period)
        for period, allowed in SEASON_POLLUTANTS.items()
    }


def survives_trimming(data: Dataset) -> pl.Expr:
    """The emissions that `trim` keeps."""
    return ~pl.any_horizontal(_unwanted(data).values())


def trim(data: Dataset, context: Context) -> Dataset:
    """The batch without airport ground support, pollutants out of season, and periods that have no emissions."""
    if "emissions" not in data:
        return data
    emissions = data["emissions"]
    for reason, unwanted in _unwanted(data).items():
        if (dropped := emissions.filter(unwanted)).height:
            context.drop(dropped, reason)
            context.notice(f"Left out of the submission: {reason}.")
            emissions = emissions.filter(~unwanted)
    tables = {table: data.table(table, "scc").filter(~airport(data)) for table in _BY_SCC if table in data}
    key = keys(data, "periods")
    before, after = (Dataset(data.shape, {"rows": rows}).table("rows", *key) for rows in (data["emissions"], emissions))
    # MOVES gives activity whether or not it emits. A table's period that never had emissions is for check 383.
    emptied = before.join(after, key, how="anti", nulls_equal=True) if after.height < before.height else before.clear()
    for table in tables.keys() - {"emissions"}:
        if "period" in INVENTORY.tables[table].key:
            rows = data.replace(**tables).table(table, *key)
            if origin(data) == "moves":
                tables[table] = rows.join(after, key, how="semi", nulls_equal=True, maintain_order="left")
            else:
                tables[table] = rows.join(emptied, key, how="anti", nulls_equal=True, maintain_order="left")
    return data.replace(**tables | {"emissions": emissions})


def with_default_method(data: Dataset) -> Dataset:
    if "emissions" not in data:
        return data
    return data.replace(
        emissions=data.table("emissions", "method").with_columns(pl.col("method").fill_null(_EPA_FACTOR))
    )


def split(data: Dataset, context: Context) -> Iterator[tuple[str, Dataset]]:
    """The batch's rows by the category of their SCCs. A location's own rows go wherever it has processes."""
    sccs = pl.concat(data.table(table, "scc").select("scc").unique() for table in _BY_SCC).unique()
    sccs = sccs.with_columns(category=category_of(data, context))
    found = [category for category in CATEGORIES if category in sccs["category"]]
    if len(found) < 2:
        if found or any(data.table(table).height for table in (*TABLES, "problems")):
            yield (found or CATEGORIES)[0], data
        return
    key = keys(data, "locations")
    served = pl.concat(data.table(table, *key, "scc").select(*key, "scc").unique() for table in _BY_SCC)
    for category in found:
        mine = pl.col("scc").is_in(sccs.filter(category=pl.lit(category))["scc"].implode(), nulls_equal=True)
        tables = {table: data.table(table, "scc").filter(mine) for table in _BY_SCC if table in data}
        elsewhere = served.join(served.filter(mine), key, how="anti", nulls_equal=True)
        for table in ("locations", "excluded_locations"):
            if table in data:
                tables[table] = data.table(table, *key).join(
                    elsewhere, key, how="anti", nulls_equal=True, maintain_order="left"
                )
        yield category, attrs.evolve(data, tables={**data.tables, **tables})


def category_of(data: Dataset, context: Context) -> pl.Expr:
    """The category of each row's SCC."""
    scc, listed = pl.col("scc"), look_up(context, "scc", "category")
    return (
        pl.when(listed.is_in(CATEGORIES))
        .then(listed)
        .when(scc.is_null() & (origin(data) == "moves"))
        .then(pl.lit("Onroad"))
        .otherwise(scc_model(scc).str.to_titlecase().fill_null("Nonpoint"))
    )
