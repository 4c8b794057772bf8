"""What each run's RunSpec selects, and which of that a good run is sure to give."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import attrs

from moves_etl import Dataset, group_rows

OFF_NETWORK, ON_ROADS = 1, frozenset({2, 3, 4, 5})
RUNNING, START, BRAKE, TIRE = 1, 2, 9, 10
WEAR = frozenset({106, 107, 116, 117})
_ELECTRICITY = 9
_DRIVING = {RUNNING, BRAKE, TIRE}
_STARTING = {2, 3, 87, 90, 100, 110}  # pollutants that every version has for starts, which are all on road 1
_MAY_BE_EMPTY = {22, 64}  # MTBE is in no fuel of today, and trivalent chromium is no longer modeled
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
    some_roads: bool = False
    project: bool = False

    def is_sure_of(self, pollutant: int, model: str) -> bool:
        """Whether a good run has rows of a pollutant that is selected."""
        processes, roads = self.processes[pollutant], self.roads or {OFF_NETWORK, *ON_ROADS}
        if pollutant in _MAY_BE_EMPTY or not self._has_needs(pollutant, model):
            return False
        if model == "nonroad":
            return RUNNING in processes and pollutant not in _ONROAD_ONLY and self.fuels != {_ELECTRICITY}
        starts = START in processes and OFF_NETWORK in roads and pollutant in _STARTING and not self.project
        emits = pollutant in WEAR or self.fuels != {_ELECTRICITY}
        return emits and (starts or bool(processes & _DRIVING and roads & ON_ROADS))

    def _has_needs(self, pollutant: int, model: str) -> bool:
        needs = _NEEDS[model].get(pollutant, ())
        return all(need in self.processes and self._has_needs(need, model) for need in needs)

    def roads_due(self, pollutant: int) -> set[int]:
        """The selected roads on which a good onroad run has rows of a pollutant. At Project scale the links decide."""
        processes = self.processes.get(pollutant, set() if self.processes else {RUNNING})
        starts = {OFF_NETWORK} if START in processes and pollutant in _STARTING else set()
        return set() if self.project else self.roads & (starts | (ON_ROADS if processes & _DRIVING else set()))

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
            some_roads=roads == [],
            project=(domain or "").lower() == "project",
        )
        for run, runspec, domain, roads in runs["run", "runspec", "domain", "roads"].iter_rows()
    }


def _roads(selected: set[int], *, warned: bool) -> set[int]:
    """Where MOVES warned that not all roads ran, a RunSpec that lists them all was changed afterward."""
    every = {OFF_NETWORK, *ON_ROADS}
    return set() if warned and selected >= every else selected & every


def _runs_in(data: Dataset) -> list[str]:
    return group_rows(data.table("emissions", "run"), ["run"])["run"].to_list()


def _rows(data: Dataset, table: str, *columns: str) -> list[tuple[Any, ...]]:
    rows = data.table(table, "run", *columns)
    return rows.filter(rows["run"].is_in(_runs_in(data))).select("run", *columns).rows()
