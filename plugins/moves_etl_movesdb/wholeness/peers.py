"""The other counties and years as witnesses. A lost part of a split run leaves a low total that still balances."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import polars as pl

from moves_etl import Context, Dataset
from moves_etl.domain import species
from moves_etl.domain.vehicles import DIESEL, GASOLINE, ON_ROADS
from moves_etl.tables.filters import is_kept
from moves_etl_movesdb.runs import coverage
from moves_etl_movesdb.wholeness.contents import Contents, contents_of
from moves_etl_movesdb.wholeness.finding import holes_of
from moves_etl_movesdb.wholeness.holes import Hole, Place, explains, name_ids, name_place
from moves_etl_movesdb.wholeness.scope import IN_EVERY_COUNTY, MAIN_PROCESSES

# A county may have no hotelling. Each of the others is known by the first of its IDs.
_PROCESSES = {ids[0]: name for name, ids in MAIN_PROCESSES.items() if name != "extended idle"}
_ACROSS_YEARS = ("process", "road_type", "fuel_type")  # the inventory's own check compares the rest between years
_KINDS_OF_ROAD = ({2, 3}, {4, 5}, {2, 4})  # a county may have no rural, no urban or no restricted roads
_ANY = 0  # for a column in which a place lacks nothing, or nothing that its peers could show
_SCHEMA = {"county": pl.String, "year": pl.Int64, "model": pl.String, "column": pl.String}
_SCHEMA |= {"pollutant_id": pl.Int64, "id": pl.Int64, "is_held": pl.Boolean}
Part = tuple[str, int | None, int]  # a column, the pollutant that it is of or None, and an ID


def parts_of(data: Dataset, context: Context) -> Dataset:
    """A batch cut down to the parts that each place has, and those that it is excused from."""
    holes, rows = holes_of(data, context), []
    for held in contents_of(data):
        rows += [(*held.place, *part, True) for part in _held_parts(held)]
        rows += [(*held.place, *part, False) for part in _excused_parts(held, holes)]
    return Dataset(data.shape, {"emissions": pl.DataFrame(rows, _SCHEMA, orient="row")})


def _held_parts(held: Contents) -> Iterator[Part]:
    for pollutant in held.processes.keys() & species.reported().keys():
        yield "pollutant_id", None, pollutant
        processes = held.known_processes(pollutant)
        for id, name in _PROCESSES.items():
            if not processes.isdisjoint(MAIN_PROCESSES[name]):
                yield "process", pollutant, id
    if held.is_onroad:
        fuels = held.fuels & {GASOLINE, DIESEL}
        for column, ids in (("source_type", held.source_types), ("road_type", held.all_roads), ("fuel_type", fuels)):
            yield from ((column, None, id) for id in ids if id is not None)
    else:
        yield from (("sector", None, id) for id in IN_EVERY_COUNTY if id in held.sectors)


def _excused_parts(held: Contents, holes: Sequence[Hole]) -> Iterator[Part]:
    """What is not broken out, what a RunSpec speaks for, and what another finding names."""
    for pollutant in held.processes:
        if None in held.known_processes(pollutant):
            yield "process", pollutant, _ANY
        for id, name in _PROCESSES.items():
            reasons = [{"process": own} for own in MAIN_PROCESSES[name]] + [{"road_type": 1}]
            if any(explains(holes, held.place, pollutant_id=pollutant, **reason) for reason in reasons):
                yield "process", pollutant, id
    for column, ids in (("source_type", held.source_types), ("road_type", held.all_roads), ("fuel_type", held.fuels)):
        if None in ids or held.has_runspec or held.is_project or held.is_off_network:
            yield column, None, _ANY
    if None in held.sectors:
        yield "sector", None, _ANY
    if (absent_roads := ON_ROADS - held.all_roads) in _KINDS_OF_ROAD:
        yield from (("road_type", None, id) for id in absent_roads)
    for hole in holes:
        for column, lacking in hole.lacks.items() if hole.place == held.place else ():
            if column in ("pollutant_id", "source_type", "road_type", "fuel_type"):
                yield from ((column, None, id) for id in lacking)


def absent_parts(parts: pl.DataFrame, context: Context) -> list[Hole]:
    place, part = list(coverage.COUNTY), ["column", "pollutant_id", "id"]
    places = parts.select(place).unique()
    if places.height < 2:
        return []
    held = parts.filter("is_held")
    anywhere = held.select("model", *part, held_in="year").unique()
    due = places.join(anywhere, "model").filter(
        pl.col("year").eq_missing(pl.col("held_in")) | pl.col("column").is_in(_ACROSS_YEARS)
    )
    absent = due.select(*place, *part).unique().join(parts, [*place, *part], how="anti", nulls_equal=True)
    absent = absent.join(parts.filter(id=_ANY), [*place, *part[:2]], how="anti", nulls_equal=True)
    pollutants = set(held.filter(column="pollutant_id").select(*place, "id").rows())
    lacking: dict[tuple[Place, str, int | None], set[int]] = defaultdict(set)
    for county, year, model, column, pollutant, id in absent.sort(*place, *part).rows():
        is_due = pollutant is None or (county, year, model, pollutant) in pollutants
        if is_due and is_kept(column, id, context) and is_kept("county", county, context):
            if pollutant is None:
                lacking[(county, year, model), column, None].add(id)
            elif is_kept("pollutant_id", pollutant, context):
                lacking[(county, year, model), column, id].add(pollutant)
    return [_hole(own, column, process, ids) for (own, column, process), ids in lacking.items()]


def _hole(place: Place, column: str, process: int | None, ids: set[int]) -> Hole:
    what = f"{_PROCESSES[process]} of {name_ids('pollutant_id', ids)}" if process else f"all of {name_ids(column, ids)}"
    others = "counties or years" if column in _ACROSS_YEARS else "counties"
    return Hole("moves.missing-part", place, f"{name_place(place)} lacks {what}, which other {others} have.")
