"""What a narrow run leaves out of a total. A table gets a true label, and what claims to be whole is blocked."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

import attrs
import polars as pl

from moves_etl import Context, Dataset
from moves_etl.domain.labels import SEPARATOR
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
from moves_etl_movesdb.runs import coverage
from moves_etl_movesdb.wholeness.contents import Contents, Ids, list_contents
from moves_etl_movesdb.wholeness.holes import Place
from moves_etl_movesdb.wholeness.particulates import vehicles_without_pm
from moves_etl_movesdb.wholeness.selections import CO, EXTENDED_IDLE, NOX, RUNNING, START, STARTING, VOC, WEAR

MAIN_PROCESSES = {
    "running exhaust": (RUNNING,),
    "start exhaust": (START,),
    "evaporation": EVAPORATION,
    "refueling": REFUELING,
    "extended idle": (EXTENDED_IDLE,),
}
_WEAR_OF = {100: (106, 107), 110: (116, 117)}
_HYDROCARBONS = (1, 79, 80, 86, VOC)
_ROADS_OF_AN_AREA = ((2, 3), (4, 5))  # rural and urban: restricted, and unrestricted
_IDLE_HOURS = 3
IN_EVERY_COUNTY = frozenset({2, 3, 4, 6})  # of the nonroad sectors
_DIESELS, _MARINE_DIESEL, _PLEASURE_CRAFT = frozenset({DIESEL, 23}), 24, 11


@attrs.frozen
class Lack:
    """What the runs of a place never modeled, as the `ids` of a column, and the `label` that makes a total true.

    One that has no `check` is only labeled, and one that is of no `pollutant` is of them all.
    `in_scc` says that each SCC is short, and not only a sum of SCCs.
    """

    check: str
    column: str
    ids: Collection[int]
    name: str
    label: str
    pollutant: int | None = None
    in_scc: bool = True


def idling_places(data: Dataset) -> dict[Place, bool]:
    """Whether trucks idled overnight, where the activity says."""
    hours = data.table("activity", *coverage.COUNTY, "activity_id", "quantity").filter(activity_id=_IDLE_HOURS)
    places = group_rows(hours, coverage.COUNTY, pl.sum("quantity") > 0)
    return {(county, year, model): idles for county, year, model, idles in places.rows()}


def lacks_of(held: Contents, idles: bool | None) -> list[Lack]:
    if not held.is_onroad:
        return [*_lacking_processes(held, idles), *_lacking_fuels(held), *_lacking_sectors(held)]
    lacks = [*_lacking_pm(held), *_lacking_processes(held, idles)]
    if held.is_project:  # its links are all that it claims
        return lacks
    return [*lacks, *_lacking_roads(held), *_lacking_source_types(held), *_lacking_fuels(held)]


def _lacking_pm(held: Contents) -> Iterator[Lack]:
    for exhaust, (brake, tire) in _WEAR_OF.items():
        parts = {brake: "brake wear", tire: "tire wear"}
        parts = {exhaust: "exhaust"} | parts if held.burns else parts
        present, absent = [id for id in parts if id in held.processes], [id for id in parts if id not in held.processes]
        for pollutant in present if absent else ():
            name, label = in_words(parts[id] for id in absent), f"{in_words(parts[id] for id in present)} only"
            yield Lack("moves.brake-and-tire", "pollutant_id", absent, name, label, pollutant)


def _ran(held: Contents, pollutant: int) -> Ids:
    """A pollutant's processes. Starts are off the network, so they did not run where that road did not."""
    roads = set[int | None]()
    for run, chosen in held.selections.items():
        own = held.roads.get((pollutant, run), set())
        roads |= (own - {None}) | chosen.roads if None in own and chosen.roads else own
    processes = held.known_processes(pollutant)
    if not held.is_onroad or None not in held.processes[pollutant] or not roads.isdisjoint({OFF_NETWORK, None}):
        return processes
    on_roads: Ids = {RUNNING, *EVAPORATION} if pollutant in _HYDROCARBONS else {RUNNING}
    return (on_roads if None in processes else processes) - {START, EXTENDED_IDLE}


