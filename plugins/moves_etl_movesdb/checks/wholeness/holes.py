"""A hole in the runs, and its size."""

from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import polars as pl

from moves_etl import Context, Dataset
from moves_etl.tables.filters import drop_filtered_rows
from moves_etl_movesdb.runs.cells import list_cells
from moves_etl_movesdb.runs.columns import Place, keep_place

_FILTERABLE_COLUMNS = ("county", "model", "pollutant_id", "process", "source_type", "fuel_type", "road_type")


@attrs.frozen
class Hole:
    """A finding of the check with this ID. It explains the absence of the rows whose IDs are all in `lacks`."""

    check: str
    place: Place
    message: str
    lacks: Mapping[str, frozenset[Any]] = attrs.field(factory=dict)  # by column
    level: str = "critical"
    scc: str | None = None


def is_explained(holes: Iterable[Hole], place: Place, **ids: object) -> bool:
    """Whether one of the holes is the reason that a place has no rows with these IDs."""
    return any(
        all(ids.get(column) in lacking_ids for column, lacking_ids in hole.lacks.items())
        for hole in holes
        if hole.place == place and hole.lacks
    )


def keep_wanted_rows(rows: pl.DataFrame, context: Context, *, of_any_pollutant: bool = False) -> pl.DataFrame:
    """The rows that the job's filter may keep. A hole in the others does no harm."""
    columns = [column for column in _FILTERABLE_COLUMNS if column in rows.columns]
    if of_any_pollutant:
        columns.remove("pollutant_id")
    return drop_filtered_rows(rows, columns, context)


def add_size(hole: Hole, data: Dataset) -> Hole:
    """The hole with its share of the activity in its message, if it has one."""
    cells = list_cells(data).activity
    in_hole = [pl.col(column).is_in(ids) for column, ids in hole.lacks.items() if column in cells.columns]
    if not in_hole:
        return hole
    lost_activity = _sum_activity(keep_place(cells, hole.place).filter(in_hole))
    if lost_activity <= 0:
        return hole
    return attrs.evolve(hole, message=f"{hole.message} That is {name_share(lost_activity, hole.place, data)}.")


def name_share(activity: float, place: Place, data: Dataset) -> str:
    """Such as `about 12% of the VMT`."""
    percent = 100 * activity / _sum_activity(keep_place(list_cells(data).activity, place))
    size = f"about {min(percent, 100):.0f}%" if percent >= 1 else "under 1%"
    measure = "VMT" if place.model == "onroad" else "hours"
    return f"{size} of the {measure}"


def _sum_activity(cells: pl.DataFrame) -> float:
    """Each cell counts once, since runs that are split by pollutant repeat their activity."""
    distinct = cells.group_by(pl.exclude("run", "hours", "quantity")).agg(pl.max("quantity"))
    return float(distinct["quantity"].sum())
