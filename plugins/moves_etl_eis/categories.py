"""Sorts an inventory into EIS's data categories, and leaves out what EIS does not take from MOVES."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl

from moves_etl import INVENTORY, Context, Dataset, InputError
from moves_etl.domain.codes.lists import look_up
from moves_etl.domain.points import POINT, POINT_REMEDY, is_said_to_hold_points
from moves_etl.domain.sccs import scc_model
from moves_etl_eis.components import TABLES, ensure_columns, key_columns
from moves_etl_eis.header import CATEGORIES, data_origin, inventory_years
from moves_etl_eis.joins import drop_matching, keep_matching
from moves_etl_eis.wording import name_period

SIGNIFICANT_DIGITS = 8  # as published inventories have
SEASON_POLLUTANTS = {"O3D": ("NOX", "VOC", "CO"), "5MN": ("NOX",), "W": ("CO",)}
MINING_TRUCKS = "2270002051"
_MINING_TRUCKS_POINT_SINCE = 2025  # Point in EPA's list of SCCs since 2025-06-13
_SCC = pl.col("scc")
_IS_LAND_EQUIPMENT = (scc_model(_SCC) == "nonroad") & ~_SCC.str.starts_with("228")  # not boats or rail
_IS_AIRPORT_SUPPORT = (_IS_LAND_EQUIPMENT & _SCC.str.ends_with("008005")).fill_null(False)
IS_OIL_FIELD = (_IS_LAND_EQUIPMENT & _SCC.str.ends_with("010010")).fill_null(False)
_EPA_FACTOR_METHOD = "8"
_TABLES_WITH_SCC = tuple(table for table in TABLES if "scc" in INVENTORY.tables[table].key)


def is_out_of_season(period: str) -> pl.Expr:
    """Whether a record is of this season, and of a pollutant that the season may not carry."""
    is_allowed = pl.col("pollutant").is_in(SEASON_POLLUTANTS[period])
    return ((pl.col("period") == period) & ~is_allowed).fill_null(False)


def is_point_source(data: Dataset) -> pl.Expr:
    """Whether an SCC is one that MOVES models as nonroad, and that EIS keeps as a Point source."""
    return _IS_AIRPORT_SUPPORT | _is_point_truck(data)


def _is_point_truck(data: Dataset) -> pl.Expr:
    is_point_by_now = max(inventory_years(data), default=0) >= _MINING_TRUCKS_POINT_SINCE
    return _SCC.eq_missing(MINING_TRUCKS) & is_point_by_now


def _list_exclusions(data: Dataset) -> dict[str, pl.Expr]:
    """The emissions that EIS does not take, by the reason that the ledger gives."""
    exclusions = {
        "airport ground support, which EIS keeps as Point sources": _IS_AIRPORT_SUPPORT,
        "off-highway trucks, which EIS keeps as Point sources": _is_point_truck(data),
    }
    for period, pollutants in SEASON_POLLUTANTS.items():
        reason = f"pollutants of period {name_period(period)} other than {', '.join(pollutants)}"
        exclusions[reason] = is_out_of_season(period)
    return exclusions


def is_excluded(data: Dataset) -> pl.Expr:
    """Whether `drop_excluded` drops a record of emissions."""
    return pl.any_horizontal(_list_exclusions(data).values())


def drop_excluded(data: Dataset, context: Context) -> Dataset:
    """The batch without Point sources, pollutants out of season, and the periods that are left with no emissions."""
    if "emissions" not in data:
        return data
    kept_emissions = data["emissions"]
    for reason, is_dropped in _list_exclusions(data).items():
        dropped = kept_emissions.filter(is_dropped)
        if dropped.height:
            context.drop(dropped, reason)
            context.notice(f"Left out of the submission: {reason}.")
            kept_emissions = kept_emissions.filter(~is_dropped)
    other_tables = [table for table in _TABLES_WITH_SCC if table in data and table != "emissions"]
    components = {table: data.table(table, "scc").filter(~is_point_source(data)) for table in other_tables}
    components = _drop_emptied_periods(components, data, kept_emissions)
    return data.replace(**components, emissions=kept_emissions)


def _drop_emptied_periods(
    components: dict[str, pl.DataFrame], data: Dataset, kept_emissions: pl.DataFrame
) -> dict[str, pl.DataFrame]:
    """MOVES gives activity whether or not it emits, so from MOVES only the periods with emissions are kept.

    From a table, a period that never had emissions stays, for check 383 to name.
    """
    key = key_columns(data, "periods")
    before = ensure_columns(data["emissions"], *key)
    after = ensure_columns(kept_emissions, *key)
    emptied = drop_matching(before, after, key) if after.height < before.height else before.clear()
    is_from_moves = data_origin(data) == "moves"
    trimmed = dict(components)
    for table, rows in components.items():
        if "period" in INVENTORY.tables[table].key:
            rows = ensure_columns(rows, *key)
            trimmed[table] = keep_matching(rows, after, key) if is_from_moves else drop_matching(rows, emptied, key)
    return trimmed


def refuse_point_sources(data: Dataset) -> Dataset:
    """The batch, without a header's word of point sources that a filter has since taken out."""
    categories = data.table("header", "category")["category"]
    if is_said_to_hold_points(data.table("emissions"), categories):
        raise InputError(f"A source holds point sources, which EIS takes only with their facilities. {POINT_REMEDY}")
    is_point = categories.str.to_lowercase() == POINT
    return data.replace(header=data["header"].filter(~is_point.fill_null(False))) if is_point.any() else data


