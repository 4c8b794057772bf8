"""Small synthetic MOVES output databases: two counties, a year of typical days. They describe no real place."""

import math
import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import product
from pathlib import Path
from typing import NamedTuple

from moves_etl.domain import catalog
from moves_etl.domain.output_tables import SORT_ORDER
from moves_etl.domain.periods import WEEKDAY, WEEKEND
from moves_etl.domain.vehicles import NONROAD_ROAD, OFF_NETWORK

_DAILY_MILES = {36023: 1.4e6, 36109: 1.9e6}
# By source type and fuel: the share of the miles, and how many times as much as a car it emits.
_FLEET: dict[tuple[int, int], tuple[float, float]] = {
    (11, 1): (0.01, 3), (21, 1): (0.33, 1), (31, 1): (0.48, 1.4), (31, 2): (0.02, 3), (32, 1): (0.05, 1.6),
    (41, 2): (0.003, 14), (42, 2): (0.003, 15), (43, 2): (0.004, 12), (51, 2): (0.002, 16), (52, 2): (0.03, 8),
    (53, 2): (0.003, 8), (54, 1): (0.002, 6), (61, 2): (0.018, 17), (62, 2): (0.045, 18),
}  # fmt: skip
_ROAD_SHARES = {2: 0.0, 3: 0.55, 4: 0.1, 5: 0.35}
_DAY_FACTORS = {WEEKEND: 0.8, WEEKDAY: 1}
# By pollutant and process: the grams for each mile of a car.
_GRAMS_PER_MILE = {
    (2, 1): 1.6, (2, 2): 0.5, (3, 1): 0.11, (3, 2): 0.03, (30, 1): 0.015, (31, 1): 0.0012, (90, 1): 190,
    (87, 1): 0.02, (87, 2): 0.04, (87, 12): 0.03, (87, 18): 0.012, (20, 1): 0.0008, (100, 1): 0.0034, (110, 1): 0.003,
    (106, 9): 0.012, (116, 9): 0.0015, (107, 10): 0.005, (117, 10): 0.0008,
    (5, 1): 0.004, (6, 1): 0.003, (91, 1): 2.6e6,  # the last is energy, in joules
}  # fmt: skip
# By SCC, of lawn mowers and of excavators: the hours of a day, and the grams of each pollutant for an hour.
_EQUIPMENT = {
    "2265004010": (900, {2: 450, 3: 5, 30: 0.04, 31: 0.01, 87: 30, 100: 0.6, 110: 0.55}),
    "2270002036": (250, {2: 60, 3: 180, 30: 0.4, 31: 0.15, 87: 12, 100: 11, 110: 10.6}),
}
_NONROAD_KEYS = ("MOVESRunID", "yearID", "monthID", "dayID", "countyID", "roadTypeID", "SCC")
_START_EXHAUST = 2  # its processID
_DISTANCE, _SOURCE_HOURS = 1, 2  # their activityTypeID
_YEAR = 2023
_YEARLY_TRAFFIC, _YEARLY_RATE = 1.01, 0.95  # of each year, against the one before
_RUN = {
    "MOVESRunID": 1,
    "outputTimePeriod": "Day",
    "massUnits": "g",
    "distanceUnits": "mi",
    "energyUnits": "J",
    "scale": "Inv",
    "domain": "SINGLE",
    "models": "onroad",
    "masterVersion": "MOVES5.0.0",
    "runSpecDescription": "Synthetic demo",
    "expectedDONEFiles": 24,
    "retrievedDONEFiles": 24,
}


class _Cell(NamedTuple):
    """The keys by which the demo is broken out, under the names of their columns."""

    MOVESRunID: int
    yearID: int
    monthID: int
    dayID: int
    stateID: int
    countyID: int
    sourceTypeID: int
    fuelTypeID: int
    roadTypeID: int


_EMISSION_COLUMNS = (*_Cell._fields, "pollutantID", "processID", "emissionQuant")
_ACTIVITY_COLUMNS = (*_Cell._fields, "activityTypeID", "activity")


