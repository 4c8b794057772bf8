"""Checks that the rows hold what their RunSpecs select. What one run lacks, another may hold."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, NotApplicable, group_rows, per_batch
from moves_etl_inventory import species
from moves_etl_inventory.filter import Filter
from moves_etl_inventory.periods import Periods
from moves_etl_inventory.runs import coverage
from moves_etl_inventory.runs.selections import OFF_NETWORK, ON_ROADS, RUNNING, WEAR, Selection, selections_of
from moves_etl_inventory.runs.time_checks import moves_check
from moves_etl_inventory.runs.views import kinds_of

_ROADS = {
    1: "off-network",
    2: "rural restricted",
    3: "rural unrestricted",
    4: "urban restricted",
    5: "urban unrestricted",
}
_FUELS = {"gasoline": {1}, "diesel": {2, 23, 24}}
_PROCESSES = {
    1: "running exhaust", 2: "start exhaust", 9: "brake wear", 10: "tire wear", 11: "permeation", 12: "vapor venting",
    13: "fuel leaks", 15: "crankcase running", 16: "crankcase start", 17: "crankcase extended idle",
    18: "refueling displacement", 19: "refueling spillage", 90: "extended idle", 91: "other hotelling",
}  # fmt: skip
_EXPORT_AGAIN = "Export the table again, whole, or add the run that holds the rest."
Finding = tuple[str | None, bool, str]  # the county, whether a good run is sure to have what is absent, and the message


@attrs.frozen
class _Held:
    """What the runs of one county, year and model hold. None in a set means not broken out."""

    county: str | None
    year: int | None
    model: str
    selections: dict[str, Selection] = attrs.field(factory=dict)
    roads: dict[tuple[int, str], set[int | None]] = attrs.field(factory=lambda: defaultdict(set))
    processes: dict[int, set[int | None]] = attrs.field(factory=lambda: defaultdict(set))
    fuels: set[int | None] = attrs.field(factory=set)

    @property
    def name(self) -> str:
        return f"County {self.county or '(none)'}, {self.model}" + (f", {self.year}" if self.year else "")

    @property
    def is_off_network(self) -> bool:
        return self.model == "onroad" and all(roads == {OFF_NETWORK} for roads in self.roads.values())


@per_batch
def _held(data: Dataset) -> list[_Held]:
    selections = {run: chosen for run, chosen in selections_of(data).items() if chosen != Selection(chosen.runspec)}
    if not selections:
        return []
    ids = pl.col("road_type", "process", "fuel_type").unique()
    groups = kinds_of(data).group_by(*coverage.COUNTY, "run", "pollutant_id", maintain_order=True).agg(ids)
    places: dict[tuple[object, ...], _Held] = {}
    for county, year, model, run, pollutant, roads, processes, fuels in groups.iter_rows():
        held = places.get((county, year, model)) or places.setdefault((county, year, model), _Held(county, year, model))
        held.selections[run] = selections.get(run, Selection())
        held.roads[pollutant, run].update(roads)
        held.processes[pollutant].update(processes)
        held.fuels.update(fuels)
    return list(places.values())


def _places(data: Dataset) -> list[_Held]:
    if not (places := _held(data)):
        raise NotApplicable
    return places


def _findings(found: Iterable[Finding], data: Dataset, context: Context) -> pl.DataFrame:
    """What a good run is sure to have blocks a submission or a year's total, and warns elsewhere."""
    periods = context.options(Periods).fitted(data)
    yearly = (data["runs"]["time_step"] == "Year").any() if periods.as_run else periods.calendar.spans_year
    rows = [
        (county, "critical" if sure and (yearly or context.submits) else "warning", text)
        for county, sure, text in found
    ]
    return pl.DataFrame(rows, dict.fromkeys(("county", "level", "message"), pl.String), orient="row")


def _is_kept(column: str, value: object, context: Context) -> bool:
    """What the job's own filter drops is not missed."""
    try:
        return context.options(Filter).keeps(column, value)
    except InputError:  # the job has no filter
        return True


def _names(pollutants: Iterable[int]) -> str:
    codes = species.reported()
    return ", ".join(f"{codes[id]} ({id})" if id in codes else str(id) for id in sorted(pollutants))


def _counties(data: Dataset, context: Context) -> Dataset:
    tables = {name: data[name] for name in ("runs", "run_selections") if name in data}
    return Dataset(data.shape, {**tables, "emissions": group_rows(kinds_of(data), [*coverage.COUNTY, "run"])})


@moves_check(
    "moves.selected-county",
    "Every county that a RunSpec selects has rows",
    remedy=f"{_EXPORT_AGAIN} If it is left out on purpose, --waive moves.selected-county@COUNTY.",
    shrink=_counties,
)
def selected_county(data: Dataset, context: Context) -> pl.DataFrame:
    """A cut or filtered export can lose whole counties. It blocks a submission or a year's total, and warns
    elsewhere."""
    selections, rows = selections_of(data), data["emissions"].drop_nulls("county")
    if not any(chosen.counties for chosen in selections.values()):
        raise NotApplicable
    held, found = set(rows.select(coverage.COUNTY).iter_rows()), {}
    for year, model, run in rows["year", "model", "run"].unique(maintain_order=True).iter_rows():
        for county in (f"{id:05}" for id in sorted(selections[run].counties) if id % 1000):
            if (county, year, model) not in held and _is_kept("county", county, context):
                words = f"Run {run}: {selections[run].runspec} selects county {county}, which has no {model} rows"
                found[county, year, model] = county, True, words + (f" for {year}." if year else ".")
    return _findings(found.values(), data, context)


