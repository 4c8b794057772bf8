"""Finds the rates that met no activity, and whose emissions are therefore missing from the totals."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

import attrs
import polars as pl

from moves_etl.domain import catalog
from moves_etl.domain.dimensions import TIMES
from moves_etl.domain.vehicles import OFF_NETWORK
from moves_etl.domain.wording import some
from moves_etl.tables.moves.rate_tables import PER_DISTANCE, PER_HOUR, PER_START, PER_VEHICLE, STARTS_PER_VEHICLE
from moves_etl_rates.activity import KINDS, Activity
from moves_etl_rates.gaps import NO_GAPS
from moves_etl_rates.join import Match
from moves_etl_rates.keys import ALL_PROCESSES, KEY_COLUMNS, START_PROCESSES, describe_first_cell

_PLACE = ("county_id", "year")
_VEHICLE = ("source_type", "fuel_type")
# A table of miles is taken for a full grid if it has at least so many cells, and more than this share of them filled.
_LEAST_GRID_CELLS, _LEAST_FILLED_SHARE = 8, 2 / 3


@attrs.frozen
class _Emission:
    """What some of a table's rates are of."""

    table: str
    is_off_network: bool
    pollutant: int
    process: int

    @property
    def activity_kind(self) -> str:
        if self.table == PER_DISTANCE:
            return "idle" if self.is_off_network else "distance"
        return {PER_START: "starts", PER_HOUR: "hotelling"}.get(self.table, "population")


def find_unused_processes(
    tables: Mapping[str, pl.DataFrame], matches: Sequence[Match], given_kinds: Collection[str]
) -> pl.DataFrame:
    """One gap for each kind of activity that rates are waiting for."""
    accounted_for = {emission for match in matches for emission in _list_emissions(match.table, match.rates)}
    unused_by_kind: dict[str, list[_Emission]] = defaultdict(list)
    for table, rates in tables.items():
        if table == STARTS_PER_VEHICLE:
            continue
        for emission in _list_emissions(table, rates.filter(pl.col("rate") > 0)):
            if _is_covered(emission, accounted_for):
                continue
            unused_by_kind[emission.activity_kind].append(emission)
            if table == PER_VEHICLE:  # the tables that repeat it are unused for the same cause
                accounted_for.add(emission)
    messages = [_word_unused(kind, emissions, kind in given_kinds) for kind, emissions in unused_by_kind.items()]
    return _tabulate_gaps((None, message) for message in messages)


def _list_emissions(table: str, rates: pl.DataFrame) -> list[_Emission]:
    is_off_network = pl.col("road_type").eq_missing(OFF_NETWORK) if table == PER_DISTANCE else pl.lit(True)
    rows = rates.select(is_off_network=is_off_network, pollutant="pollutant_id", process="process")
    return [_Emission(table, **row) for row in rows.unique().sort(pl.all()).iter_rows(named=True)]


def _is_covered(emission: _Emission, accounted_for: Iterable[_Emission]) -> bool:
    """Whether these emissions came from any table. ratepervehicle repeats what rateperstart and rateperhour hold."""
    table, process = emission.table, emission.process
    covered = {
        (other.table, other.process)
        for other in accounted_for
        if other.pollutant == emission.pollutant and other.is_off_network == emission.is_off_network
    }
    if table in (PER_START, PER_HOUR) and (PER_VEHICLE, ALL_PROCESSES) in covered:
        return True
    if table == PER_VEHICLE and process in START_PROCESSES and (PER_START, ALL_PROCESSES) in covered:
        return True
    if process == ALL_PROCESSES:
        start_exhaust = START_PROCESSES[0]
        return (table, process) in covered or (table == PER_START and (PER_VEHICLE, start_exhaust) in covered)
    return any(covered_process == process for _, covered_process in covered)


