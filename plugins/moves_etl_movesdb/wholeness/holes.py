"""A hole in the runs, and the words for its place and its parts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import attrs

from moves_etl.domain import species
from moves_etl.domain.periods import WEEKDAY, WEEKEND
from moves_etl.domain.vehicles import FUELS, PROCESSES, ROADS, SECTORS, SOURCE_TYPES
from moves_etl.domain.wording import some
from moves_etl_movesdb.transforms.calendar import name_months, spans

Place = tuple[str | None, int | None, str]  # county, year and model
_NAMES = {"source_type": SOURCE_TYPES, "road_type": ROADS, "sector": SECTORS, "process": PROCESSES}
_DAYS = {WEEKEND: "weekend days", WEEKDAY: "weekdays"}


@attrs.frozen
class Hole:
    """A finding of the check with this ID. It explains the absence of the rows whose IDs are all in `lacks`."""

    check: str
    place: Place
    message: str
    lacks: Mapping[str, frozenset[Any]] = attrs.field(factory=dict)
    level: str = "critical"
    scc: str | None = None


def explains(holes: Iterable[Hole], place: Place, **ids: object) -> bool:
    """Whether one of the holes is the reason that a place has no rows with these IDs."""
    own = (hole for hole in holes if hole.place == place and hole.lacks)
    return any(all(ids.get(column) in values for column, values in hole.lacks.items()) for hole in own)


def name_place(place: Place) -> str:
    county, year, model = place
    return f"County {county or '(none)'}, {model}" + (f", {year}," if year else ",")


def name_ids(column: str, ids: Iterable[Any]) -> str:
    """Such as `road type 2 (rural restricted), 3 (rural unrestricted)`."""
    ids = sorted(ids)
    if column == "pollutant_id":
        return some((f"{species.title(id)} ({id})" if species.title(id) else f"pollutant {id}" for id in ids), 8)
    if column == "fuel_type":
        return " and ".join(FUELS.get(id, f"fuel {id}") for id in ids)
    if column == "month":
        return name_months(ids)
    if column == "day":
        return " and ".join(_DAYS.get(id, f"day {id}") for id in ids)
    if column == "hour":
        return f"hour {spans(ids)}"
    names = _NAMES.get(column, {})
    title = "SCC" if column == "scc" else column.replace("_", " ")
    return f"{title} {some(f'{id} ({names[id]})' if id in names else str(id) for id in ids)}"