def _lacking_processes(held: Contents, idles: bool | None) -> Iterator[Lack]:
    ran = {pollutant: _ran(held, pollutant) for pollutant in held.processes.keys() - WEAR} if held.burns else {}
    for pollutant, processes in ran.items():
        if None in processes:
            continue
        present = [name for name, ids in MAIN_PROCESSES.items() if not processes.isdisjoint(ids)]
        due = ["running exhaust"]
        if held.is_onroad and _needs_starts(held, pollutant, ran):
            due.append("start exhaust")
        if pollutant in _HYDROCARBONS and held.evaporates:
            due.append("evaporation")
        lacking = [name for name in due if name not in present]
        # Refueling has SCCs of its own, which are whole without the other processes.
        in_scc = not processes <= set(REFUELING)
        for name in lacking:
            is_shorter = 0 < len(present) <= len(lacking) + 1
            label = f"{in_words(present)} only" if is_shorter else f"without {in_words(lacking)}"
            yield Lack("moves.processes", "process", MAIN_PROCESSES[name], name, label, pollutant, in_scc)
        for name in _selected(held, pollutant, idles) if not lacking else ():
            if name not in present:
                yield Lack(
                    "moves.selected-process", "process", MAIN_PROCESSES[name], name, f"without {name}", pollutant
                )


def _needs_starts(held: Contents, pollutant: int, ran: Mapping[int, Ids]) -> bool:
    """Starts are a small part of PM and CO2, and some runs select them only for the others."""
    with_starts = {id for id, processes in ran.items() if not processes.isdisjoint({START, None})}
    if pollutant in (CO, NOX, VOC) or (pollutant in STARTING and not with_starts):
        return True
    if pollutant in _WEAR_OF and not with_starts.isdisjoint(_WEAR_OF):
        return True
    return pollutant in STARTING and None in held.processes[pollutant] and not held.has_runspec


def _selected(held: Contents, pollutant: int, idles: bool | None) -> list[str]:
    """The main processes that a RunSpec selects and these vehicles have, and extended idle if they have its hours."""
    processes = {
        process
        for chosen in held.selections.values()
        for process in chosen.processes.get(pollutant, ())
        if chosen.can_have(process, held.vehicles) and held.is_onroad
    }
    if idles is False:
        processes.discard(EXTENDED_IDLE)
    if idles and pollutant == NOX:
        processes.add(EXTENDED_IDLE)
    return [name for name, ids in MAIN_PROCESSES.items() if not processes.isdisjoint(ids)]


def _lacking_roads(held: Contents) -> Iterator[Lack]:
    """A RunSpec, or MOVES's own warning, shows that roads were left out, and so do freeways with no other roads.
    Otherwise the county may have none."""
    ran = held.all_roads & ON_ROADS
    for run, chosen in held.selections.items():
        if any(None in roads for (_, own), roads in held.roads.items() if own == run):
            if chosen.some_roads and not chosen.roads:
                name = "some road types: they were summed away, and MOVES says not all ran"
                yield Lack("moves.missing-roads", "road_type", (), name, "some road types only")
                return
            ran |= chosen.roads or ON_ROADS
    if absent := sorted(ON_ROADS - ran):
        name = "road type " + ", ".join(f"{road} ({ROADS[road]})" for road in absent)
        present = [ROADS[road] for road in sorted(ON_ROADS & ran)]
        label = f"{in_words(present)} roads only" if present else "off-network only"
        is_known = held.lacks_roads or any(freeways in ran and rest not in ran for freeways, rest in _ROADS_OF_AN_AREA)
        yield Lack("moves.missing-roads" if is_known else "", "road_type", absent, name, label, in_scc=is_known)


