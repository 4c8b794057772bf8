"""What each run's RunSpec selects, and which of that a good run is sure to give."""

from collections import defaultdict
from collections.abc import Collection

import attrs
import polars as pl

from moves_etl import Dataset
from moves_etl.domain.dimensions import TIMES
from moves_etl.domain.vehicles import DIESEL, ELECTRICITY, ETHANOL, GASOLINE, OFF_NETWORK, ON_ROADS
from moves_etl.tables.batches import per_batch
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.runs.facts import IS_PROJECT_SCALE
from moves_etl_movesdb.runs.ids import (
    AUXILIARY_POWER,
    CO,
    CO2,
    CRANKCASE_IDLE,
    CRANKCASE_RUNNING,
    CRANKCASE_START,
    DRIVING,
    EXHAUST_PM,
    EXTENDED_IDLE,
    LONG_HAUL_TRUCKS,
    NOX,
    RUNNING,
    SPILLAGE,
    START,
    VOC,
    WEAR_PM,
)

Vehicle = tuple[int | None, int | None]  # a source type and a fuel, either None where it is not broken out

EVERY_ROAD = frozenset({OFF_NETWORK, *ON_ROADS})
START_POLLUTANTS = frozenset({CO, NOX, VOC, CO2, *EXHAUST_PM})  # every version has these for starts, all on road 1
MAY_BE_EMPTY = frozenset({22, 64})  # MTBE is in no fuel of today, and trivalent chromium is no longer modeled
_VAPOR_PROCESSES = frozenset({11, 12, 13, 18, 19})  # evaporation and refueling
_OFF_NETWORK_PROCESSES = frozenset({START, CRANKCASE_START, CRANKCASE_IDLE, EXTENDED_IDLE, AUXILIARY_POWER})
# The pollutants of which a good run is sure to have each process but running exhaust.
_SURE_POLLUTANTS = {
    START: START_POLLUTANTS,
    CRANKCASE_RUNNING: {CO, NOX, VOC},
    CRANKCASE_START: {CO, NOX, VOC},
    **dict.fromkeys(_VAPOR_PROCESSES, frozenset({VOC})),
}
_EXHAUST_OF_CRANKCASE = {CRANKCASE_RUNNING: RUNNING, CRANKCASE_START: START}  # the first is a share of the second
_N2O = 6
_ONROAD_ONLY = {_N2O, *WEAR_PM}

# MOVES works these pollutants out from others, and gives no rows where those are not selected. Model-labeled.
_TOXIC_GASES = (20, 24, 25, 26, 27, *range(40, 47), *range(168, 179), *range(181, 186))
_TOXIC_PARTICLES = (23, *range(68, 79), *range(81, 85))
_METALS_AND_DIOXINS = (*range(60, 68), *range(130, 147))
_PREREQUISITES_OF_ORGANICS = {
    5: (1,),  # methane, from total hydrocarbons
    79: (1,),  # non-methane hydrocarbons, likewise
    VOC: (79,),
    **dict.fromkeys(_TOXIC_GASES, (VOC,)),
}
_PREREQUISITES: dict[str, dict[int, tuple[int, ...]]] = {
    "onroad": {
        **_PREREQUISITES_OF_ORGANICS,
        31: (91,),  # SO2, from energy
        CO2: (91,),
        100: (110,),  # each part of PM10, from that of PM2.5
        106: (116,),
        107: (117,),
        110: (112, 118),  # exhaust PM2.5, from elemental carbon and the rest
        111: (118,),  # organic carbon
        **dict.fromkeys(_TOXIC_PARTICLES, (111,)),
    },
    "nonroad": {
        **_PREREQUISITES_OF_ORGANICS,
        110: (100,),  # PM2.5, from PM10
        **dict.fromkeys(_TOXIC_PARTICLES, (110,)),
        **dict.fromkeys(_METALS_AND_DIOXINS, (99,)),  # from the fuel burned
    },
}


