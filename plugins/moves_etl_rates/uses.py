"""Which table of rates serves which processes, and which activity it is multiplied by."""

from __future__ import annotations

from collections.abc import Collection

import attrs
import polars as pl

from moves_etl import InputError
from moves_etl.domain.vehicles import OFF_NETWORK, REFUELING
from moves_etl.tables.moves.rate_tables import (
    PER_DISTANCE,
    PER_HOUR,
    PER_PROFILE,
    PER_START,
    PER_VEHICLE,
    STARTS_PER_VEHICLE,
)
from moves_etl_rates.keys import ALL_PROCESSES, START_PROCESSES, describe_first_cell
from moves_etl_rates.library import Library

_RUNNING = (1, 9, 10, 15)  # exhaust, brake wear, tire wear and crankcase
_HOTELLING = (17, 90, 91, 93)
_FUEL_LOSSES = (11, 13, *REFUELING)  # with permeation and leaks
_VAPOR_VENTING = (12,)
# These kinds of activity, where they are given, take their processes from the per-vehicle rates.
REPLACE_PER_VEHICLE = {"starts": START_PROCESSES, "hotelling": _HOTELLING}
# The activity that a table's rates take where they are not broken out by process.
_KINDS_FOR_ALL_PROCESSES = {
    PER_DISTANCE: ("distance", "idle"),
    PER_VEHICLE: ("population",),
    PER_PROFILE: ("population",),
    PER_START: ("starts",),
    PER_HOUR: (),
}


@attrs.frozen
class Use:
    """A table's rates of some processes, as far as they meet a `condition`, and the kind of activity that they take."""

    table: str
    kind: str
    processes: tuple[int, ...]
    condition: pl.Expr = attrs.field(factory=lambda: pl.lit(True))

    def select_rates(self, library: Library) -> pl.DataFrame | None:
        """None where there are no such rates."""
        if self.table not in library.tables:
            return None
        processes = list(self.processes)
        if self.kind in _KINDS_FOR_ALL_PROCESSES[self.table]:
            processes.append(ALL_PROCESSES)
        rates = library.tables[self.table].filter(self.condition, pl.col("process").is_in(processes))
        return rates if rates.height else None


def list_uses(given_kinds: Collection[str]) -> list[Use]:
    """Starts and hotelling take their own tables where their activity is given, and the per-vehicle rates if not."""
    per_vehicle_processes: tuple[int, ...] = _FUEL_LOSSES
    for kind, processes in REPLACE_PER_VEHICLE.items():
        if kind not in given_kinds:
            per_vehicle_processes += processes
    is_off_network = pl.col("road_type").eq_missing(OFF_NETWORK)
    return [
        Use(PER_DISTANCE, "distance", (*_RUNNING, *_FUEL_LOSSES, *_VAPOR_VENTING), ~is_off_network),
        Use(PER_DISTANCE, "idle", _RUNNING, is_off_network),
        Use(PER_VEHICLE, "population", per_vehicle_processes),
        Use(PER_PROFILE, "population", _VAPOR_VENTING),
        Use(PER_START, "starts", START_PROCESSES),
        Use(PER_HOUR, "hotelling", _HOTELLING),
    ]


def refuse_unusable_processes(library: Library, given_kinds: Collection[str]) -> None:
    emission_rates = {table: rates for table, rates in library.tables.items() if table != STARTS_PER_VEHICLE}
    for table, rates in emission_rates.items():
        _refuse_unknown_processes(table, rates)
    for table, rates in emission_rates.items():
        if ALL_PROCESSES in rates["process"]:
            _refuse_adding_processes_twice(table, rates, given_kinds)


def _refuse_unknown_processes(table: str, rates: pl.DataFrame) -> None:
    known_processes = (*_RUNNING, *START_PROCESSES, *_HOTELLING, *_FUEL_LOSSES, *_VAPOR_VENTING, ALL_PROCESSES)
    unknown = rates.filter(~pl.col("process").is_in(known_processes), pl.col("rate") > 0)
    if unknown.height:
        raise InputError(
            f"{table} has a rate for {describe_first_cell(unknown)}, and the method knows no activity for that "
            "process. Export the table with the processID that MOVES wrote, or delete those rows."
        )


def _refuse_adding_processes_twice(table: str, rates: pl.DataFrame, given_kinds: Collection[str]) -> None:
    """For a table with rates of all processes together, which include those that another rate would add again."""
    if rates["process"].n_unique() > 1:
        raise InputError(f"{table} has processID in one source and not in another. Export them alike.")
    replacing_kinds = [kind for kind in REPLACE_PER_VEHICLE if kind in given_kinds]
    if table == PER_VEHICLE and replacing_kinds:
        raise InputError(
            f"{table} has no processID, so its starts and hotelling cannot be taken out. "
            f"Export it with that column, or leave out the table of {min(replacing_kinds)}."
        )
