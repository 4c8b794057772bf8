"""What each run's RunSpec selects, and which of that a good run is sure to give."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from typing import Any

import attrs

from moves_etl import Dataset
from moves_etl.domain.vehicles import DIESEL, ELECTRICITY, ETHANOL, GASOLINE, OFF_NETWORK, ON_ROADS
from moves_etl.tables.batches import per_batch
from moves_etl.tables.grouping import group_rows

RUNNING, START, BRAKE, TIRE, EXTENDED_IDLE = 1, 2, 9, 10, 90
CO, NOX, VOC = 2, 3, 87
WEAR = frozenset({106, 107, 116, 117})
DRIVING = frozenset({RUNNING, BRAKE, TIRE})
STARTING = frozenset({2, 3, 87, 90, 100, 110})  # pollutants that every version has for starts, which are all on road 1
MAY_BE_EMPTY = frozenset({22, 64})  # MTBE is in no fuel of today, and trivalent chromium is no longer modeled
_EVAPORATING = frozenset({11, 12, 13, 18, 19})
_SPILLAGE, _LONG_HAUL = 19, 62
_OFF_NETWORK_ONLY = frozenset({START, 16, 17, EXTENDED_IDLE, 91})
# The pollutants of which a good run is sure to have each process. A crankcase process is a share of its exhaust.
_SURE = {START: STARTING, 15: {CO, NOX, VOC}, 16: {CO, NOX, VOC}} | dict.fromkeys(_EVAPORATING, frozenset({VOC}))
_EXHAUST_OF = {15: RUNNING, 16: START}
_ONROAD_ONLY = {6, *WEAR}
_GASES = (20, 24, 25, 26, 27, *range(40, 47), *range(168, 179), *range(181, 186))
_PARTICLES = (23, *range(68, 79), *range(81, 85))
_ORGANICS = {5: (1,), 79: (1,), 87: (79,), **dict.fromkeys(_GASES, (87,))}
# MOVES works these out from other pollutants, and gives no rows where those are not selected. Model-labeled.
_NEEDS: dict[str, dict[int, tuple[int, ...]]] = {
    "onroad": {31: (91,), 90: (91,), 100: (110,), 106: (116,), 107: (117,), 110: (112, 118), 111: (118,)}
    | dict.fromkeys(_PARTICLES, (111,))
    | _ORGANICS,
    "nonroad": {110: (100,), **dict.fromkeys(_PARTICLES, (110,)), **_ORGANICS}
    | dict.fromkeys((*range(60, 68), *range(130, 147)), (99,)),
}


@attrs.frozen
class Selection:
    """A set is empty where nothing says. `some_roads` is MOVES's own warning that not all roads ran."""

    runspec: str = ""
    counties: set[int] = attrs.field(factory=set)
    roads: set[int] = attrs.field(factory=set)
    fuels: set[int] = attrs.field(factory=set)
    processes: dict[int, set[int]] = attrs.field(factory=dict)
    vehicles: set[tuple[int, int]] = attrs.field(factory=set)  # source type and fuel
    times: dict[str, set[int]] = attrs.field(factory=dict)
    some_roads: bool = False
    project: bool = False

    def is_sure_of(self, pollutant: int, model: str) -> bool:
        """Whether a good run has rows of a pollutant that is selected."""
        processes, roads = self.processes[pollutant], self.roads or {OFF_NETWORK, *ON_ROADS}
        if pollutant in MAY_BE_EMPTY or not self._has_needs(pollutant, model):
            return False
        if model == "nonroad":
            return RUNNING in processes and pollutant not in _ONROAD_ONLY and self.fuels != {ELECTRICITY}
        starts = START in processes and OFF_NETWORK in roads and pollutant in STARTING and not self.project
        emits = pollutant in WEAR or self.fuels != {ELECTRICITY}
        return emits and (starts or bool(processes & DRIVING and roads & ON_ROADS))

    def _has_needs(self, pollutant: int, model: str) -> bool:
        needs = _NEEDS[model].get(pollutant, ())
        return all(need in self.processes and self._has_needs(need, model) for need in needs)

    def is_sure_of_process(self, pollutant: int, process: int) -> bool:
        """Whether a good onroad run that has rows of a pollutant has them for this process, given its vehicles."""
        if self.project or (process != RUNNING and pollutant not in _SURE.get(process, ())):
            return False
        needs = [need for need in _NEEDS["onroad"].get(pollutant, ()) if need in self.processes]
        has_needs = all(process in self.processes[need] for need in needs)
        return has_needs and _EXHAUST_OF.get(process, process) in self.processes[pollutant]

    def roads_of(self, process: int) -> set[int]:
        """The selected roads on which a process takes place."""
        roads = self.roads or {OFF_NETWORK, *ON_ROADS}
        if process in _EVAPORATING:
            return roads & ON_ROADS or roads
        return roads & ({OFF_NETWORK} if process in _OFF_NETWORK_ONLY else ON_ROADS)

    def can_have(self, process: int, vehicles: Collection[tuple[int | None, int | None]]) -> bool:
        """Whether these source types and fuels have a process, on the roads that are selected."""
        if not self.roads_of(process):
            return False
        if process == EXTENDED_IDLE:
            trucks = self.vehicles if any(kind is None for kind, _ in vehicles) else vehicles
            return any(kind == _LONG_HAUL and fuel in (DIESEL, None) for kind, fuel in trucks)
        fuels = {fuel for _, fuel in vehicles}
        if None in fuels:
            fuels = {*(self.fuels or [GASOLINE])}
        if process in _EVAPORATING:
            return not fuels.isdisjoint({GASOLINE, ETHANOL, DIESEL} if process == _SPILLAGE else {GASOLINE, ETHANOL})
        return fuels != {ELECTRICITY}

    def roads_due(self, pollutant: int) -> set[int]:
        """The selected roads on which a good onroad run has rows of a pollutant. At Project scale the links decide."""
        processes = self.processes.get(pollutant, set() if self.processes else {RUNNING})
        starts = {OFF_NETWORK} if START in processes and pollutant in STARTING else set()
        return set() if self.project else self.roads & (starts | (ON_ROADS if processes & DRIVING else set()))

    @property
    def lacks_roads(self) -> bool:
        return not self.project and (self.some_roads or bool(self.roads and not self.roads >= ON_ROADS))


