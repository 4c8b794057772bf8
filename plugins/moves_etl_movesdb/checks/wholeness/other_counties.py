"""Finds what a county lacks of the other counties and years, as when one part of a split run is lost."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import polars as pl

from moves_etl import Context, Dataset
from moves_etl.domain import catalog, species
from moves_etl.domain.vehicles import DIESEL, EVAPORATION, GASOLINE, OFF_NETWORK, ON_ROADS
from moves_etl.tables.filters import is_kept, job_filter
from moves_etl_movesdb.checks.wholeness.holes import Hole, is_explained
from moves_etl_movesdb.checks.wholeness.search import find_holes
from moves_etl_movesdb.runs.columns import PLACE, Place
from moves_etl_movesdb.runs.contents import Contents, Ids, list_contents
from moves_etl_movesdb.runs.ids import VOC
from moves_etl_movesdb.runs.names import name_ids
from moves_etl_movesdb.runs.omissions import MAIN_PROCESSES, SECTORS_IN_EVERY_COUNTY

# Each is known by the first of its IDs. A county may have no hotelling, so extended idle is not compared.
_PROCESS_NAMES = {ids[0]: name for name, ids in MAIN_PROCESSES.items() if name != "extended idle"}
_PARKED_EVAPORATION = -1  # compared as a process of its own, since it is most of all evaporation
_COMPARED_ACROSS_YEARS = ("process", "road_type", "fuel_type")  # totals.uneven-years compares the rest
_KINDS_OF_ROAD = ({2, 3}, {4, 5}, {2, 4})  # a county may have no rural, no urban or no restricted roads
_EVERY_ID = 0  # excuses a place from a whole column
_SCHEMA = {
    **{"county": pl.String, "year": pl.Int64, "model": pl.String},
    **{"column": pl.String, "id": pl.Int64, "pollutant_id": pl.Int64, "is_present": pl.Boolean},
    "is_judged": pl.Boolean,
}


class _Part(NamedTuple):
    """One ID of a column. A process is that of one pollutant."""

    column: str
    id: int
    pollutant_id: int | None = None


def shrink_to_parts(data: Dataset, context: Context) -> Dataset:
    """A batch cut down to the parts that each place has, and those that it is excused from.

    A read may have a filter of its own, so that is taken into account here. A county that it drops is not judged, and
    only shows what the others should have.
    """
    holes, filtered_parts = find_holes(data, context), _list_filtered_parts(context)
    rows = []
    for contents in list_contents(data):
        holes_of_place = [hole for hole in holes if hole.place == contents.place]
        excused = [*_list_excused_processes(contents, holes_of_place), *_list_excused_ids(contents, holes_of_place)]
        if not _should_evaporate_parked(contents, holes_of_place, context):
            excused.append(_Part("process", _PARKED_EVAPORATION, VOC))
        is_judged = is_kept("county", contents.place.county, context)
        present = [part for part in _list_present_parts(contents) if part not in filtered_parts]
        rows += [(*contents.place, *part, True, is_judged) for part in present]
        if is_judged:
            excused += [part for part in filtered_parts if part.pollutant_id in {None, *contents.pollutants}]
            rows += [(*contents.place, *part, False, True) for part in excused]
    return Dataset(data.shape, {"emissions": pl.DataFrame(rows, _SCHEMA, orient="row")})


def _list_filtered_parts(context: Context) -> set[_Part]:
    """Those that the filter drops, whether or not the data has them."""
    if job_filter(context) is None:
        return set()
    pollutants = species.reported_codes().keys()
    ids_by_column = {
        "pollutant_id": pollutants,
        "source_type": dict(catalog.names("sourceTypeID")),
        "road_type": {OFF_NETWORK, *ON_ROADS},
        "fuel_type": {GASOLINE, DIESEL},
        "sector": SECTORS_IN_EVERY_COUNTY,
    }
    parts = {
        _Part(column, id) for column, ids in ids_by_column.items() for id in ids if not is_kept(column, id, context)
    }
    processes = [id for id in (*_PROCESS_NAMES, _PARKED_EVAPORATION) if not is_kept("process", id, context)]
    return parts | {_Part("process", id, pollutant) for id in processes for pollutant in pollutants}


def _list_fleet_ids(contents: Contents) -> dict[str, Ids]:
    return {"source_type": contents.source_types, "road_type": contents.all_roads, "fuel_type": contents.fuels}


def _list_present_parts(contents: Contents) -> Iterator[_Part]:
    for pollutant in contents.pollutants & species.reported_codes().keys():
        yield _Part("pollutant_id", pollutant)
        processes = contents.list_known_processes(pollutant)
        for id, name in _PROCESS_NAMES.items():
            if not processes.isdisjoint(MAIN_PROCESSES[name]):
                yield _Part("process", id, pollutant)
    if not contents.parked_processes[VOC].isdisjoint(EVAPORATION):
        yield _Part("process", _PARKED_EVAPORATION, VOC)
    if contents.is_onroad:
        ids_by_column = _list_fleet_ids(contents)
        ids_by_column["fuel_type"] &= {GASOLINE, DIESEL}
    else:
        ids_by_column = {"sector": contents.sectors & SECTORS_IN_EVERY_COUNTY}
    for column, ids in ids_by_column.items():
        yield from (_Part(column, id) for id in ids if id is not None)


def _should_evaporate_parked(contents: Contents, holes: Sequence[Hole], context: Context) -> bool:
    """Whether it has evaporation, and VOC off the network, and no RunSpec, filter or other finding speaks for it."""
    parked = contents.parked_processes[VOC]
    if not parked or None in parked or contents.processes[VOC].isdisjoint(EVAPORATION):
        return False
    is_named = any(
        is_explained(holes, contents.place, pollutant_id=VOC, process=process, road_type=OFF_NETWORK)
        for process in EVAPORATION
    )
    return is_kept("road_type", OFF_NETWORK, context) and not (contents.has_runspec or is_named)


def _list_excused_processes(contents: Contents, holes: Sequence[Hole]) -> Iterator[_Part]:
    """Those that are not broken out, and those that another finding names."""
    for pollutant in contents.pollutants:
        if None in contents.list_known_processes(pollutant):
            yield _Part("process", _EVERY_ID, pollutant)
        lost_off_network = is_explained(holes, contents.place, pollutant_id=pollutant, road_type=OFF_NETWORK)
        for id, name in _PROCESS_NAMES.items():
            is_named = any(
                is_explained(holes, contents.place, pollutant_id=pollutant, process=process)
                for process in MAIN_PROCESSES[name]
            )
            if is_named or lost_off_network:
                yield _Part("process", id, pollutant)


def _list_excused_ids(contents: Contents, holes: Sequence[Hole]) -> Iterator[_Part]:
    """Those not broken out, those that a RunSpec or another finding speaks for, and roads that a county may lack."""
    fleet_ids = _list_fleet_ids(contents)
    is_judged_otherwise = contents.has_runspec or contents.is_project or contents.is_off_network_only
    for column, ids in fleet_ids.items():
        if None in ids or is_judged_otherwise:
            yield _Part(column, _EVERY_ID)
    if None in contents.sectors:
        yield _Part("sector", _EVERY_ID)
    absent_roads = ON_ROADS - contents.all_roads
    if absent_roads in _KINDS_OF_ROAD:
        yield from (_Part("road_type", id) for id in absent_roads)
    for hole in holes:
        for column in ("pollutant_id", *fleet_ids):
            yield from (_Part(column, id) for id in hole.lacks.get(column, ()))


def find_absent_parts(parts: pl.DataFrame, context: Context) -> list[Hole]:
    """One hole for each place and column, and for each process. `parts` come from `shrink_to_parts`."""
    if parts.n_unique([*PLACE, "is_judged"]) < 2:
        return []
    present_pollutants = set(parts.filter("is_present", "is_judged", column="pollutant_id").select(*PLACE, "id").rows())
    absent_ids: dict[tuple[Place, str, int | None], set[int]] = defaultdict(set)
    for row in _list_absent_parts(parts).iter_rows(named=True):
        place, column, id, pollutant = Place.of_row(row), row["column"], row["id"], row["pollutant_id"]
        if not is_kept(column, id, context) or not is_kept("county", place.county, context):
            continue
        if pollutant is None:
            absent_ids[place, column, None].add(id)
        elif (*place, pollutant) in present_pollutants and is_kept("pollutant_id", pollutant, context):
            absent_ids[place, column, id].add(pollutant)
    return [_report_part(place, column, process, ids) for (place, column, process), ids in absent_ids.items()]


def _list_absent_parts(parts: pl.DataFrame) -> pl.DataFrame:
    """Each part that another place of the model has, and that a place neither has nor is excused from."""
    keys = [*PLACE, "column", "pollutant_id", "id"]
    elsewhere = parts.filter("is_present").select("model", *_Part._fields, other_year="year").unique()
    is_compared = pl.col("year").eq_missing(pl.col("other_year")) | pl.col("column").is_in(_COMPARED_ACROSS_YEARS)
    judged = parts.filter("is_judged")
    expected = judged.select(PLACE).unique().join(elsewhere, "model").filter(is_compared).select(keys).unique()
    absent = expected.join(judged, keys, how="anti", nulls_equal=True)
    excused_columns = judged.filter(id=_EVERY_ID)
    return absent.join(excused_columns, [*PLACE, "column", "pollutant_id"], how="anti", nulls_equal=True).sort(keys)


def _report_part(place: Place, column: str, process: int | None, ids: set[int]) -> Hole:
    """The IDs are those of the column or, for a process, of the pollutants that lack it."""
    if process:
        name = "evaporation off the network" if process == _PARKED_EVAPORATION else _PROCESS_NAMES[process]
        subject = f"{name} of {name_ids('pollutant_id', ids)}"
    else:
        subject = f"all of {name_ids(column, ids)}"
    others = "counties or years" if column in _COMPARED_ACROSS_YEARS else "counties"
    return Hole("moves.missing-part", place, f"{place.title} lacks {subject}, which other {others} have.")
