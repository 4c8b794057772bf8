import pytest
from pytest import approx

from tests import support
from tests.fleet import Fleet
from tests.movesdb.checks.jobs import one_check
from tests.support import (
    blocked,
    inventory,
    totals,
)
from tests.synthetic import Run


@pytest.mark.parametrize(("unit", "blocks"), [("g", False), ("kg", True)])
def test_a_wrong_unit_shows_in_grams_per_mile(tmp_path, unit, blocks):
    source = Run().folder(tmp_path, runspec="", runs=[Run(unit=unit).record()])
    assert one_check("moves.grams-per-mile", source).blocks == blocks


@pytest.mark.slow
@pytest.mark.parametrize(("truth", "flag"), [("kg", "lb"), ("lb", "kg"), ("g", "kg"), ("ton", "kg")])
def test_a_wrong_flag_for_the_unit_shows_in_the_co2(tmp_path, truth, flag):
    source = Fleet(unit=truth).folder(tmp_path, runspec="", runs=[])
    flags = {"moves__distance_unit": "mi", "moves__time_period": "Year"}
    assert list(blocked(source, moves__mass_unit=flag, **flags)) == ["moves.grams-per-mile"]
    assert totals(inventory(source, moves__mass_unit=truth, **flags), "county", "pollutant") == approx(
        Fleet(unit=truth).tons()
    )


@pytest.mark.parametrize(("year", "fuel", "blocks"), [(2050, None, False), (2050, 1, True), (2022, None, True)])
def test_a_later_fleet_that_is_not_broken_out_by_fuel_may_be_nearly_all_electric(tmp_path, year, fuel, blocks):
    cell = {"yearID": year, "fuelTypeID": fuel}
    rows = [support.emission(grams, pollutantID=id, **cell) for id, grams in ((3, 40.0), (90, 4e6))]
    source = support.csv_folder(tmp_path, rows, [support.miles(1e6, **cell)], [support.run(mass="g")])
    assert one_check("moves.grams-per-mile", source).blocks == blocks
