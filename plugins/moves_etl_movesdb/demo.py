"""A small synthetic MOVES output database: two counties, a year of typical days. Its numbers describe no real place."""

import math
import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from itertools import product
from pathlib import Path

_DAILY_MILES = {36023: 1.4e6, 36109: 1.9e6}
# Source type and fuel: share of the miles, and how much more than a car it emits.
_FLEET = {
    (11, 1): (0.01, 3), (21, 1): (0.33, 1), (31, 1): (0.48, 1.4), (31, 2): (0.02, 3), (32, 1): (0.05, 1.6),
    (41, 2): (0.003, 14), (42, 2): (0.003, 15), (43, 2): (0.004, 12), (51, 2): (0.002, 16), (52, 2): (0.03, 8),
    (53, 2): (0.003, 8), (54, 1): (0.002, 6), (61, 2): (0.018, 17), (62, 2): (0.045, 18),
}  # fmt: skip
_ROADS = {2: 0.0, 3: 0.55, 4: 0.1, 5: 0.35}
# Pollutant and process: grams for each mile of a car.
_GRAMS = {
    (2, 1): 1.6, (2, 2): 0.5, (3, 1): 0.11, (3, 2): 0.03, (30, 1): 0.015, (31, 1): 0.0012, (90, 1): 190,
    (87, 1): 0.02, (87, 2): 0.04, (87, 12): 0.03, (87, 18): 0.012, (20, 1): 0.0008, (100, 1): 0.0034, (110, 1): 0.003,
    (106, 9): 0.012, (116, 9): 0.0015, (107, 10): 0.005, (117, 10): 0.0008,
    (5, 1): 0.004, (6, 1): 0.003, (91, 1): 2.6e6,  # the last is energy, in joules
}  # fmt: skip
_CELL = "MOVESRunID, yearID, monthID, dayID, stateID, countyID, sourceTypeID, fuelTypeID, roadTypeID"
_SUMMED_AWAY = "iterationID hourID zoneID linkID regClassID fuelSubTypeID modelYearID SCC engTechID sectorID hpID"


def _miles() -> Iterator[tuple[tuple[int, ...], float, float]]:
    for county, month, day, vehicle, road in product(_DAILY_MILES, range(1, 13), (2, 5), _FLEET, _ROADS):
        season = 1 - 0.12 * math.cos((month - 1) * math.pi / 6)
        share, dirt = _FLEET[vehicle]
        miles = _DAILY_MILES[county] * share * _ROADS[road] * season * (0.8 if day == 2 else 1)
        yield (1, 2023, month, day, county // 1000, county, *vehicle, road), miles, dirt


def write_demo(path: Path) -> None:
    emissions: dict[tuple[int, ...], float] = defaultdict(float)
    for (cell, miles, dirt), ((pollutant, process), grams) in product(_miles(), _GRAMS.items()):
        emissions[*cell[:-1], 1 if process == 2 else cell[-1], pollutant, process] += round(miles * dirt * grams, 4)
    run = (1, "Day", "g", "mi", "J", "Inv", "SINGLE", "onroad", "MOVES5.0.0", "Synthetic demo", 24, 24)
    tables: dict[str, list[tuple[object, ...]]] = {
        f"movesoutput ({_CELL}, pollutantID, processID, emissionQuant)": [(*key, q) for key, q in emissions.items()],
        f"movesactivityoutput ({_CELL}, activityTypeID, activity)": [(*c, 1, round(m, 2)) for c, m, _ in _miles()],
        "movesrun (MOVESRunID, outputTimePeriod, massUnits, distanceUnits, energyUnits, scale, domain, models, "
        "masterVersion, runSpecDescription, expectedDONEFiles, retrievedDONEFiles)": [run],
    }
    with closing(sqlite3.connect(path)) as database, database:
        for table, rows in tables.items():
            database.execute(f"CREATE TABLE {table}")
            database.executemany(f"INSERT INTO {table} VALUES ({', '.join('?' * (table.count(',') + 1))})", rows)
        for table, column in product(("movesoutput", "movesactivityoutput"), _SUMMED_AWAY.split()):
            database.execute(f"ALTER TABLE {table} ADD {column} DEFAULT {1 if column == 'iterationID' else 'NULL'}")
