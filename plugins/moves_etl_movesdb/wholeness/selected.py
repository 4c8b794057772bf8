"""The RunSpec as a witness: what it selects and a good run is sure to give. What one run lacks, another may hold."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import polars as pl

from moves_etl import Context, Dataset, NotApplicable
from moves_etl.domain import species
from moves_etl.domain.vehicles import DIESEL, GASOLINE, MAIN_FUELS, OFF_NETWORK, ON_ROADS
from moves_etl.tables.filters import is_kept
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.runs import coverage
from moves_etl_movesdb.runs.views import kinds_of, times_of
from moves_etl_movesdb.wholeness.contents import Contents
from moves_etl_movesdb.wholeness.holes import Hole, Place, explains, name_ids, name_place
from moves_etl_movesdb.wholeness.selections import WEAR, Selection, selections_of

_ALL_FUELS_RAN = 3  # a run with so many was not limited to some fuels


def selected_holes(held: Contents, context: Context, *, as_run: bool) -> list[Hole]:
    """The widest holes come first, and what they explain is not named again."""
    # Where nothing ran on a road, moves.off-network-only says so.
    failed = held.is_off_network and not as_run
    holes = list(_absent_pollutants(held, WEAR if failed else frozenset(), context))
    if held.is_onroad and not failed:
        holes += _absent_roads(held, context)
        holes += _absent_vehicles(held, context) if held.drives and not held.is_project else ()
        holes += _absent_processes(held, holes, context)
    return holes


def _absent_pollutants(held: Contents, excused: frozenset[int], context: Context) -> Iterator[Hole]:
    """MOVES sorts its rows by pollutant, so a cut export loses whole ones."""
    absent: dict[tuple[bool, str], set[int]] = defaultdict(set)
    for chosen in held.selections.values():
        for id in chosen.processes.keys() - held.processes.keys() - excused:
            is_sure = chosen.is_sure_of(id, held.place[2])
            if id in species.reported() and is_kept("pollutant_id", id, context):
                absent[is_sure, chosen.runspec].add(id)
    for (is_sure, runspec), ids in sorted(absent.items(), reverse=True):
        message = f"{name_place(held.place)} has no rows of {name_ids('pollutant_id', ids)}, which {runspec} selects."
        lacks = {"pollutant_id": frozenset(ids)} if is_sure else {}
        yield Hole("moves.selected-pollutant", held.place, message, lacks, "critical" if is_sure else "warning")


def _absent_roads(held: Contents, context: Context) -> Iterator[Hole]:
    due: dict[int, set[int]] = defaultdict(set)
    ran: dict[int, set[int | None]] = defaultdict(set)
    for (pollutant, run), roads in held.roads.items():
        chosen = held.selections[run]
        due[pollutant] |= chosen.roads_due(pollutant)
        ran[pollutant] |= roads | ((chosen.roads or {OFF_NETWORK, *ON_ROADS}) if None in roads else set())
    absent: dict[tuple[int, ...], set[int]] = defaultdict(set)
    for pollutant in due.keys() & species.reported().keys():
        lacking = sorted(road for road in due[pollutant] - ran[pollutant] if is_kept("road_type", road, context))
        if lacking and is_kept("pollutant_id", pollutant, context):
            absent[tuple(lacking)].add(pollutant)
    for roads_lacked, pollutants in sorted(absent.items()):
        lacks = {"road_type": frozenset(roads_lacked)}
        named = name_ids("road_type", roads_lacked)
        if not held.all_roads.isdisjoint(roads_lacked):
            lacks["pollutant_id"] = frozenset(pollutants)
            named += f" for {name_ids('pollutant_id', pollutants)}"
        message = f"{name_place(held.place)} has no rows of {named}, which its RunSpec selects."
        yield Hole("moves.missing-roads", held.place, message, lacks)


def _absent_vehicles(held: Contents, context: Context) -> Iterator[Hole]:
    """A source type with no vehicles still has rows, as zeros. One of its lesser fuels may have none."""
    selected = {vehicle for chosen in held.selections.values() for vehicle in chosen.vehicles}
    witness = "its RunSpec selects" if selected else "any real fleet has"
    if not selected and len(held.fuels) >= _ALL_FUELS_RAN:
        selected = {vehicle for vehicle in MAIN_FUELS.items() if vehicle[0] in held.source_types}
    due = {
        (source_type, fuel)
        for source_type, fuel in selected
        if fuel in (GASOLINE, DIESEL)
        and is_kept("source_type", source_type, context)
        and is_kept("fuel_type", fuel, context)
    }

    def hole(check: str, **lacks: set[int]) -> Hole:
        named = ", ".join(name_ids(column, ids) for column, ids in lacks.items())
        message = f"{name_place(held.place)} has no rows of {named}, which {witness}."
        return Hole(check, held.place, message, {column: frozenset(ids) for column, ids in lacks.items()})

    main = due & MAIN_FUELS.items()
    fuels = set() if None in held.fuels else {fuel for _, fuel in main if fuel not in held.fuels}
    if fuels:
        yield hole("moves.selected-fuels", fuel_type=fuels)
    if None in held.source_types:
        return
    due = {(kind, fuel) for kind, fuel in due if fuel not in fuels and MAIN_FUELS.get(kind) not in fuels}
    if source_types := {kind for kind, _ in due if kind not in held.source_types}:
        yield hole("moves.lost-vehicles", source_type=source_types)
    for fuel in () if None in held.fuels else (GASOLINE, DIESEL):
        if lacking := {kind for kind, own in (main & due) - held.vehicles if own == fuel} - source_types:
            yield hole("moves.lost-vehicles", fuel_type={fuel}, source_type=lacking)


def _absent_processes(held: Contents, known: Sequence[Hole], context: Context) -> list[Hole]:
    absent: dict[int, set[int]] = defaultdict(set)
    for pollutant, processes in held.processes.items():
        if None in processes or pollutant not in species.reported() or not is_kept("pollutant_id", pollutant, context):
            continue
        for chosen in held.selections.values():
            for process in chosen.processes.get(pollutant, set()) - processes:
                roads = chosen.roads_of(process)
                explained = all(explains(known, held.place, pollutant_id=pollutant, road_type=road) for road in roads)
                is_due = chosen.is_sure_of_process(pollutant, process) and chosen.can_have(process, held.vehicles)
                if is_due and not explained and is_kept("process", process, context):
                    absent[process].add(pollutant)
    by_pollutants: dict[frozenset[int], set[int]] = defaultdict(set)
    for process, pollutants in sorted(absent.items()):
        by_pollutants[frozenset(pollutants)].add(process)
    return [
        Hole(
            "moves.selected-process",
            held.place,
            f"{name_place(held.place)} has no rows of {name_ids('process', lacking)} for "
            f"{name_ids('pollutant_id', ids)}, which its RunSpec selects.",
            {"process": frozenset(lacking), "pollutant_id": ids},
        )
        for ids, lacking in by_pollutants.items()
    ]


def absent_times(data: Dataset, places: Sequence[Contents]) -> Iterator[Hole]:
    """Months, day types and hours that are selected and that no row has. An average stands for all that ran."""
    selecting = {held.place: held for held in places if any(chosen.times for chosen in held.selections.values())}
    if not selecting:
        return
    times = times_of(data).filter(pl.col("pollutant_id") != coverage.THROUGHPUT)
    masks = times.group_by(coverage.COUNTY, maintain_order=True).agg(pl.col(coverage.MASKS).bitwise_or())
    for row in masks.iter_rows(named=True):
        place: Place = row["county"], row["year"], row["model"]
        for unit in coverage.IDS if place in selecting else ():
            selected = {id for chosen in selecting[place].selections.values() for id in chosen.times.get(unit, ())}
            absent = frozenset(selected.difference(coverage.ids_in(unit, row[f"{unit}s"])))
            if absent and not row[f"{unit}s"] & coverage.SOME:
                message = f"{name_place(place)} has no rows of {name_ids(unit, absent)}, which its RunSpec selects."
                yield Hole("moves.selected-time", place, message, {unit: absent})


def counties_of(data: Dataset, context: Context) -> Dataset:
    """A batch cut down to what `absent_counties` needs."""
    tables = {name: data[name] for name in ("runs", "run_selections") if name in data}
    witnesses = [kinds_of(data)] if context.uses_emissions else [kinds_of(data), coverage.activity_alone(data, "run")]
    places = pl.concat(group_rows(rows, [*coverage.COUNTY, "run"]) for rows in witnesses)
    return Dataset(data.shape, {**tables, "emissions": places})


def absent_counties(data: Dataset, context: Context) -> list[Hole]:
    selections, rows = selections_of(data), data["emissions"].drop_nulls("county")
    if not any(chosen.counties for chosen in selections.values()):
        raise NotApplicable
    held, holes = set(rows.select(coverage.COUNTY).iter_rows()), dict[Place, Hole]()
    for year, model, run in rows["year", "model", "run"].unique(maintain_order=True).iter_rows():
        chosen = selections.get(run) or Selection()
        for county in (f"{id:05}" for id in sorted(chosen.counties) if id % 1000):
            if (place := (county, year, model)) not in held and is_kept("county", county, context):
                message = f"Run {run}: {chosen.runspec} selects county {county}, which has no {model} rows"
                holes[place] = Hole("moves.selected-county", place, message + (f" for {year}." if year else "."))
    return list(holes.values())
