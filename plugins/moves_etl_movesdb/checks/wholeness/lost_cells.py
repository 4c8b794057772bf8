"""Reports the cells of the grid that are lost, unless a wider hole or a gap in time explains them."""

from collections.abc import Iterator, Sequence

import attrs
import polars as pl

from moves_etl import Context, Dataset
from moves_etl_movesdb.checks.wholeness.grid import list_expected_emissions, list_expected_miles
from moves_etl_movesdb.checks.wholeness.holes import Hole, is_explained, keep_wanted_rows, name_share
from moves_etl_movesdb.checks.wholeness.lost_parts import LostPart, group_lost_cells
from moves_etl_movesdb.runs.cells import ANY_HOUR, IS_LOST
from moves_etl_movesdb.runs.columns import PLACE, SERIES, Place, keep_place, list_places
from moves_etl_movesdb.runs.contents import list_contents
from moves_etl_movesdb.runs.ids import ACTIVITY_AS_POLLUTANT, DRIVING, PM25_EXHAUST
from moves_etl_movesdb.runs.names import name_ids

_MOST_HOLES = 5  # that are named for one place


def find_lost_emissions(data: Dataset, known_holes: Sequence[Hole], gaps: pl.DataFrame, context: Context) -> list[Hole]:
    holes_in_pm = [hole for hole in known_holes if hole.check == "moves.no-particulates"]
    holes = []
    for place, cells in _split_places_with_losses(list_expected_emissions(data), known_holes, gaps, context):
        present_pollutants = set(cells.filter(~IS_LOST)["pollutant_id"].unique())
        parts = group_lost_cells(cells, SERIES)
        named = [_report_emissions(part, place, present_pollutants, holes_in_pm, data) for part in parts[:_MOST_HOLES]]
        holes += _mention_the_rest(named, len(parts))
    return holes


def find_lost_miles(data: Dataset, known_holes: Sequence[Hole], gaps: pl.DataFrame, context: Context) -> list[Hole]:
    emitting_places = {contents.place for contents in list_contents(data)}
    holes = []
    for place, cells in _split_places_with_losses(list_expected_miles(data), known_holes, gaps, context):
        evidence = "emissions" if place in emitting_places else "other miles"
        parts = group_lost_cells(cells.with_columns(activity=0.0), series=())
        messages = [
            f"{place.title} has {evidence} and no row of VMT for {part.name or 'any vehicle'}."
            for part in parts[:_MOST_HOLES]
        ]
        holes += _mention_the_rest([Hole("moves.uneven-rows", place, message) for message in messages], len(parts))
    return holes


def _mention_the_rest(named: list[Hole], count: int) -> list[Hole]:
    if count == len(named):
        return named
    *first, last = named
    return [*first, attrs.evolve(last, message=f"{last.message} It has {count - len(named):,} more such holes.")]


def _report_emissions(
    part: LostPart, place: Place, present_pollutants: set[int], holes_in_pm: Sequence[Hole], data: Dataset
) -> Hole:
    pollutants = frozenset(pollutant for pollutant, _ in part.series)
    processes = frozenset(process for _, process in part.series)
    lacks, subject = dict(part.ids), "emissions"
    if not pollutants >= present_pollutants:
        lacks["pollutant_id"] = pollutants
        subject = name_ids("pollutant_id", pollutants)
    if None not in processes and processes.isdisjoint(DRIVING):
        subject += f" of {name_ids('process', processes)}"
    if part.activity > 0:
        check, evidence = "moves.lost-vehicles", f"with {name_share(part.activity, place, data)}"
    else:
        check, evidence = "moves.uneven-rows", "which its other rows show to have been run"
    # A waiver of a vehicle's lost exhaust PM covers all else that the vehicle has lost.
    vehicle = {column: next(iter(ids)) for column, ids in part.ids.items() if len(ids) == 1}
    if is_explained(holes_in_pm, place, pollutant_id=PM25_EXHAUST, **vehicle):
        check = "moves.no-particulates"
    message = f"{place.title} has no {subject} for {part.name or 'any vehicle on the roads'}, {evidence}."
    return Hole(check, place, message, lacks)


def _split_places_with_losses(
    expected: pl.DataFrame, known_holes: Sequence[Hole], gaps: pl.DataFrame, context: Context
) -> Iterator[tuple[Place, pl.DataFrame]]:
    """The expected cells of each place that has lost some. Those that another finding names are `explained`."""
    if not (expected["lost"] != 0).any():
        return
    for place in list_places(keep_wanted_rows(expected.filter(IS_LOST), context).sort(PLACE)):
        cells = keep_wanted_rows(keep_place(expected, place), context)
        in_holes = [_is_in_hole(hole, cells) for hole in known_holes if hole.place == place and hole.lacks]
        cells = cells.with_columns(explained=pl.any_horizontal(_is_in_gap(keep_place(gaps, place), cells), *in_holes))
        if cells.filter(IS_LOST, ~pl.col("explained")).height:
            yield place, cells


def _is_in_hole(hole: Hole, cells: pl.DataFrame) -> pl.Expr:
    if set(hole.lacks) == {"hour"}:
        has_some_hours = (pl.col("lost") & ANY_HOUR) == 0
        return has_some_hours
    if any(column not in cells.columns for column in hole.lacks):
        return pl.lit(False)
    return pl.all_horizontal(pl.col(column).is_in(ids).fill_null(False) for column, ids in hole.lacks.items())


def _is_in_gap(gaps: pl.DataFrame, cells: pl.DataFrame) -> pl.Expr:
    """A gap is of a pollutant or the miles, a month and a day type. A cell is matched by as many of those as it has."""
    if gaps.is_empty():
        return pl.lit(False)
    pollutant = pl.col("pollutant_id") if "pollutant_id" in cells.columns else pl.lit(ACTIVITY_AS_POLLUTANT)
    matches = []
    for times in (["month", "day"], ["month"], []):
        gap_keys = gaps.select(pl.concat_str("pollutant_id", *times, separator=" ")).to_series()
        cell_key = pl.concat_str(pollutant, *times, separator=" ")  # null where the cell has no such time
        matches.append(cell_key.is_in(gap_keys.implode()))
    return pl.coalesce(matches)
