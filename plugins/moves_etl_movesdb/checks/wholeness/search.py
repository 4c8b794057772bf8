"""Finds a batch's holes. The widest come first, and what they explain is not reported again."""

from collections.abc import Iterator, Sequence

import polars as pl

from moves_etl import Context, Dataset
from moves_etl.domain import species
from moves_etl.tables.batches import per_batch
from moves_etl.tables.filters import is_kept
from moves_etl_movesdb.checks.job_periods import find_period_gaps, is_as_run
from moves_etl_movesdb.checks.wholeness.grid import find_places_without_emissions
from moves_etl_movesdb.checks.wholeness.holes import Hole, add_size, is_explained, keep_wanted_rows
from moves_etl_movesdb.checks.wholeness.lost_cells import find_lost_emissions, find_lost_miles
from moves_etl_movesdb.checks.wholeness.row_counts import find_lost_details
from moves_etl_movesdb.checks.wholeness.runspecs import find_absent_selections, find_absent_times
from moves_etl_movesdb.checks.wholeness.zeros import find_false_zeros
from moves_etl_movesdb.runs.columns import MONTH_AND_DAY, PLACE, SERIES, list_places
from moves_etl_movesdb.runs.contents import list_contents
from moves_etl_movesdb.runs.emissions import sum_over_time
from moves_etl_movesdb.runs.ids import EXHAUST_PM
from moves_etl_movesdb.runs.names import name_ids
from moves_etl_movesdb.runs.particulates import find_vehicles_without_pm

_EXHAUST_PM_AND_SPECIES = frozenset({*EXHAUST_PM, 111, 112, 115, 118, 119})


@per_batch
def find_holes(data: Dataset, context: Context) -> list[Hole]:
    as_run = is_as_run(data, context)
    # The checks of months, days and hours report these gaps, and moves.off-network-only the places with no roads.
    gaps = _make_no_gaps(data) if as_run else find_period_gaps(data, context)
    places_with_gaps = set(list_places(gaps))
    all_contents = [contents for contents in list_contents(data) if is_kept("county", contents.place.county, context)]
    places_without_roads = {contents.place for contents in all_contents if contents.is_off_network_only and not as_run}

    holes: list[Hole] = []
    for contents in all_contents:
        holes += find_absent_selections(contents, context, lost_its_roads=contents.place in places_without_roads)
    holes += find_absent_times(data, [contents for contents in all_contents if contents.place not in places_with_gaps])
    holes = [add_size(hole, data) for hole in holes]
    if context.uses_emissions:
        holes += _find_lost_counties(data, context)
    holes += _find_lost_particulates(data, holes, context)
    holes += find_false_zeros(data, context)
    holes += [
        hole for hole in find_lost_emissions(data, holes, gaps, context) if hole.place not in places_without_roads
    ]
    holes += find_lost_miles(data, holes, gaps, context)
    reported_places = places_with_gaps | {hole.place for hole in holes if hole.level == "critical"}
    holes += [hole for hole in find_lost_details(data, context) if hole.place not in reported_places]
    return holes


def _make_no_gaps(data: Dataset) -> pl.DataFrame:
    return Dataset(data.shape, {}).table("gaps", *PLACE, *SERIES, *MONTH_AND_DAY)


def _find_lost_counties(data: Dataset, context: Context) -> Iterator[Hole]:
    for place in list_places(keep_wanted_rows(find_places_without_emissions(data), context)):
        yield Hole("moves.lost-county", place, f"{place.title} has activity, and no row of emissions.")


def _find_lost_particulates(data: Dataset, known_holes: Sequence[Hole], context: Context) -> list[Hole]:
    holes = []
    for vehicle in find_vehicles_without_pm(keep_wanted_rows(sum_over_time(data), context, of_any_pollutant=True)):
        absent = [id for id in vehicle.pollutants if is_kept("pollutant_id", id, context)]
        if not absent or is_explained(known_holes, vehicle.place, **vehicle.ids):
            continue
        message = (
            f"{vehicle.place.title} has NOx of {vehicle.name}, but its {name_ids('pollutant_id', absent)} is absent "
            "or all zero."
        )
        lacks = {column: frozenset([id]) for column, id in vehicle.ids.items()}
        lacks["pollutant_id"] = _EXHAUST_PM_AND_SPECIES
        is_claimed_whole = any(context.claims_whole(species.reported_codes()[id]) for id in absent)
        level = "warning" if vehicle.may_be_whole and not is_claimed_whole else "critical"
        holes.append(Hole("moves.no-particulates", vehicle.place, message, lacks, level, vehicle.scc))
    return holes