def _word_unused(kind: str, emissions: Sequence[_Emission], has_activity: bool) -> str:
    processes = {emission.process for emission in emissions}
    subject = "all processes" if processes == {ALL_PROCESSES} else _name_ids("processID", processes)
    if kind == "idle":
        subject += " off-network"
    tables = " and ".join(sorted({emission.table for emission in emissions}))
    if has_activity:
        reason = "the method takes these from another table of rates, which lacks them or some of their pollutants"
    else:
        reason = f"there is no table of {KINDS[kind].title}"
    return f"The rates of {subject} in {tables} are not in the totals, as {reason}."


def find_unused_vehicles(activity: Activity, match: Match) -> pl.DataFrame:
    """The vehicles and the road types that have rates in a county and year of the activity, and no row in it.

    Rates by link are left alone, since the activity of a project says which of its links count.
    """
    rates = match.rates.filter(pl.col("link").is_null())
    groups = rates.group_by(*_PLACE, *_VEHICLE, "road_type")
    cells = groups.agg(is_used=match.is_rate_used.any(), emits=(pl.col("rate") > 0).any())
    cells = cells.filter(_is_any_used(_PLACE))
    names_by_county: dict[int | None, set[str]] = defaultdict(set)
    for row in cells.filter("emits", ~_is_any_used((*_PLACE, *_VEHICLE))).iter_rows(named=True):
        if names := [_name_ids(KEY_COLUMNS[key], [row[key]]) for key in _VEHICLE if row[key]]:
            names_by_county[row["county_id"]].add(" on ".join(names))
    # One county may well have no rural roads, so a road type need only be somewhere in the table.
    for road_type in cells.filter("emits", ~_is_any_used(["road_type"]))["road_type"].drop_nulls():
        names_by_county[None].add(_name_ids("roadTypeID", [road_type]))
    gaps = []
    for county_id in sorted(names_by_county, key=lambda county_id: county_id or 0):
        missing = some(sorted(names_by_county[county_id]))
        gaps.append((county_id, f"{activity.label} has no row for {missing}, for which {match.table} has rates."))
    return _tabulate_gaps(gaps)


def find_holes_in_miles(miles: Activity, match: Match) -> pl.DataFrame:
    """The holes in a table of miles that has most of its vehicles on most of its roads in most of its hours.

    An emptier table is a selection, as one made of a travel model's links may be.
    """
    rates = match.rates.filter(pl.col("link").is_null(), pl.col("rate") > 0)
    cells = rates.group_by(*_PLACE, *_VEHICLE, "road_type", *TIMES).agg(is_used=match.is_rate_used.any())
    for keys in (_VEHICLE, ("road_type",), TIMES):  # the grid has only the vehicles, roads and hours that are in use
        cells = cells.filter(_is_any_used((*_PLACE, *keys)))
    is_large = pl.len().over(_PLACE) >= _LEAST_GRID_CELLS
    is_mostly_filled = pl.col("is_used").mean().over(_PLACE) > _LEAST_FILLED_SHARE
    all_holes = cells.filter(is_large, is_mostly_filled, ~pl.col("is_used")).sort(pl.all())
    gaps = []
    for holes in all_holes.partition_by(_PLACE):
        example = describe_first_cell(holes)
        message = f"{miles.label} has no row for {holes.height:,} of its cells that have rates, such as {example}."
        gaps.append((holes["county_id"][0], message))
    return _tabulate_gaps(gaps)


def _is_any_used(keys: Sequence[str]) -> pl.Expr:
    return pl.col("is_used").any().over(keys)


def _name_ids(column: str, ids: Collection[int]) -> str:
    return some(catalog.names(column).get(id, f"{column} {id}") for id in sorted(ids))


def _tabulate_gaps(gaps: Iterable[tuple[int | None, str]]) -> pl.DataFrame:
    """From each gap's county and message."""
    rows = [
        {"county": f"{county_id:05}" if county_id else None, "kind": "unused", "message": message}
        for county_id, message in gaps
    ]
    return pl.DataFrame(rows, NO_GAPS.schema)