def selections_of(data: Dataset) -> dict[str, Selection]:
    """By run. A job of thousands of runs is asked for those of one batch at a time."""
    runs = data.table("runs", "runspec", "domain", "roads").filter(data["runs"]["run"].is_in(_runs_in(data)))
    chosen: dict[tuple[str, str], set[int]] = defaultdict(set)
    processes: dict[str, dict[int, set[int]]] = defaultdict(dict)
    for run, kind, id in _rows(data, "run_selections", "kind", "id"):
        chosen[run, kind].add(id)
    for run, pollutant, process in _rows(data, "run_processes", "pollutant_id", "process"):
        processes[run].setdefault(pollutant, set()).add(process)
    return {
        run: Selection(
            runspec=runspec or "the RunSpec",
            counties=chosen[run, "county"],
            roads=_roads(chosen[run, "road_type"], warned=roads == []),
            fuels=chosen[run, "fuel_type"],
            processes=processes[run],
            vehicles={divmod(id, 100) for id in chosen[run, "vehicle"]},
            times={unit: chosen[run, unit] for unit in ("month", "day", "hour") if chosen[run, unit]},
            some_roads=roads == [],
            project=(domain or "").lower() == "project",
        )
        for run, runspec, domain, roads in runs["run", "runspec", "domain", "roads"].iter_rows()
    }


def _roads(selected: set[int], *, warned: bool) -> set[int]:
    """Where MOVES warned that not all roads ran, a RunSpec that lists them all was changed afterward."""
    every = {OFF_NETWORK, *ON_ROADS}
    return set() if warned and selected >= every else selected & every


@per_batch
def _runs_in(data: Dataset) -> list[str]:
    return group_rows(data.table("emissions", "run"), ["run"])["run"].to_list()


def _rows(data: Dataset, table: str, *columns: str) -> list[tuple[Any, ...]]:
    rows = data.table(table, "run", *columns)
    return rows.filter(rows["run"].is_in(_runs_in(data))).select("run", *columns).rows()
