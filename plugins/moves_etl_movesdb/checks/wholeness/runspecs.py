"""Finds what a RunSpec selects, and a good run is sure to give, that no run of the place has."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import polars as pl

from moves_etl import Context, Dataset, NotApplicable
from moves_etl.domain import species
from moves_etl.domain.vehicles import DIESEL, GASOLINE, MAIN_FUELS
from moves_etl.tables.filters import is_kept
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.checks.wholeness.holes import Hole, is_explained
from moves_etl_movesdb.runs.columns import IS_ACTIVITY, PLACE, PLACE_AND_RUN, Place, list_places
from moves_etl_movesdb.runs.contents import Contents, Ids
from moves_etl_movesdb.runs.coverage import (
    TIME_IDS,
    TIME_MASKS,
    UNKNOWN_PART,
    from_mask,
    list_times,
    select_activity_without_emissions,
)
from moves_etl_movesdb.runs.emissions import sum_over_time
from moves_etl_movesdb.runs.ids import WEAR_PM
from moves_etl_movesdb.runs.names import name_columns, name_ids
from moves_etl_movesdb.runs.selections import Selection, list_selections

_FUELS_OF_UNLIMITED_RUN = 3  # a run with so many was not limited to some fuels


def find_absent_selections(contents: Contents, context: Context, *, lost_its_roads: bool) -> list[Hole]:
    """The absent pollutants, roads, vehicles and processes. Where all roads are lost, only the first are news."""
    if lost_its_roads:
        return list(_find_absent_pollutants(contents, context, excused=WEAR_PM))
    holes = list(_find_absent_pollutants(contents, context))
    if contents.is_onroad:
        holes += _find_absent_roads(contents, context)
        if contents.has_driving_process and not contents.is_project:
            holes += _find_absent_vehicles(contents, context)
        holes += _find_absent_processes(contents, holes, context)
    return holes


def _is_wanted(pollutant: int, context: Context) -> bool:
    return pollutant in species.reported_codes() and is_kept("pollutant_id", pollutant, context)


def _find_absent_pollutants(
    contents: Contents, context: Context, excused: frozenset[int] = frozenset()
) -> Iterator[Hole]:
    """MOVES sorts its rows by pollutant, so a cut export loses whole ones."""
    place = contents.place
    absent: dict[tuple[bool, str], set[int]] = defaultdict(set)
    for selection in contents.selections.values():
        for pollutant in selection.processes.keys() - contents.pollutants - excused:
            if _is_wanted(pollutant, context):
                absent[selection.guarantees_pollutant(pollutant, place.model), selection.runspec].add(pollutant)
    for (is_guaranteed, runspec), pollutants in sorted(absent.items(), reverse=True):
        message = f"{place.title} has no rows of {name_ids('pollutant_id', pollutants)}, which {runspec} selects."
        if is_guaranteed:
            yield Hole("moves.selected-pollutant", place, message, {"pollutant_id": frozenset(pollutants)})
        else:
            yield Hole("moves.selected-pollutant", place, message, level="warning")


def _find_absent_roads(contents: Contents, context: Context) -> Iterator[Hole]:
    for roads, pollutants in sorted(_group_pollutants_by_absent_roads(contents, context).items()):
        lacks = {"road_type": frozenset(roads)}
        subject = name_ids("road_type", roads)
        other_pollutants_have_them = not contents.all_roads.isdisjoint(roads)
        if other_pollutants_have_them:
            lacks["pollutant_id"] = frozenset(pollutants)
            subject += f" for {name_ids('pollutant_id', pollutants)}"
        message = f"{contents.place.title} has no rows of {subject}, which its RunSpec selects."
        yield Hole("moves.missing-roads", contents.place, message, lacks)


def _group_pollutants_by_absent_roads(contents: Contents, context: Context) -> dict[tuple[int, ...], set[int]]:
    expected: dict[int, set[int]] = defaultdict(set)
    present: dict[int, Ids] = defaultdict(set)
    for (pollutant, run), roads in contents.roads.items():
        selection = contents.selections[run]
        expected[pollutant] |= selection.list_guaranteed_roads(pollutant)
        present[pollutant] |= roads
        if None in roads:  # the rows are sums over all the roads that ran
            present[pollutant] |= selection.possible_roads
    pollutants_by_roads: dict[tuple[int, ...], set[int]] = defaultdict(set)
    for pollutant in expected:
        absent = [road for road in expected[pollutant] - present[pollutant] if is_kept("road_type", road, context)]
        if absent and _is_wanted(pollutant, context):
            pollutants_by_roads[tuple(sorted(absent))].add(pollutant)
    return pollutants_by_roads


def _find_absent_vehicles(contents: Contents, context: Context) -> Iterator[Hole]:
    """A source type with no vehicles still has rows, as zeros. One of its lesser fuels may have none."""
    expected = _list_expected_vehicles(contents, context)
    with_main_fuel = expected & MAIN_FUELS.items()
    is_by_fuel = None not in contents.fuels
    absent_fuels = {fuel for _, fuel in with_main_fuel if is_by_fuel and fuel not in contents.fuels}
    if absent_fuels:
        yield _report_vehicles("moves.selected-fuels", contents, fuel_type=absent_fuels)
    if None in contents.source_types:
        return
    # An absent fuel explains its own vehicles, and all of the source types that mainly burn it.
    expected = {
        (source_type, fuel)
        for source_type, fuel in expected
        if fuel not in absent_fuels and MAIN_FUELS.get(source_type) not in absent_fuels
    }
    absent_types = {source_type for source_type, _ in expected} - contents.source_types
    if absent_types:
        yield _report_vehicles("moves.lost-vehicles", contents, source_type=absent_types)
    if not is_by_fuel:
        return
    absent_vehicles = (expected & with_main_fuel) - contents.vehicles
    for main_fuel in (GASOLINE, DIESEL):
        types_without_fuel = {source_type for source_type, fuel in absent_vehicles if fuel == main_fuel} - absent_types
        if types_without_fuel:
            yield _report_vehicles(
                "moves.lost-vehicles", contents, fuel_type={main_fuel}, source_type=types_without_fuel
            )


def _list_expected_vehicles(contents: Contents, context: Context) -> set[tuple[int, int]]:
    """Of gasoline and diesel: those selected or, with no RunSpec, each source type's main fuel."""
    vehicles = {vehicle for selection in contents.selections.values() for vehicle in selection.vehicles}
    if not vehicles and len(contents.fuels) >= _FUELS_OF_UNLIMITED_RUN:
        vehicles = {(id, fuel) for id, fuel in MAIN_FUELS.items() if id in contents.source_types}
    return {
        (source_type, fuel)
        for source_type, fuel in vehicles
        if fuel in (GASOLINE, DIESEL)
        and is_kept("source_type", source_type, context)
        and is_kept("fuel_type", fuel, context)
    }


