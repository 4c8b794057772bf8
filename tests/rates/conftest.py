from dataclasses import dataclass
from pathlib import Path

import pytest

import moves_etl
from tests import support

RATE = {"MOVESScenarioID": "base", "MOVESRunID": 1, "yearID": 2022, "monthID": 7, "dayID": 5, "hourID": 8}
RATE |= {"pollutantID": 3, "sourceTypeID": 21, "regClassID": 0, "SCC": None, "fuelTypeID": 1, "modelYearID": 0}
WHEN = {"countyID": 36109, "monthID": 7, "dayID": 5, "hourID": 8, "sourceTypeID": 21, "fuelTypeID": 1}


def per_mile(rate, bin=4, road=5, process=1, county=36109, **columns):
    link = (county * 100 + road) * 100 + bin
    own = {"linkID": link, "processID": process, "roadTypeID": road, "avgSpeedBinID": bin, "ratePerDistance": rate}
    return RATE | own | columns


def per_vehicle(rate, process=2, column="ratePerVehicle", **columns):
    return RATE | {"zoneID": 361090, "processID": process, column: rate} | columns


def miles(distance, **columns):
    row = WHEN | {"roadTypeID": 5, "avgSpeedBinID": 4, "distance": distance} | columns
    return {column: value for column, value in row.items() if value is not ...}


@dataclass
class Case:
    """Folders of rates and of activity, as CSV files."""

    folder: Path

    def rates(self, runs=None, **tables):
        (self.folder / "rates").mkdir(exist_ok=True)
        for name, rows in {"movesrun": runs or [support.run(1, "Hour", "g", scale="Rates")], **tables}.items():
            support.write_csv(self.folder / "rates" / f"{name}.csv", rows)
        return self.folder / "rates"

    def activity(self, **tables):
        (self.folder / "activity").mkdir(exist_ok=True)
        for name, rows in tables.items():
            support.write_csv(self.folder / "activity" / f"{name}.csv", rows)
        return self.folder / "activity"

    def read(self, source=None, by="process", **options):
        given = {"rates__activity": self.folder / "activity", "periods__periods": "as-run", "units__mass": "G"}
        return support.inventory(source or self.folder / "rates", **given | {"totals__by": by} | options)

    def grams(self, *keys, **options):
        return support.totals(self.read(by=",".join(k for k in keys if k != "pollutant") or "state", **options), *keys)

    def refusal(self, **options):
        with pytest.raises(moves_etl.InputError) as caught:
            self.read(**options)
        return str(caught.value)

    def findings(self, id, **options):
        with pytest.raises(moves_etl.BlockedError) as caught:
            self.read(**options)
        assert caught.value.report.check(id).blocks
        return caught.value.report.check(id).findings


@pytest.fixture
def case(tmp_path):
    return Case(tmp_path)
