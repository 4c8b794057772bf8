import pytest

from moves_etl import testing


@pytest.fixture(scope="session")
def moves(tmp_path_factory):
    """Two counties. In each, cars and diesel trucks drive a million miles on each of two roads.

    Each such cell emits 1 ton of NOx and 2 of CO in county 36023, and twice as much in 36109.
    """
    cells = [
        {"countyID": county, "sourceTypeID": source, "fuelTypeID": fuel, "roadTypeID": road}
        for county in (36023, 36109)
        for source, fuel in ((21, 1), (62, 2))
        for road in (4, 5)
    ]
    emissions = [
        cell | {"pollutantID": id, "processID": None, "emissionQuant": tons * (2 if cell["countyID"] == 36109 else 1)}
        for cell in cells
        for id, tons in ((3, 1.0), (2, 2.0))
    ]
    return testing.moves_database(tmp_path_factory.mktemp("moves") / "out.sqlite", emissions, activity=cells)
