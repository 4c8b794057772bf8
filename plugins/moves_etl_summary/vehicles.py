"""The vehicles that an inventory has in one year or scenario and lacks in another.

MOVES output has checks of its own for that, which can tell an electric fleet from a lost one.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator

import polars as pl

from moves_etl.domain.dimensions import ONROAD
from moves_etl.domain.names import pollutant_name
from moves_etl.domain.parts import CRITERIA
from moves_etl.domain.sccs import VEHICLE_SCC, onroad_id
from moves_etl.domain.vehicles import FUELS, SOURCE_TYPES
from moves_etl.domain.wording import some
from moves_etl.tables.grouping import group_rows
from moves_etl_summary.checks import Problem
from moves_etl_summary.measures.units import tons_per_unit

_CASE = ["scenario", "year"]
_TOTAL = ["period", "county", "pollutant"]
_VEHICLE = ["source_type", "fuel_type"]
_NAMES = {"fuel_type": FUELS, "source_type": SOURCE_TYPES}
_LEAST_SHARE = 0.01  # rarer vehicles come and go


def sum_by_vehicle(emissions: pl.DataFrame) -> pl.DataFrame:
    """Onroad criteria `tons` before any credit. The vehicle is null where the SCC does not tell it."""
    rows = emissions.filter(pl.col("pollutant").is_in(CRITERIA), category=pl.lit(ONROAD))
    keys = [*_CASE, *_TOTAL, "is_table"]
    rows = rows.with_columns(is_table=pl.col("source").is_not_null())
    sums = group_rows(rows, [*keys, "scc", "unit"], (pl.col("emissions") - pl.col("credit")).sum())
    scc = pl.col("scc")
    ids = [pl.when(scc.str.contains(VEHICLE_SCC)).then(onroad_id(scc, name)).alias(name) for name in _VEHICLE]
    return sums.group_by(*keys, *ids).agg(tons=(pl.col("emissions") * tons_per_unit()).sum())


def find_lost_vehicles(vehicles: pl.DataFrame, pollutants: Collection[str]) -> Iterator[Problem]:
    """A row of 0 says that a vehicle has gone, but a county in which all have is no result."""
    rows = vehicles.filter(pl.col("pollutant").is_in(list(pollutants)))
    rows = rows.with_columns(share=pl.col("tons") / pl.sum("tons").over(*_CASE, *_TOTAL))
    usual = rows.filter(pl.col("share").fill_nan(0) >= _LEAST_SHARE)
    tons = pl.col("tons")
    totals = rows.group_by(*_CASE, *_TOTAL).agg(
        tons.sum(),
        pl.all("is_table"),
        *((tons.filter(pl.col(name).is_null()).sum() < _LEAST_SHARE * tons.sum()).alias(name) for name in _VEHICLE),
    )
    totals = totals.filter("is_table")
    empty = totals.filter(tons=0).join(usual, _TOTAL, how="semi", nulls_equal=True)
    yield from _report(empty.with_columns(vehicle=pl.lit("any vehicle")))

    by_fuel, by_type = totals.filter("fuel_type"), totals.filter("source_type", ~pl.col("fuel_type"))
    lost = pl.concat(
        [_find_lacking(by_fuel, usual, rows, _VEHICLE), _find_lacking(by_type, usual, rows, ["source_type"])],
        how="diagonal",
    )
    names = (pl.col(name).replace_strict(words, default=None, return_dtype=pl.String) for name, words in _NAMES.items())
    yield from _report(lost.with_columns(vehicle=pl.concat_str(names, separator=" ", ignore_nulls=True)))


def _find_lacking(totals: pl.DataFrame, usual: pl.DataFrame, rows: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """Of each total that is broken out by these keys, the usual vehicles that it has no row for."""
    vehicles = usual.drop_nulls("source_type").select(*_TOTAL, *keys).unique()
    expected = totals.select(*_CASE, *_TOTAL).join(vehicles, _TOTAL, nulls_equal=True)
    present = pl.concat([rows, rows.with_columns(fuel_type=None)], how="vertical_relaxed")  # any fuel stands for all
    return expected.join(present, expected.columns, how="anti", nulls_equal=True)


def _report(lost: pl.DataFrame) -> Iterator[Problem]:
    groups = lost.group_by(*_CASE, "county").agg(pl.col("pollutant", "vehicle").unique().sort())
    for scenario, year, county, codes, vehicles in groups.sort(*_CASE, "county").rows():
        case = ", ".join(str(name) for name in (scenario, year) if name)
        subject = f"{some(map(pollutant_name, codes))} of {some(vehicles)} in county {county}"
        yield Problem("summary.uneven", f"{case} has no {subject}, which other years or scenarios have.", county)
