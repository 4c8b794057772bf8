import pytest

from tests.inventory.transforms.connecticut import TRUCK
from tests.support import (
    csv_folder,
    emission,
    inventory,
    miles,
)


@pytest.fixture(scope="session")
def source(tmp_path_factory):
    kinds = [(1, {}), (2, TRUCK), (4, {"pollutantID": 87}), (8, {"pollutantID": 87, "processID": 18})]
    zeros = [TRUCK | {"pollutantID": 87}, {"pollutantID": 87, "processID": 12}]
    zeros += [kind | {"pollutantID": id, "processID": 2} for kind in ({}, TRUCK) for id in (3, 87)]
    kinds += [(0, kind) for kind in zeros]
    counties = {9011: 1, 9013: 10}
    rows = [
        emission(tons * size, countyID=id, yearID=2023, **kind) for id, size in counties.items() for tons, kind in kinds
    ]
    driven = [
        miles(1e6 * size, countyID=id, yearID=2023, **kind) for id, size in counties.items() for kind in ({}, TRUCK)
    ]
    return csv_folder(tmp_path_factory.mktemp("connecticut") / "db", rows, driven)


@pytest.fixture(scope="session")
def converted(source):
    """The inventory that the source makes, which spares each test the work on MOVES output."""
    return inventory(source)


@pytest.fixture
def table(tmp_path):
    def write(*lines):
        (tmp_path / "table.csv").write_text("\n".join(lines) + "\n")
        return tmp_path / "table.csv"

    return write