def _report_vehicles(check: str, contents: Contents, **ids: set[int]) -> Hole:
    are_selected = any(selection.vehicles for selection in contents.selections.values())
    evidence = "its RunSpec selects" if are_selected else "any real fleet has"
    message = f"{contents.place.title} has no rows of {name_columns(ids)}, which {evidence}."
    return Hole(check, contents.place, message, {column: frozenset(values) for column, values in ids.items()})


def _find_absent_processes(contents: Contents, known_holes: Sequence[Hole], context: Context) -> list[Hole]:
    """One hole for all the processes that the same pollutants lack."""
    pollutants_by_process: dict[int, set[int]] = defaultdict(set)
    for pollutant, processes in contents.processes.items():
        if None not in processes and _is_wanted(pollutant, context):
            for process in _list_absent_processes(contents, pollutant, known_holes):
                if is_kept("process", process, context):
                    pollutants_by_process[process].add(pollutant)
    processes_by_pollutants: dict[frozenset[int], set[int]] = defaultdict(set)
    for process, pollutants in sorted(pollutants_by_process.items()):
        processes_by_pollutants[frozenset(pollutants)].add(process)
    holes = []
    for pollutant_ids, process_ids in processes_by_pollutants.items():
        message = (
            f"{contents.place.title} has no rows of {name_ids('process', process_ids)} for "
            f"{name_ids('pollutant_id', pollutant_ids)}, which its RunSpec selects."
        )
        lacks = {"process": frozenset(process_ids), "pollutant_id": pollutant_ids}
        holes.append(Hole("moves.selected-process", contents.place, message, lacks))
    return holes


