"""The words for MOVES's IDs in messages."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from moves_etl.domain import species
from moves_etl.domain.periods import MONTH_CODES, WEEKDAY, WEEKEND
from moves_etl.domain.vehicles import FUELS, PROCESSES, ROADS, SECTORS, SOURCE_TYPES
from moves_etl.domain.wording import list_spans, some

_NAMES = {"source_type": SOURCE_TYPES, "road_type": ROADS, "sector": SECTORS, "process": PROCESSES}
_DAY_NAMES = {WEEKEND: "weekend days", WEEKDAY: "weekdays"}
_MOST_POLLUTANTS = 8


def name_ids(column: str, ids: Iterable[Any]) -> str:
    """Such as `road type 2 (rural restricted), 3 (rural unrestricted)`."""
    ids = sorted(ids)
    if column == "pollutant_id":
        return some(map(_name_pollutant, ids), _MOST_POLLUTANTS)
    if column == "fuel_type":
        return " and ".join(FUELS.get(id, f"fuel {id}") for id in ids)
    if column == "month":
        return name_months(ids)
    if column == "day":
        return " and ".join(_DAY_NAMES.get(id, f"day {id}") for id in ids)
    if column == "hour":
        return f"hour {name_spans(ids)}"
    names = _NAMES.get(column, {})
    title = "SCC" if column == "scc" else column.replace("_", " ")
    return f"{title} {some(f'{id} ({names[id]})' if id in names else str(id) for id in ids)}"


def name_columns(ids_by_column: Mapping[str, Iterable[Any]]) -> str:
    """Such as `diesel, source type 31 (passenger trucks)`."""
    return ", ".join(name_ids(column, ids) for column, ids in ids_by_column.items())


def _name_pollutant(id: int) -> str:
    title = species.pollutant_title(id)
    return f"{title} ({id})" if title else f"pollutant {id}"


def name_months(months: Iterable[int]) -> str:
    """`Jan to Apr, Sep` for 1, 2, 3, 4 and 9."""
    return name_spans(months, lambda month: MONTH_CODES[month - 1].title())


def name_spans(numbers: Iterable[int], name: Callable[[int], str] = str) -> str:
    """`1 to 4, 9` for 1, 2, 3, 4 and 9."""
    return ", ".join(list_spans(numbers, name))