def fill_default_method(data: Dataset) -> Dataset:
    if "emissions" not in data:
        return data
    emissions = data.table("emissions", "method")
    return data.replace(emissions=emissions.with_columns(pl.col("method").fill_null(_EPA_FACTOR_METHOD)))


def split_by_category(data: Dataset, context: Context) -> Iterator[tuple[str, Dataset]]:
    """The batch's rows by the category of their SCCs."""
    sccs = pl.concat(data.table(table, "scc").select("scc").unique() for table in _TABLES_WITH_SCC).unique()
    sccs = sccs.with_columns(category=scc_category(data, context))
    categories = [category for category in CATEGORIES if category in sccs["category"]]
    if len(categories) == 1:
        yield categories[0], data
    elif categories:
        processes = _list_processes(data)
        for category in categories:
            yield category, _select_sccs(data, sccs.filter(category=pl.lit(category))["scc"], processes)
    elif any(data.table(table).height for table in (*TABLES, "problems")):
        yield "Nonpoint", data


def _list_processes(data: Dataset) -> pl.DataFrame:
    """Each location's keys with each of its SCCs."""
    columns = [*key_columns(data, "locations"), "scc"]
    return pl.concat(data.table(table, *columns).select(columns).unique() for table in _TABLES_WITH_SCC)


def _select_sccs(data: Dataset, sccs: pl.Series, processes: pl.DataFrame) -> Dataset:
    """The rows of these SCCs. A location's own rows are kept unless all its processes are of other SCCs."""
    is_selected = _SCC.is_in(sccs.implode(), nulls_equal=True)
    tables = {table: data.table(table, "scc").filter(is_selected) for table in _TABLES_WITH_SCC if table in data}
    key = key_columns(data, "locations")
    other_locations = drop_matching(processes, processes.filter(is_selected), key)
    for table in ("locations", "excluded_locations"):
        if table in data:
            tables[table] = drop_matching(data.table(table, *key), other_locations, key)
    return data.replace(**tables)


def scc_category(data: Dataset, context: Context) -> pl.Expr:
    """The category of each row's SCC: the list's, or else the one that its digits show."""
    listed_category = look_up(context, "scc", "category")
    return (
        pl.when(listed_category.is_in(CATEGORIES))
        .then(listed_category)
        .when(_SCC.is_null() & (data_origin(data) == "moves"))
        .then(pl.lit("Onroad"))
        .otherwise(scc_model(_SCC).str.to_titlecase().fill_null("Nonpoint"))
    )