def _list_absent_processes(contents: Contents, pollutant: int, known_holes: Sequence[Hole]) -> Iterator[int]:
    for selection in contents.selections.values():
        for process in selection.processes.get(pollutant, set()) - contents.processes[pollutant]:
            is_guaranteed = selection.guarantees_process(pollutant, process)
            lost_its_roads = all(
                is_explained(known_holes, contents.place, pollutant_id=pollutant, road_type=road)
                for road in selection.list_roads_of_process(process)
            )
            if is_guaranteed and selection.allows_process(process, contents.vehicles) and not lost_its_roads:
                yield process


def find_absent_times(data: Dataset, all_contents: Sequence[Contents]) -> Iterator[Hole]:
    """Months, day types and hours that are selected and that no row has. An average stands for all that ran."""
    selections = {contents.place: list(contents.selections.values()) for contents in all_contents}
    if not any(selection.times for of_place in selections.values() for selection in of_place):
        return
    times = list_times(data).filter(~IS_ACTIVITY)
    for masks in times.group_by(PLACE, maintain_order=True).agg(pl.col(TIME_MASKS).bitwise_or()).iter_rows(named=True):
        place = Place.of_row(masks)
        for unit in TIME_IDS:
            selected = frozenset(id for selection in selections.get(place, ()) for id in selection.times.get(unit, ()))
            mask = masks[f"{unit}s"]
            absent = selected.difference(from_mask(unit, mask))
            if absent and not mask & UNKNOWN_PART:
                message = f"{place.title} has no rows of {name_ids(unit, absent)}, which its RunSpec selects."
                yield Hole("moves.selected-time", place, message, {unit: absent})


def shrink_to_counties(data: Dataset, context: Context) -> Dataset:
    """A batch cut down to what `find_absent_counties` needs."""
    outputs = [sum_over_time(data)]
    if not context.uses_emissions:
        outputs.append(select_activity_without_emissions(data, "run"))
    tables = {name: data[name] for name in ("runs", "run_selections") if name in data}
    tables["emissions"] = pl.concat(group_rows(rows, PLACE_AND_RUN) for rows in outputs)
    return Dataset(data.shape, tables)


def find_absent_counties(data: Dataset, context: Context) -> list[Hole]:
    selections = list_selections(data)
    if not any(selection.counties for selection in selections.values()):
        raise NotApplicable
    rows = data["emissions"].drop_nulls("county")
    present_places = set(list_places(rows))
    holes: dict[Place, Hole] = {}
    for year, model, run in rows.select("year", "model", "run").unique(maintain_order=True).iter_rows():
        selection = selections.get(run) or Selection()
        for county in _list_counties(selection):
            place = Place(county, year, model)
            if place not in present_places and is_kept("county", county, context):
                for_year = f" for {year}" if year else ""
                message = (
                    f"Run {run}: {selection.runspec} selects county {county}, which has no {model} rows{for_year}."
                )
                holes[place] = Hole("moves.selected-county", place, message)
    return list(holes.values())


def _list_counties(selection: Selection) -> list[str]:
    """An ID that ends in 000 stands for a state."""
    return [f"{id:05}" for id in sorted(selection.counties) if id % 1000]