@moves_check(
    "moves.selected-pollutant",
    "Every reportable pollutant that a RunSpec selects has rows",
    remedy=f"{_EXPORT_AGAIN} MOVES gives none of a pollutant whose prerequisites were not selected.",
)
def selected_pollutant(data: Dataset, context: Context) -> pl.DataFrame:
    """MOVES sorts its rows by pollutant, so a cut export loses whole ones. It blocks a submission or a year's total.
    It warns elsewhere, and where a good run may lack the pollutant, as when a prerequisite was not selected."""
    found = []
    for held in _places(data):
        # Where nothing ran on a road, moves.off-network-only says so.
        excused = WEAR if held.is_off_network and not context.options(Periods).fitted(data).as_run else ()
        absent: dict[tuple[bool, str], set[int]] = defaultdict(set)
        for chosen in held.selections.values():
            for id in (chosen.processes.keys() & species.reported().keys()) - held.processes.keys() - {*excused}:
                if _is_kept("pollutant", species.reported()[id], context):
                    absent[chosen.is_sure_of(id, held.model), chosen.runspec].add(id)
        found += [
            (held.county, sure, f"{held.name}, has no rows of {_names(ids)}, which {runspec} selects.")
            for (sure, runspec), ids in sorted(absent.items(), reverse=True)
        ]
    return _findings(found, data, context)


@moves_check(
    "moves.missing-roads",
    "The runs cover roads 2 to 5, and every road that a RunSpec selects",
    remedy=f"Select all road types in MOVES. {_EXPORT_AGAIN} A county without such roads has rows of zeros.",
)
def missing_roads(data: Dataset, context: Context) -> pl.DataFrame:
    """Judged for each reportable pollutant, by the rows, the RunSpecs and MOVES's own warning. It blocks a submission
    or a year's total, and warns elsewhere."""
    as_run = context.options(Periods).fitted(data).as_run
    places = [held for held in _places(data) if held.model == "onroad" and (as_run or not held.is_off_network)]
    return _findings((finding for held in places for finding in _absent_roads(held, context)), data, context)


def _absent_roads(held: _Held, context: Context) -> Iterator[Finding]:
    due: dict[int, set[int]] = defaultdict(set)
    ran: dict[int, set[int | None]] = defaultdict(set)
    for (pollutant, run), roads in held.roads.items():
        chosen = held.selections[run]
        due[pollutant] |= chosen.roads_due(pollutant) | (ON_ROADS if chosen.lacks_roads else set())
        summed: Iterable[int | None] = chosen.roads or ({None} if chosen.some_roads else {OFF_NETWORK, *ON_ROADS})
        ran[pollutant] |= (roads - {None}) | set(summed if None in roads else ())
    absent: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for pollutant in due.keys() & species.reported().keys():
        if lacking := tuple(
            road for road in sorted(due[pollutant] - ran[pollutant]) if _is_kept("road_type", road, context)
        ):
            absent[() if None in ran[pollutant] else lacking].append(pollutant)
    for roads_lacked, pollutants in sorted(absent.items()):
        named = ", ".join(f"{road} ({_ROADS[road]})" for road in roads_lacked)
        what = f"road type {named}" if named else "some road types: they were summed away, and MOVES says not all ran"
        yield held.county, True, f"{held.name}, lacks {what}, for {_names(pollutants)}."


@moves_check(
    "moves.selected-process",
    "Every process that a RunSpec selects has rows",
    level="warning",
    remedy=f"Check that the county has no such activity. Otherwise: {_EXPORT_AGAIN}",
)
def selected_process(data: Dataset, context: Context) -> pl.DataFrame:
    """A good run may lack starts or hotelling. Some versions of MOVES also lose hotelling without a word."""
    found = []
    for held in _places(data):
        ran = set().union(*held.processes.values())
        pairs = {(id, p) for chosen in held.selections.values() for id, own in chosen.processes.items() for p in own}
        if absent := sorted({process for _, process in pairs} - ran) if None not in ran else []:
            named = ", ".join(f"{id} ({_PROCESSES[id]})" if id in _PROCESSES else str(id) for id in absent)
            found.append((held.county, False, f"{held.name}, has no rows of process {named}, which is selected."))
        reported = held.processes.keys() & species.reported().keys()
        idle = [id for id in reported if (id, RUNNING) in pairs and held.processes[id].isdisjoint({RUNNING, None})]
        if idle and RUNNING in ran:
            found.append(
                (held.county, False, f"{held.name}, has no running exhaust of {_names(idle)}, which is selected.")
            )
    return _findings(found, data, context)


@moves_check(
    "moves.selected-fuels",
    "The RunSpecs select gasoline and diesel, and the rows hold them",
    level="warning",
    remedy="Select every fuel for the vehicles or equipment in MOVES, and export all the rows, or add the run that "
    "holds the rest.",
)
def selected_fuels(data: Dataset, context: Context) -> pl.DataFrame:
    """Either fuel gives a large part of an inventory. A fuel that the rows hold counts as selected."""
    found = []
    for held in _places(data):
        chosen = [selection.fuels for selection in held.selections.values()]
        ran = held.fuels.union(*chosen)
        if all(chosen) and (absent := [name for name, ids in _FUELS.items() if ids.isdisjoint(ran)]):
            found.append((held.county, False, f"{held.name}, was run without {' and '.join(absent)}."))
        lost = [name for name, ids in _FUELS.items() if ids.isdisjoint(held.fuels) and not ids.isdisjoint(ran)]
        if lost and None not in held.fuels and held.model == "onroad":  # a nonroad sector may lack a fuel
            found.append((held.county, False, f"{held.name}, has no rows of {' or '.join(lost)}, which is selected."))
    return _findings(found, data, context)
