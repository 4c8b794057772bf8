"""What the runs of each place hold, beside what their RunSpecs select."""

from collections import defaultdict

import attrs
import polars as pl

from moves_etl import Dataset
from moves_etl.domain.vehicles import ELECTRICITY, ETHANOL, GASOLINE, OFF_NETWORK
from moves_etl.tables.batches import per_batch
from moves_etl_movesdb.runs.columns import PLACE, PLACE_AND_RUN, SECTOR, Place
from moves_etl_movesdb.runs.emissions import sum_over_time
from moves_etl_movesdb.runs.ids import DRIVING
from moves_etl_movesdb.runs.selections import Selection, Vehicle, list_selections

Ids = set[int | None]  # None means not broken out


@attrs.frozen
class Contents:
    """The IDs that occur in the emissions of one place."""

    place: Place
    selections: dict[str, Selection] = attrs.field(factory=dict)  # by run
    processes: dict[int, Ids] = attrs.field(factory=lambda: defaultdict(set))  # by pollutant
    roads: dict[tuple[int, str], Ids] = attrs.field(factory=lambda: defaultdict(set))  # by pollutant and run
    parked_processes: dict[int, Ids] = attrs.field(factory=lambda: defaultdict(set))  # off the network, by pollutant
    vehicles: set[Vehicle] = attrs.field(factory=set)
    sectors: Ids = attrs.field(factory=set)

    @property
    def pollutants(self) -> set[int]:
        return set(self.processes)

    @property
    def source_types(self) -> Ids:
        return {source_type for source_type, _ in self.vehicles}

    @property
    def fuels(self) -> Ids:
        return {fuel for _, fuel in self.vehicles}

    @property
    def all_roads(self) -> Ids:
        return {road for roads in self.roads.values() for road in roads}

    @property
    def is_onroad(self) -> bool:
        return self.place.model == "onroad"

    @property
    def is_off_network_only(self) -> bool:
        return self.is_onroad and self.all_roads == {OFF_NETWORK}

    @property
    def is_project(self) -> bool:
        return any(selection.is_project for selection in self.selections.values())

    @property
    def has_runspec(self) -> bool:
        return any(selection.processes or selection.roads or selection.fuels for selection in self.selections.values())

    @property
    def lacks_roads(self) -> bool:
        """Whether a RunSpec, or MOVES's own warning, says that some run left out a road type."""
        return any(selection.lacks_roads for selection in self.selections.values())

    @property
    def burns_fuel(self) -> bool:
        return self.fuels != {ELECTRICITY}

    @property
    def may_evaporate(self) -> bool:
        return not self.fuels.isdisjoint({GASOLINE, ETHANOL, None})

    @property
    def has_driving_process(self) -> bool:
        """Whether it may have a process that every vehicle has. A vehicle with no rows is then truly absent."""
        return any(self.list_known_processes(pollutant) & {*DRIVING, None} for pollutant in self.processes)

    def list_known_processes(self, pollutant: int) -> Ids:
        """Those of the rows or, where they are not broken out, those that the RunSpecs select."""
        in_rows = self.processes[pollutant]
        if None not in in_rows:
            return in_rows
        known = in_rows - {None}
        for run, selection in self.selections.items():
            if (pollutant, run) in self.roads:
                known |= selection.processes.get(pollutant, {None})
        return known


def collect_contents(emissions: pl.DataFrame, data: Dataset) -> list[Contents]:
    """The contents of each place in some emissions, which may be weighted. `data` has the tables of their runs."""
    if emissions.is_empty():
        return []
    selections = list_selections(data)
    by_place: dict[Place, Contents] = {}
    groups = emissions.group_by(*PLACE_AND_RUN, "pollutant_id", maintain_order=True)
    parked = pl.col("process").filter(pl.col("road_type") == OFF_NETWORK).unique()
    for row in groups.agg(pl.col("road_type", "process").unique(), parked=parked).iter_rows(named=True):
        place, run, pollutant = Place.of_row(row), row["run"], row["pollutant_id"]
        if place not in by_place:
            by_place[place] = Contents(place)
        contents = by_place[place]
        contents.selections[run] = selections.get(run) or Selection()
        contents.roads[pollutant, run].update(row["road_type"])
        contents.processes[pollutant].update(row["process"])
        contents.parked_processes[pollutant].update(row["parked"])
    vehicles = emissions.select(*PLACE, "source_type", "fuel_type", "sector", "scc").unique()
    for row in vehicles.with_columns(sector=SECTOR).iter_rows(named=True):
        contents = by_place[Place.of_row(row)]
        contents.vehicles.add((row["source_type"], row["fuel_type"]))
        contents.sectors.add(row["sector"])
    return list(by_place.values())


@per_batch
def list_contents(data: Dataset) -> list[Contents]:
    return collect_contents(sum_over_time(data), data)
