"""What the runs of a place never modeled. A table gets a label that says so, and what claims to be whole is blocked."""

from collections.abc import Collection, Iterator, Mapping

import attrs
import polars as pl

from moves_etl import Dataset
from moves_etl.domain.vehicles import (
    DIESEL,
    EVAPORATION,
    FUELS,
    GASOLINE,
    MAIN_FUELS,
    OFF_NETWORK,
    ON_ROADS,
    REFUELING,
    ROADS,
    SECTORS,
    SOURCE_TYPES,
)
from moves_etl.domain.wording import in_words
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.runs.columns import PLACE, Place
from moves_etl_movesdb.runs.contents import Contents, Ids
from moves_etl_movesdb.runs.ids import (
    CO,
    EXHAUST_PM,
    EXTENDED_IDLE,
    EXTENDED_IDLE_HOURS,
    NOX,
    PM10_BRAKE_WEAR,
    PM10_EXHAUST,
    PM10_TIRE_WEAR,
    PM25_BRAKE_WEAR,
    PM25_EXHAUST,
    PM25_TIRE_WEAR,
    RUNNING,
    START,
    VOC,
    WEAR_PM,
)
from moves_etl_movesdb.runs.names import name_ids
from moves_etl_movesdb.runs.selections import START_POLLUTANTS

MAIN_PROCESSES = {
    "running exhaust": (RUNNING,),
    "start exhaust": (START,),
    "evaporation": EVAPORATION,
    "refueling": REFUELING,
    "extended idle": (EXTENDED_IDLE,),
}
SECTORS_IN_EVERY_COUNTY = frozenset({2, 3, 4, 6})  # construction, industrial, lawn and garden, commercial
_PARTS_OF_PM = (
    {PM10_EXHAUST: "exhaust", PM10_BRAKE_WEAR: "brake wear", PM10_TIRE_WEAR: "tire wear"},
    {PM25_EXHAUST: "exhaust", PM25_BRAKE_WEAR: "brake wear", PM25_TIRE_WEAR: "tire wear"},
)
_HYDROCARBONS = (1, 79, 80, 86, VOC)
_UNRESTRICTED_BESIDE_FREEWAYS = {2: 3, 4: 5}  # the rural road types, and the urban ones
_NONROAD_DIESEL, _MARINE_DIESEL = 23, 24
_PLEASURE_CRAFT = 11


@attrs.frozen(kw_only=True)
class Omission:
    """Some `ids` of a `column` that were never modeled, for one `pollutant` or, with none, for all."""

    column: str
    ids: Collection[int] = ()
    pollutant: int | None = None
    label: str  # makes the total true, as `exhaust only` does
    check: str | None = None  # the ID of the check that reports it, if it is more than labeled
    name: str = ""  # what that check calls it
    shortens_each_scc: bool = True  # and not only a sum of SCCs


def find_idling_places(data: Dataset) -> dict[Place, bool]:
    """Whether trucks idled overnight, for each place whose activity says."""
    hours = data.table("activity", *PLACE, "activity_id", "quantity").filter(activity_id=EXTENDED_IDLE_HOURS)
    places = group_rows(hours, PLACE, (pl.sum("quantity") > 0).alias("idles"))
    return {Place.of_row(row): row["idles"] for row in places.iter_rows(named=True)}


def list_omissions(contents: Contents, trucks_idle: bool | None) -> list[Omission]:
    """`trucks_idle` is None where the activity does not say."""
    processes = _find_omitted_processes(contents, trucks_idle)
    if not contents.is_onroad:
        return [*processes, *_find_omitted_fuels(contents), *_find_omitted_sectors(contents)]
    omissions = [*_find_omitted_parts_of_pm(contents), *processes]
    if not contents.is_project:  # a project claims no more than its links
        omissions += _find_omitted_roads(contents)
        omissions += _find_omitted_source_types(contents)
        omissions += _find_omitted_fuels(contents)
    return omissions


def name_main_processes(processes: Collection[int | None]) -> list[str]:
    return [name for name, ids in MAIN_PROCESSES.items() if any(id in processes for id in ids)]


