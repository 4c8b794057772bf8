"""What the runs of each county, year and model hold, beside what their RunSpecs select."""

from __future__ import annotations

from collections import defaultdict

import attrs
import polars as pl

from moves_etl import Dataset
from moves_etl.domain.sccs import sector_of
from moves_etl.domain.vehicles import ELECTRICITY, ETHANOL, GASOLINE, OFF_NETWORK
from moves_etl.tables.batches import per_batch
from moves_etl_movesdb.runs import coverage
from moves_etl_movesdb.runs.views import kinds_of
from moves_etl_movesdb.wholeness.holes import Place
from moves_etl_movesdb.wholeness.selections import DRIVING, Selection, selections_of

Ids = set[int | None]  # None means not broken out


@attrs.frozen
class Contents:
    """`selections` are by run, `processes` by pollutant, and `roads` by pollutant and run."""

    place: Place
    selections: dict[str, Selection] = attrs.field(factory=dict)
    processes: dict[int, Ids] = attrs.field(factory=lambda: defaultdict(set))
    roads: dict[tuple[int, str], Ids] = attrs.field(factory=lambda: defaultdict(set))
    vehicles: set[tuple[int | None, int | None]] = attrs.field(factory=set)  # source type and fuel
    sectors: Ids = attrs.field(factory=set)

    @property
    def is_onroad(self) -> bool:
        return self.place[2] == "onroad"

    @property
    def source_types(self) -> Ids:
        return {source_type for source_type, _ in self.vehicles}

    @property
    def fuels(self) -> Ids:
        return {fuel for _, fuel in self.vehicles}

    @property
    def all_roads(self) -> Ids:
        return set[int | None]().union(*self.roads.values())

    @property
    def is_off_network(self) -> bool:
        return self.is_onroad and self.all_roads == {OFF_NETWORK}

    @property
    def is_project(self) -> bool:
        return any(chosen.project for chosen in self.selections.values())

    @property
    def has_runspec(self) -> bool:
        return any(chosen.processes or chosen.roads or chosen.fuels for chosen in self.selections.values())

    @property
    def lacks_roads(self) -> bool:
        """Whether a RunSpec, or MOVES's own warning, says that some run left out a road type."""
        return any(chosen.lacks_roads for chosen in self.selections.values())

    @property
    def burns(self) -> bool:
        return self.fuels != {ELECTRICITY}

    @property
    def evaporates(self) -> bool:
        return not self.fuels.isdisjoint({GASOLINE, ETHANOL, None})

    @property
    def drives(self) -> bool:
        """Whether it has a process that every vehicle has, so that a vehicle with no rows is absent."""
        known = (self.known_processes(pollutant) for pollutant in self.processes)
        return any(not processes.isdisjoint({*DRIVING, None}) for processes in known)

    def known_processes(self, pollutant: int) -> Ids:
        """Those of the rows or, where they are not broken out, those that the RunSpecs select."""
        processes = self.processes[pollutant]
        if None not in processes:
            return processes
        runs = (chosen for run, chosen in self.selections.items() if (pollutant, run) in self.roads)
        return (processes - {None}).union(*(chosen.processes.get(pollutant, {None}) for chosen in runs))


def list_contents(rows: pl.DataFrame, data: Dataset) -> list[Contents]:
    """Of rows of emissions, which may be weighted. `data` has the tables of their runs."""
    if rows.is_empty():
        return []
    selections, places = selections_of(data), dict[Place, Contents]()
    groups = rows.group_by(*coverage.COUNTY, "run", "pollutant_id", maintain_order=True)
    for county, year, model, run, pollutant, roads, processes in groups.agg(
        pl.col("road_type", "process").unique()
    ).iter_rows():
        if (place := (county, year, model)) not in places:
            places[place] = Contents(place)
        places[place].selections[run] = selections.get(run) or Selection()
        places[place].roads[pollutant, run].update(roads)
        places[place].processes[pollutant].update(processes)
    vehicles = rows.select(*coverage.COUNTY, "source_type", "fuel_type", "sector", "scc").unique()
    vehicles = vehicles.with_columns(pl.coalesce("sector", sector_of(pl.col("scc")))).drop("scc")
    for county, year, model, source_type, fuel, sector in vehicles.iter_rows():
        places[county, year, model].vehicles.add((source_type, fuel))
        places[county, year, model].sectors.add(sector)
    return list(places.values())


@per_batch
def contents_of(data: Dataset) -> list[Contents]:
    return list_contents(kinds_of(data), data)
