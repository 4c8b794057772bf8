"""The vehicles of the `source` in conftest.py, which has two counties of Connecticut."""

from tests.support import (
    totals,
)

CARS, TRUCKS, REFUELING = "2201210080", "2202620080", "2201000062"


TRUCK = {"sourceTypeID": 62, "fuelTypeID": 2, "roadTypeID": 4}


def activity(data, *keys):
    return totals(data, *keys, table="periods", value="activity")