def _find_omitted_parts_of_pm(contents: Contents) -> Iterator[Omission]:
    for parts in _PARTS_OF_PM:
        expected = [id for id in parts if contents.burns_fuel or id in WEAR_PM]
        present = [id for id in expected if id in contents.processes]
        absent = [id for id in expected if id not in contents.processes]
        if not absent:
            continue
        for pollutant in present:
            yield Omission(
                column="pollutant_id",
                ids=absent,
                pollutant=pollutant,
                label=f"{in_words(parts[id] for id in present)} only",
                check="moves.brake-and-tire",
                name=in_words(parts[id] for id in absent),
            )


def _find_omitted_processes(contents: Contents, trucks_idle: bool | None) -> Iterator[Omission]:
    if not contents.burns_fuel:
        return
    pollutants = contents.processes.keys() - WEAR_PM
    modeled = {pollutant: _list_modeled_processes(contents, pollutant) for pollutant in pollutants}
    for pollutant, processes in modeled.items():
        if None in processes:
            continue
        present = name_main_processes(processes)
        required = _name_required_processes(contents, pollutant, modeled)
        if absent := [name for name in required if name not in present]:
            is_shorter_to_name_present = 0 < len(present) <= len(absent) + 1
            label = f"{in_words(present)} only" if is_shorter_to_name_present else f"without {in_words(absent)}"
            # Refueling has SCCs of its own, which are whole without the other processes.
            is_only_refueling = processes <= set(REFUELING)
            for name in absent:
                omission = _omit_process(name, pollutant, "moves.processes", label)
                yield attrs.evolve(omission, shortens_each_scc=not is_only_refueling)
        else:
            for name in _name_selected_processes(contents, pollutant, trucks_idle):
                if name not in present:
                    yield _omit_process(name, pollutant, "moves.selected-process", f"without {name}")


def _omit_process(name: str, pollutant: int, check: str, label: str) -> Omission:
    ids = MAIN_PROCESSES[name]
    return Omission(column="process", ids=ids, pollutant=pollutant, label=label, check=check, name=name)


def _list_modeled_processes(contents: Contents, pollutant: int) -> Ids:
    """Starts and extended idle are off the network, so they did not run where that road did not."""
    processes = contents.list_known_processes(pollutant)
    is_by_process = None not in contents.processes[pollutant]
    if is_by_process or not contents.is_onroad or _may_be_off_network(contents, pollutant):
        return processes
    if None not in processes:
        return processes - {START, EXTENDED_IDLE}
    return {RUNNING, *EVAPORATION} if pollutant in _HYDROCARBONS else {RUNNING}


def _may_be_off_network(contents: Contents, pollutant: int) -> bool:
    for run, selection in contents.selections.items():
        roads = contents.roads.get((pollutant, run), set())
        if OFF_NETWORK in roads or (None in roads and OFF_NETWORK in selection.possible_roads):
            return True
    return False


def _name_required_processes(contents: Contents, pollutant: int, modeled: Mapping[int, Ids]) -> list[str]:
    required = ["running exhaust"]
    if contents.is_onroad and _needs_starts(contents, pollutant, modeled):
        required.append("start exhaust")
    if pollutant in _HYDROCARBONS and contents.may_evaporate:
        required.append("evaporation")
    return required


def _needs_starts(contents: Contents, pollutant: int, modeled: Mapping[int, Ids]) -> bool:
    """Starts are a small part of PM and CO2, and some runs select them only for the others."""
    if pollutant in (CO, NOX, VOC):
        return True
    if pollutant not in START_POLLUTANTS:
        return False
    pollutants_with_starts = {id for id, processes in modeled.items() if START in processes or None in processes}
    if not pollutants_with_starts:
        return True
    if pollutant in EXHAUST_PM and not pollutants_with_starts.isdisjoint(EXHAUST_PM):
        return True
    return None in contents.processes[pollutant] and not contents.has_runspec


