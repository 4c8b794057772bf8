"""A whole synthetic MOVES run with its RunSpec: all 25 columns, in MOVES's order, with plausible rates."""

import random
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import product

from tests import support

_PLACE = "MOVESRunID iterationID yearID monthID dayID hourID stateID countyID zoneID linkID"
_VEHICLE = "sourceTypeID regClassID fuelTypeID fuelSubTypeID modelYearID roadTypeID SCC engTechID sectorID hpID"
EMISSION_COLUMNS = f"{_PLACE} pollutantID processID {_VEHICLE} emissionQuant".split()
ACTIVITY_COLUMNS = f"{_PLACE} {_VEHICLE} activityTypeID activity".split()
CODES = {2: "CO", 3: "NOX", 90: "CO2"}
GRAMS_PER_MILE = {2: 3.0, 3: 0.4, 90: 420.0, 91: 5.8e6}
VEHICLES = ((2, 62), (1, 31), (1, 21))  # fuel, source type
_UNIT_NAMES = {"g": "Grams", "kg": "Kilograms", "lb": "Pounds", "ton": "U.S. Ton"}
_STEP_NAMES = {"Day": "24-Hour Day", "Month": "Month", "Year": "Year"}


@dataclass(frozen=True)
class Run:
    step: str = "Year"
    unit: str = "g"
    counties: tuple = (36109,)
    year: int = 2022
    roads: tuple = (1, 2, 3, 4, 5)
    by_process: bool = True
    seed: int = 0

    def but(self, **changes):
        return replace(self, **changes)

    def _cells(self):
        months = [None] if self.step == "Year" else range(12, 0, -1)
        return product(months, (5, 2) if self.step == "Day" else [None])

    def _row(self, columns, month, day, county, road, vehicle):
        ids = {"MOVESRunID": 1, "iterationID": 1, "yearID": self.year, "monthID": month, "dayID": day}
        ids |= {"stateID": county // 1000, "countyID": county, "roadTypeID": road}
        return dict.fromkeys(columns) | ids | {"fuelTypeID": vehicle[0], "sourceTypeID": vehicle[1]}

    def _miles(self, *cell):
        return random.Random(repr((self.seed, cell))).uniform(2e4, 6e4)

    def _places(self):
        return product(sorted(self.counties, reverse=True), sorted(self.roads, reverse=True))

    def emissions(self):
        rows = []
        for time, pollutant, (county, road) in product(self._cells(), (91, 90, 3, 2), self._places()):
            processes = ((2, 1) if road == 1 else (1,)) if self.by_process else (None,)
            for process, vehicle in product(processes, VEHICLES):
                grams = (
                    GRAMS_PER_MILE[pollutant] * self._miles(*time, county, road, vehicle) * (0.1 if road == 1 else 1)
                )
                amount = float(f"{grams / (1 if pollutant == 91 else support.GRAMS[self.unit]):.5g}")
                row = self._row(EMISSION_COLUMNS, *time, county, road, vehicle)
                rows.append(row | {"pollutantID": pollutant, "processID": process, "emissionQuant": amount})
        return rows

    def activity(self):
        return [
            self._row(ACTIVITY_COLUMNS, *time, county, road, vehicle)
            | {"activityTypeID": 1, "activity": round(self._miles(*time, county, road, vehicle))}
            for time, (county, road), vehicle in product(self._cells(), self._places(), VEHICLES)
            if road != 1
        ]

    def record(self):
        return support.run(period=self.step, mass=self.unit, runSpecFileName="C:\\runs\\run.mrs")

    def runspec(self, more="", pairs=None, vehicles=VEHICLES):
        def each(form, ids):
            return "".join(form.format(*id) if isinstance(id, tuple) else form.format(id) for id in ids)

        pairs = product(GRAMS_PER_MILE, (1, 2)) if pairs is None else pairs
        return f"""<runspec version="MOVES5.0.0"><models><model value="ONROAD"/></models>
<modelscale value="Inv"/><modeldomain value="SINGLE"/>
<geographicselections>{each('<geographicselection type="COUNTY" key="{}"/>', self.counties)}</geographicselections>
<timespan><year key="{self.year}"/>{each('<month id="{}"/>', range(1, 13))}<day id="2"/><day id="5"/>
<beginhour id="1"/><endhour id="24"/><aggregateBy key="Hour"/></timespan>
<onroadvehicleselections>{each('<onroadvehicleselection fueltypeid="{}" sourcetypeid="{}"/>', vehicles)}
</onroadvehicleselections><roadtypes>{each('<roadtype roadtypeid="{}"/>', self.roads)}</roadtypes>
<pollutantprocessassociations>{each('<pollutantprocessassociation pollutantkey="{}" processkey="{}"/>', pairs)}
</pollutantprocessassociations><outputtimestep value="{_STEP_NAMES[self.step]}"/>
<outputfactors><distancefactors units="Miles"/><massfactors units="{_UNIT_NAMES[self.unit]}"/></outputfactors>
{more}</runspec>"""

    def folder(self, path, emissions=None, activity=None, runspec=None, **more):
        """Its exports and RunSpec, with other rows or another RunSpec if they are given."""
        rows = self.emissions() if emissions is None else emissions, self.activity() if activity is None else activity
        support.csv_folder(path, *rows, **{"runs": [self.record()]} | more)
        if runspec != "":
            (path / "run.mrs").write_text(runspec or self.runspec())
        return path

    def annual(self, rows, column):
        """What each row adds to the year, by EPA's weights."""
        return [
            (row, row[column] * (row["dayID"] * support.DAYS[row["monthID"]] / 7 if self.step == "Day" else 1))
            for row in rows
        ]

    def tons(self):
        found = defaultdict(float)
        for row, amount in self.annual(self.emissions(), "emissionQuant"):
            if code := CODES.get(row["pollutantID"]):
                found[str(row["countyID"]), code] += amount * support.GRAMS[self.unit] / support.GRAMS["ton"]
        return dict(found)

    def miles(self):
        return sum(amount for _, amount in self.annual(self.activity(), "activity"))