def _lacking_source_types(held: Contents) -> Iterator[Lack]:
    ran = held.source_types
    if None in ran:
        selected = [{kind for kind, _ in chosen.vehicles} or set(SOURCE_TYPES) for chosen in held.selections.values()]
        ran = ran.union(*selected)
    if absent := [id for id in SOURCE_TYPES if id not in ran]:
        present = [name for id, name in SOURCE_TYPES.items() if id in ran]
        lacking = f"without {in_words(SOURCE_TYPES[id] for id in absent)}"
        label = f"{in_words(present)} only" if 0 < len(present) <= len(absent) else lacking
        name = f"source type {', '.join(map(str, absent))}"
        yield Lack("moves.source-types", "source_type", absent, name, label, in_scc=False)


def _lacking_fuels(held: Contents) -> Iterator[Lack]:
    ran = held.fuels
    if None in ran:
        ran = ran.union(*(chosen.fuels or {GASOLINE, DIESEL} for chosen in held.selections.values()))
    diesels = _DIESELS | {_MARINE_DIESEL} if held.sectors == {_PLEASURE_CRAFT} else _DIESELS
    for fuel, ids in ((GASOLINE, {GASOLINE}), (DIESEL, diesels)):
        if ran.isdisjoint(ids):
            # A run of cars alone lacks its trucks, and their diesel is no second cause.
            is_own_cause = any(MAIN_FUELS.get(kind or 0, fuel) == fuel for kind in held.source_types)
            yield Lack(
                "moves.selected-fuels" if is_own_cause else "",
                "fuel_type",
                [fuel],
                FUELS[fuel],
                f"without {FUELS[fuel]}",
                in_scc=False,
            )


def _lacking_sectors(held: Contents) -> Iterator[Lack]:
    present = [name for id, name in SECTORS.items() if id in held.sectors]
    if present and None not in held.sectors and (absent := IN_EVERY_COUNTY - held.sectors):
        yield Lack("", "sector", absent, "", f"{in_words(present)} equipment only", in_scc=False)


def with_labels(rows: pl.DataFrame, data: Dataset, context: Context) -> pl.DataFrame:
    """The emissions with their `scope` and, for a summary, their `fleet`, if any of them needs one."""
    idling, labeled = idling_places(data), []
    without_pm = list(vehicles_without_pm(rows)) if context.summarizes else []
    for held in list_contents(rows, data):
        lacks = lacks_of(held, idling.get(held.place))
        lacks += [
            Lack("", "scc", (), own.name, f"without the exhaust of {own.name}", pollutant)
            for own in without_pm
            if own.place == held.place
            for pollutant in own.pollutants
        ]
        for pollutant in held.processes if lacks else ():
            labels = _labels(lacks, pollutant, summarizes=context.summarizes)
            labeled.append((*held.place, pollutant, *(SEPARATOR.join(own) or None for own in labels)))
    keys = [*coverage.COUNTY, "pollutant_id"]
    table = pl.DataFrame(labeled, {**rows[keys].schema, "scope": pl.String, "fleet": pl.String}, orient="row")
    if not (used := [name for name in ("scope", "fleet") if table[name].count()]):
        return rows
    rows = rows.join(table[*keys, *used], keys, how="left", nulls_equal=True, maintain_order="left")
    if "scope" in used and "process" in rows.columns and not context.summarizes:  # refueling has SCCs of its own
        rows = rows.with_columns(pl.when(~pl.col("process").is_in(REFUELING).fill_null(False)).then("scope"))
    return rows


def _labels(lacks: Sequence[Lack], pollutant: int, *, summarizes: bool) -> tuple[list[str], list[str]]:
    """The phrases of a pollutant's scope, and those of the fleet. A table by SCC needs only the first."""
    phrases: dict[bool, dict[str, None]] = defaultdict(dict)
    for lack in lacks:
        if lack.pollutant in (None, pollutant) and (summarizes or lack.in_scc):
            phrases[summarizes and lack.pollutant is None][lack.label] = None
    scope = list(phrases[False])
    if "exhaust only" in scope and "running exhaust only" in scope:
        scope.remove("exhaust only")
    return scope, list(phrases[True])
