"""Finds the rates that met no activity, and whose emissions are therefore missing from the totals."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence

import polars as pl

from moves_etl.domain import catalog
from moves_etl.domain.wording import some
from moves_etl_rates.activity import Activity
from moves_etl_rates.gaps import NO_GAPS
from moves_etl_rates.join import Match
from moves_etl_rates.tables import (
    ALL_PROCESSES,
    DIMENSIONS,
    DISTANCE,
    HOUR,
    OFF_NETWORK,
    START,
    STARTING,
    STARTS,
    VEHICLE,
    cell_of,
)

_ACTIVITY = {START: "starts", HOUR: "hotelling"}
_TABLE_WORDS = {"distance": "VMT", "idle": "idle hours", "hotelling": "hotelling hours"}
_PLACE, _VEHICLE = ("county_id", "year"), ("source_type", "fuel_type")
_TIME = ("month", "day", "hour")
_LEAST_CELLS, _LEAST_FILLED = 8, 2 / 3
_Rate = tuple[str, bool, int, int]  # its table, whether it is off-network, its pollutant and its process


def unused_processes(
    tables: Mapping[str, pl.DataFrame], served: Sequence[tuple[str, pl.DataFrame]], given: Collection[str]
) -> pl.DataFrame:
    """One gap for each kind of activity that rates are waiting for. `served` has the rates applied, by their table."""
    accounted = {rate for table, rates in served for rate in _kinds_of_rate(table, rates)}
    unused: dict[str, tuple[set[str], set[int]]] = {}
    for table, rates in tables.items():
        emitting = _kinds_of_rate(table, rates.filter(pl.col("rate") > 0)) if table != STARTS else ()
        for rate in (rate for rate in emitting if not _is_served(rate, accounted)):
            _, is_off_network, _, process = rate
            kind = _ACTIVITY.get(table, "population")
            if table == DISTANCE:
                kind = "idle" if is_off_network else "distance"
            names, processes = unused.setdefault(kind, (set(), set()))
            names.add(table)
            processes.add(process)
            if table == VEHICLE:  # the tables that repeat it have the same cause
                accounted.add(rate)
    messages = []
    for kind, (names, processes) in unused.items():
        reason = f"there is no table of {_TABLE_WORDS.get(kind, kind)}"
        if kind in given:
            reason = "the method takes these from another table of rates, which lacks them or some of their pollutants"
        what = "all processes" if processes == {ALL_PROCESSES} else _listed("processID", processes)
        what += " off-network" if kind == "idle" else ""
        messages.append(f"The rates of {what} in {' and '.join(sorted(names))} are not in the totals, as {reason}.")
    return _gaps([(None, message) for message in messages])


def _kinds_of_rate(table: str, rates: pl.DataFrame) -> Iterator[_Rate]:
    off_network = pl.col("road_type").eq_missing(OFF_NETWORK) if table == DISTANCE else pl.lit(True)
    kinds = rates.select(off_network.alias("off"), "pollutant_id", "process").unique().sort(pl.all())
    return ((table, is_off_network, pollutant, process) for is_off_network, pollutant, process in kinds.iter_rows())


def _is_served(rate: _Rate, applied: Collection[_Rate]) -> bool:
    """Whether it was applied, or the same emissions came from another table, as ratepervehicle repeats two others."""
    table, is_off_network, pollutant, process = rate
    alike = {(other, id) for other, off, own, id in applied if (off, own) == (is_off_network, pollutant)}
    if table in (START, HOUR) and (VEHICLE, ALL_PROCESSES) in alike:
        return True
    if table == VEHICLE and process in STARTING and (START, ALL_PROCESSES) in alike:
        return True
    if process == ALL_PROCESSES:
        return (table, process) in alike or (table == START and (VEHICLE, STARTING[0]) in alike)
    return any(id == process for _, id in alike)


def unused_vehicles(activity: Activity, found: Match) -> pl.DataFrame:
    """The vehicles and the road types that have rates in a county and year of the activity, and no row in it.

    Rates by link are left alone, since the activity of a project says which of its links count.
    """
    rates = found.rates.filter(pl.col("link").is_null())
    is_met = pl.col("key").is_in(found.pairs["key"].unique().implode())
    kinds = rates.group_by(*_PLACE, *_VEHICLE, "road_type").agg(met=is_met.any(), emits=(pl.col("rate") > 0).any())
    kinds = kinds.filter(pl.col("met").any().over(_PLACE))
    lacking: dict[int | None, set[str]] = {}
    # One county may well have no rural roads, so a road type need only be somewhere in the table.
    for place, columns in ((_PLACE, _VEHICLE), ((), ("road_type",))):
        for row in kinds.filter("emits", ~pl.col("met").any().over(*place, *columns)).iter_rows(named=True):
            names = [_listed(DIMENSIONS[column], [row[column]]) for column in columns if row[column]]
            lacking.setdefault(row["county_id"] if place else None, set()).update([" on ".join(names)] if names else [])
    gaps = []
    for county, kinds_lacking in sorted(lacking.items(), key=lambda item: item[0] or 0):
        if kinds_lacking:
            message = (
                f"{activity.label} has no row for {some(sorted(kinds_lacking))}, for which {found.table} has rates."
            )
            gaps.append((f"{county:05}" if county else None, message))
    return _gaps(gaps)


def unused_cells(activity: Activity, found: Match) -> pl.DataFrame:
    """The holes in a table of miles that has most of its vehicles on most of its roads in most of its hours.

    An emptier table is a selection, as one made of a travel model's links may be.
    """
    rates = found.rates.filter(pl.col("link").is_null(), pl.col("rate") > 0)
    is_met = pl.col("key").is_in(found.pairs["key"].unique().implode())
    cells = rates.group_by(*_PLACE, *_VEHICLE, "road_type", *_TIME).agg(met=is_met.any())
    for columns in (_VEHICLE, ("road_type",), _TIME):
        cells = cells.filter(pl.col("met").any().over(*_PLACE, *columns))
    is_grid = (pl.len().over(_PLACE) >= _LEAST_CELLS) & (pl.col("met").mean().over(_PLACE) > _LEAST_FILLED)
    gaps = []
    for lost in cells.filter(is_grid, ~pl.col("met")).sort(pl.all()).partition_by(_PLACE):
        county, example = lost["county_id"][0], cell_of(lost.drop("met"))
        message = f"{activity.label} has no row for {lost.height:,} of its cells that have rates, such as {example}."
        gaps.append((f"{county:05}" if county else None, message))
    return _gaps(gaps)


def _listed(column: str, ids: Collection[int]) -> str:
    return some([catalog.names(column).get(id, f"{column} {id}") for id in sorted(ids)])


def _gaps(found: Sequence[tuple[str | None, str]]) -> pl.DataFrame:
    rows = [{"county": county, "kind": "unused", "message": message} for county, message in found]
    return pl.DataFrame(rows, NO_GAPS.schema)
