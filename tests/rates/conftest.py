from dataclasses import dataclass
from pathlib import Path

import pytest

import moves_etl
from moves_etl import testing
from moves_etl_rates.reader import RatesReader
from tests import support

RATE = {"MOVESScenarioID": "base", "MOVESRunID": 1, "yearID": 2022, "monthID": 7, "dayID": 5, "hourID": 8}
RATE |= {"pollutantID": 3, "sourceTypeID": 21, "regClassID": 0, "SCC": None, "fuelTypeID": 1, "modelYearID": 0}
WHEN = {"countyID": 36109, "monthID": 7, "dayID": 5, "hourID": 8, "sourceTypeID": 21, "fuelTypeID": 1}
CARS = {"countyID": 36109, "sourceTypeID": 21, "fuelTypeID": 1}
TRUCK = {"sourceTypeID": 62, "fuelTypeID": 2}


def per_mile(rate, bin=4, road=5, process=1, county=36109, **columns):
    link = (county * 100 + road) * 100 + bin
    keys = {"linkID": link, "processID": process, "roadTypeID": road, "avgSpeedBinID": bin, "ratePerDistance": rate}
    return RATE | keys | columns


def per_vehicle(rate, process=2, column="ratePerVehicle", **columns):
    return RATE | {"zoneID": 361090, "processID": process, column: rate} | columns


def miles(distance, **columns):
    """A column that is given as `...` is left out."""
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
        """The result of a whole job."""
        defaults = {"rates__activity": self.folder / "activity", "periods__periods": "as-run", "units__mass": "G"}
        return support.inventory(source or self.folder / "rates", **defaults | {"totals__by": by} | options)

    def grams(self, *keys, **options):
        return support.totals(self.read(by=",".join(k for k in keys if k != "pollutant") or "state", **options), *keys)

    def read_cells(self, source=None, **options):
        """What the reader alone gives, which takes a third of the time of a whole job."""
        settings = {"rates__activity": self.folder / "activity"} | options
        settings = {name.replace("__", "."): value for name, value in settings.items()}
        return testing.run_reader(RatesReader(), source or self.folder / "rates", options=settings)

    def sum_by_process(self, source=None, **options):
        """The reader's amounts, once it has found nothing for a check to report."""
        data = self.read_cells(source, **options)
        assert (data["rate_gaps"].rows(), data["table_faults"].rows()) == ([], [])
        return support.totals(data, "process", value="quantity")

    def list_gaps(self, kind):
        """The messages that the check `rates.KIND` is given."""
        return self.read_cells()["rate_gaps"].filter(kind=kind)["message"].to_list()

    def refusal(self, **options):
        with pytest.raises(moves_etl.InputError) as caught:
            self.read_cells(**options)
        return str(caught.value)

    def findings(self, id, **options):
        with pytest.raises(moves_etl.BlockedError) as caught:
            self.read(**options)
        assert caught.value.report.check(id).blocks
        return caught.value.report.check(id).findings


@pytest.fixture
def case(tmp_path):
    return Case(tmp_path)