@attrs.frozen(kw_only=True)
class Selection:
    """What one run's RunSpec selects. A set is empty where nothing says."""

    runspec: str = ""
    counties: set[int] = attrs.field(factory=set)
    roads: set[int] = attrs.field(factory=set)
    fuels: set[int] = attrs.field(factory=set)
    processes: dict[int, set[int]] = attrs.field(factory=dict)  # by pollutant
    vehicles: set[tuple[int, int]] = attrs.field(factory=set)  # source type and fuel
    times: dict[str, set[int]] = attrs.field(factory=dict)  # by month, day and hour
    warned_of_roads: bool = False  # MOVES logged that not all roads ran
    is_project: bool = False

    @property
    def possible_roads(self) -> set[int]:
        return self.roads or set(EVERY_ROAD)

    @property
    def lacks_roads(self) -> bool:
        if self.is_project:
            return False
        return self.warned_of_roads or (bool(self.roads) and not self.roads >= ON_ROADS)

    def guarantees_pollutant(self, pollutant: int, model: str) -> bool:
        """Whether a good run has rows of a pollutant that is selected."""
        if pollutant in MAY_BE_EMPTY or not self._has_prerequisites(pollutant, model):
            return False
        processes = self.processes[pollutant]
        burns_fuel = self.fuels != {ELECTRICITY}
        if model == "nonroad":
            return burns_fuel and RUNNING in processes and pollutant not in _ONROAD_ONLY
        if not burns_fuel and pollutant not in WEAR_PM:
            return False
        has_starts = START in processes and pollutant in START_POLLUTANTS and not self.is_project
        if has_starts and OFF_NETWORK in self.possible_roads:
            return True
        return bool(processes & DRIVING) and bool(self.possible_roads & ON_ROADS)

    def _has_prerequisites(self, pollutant: int, model: str) -> bool:
        prerequisites = _PREREQUISITES[model].get(pollutant, ())
        return all(other in self.processes and self._has_prerequisites(other, model) for other in prerequisites)

    def guarantees_process(self, pollutant: int, process: int) -> bool:
        """Whether a good onroad run that has rows of a pollutant has them for this process, if its vehicles can."""
        if self.is_project:
            return False
        if process != RUNNING and pollutant not in _SURE_POLLUTANTS.get(process, ()):
            return False
        for prerequisite in _PREREQUISITES["onroad"].get(pollutant, ()):
            if prerequisite in self.processes and process not in self.processes[prerequisite]:
                return False
        return _EXHAUST_OF_CRANKCASE.get(process, process) in self.processes[pollutant]

    def list_roads_of_process(self, process: int) -> set[int]:
        """The selected roads on which a process takes place."""
        roads = self.possible_roads
        if process in _OFF_NETWORK_PROCESSES:
            return roads & {OFF_NETWORK}
        if process in _VAPOR_PROCESSES:
            return (roads & ON_ROADS) or roads
        return roads & ON_ROADS

    def allows_process(self, process: int, vehicles: Collection[Vehicle]) -> bool:
        """Whether these vehicles have a process, on the roads that are selected."""
        if not self.list_roads_of_process(process):
            return False
        if process == EXTENDED_IDLE:
            if any(source_type is None for source_type, _ in vehicles):
                vehicles = self.vehicles
            return (LONG_HAUL_TRUCKS, DIESEL) in vehicles or (LONG_HAUL_TRUCKS, None) in vehicles
        fuels = {fuel for _, fuel in vehicles}
        if None in fuels:
            fuels = set(self.fuels or [GASOLINE])
        if process == SPILLAGE:
            return not fuels.isdisjoint({GASOLINE, ETHANOL, DIESEL})
        if process in _VAPOR_PROCESSES:
            return not fuels.isdisjoint({GASOLINE, ETHANOL})
        return fuels != {ELECTRICITY}

    def list_guaranteed_roads(self, pollutant: int) -> set[int]:
        """The selected roads on which a good onroad run has rows of a pollutant. At Project scale the links decide."""
        if self.is_project:
            return set()
        processes = self.processes.get(pollutant, set()) if self.processes else {RUNNING}
        roads: set[int] = set()
        if START in processes and pollutant in START_POLLUTANTS:
            roads.add(OFF_NETWORK)
        if processes & DRIVING:
            roads |= ON_ROADS
        return roads & self.roads


def list_selections(data: Dataset) -> dict[str, Selection]:
    """The selection of each run that has emissions in this batch. A job may have thousands of others."""
    ids_by_run: dict[str, dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))
    for run, kind, id in _select_for_batch(data, "run_selections", "kind", "id").iter_rows():
        ids_by_run[run][kind].add(id)
    processes_by_run: dict[str, dict[int, set[int]]] = defaultdict(dict)
    for run, pollutant, process in _select_for_batch(data, "run_processes", "pollutant_id", "process").iter_rows():
        processes_by_run[run].setdefault(pollutant, set()).add(process)
    runs = _select_for_batch(data, "runs", "runspec", "domain", "roads").with_columns(is_project=IS_PROJECT_SCALE)
    selections = {}
    for row in runs.iter_rows(named=True):
        ids = ids_by_run[row["run"]]
        warned_of_roads = row["roads"] == []
        selections[row["run"]] = Selection(
            runspec=row["runspec"] or "the RunSpec",
            counties=ids["county"],
            roads=_list_credible_roads(ids["road_type"], warned_of_roads=warned_of_roads),
            fuels=ids["fuel_type"],
            processes=processes_by_run[row["run"]],
            vehicles={divmod(id, 100) for id in ids["vehicle"]},  # each ID is 100 times the source type, plus the fuel
            times={unit: ids[unit] for unit in TIMES if ids[unit]},
            warned_of_roads=warned_of_roads,
            is_project=row["is_project"],
        )
    return selections


def _list_credible_roads(selected: set[int], *, warned_of_roads: bool) -> set[int]:
    """Where MOVES warned that not all roads ran, a RunSpec that lists them all was changed afterward."""
    if warned_of_roads and selected >= EVERY_ROAD:
        return set()
    return selected & EVERY_ROAD


def _select_for_batch(data: Dataset, table: str, *columns: str) -> pl.DataFrame:
    rows = data.table(table, "run", *columns)
    return rows.filter(rows["run"].is_in(_list_runs(data))).select("run", *columns)


@per_batch
def _list_runs(data: Dataset) -> list[str]:
    return group_rows(data.table("emissions", "run"), ["run"])["run"].to_list()