def write_demo(path: Path, year: int = _YEAR) -> None:
    miles = dict(_make_miles(year))
    activity = [(*cell, _DISTANCE, round(distance, 2)) for cell, distance in miles.items()]
    with closing(sqlite3.connect(path)) as database, database:
        _write_table(database, "movesoutput", _EMISSION_COLUMNS, _make_emissions(miles))
        _write_table(database, "movesactivityoutput", _ACTIVITY_COLUMNS, activity)
        _write_table(database, "movesrun", list(_RUN), [tuple(_RUN.values())])
        for table, column in product(("movesoutput", "movesactivityoutput"), _list_summed_away_columns()):
            default = "1" if column == "iterationID" else "NULL"
            database.execute(f"ALTER TABLE {table} ADD {column} DEFAULT {default}")


def write_nonroad_demo(path: Path) -> None:
    emissions, activity = [], []
    for county, month, day, scc in product(_DAILY_MILES, range(1, 13), _DAY_FACTORS, _EQUIPMENT):
        daily_hours, grams_per_hour = _EQUIPMENT[scc]
        hours = round(daily_hours * _DAILY_MILES[county] / 1e6 * (1 - 0.5 * math.cos((month - 1) * math.pi / 6)), 1)
        cell = 1, _YEAR, month, day, county, NONROAD_ROAD, scc
        activity.append((*cell, _SOURCE_HOURS, hours))
        emissions += [(*cell, pollutant, None, hours * grams) for pollutant, grams in grams_per_hour.items()]
    run = _RUN | {"models": "nonroad", "domain": "DEFAULT"}
    with closing(sqlite3.connect(path)) as database, database:
        _write_table(database, "movesoutput", (*_NONROAD_KEYS, "pollutantID", "processID", "emissionQuant"), emissions)
        _write_table(database, "movesactivityoutput", (*_NONROAD_KEYS, "activityTypeID", "activity"), activity)
        _write_table(database, "movesrun", list(run), [tuple(run.values())])


def _make_miles(year: int) -> Iterator[tuple[_Cell, float]]:
    for county, month, day, vehicle, road in product(_DAILY_MILES, range(1, 13), _DAY_FACTORS, _FLEET, _ROAD_SHARES):
        season_factor = 1 - 0.12 * math.cos((month - 1) * math.pi / 6)
        vehicle_share, _ = _FLEET[vehicle]
        miles = _DAILY_MILES[county] * vehicle_share * _ROAD_SHARES[road] * season_factor * _DAY_FACTORS[day]
        miles *= _YEARLY_TRAFFIC ** (year - _YEAR)
        yield _Cell(1, year, month, day, county // 1000, county, *vehicle, road), miles


def _make_emissions(miles: dict[_Cell, float]) -> list[tuple[object, ...]]:
    grams: dict[tuple[_Cell, int, int], float] = defaultdict(float)
    for cell, distance in miles.items():
        _, times_a_car = _FLEET[cell.sourceTypeID, cell.fuelTypeID]
        times_a_car *= _YEARLY_RATE ** (cell.yearID - _YEAR)
        parked_cell = cell._replace(roadTypeID=OFF_NETWORK)
        for (pollutant, process), grams_per_mile in _GRAMS_PER_MILE.items():
            emitting_cell = parked_cell if process == _START_EXHAUST else cell
            grams[emitting_cell, pollutant, process] += round(distance * times_a_car * grams_per_mile, 4)
    return [(*cell, pollutant, process, amount) for (cell, pollutant, process), amount in grams.items()]


def _write_table(
    database: sqlite3.Connection, name: str, columns: Sequence[str], rows: Sequence[tuple[object, ...]]
) -> None:
    database.execute(f"CREATE TABLE {name} ({', '.join(columns)})")
    placeholders = ", ".join("?" for _ in columns)
    database.executemany(f"INSERT INTO {name} VALUES ({placeholders})", rows)


def _list_summed_away_columns() -> list[str]:
    """The other key columns, in the order of MOVES's own table, and then any that the catalog does not have yet."""
    keys = SORT_ORDER["emissions"]
    movesoutput = catalog.table("movesoutput", "output")
    assert movesoutput
    columns = dict.fromkeys([*(column.name for column in movesoutput.columns), *keys])
    return [column for column in columns if column in keys and column not in _EMISSION_COLUMNS]
