"""A whole synthetic onroad run, with the processes and the grid of rows that MOVES gives. It is of no real place."""

import random
from collections import defaultdict
from dataclasses import dataclass
from itertools import product

from tests import support
from tests.synthetic import ACTIVITY_COLUMNS, EMISSION_COLUMNS, Run

CODES = {2: "CO", 3: "NOX", 87: "VOC", 90: "CO2", 110: "PM25-PRI", 116: "PM25-PRI", 117: "PM25-PRI"}
# Pollutant and process: grams for each mile of a car. MOVES needs the pollutants without a code to work out the others.
GRAMS = {
    (117, 10): 0.001, (116, 9): 0.003, (110, 2): 0.001, (110, 1): 0.004, (91, 2): 2e5, (91, 1): 4.6e6, (90, 2): 15,
    (90, 1): 330, (87, 18): 0.02, (87, 12): 0.05, (87, 2): 0.06, (87, 1): 0.03, (3, 2): 0.04, (3, 1): 0.2, (2, 2): 0.8,
    (2, 1): 2.5,
}  # fmt: skip
SIZES = {(9, 21): 1, (2, 62): 5, (2, 31): 1.6, (1, 31): 1.3, (1, 21): 1}  # fuel and source type: against a car


@dataclass(frozen=True)
class Fleet(Run):
    def _kinds(self, pollutant, road):
        """The processes and vehicles that have rows."""
        for (id, process), (fuel, source_type) in product(GRAMS, SIZES):
            on_its_road = process == 12 or (road == 1) == (process == 2)
            has_fuel = fuel == 1 if process in (12, 18) else fuel != 9 or id in (91, 116, 117)
            if id == pollutant and on_its_road and has_fuel:
                yield process, (fuel, source_type)

    def _miles(self, *cell):
        return round(random.Random(repr((self.seed, cell))).uniform(2e4, 6e4))

    def emissions(self):
        sums = defaultdict(float)
        for time, pollutant, (county, road) in product(self._cells(), dict(GRAMS.keys()), self._places()):
            for process, vehicle in self._kinds(pollutant, road):
                grams = GRAMS[pollutant, process] * SIZES[vehicle] * self._miles(*time, county, road, vehicle)
                sums[time, county, road, vehicle, pollutant, process if self.by_process else None] += grams
        return [
            self._row(EMISSION_COLUMNS, *time, county, road, vehicle)
            | {"pollutantID": id, "processID": process}
            | {"emissionQuant": float(f"{grams / (1 if id == 91 else support.GRAMS[self.unit]):.5g}")}
            for (time, county, road, vehicle, id, process), grams in sums.items()
        ]

    def activity(self):
        return [
            self._row(ACTIVITY_COLUMNS, *time, county, road, vehicle)
            | {"activityTypeID": 1, "activity": self._miles(*time, county, road, vehicle)}
            for time, (county, road), vehicle in product(self._cells(), self._places(), SIZES)
            if road != 1
        ]

    def runspec(self, more="", pairs=None, vehicles=SIZES):
        needed = [(112, 1), (112, 2), (118, 1), (118, 2)] + [(id, p) for id in (1, 79) for p in (1, 2, 12, 18)]
        return super().runspec(more, [*GRAMS, *needed] if pairs is None else pairs, vehicles)

    def tons(self):
        found = defaultdict(float)
        for row, amount in self.annual(self.emissions(), "emissionQuant"):
            if code := CODES.get(row["pollutantID"]):
                found[str(row["countyID"]), code] += amount * support.GRAMS[self.unit] / support.GRAMS["ton"]
        return dict(found)


def without(rows, **values):
    """The rows but those that have all these values. A tuple is any of several."""
    wanted = {name: value if isinstance(value, tuple) else (value,) for name, value in values.items()}
    return [row for row in rows if any(row.get(name, "absent") not in own for name, own in wanted.items())]