def _name_selected_processes(contents: Contents, pollutant: int, trucks_idle: bool | None) -> list[str]:
    """The main processes that a RunSpec selects and these vehicles have, and extended idle if they have its hours."""
    processes = set()
    if contents.is_onroad:
        for selection in contents.selections.values():
            selected = selection.processes.get(pollutant, ())
            processes |= {process for process in selected if selection.allows_process(process, contents.vehicles)}
    if trucks_idle is False:
        processes.discard(EXTENDED_IDLE)
    if trucks_idle and pollutant == NOX:
        processes.add(EXTENDED_IDLE)
    return name_main_processes(processes)


def _find_omitted_roads(contents: Contents) -> Iterator[Omission]:
    """A county may have no roads of a type. It is sure that some were left out only where a RunSpec or MOVES says so,
    or where freeways have no other roads beside them."""
    modeled = contents.all_roads & ON_ROADS
    runs_summed_over_roads = {run for (_, run), roads in contents.roads.items() if None in roads}
    for run in runs_summed_over_roads:
        selection = contents.selections[run]
        if selection.warned_of_roads and not selection.roads:
            name = "some road types: they were summed away, and MOVES says not all ran"
            yield Omission(column="road_type", label="some road types only", check="moves.missing-roads", name=name)
            return
        modeled |= selection.possible_roads
    absent = sorted(ON_ROADS - modeled)
    if not absent:
        return
    present = [ROADS[road] for road in sorted(ON_ROADS & modeled)]
    has_freeways_alone = any(
        freeway in modeled and unrestricted not in modeled
        for freeway, unrestricted in _UNRESTRICTED_BESIDE_FREEWAYS.items()
    )
    is_certain = contents.lacks_roads or has_freeways_alone
    yield Omission(
        column="road_type",
        ids=absent,
        label=f"{in_words(present)} roads only" if present else "off-network only",
        check="moves.missing-roads" if is_certain else None,
        name=name_ids("road_type", absent),
        shortens_each_scc=is_certain,
    )


def _find_omitted_source_types(contents: Contents) -> Iterator[Omission]:
    modeled = contents.source_types
    if None in modeled:
        for selection in contents.selections.values():
            modeled |= {source_type for source_type, _ in selection.vehicles} or set(SOURCE_TYPES)
    absent = [id for id in SOURCE_TYPES if id not in modeled]
    if not absent:
        return
    present = [name for id, name in SOURCE_TYPES.items() if id in modeled]
    if 0 < len(present) <= len(absent):
        label = f"{in_words(present)} only"
    else:
        label = f"without {in_words(SOURCE_TYPES[id] for id in absent)}"
    yield Omission(
        column="source_type",
        ids=absent,
        label=label,
        check="moves.source-types",
        name=f"source type {', '.join(map(str, absent))}",
        shortens_each_scc=False,
    )


def _find_omitted_fuels(contents: Contents) -> Iterator[Omission]:
    modeled = contents.fuels
    if None in modeled:
        for selection in contents.selections.values():
            modeled |= selection.fuels or {GASOLINE, DIESEL}
    has_marine_diesel_for_boats = _MARINE_DIESEL in modeled and contents.sectors == {_PLEASURE_CRAFT}
    if _NONROAD_DIESEL in modeled or has_marine_diesel_for_boats:
        modeled.add(DIESEL)
    for fuel in (GASOLINE, DIESEL):
        if fuel in modeled:
            continue
        # A run of cars alone lacks its trucks, and their diesel is no second cause.
        has_users = any(id not in MAIN_FUELS or MAIN_FUELS[id] == fuel for id in contents.source_types)
        yield Omission(
            column="fuel_type",
            ids=[fuel],
            label=f"without {FUELS[fuel]}",
            check="moves.selected-fuels" if has_users else None,
            name=FUELS[fuel],
            shortens_each_scc=False,
        )


def _find_omitted_sectors(contents: Contents) -> Iterator[Omission]:
    present = [name for id, name in SECTORS.items() if id in contents.sectors]
    absent = SECTORS_IN_EVERY_COUNTY - contents.sectors
    if present and absent and None not in contents.sectors:
        label = f"{in_words(present)} equipment only"
        yield Omission(column="sector", ids=absent, label=label, shortens_each_scc=False)
