"""Pollutants, units, SCCs and activity."""

import csv

import pytest
from pytest import approx

from moves_etl import InputError
from tests.support import (
    IDENTITY,
    NONROAD,
    WHOLE,
    csv_folder,
    days,
    emission,
    inventory,
    ledger,
    miles,
    run,
    submitted,
    totals,
)


def test_every_pollutant_maps_as_the_reference_says(shared, tmp_path):
    with (shared / "moves" / "pollutant-map.csv").open(newline="") as file:
        table = list(csv.DictReader(file))
    expected = {}
    for row in table:
        if row["action"] == "report":
            expected[row["nei_code"]] = expected.get(row["nei_code"], 0) + int(row["pollutantID"])
    rows = [emission(int(row["pollutantID"]), pollutantID=row["pollutantID"]) for row in table]
    assert totals(inventory(csv_folder(tmp_path, rows)), "pollutant") == expected


def test_primary_pm_is_exhaust_brake_and_tire(tmp_path):
    rows = [emission(tons, pollutantID=id) for tons, id in enumerate((110, 116, 117), 1)]
    assert totals(inventory(csv_folder(tmp_path, rows)), "pollutant") == {"PM25-PRI": 6}


@pytest.mark.slow
def test_energy_and_moles_are_no_mass(tmp_path):
    rows = [emission(2000), *(emission(5, pollutantID=id) for id in (91, 99, 1001, 112))]
    folder = csv_folder(tmp_path, rows, runs=[run(mass="lb")])
    lines = {key[0]: (line.unit, line.read, line.written) for key, line in ledger(inventory(folder)).items()}
    assert lines == {
        "NOX": ("TON", 1, 1),
        "EC": ("TON", 0.0025, 0),
        "MOVES-91": ("J", 5, 0),
        "MOVES-99": ("FUEL-LB", 5, 0),
        "MOVES-1001": ("MOL", 5, 0),
    }
    asked = totals(inventory(folder, pollutants__include="ec,91"), "pollutant", "unit")
    assert asked == {("NOX", "TON"): 1, ("EC", "TON"): 0.0025, ("MOVES-91", "J"): 5}


def test_toxics_in_pounds(tmp_path):
    data = inventory(csv_folder(tmp_path, [emission(1), emission(2, pollutantID=20)]), units__toxics="lb")
    assert totals(data, "pollutant", "unit") == {("NOX", "TON"): 1, ("71432", "LB"): 4000}
    assert ledger(data)["71432", "A"].written == 2


NO_TRUCKS = {"check__waive": "moves.lost-vehicles"}


PROCESSES = {1: 1, 2: 2, 9: 4, 18: 8, 19: 16}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, {"2201210080": 7, "2201000062": 24}),
        ({"scc__scheme": "moves"}, {f"22012105{process:02}": tons for process, tons in PROCESSES.items()}),
        ({"scc__scheme": "smoke"}, {"2201210572": 3, "2201210540": 4, "2201210562": 24}),
        ({"scc__scheme": "stage2"}, {"2201210080": 7, "2501060100": 24}),
        ({"scc__scheme": "stage2", "scc__stage2": "controlled"}, {"2201210080": 7, "2501060102": 8, "2501060103": 16}),
    ],
)
def test_scc_schemes(tmp_path, options, expected):
    rows = [emission(tons, processID=process) for process, tons in PROCESSES.items()]
    data = inventory(csv_folder(tmp_path, rows, [miles(3e6), miles(4e6, sourceTypeID=31)]), **options | NO_TRUCKS)
    assert totals(data, "scc") == expected
    all_gasoline = {scc: 7 if scc[4:6] != "21" else 3 for scc in expected}
    assert totals(data, "scc", table="periods", value="activity") == all_gasoline


@pytest.mark.slow
def test_emissions_types(tmp_path):
    rows = [emission(tons, processID=process) for process, tons in PROCESSES.items()]
    assert totals(inventory(csv_folder(tmp_path, rows), scc__emissions_types=True), "emissions_type") == {
        "X": 3,
        "B": 4,
        "R": 24,
    }
    with pytest.raises(InputError, match="Emission Process"):
        inventory(csv_folder(tmp_path, [emission(processID=None)]), scc__emissions_types=True)


def test_ids_come_from_the_scc_and_activity_ignores_its_process(tmp_path):
    blank = dict.fromkeys(("sourceTypeID", "fuelTypeID", "roadTypeID"))
    rows = [
        emission(1, SCC="2202620401", processID=None, **blank),
        emission(2, SCC="2202620419", processID=None, **blank),
    ]
    data = inventory(csv_folder(tmp_path, rows, [miles(SCC="2202620418", **blank)]))
    assert totals(data, "scc") == {"2202620080": 1, "2202000062": 2}
    assert totals(data, "scc", "material", table="periods", value="activity") == {
        ("2202620080", "44"): 1,
        ("2202000062", "44"): 1,
    }


@pytest.mark.slow
def test_without_a_fuel_tables_have_no_scc_and_eis_blocks(cli, tmp_path):
    folder = csv_folder(tmp_path / "db", [emission(fuelTypeID=0, SCC="NOTHING", **WHOLE)])
    assert totals(inventory(folder), "scc") == {None: 1}
    result = cli("convert", folder, "-o", tmp_path / "a.zip", *IDENTITY)
    assert (result.exit_code, "Fuel Type" in result.stderr) == (1, True)


@pytest.mark.slow
def test_onroad_and_nonroad_become_two_submissions(cli, tmp_path):
    rows = days(countyID=9011, **WHOLE) + [
        r for scc in ("2265004010", "2265008005") for r in days(2, MOVESRunID=2, **NONROAD | {"SCC": scc})
    ]
    folder = csv_folder(tmp_path / "db", rows, runs=[run(1, "Day"), run(2, "Day", models="nonroad")])
    assert cli("convert", folder, "-o", tmp_path / "ny.zip", *IDENTITY).exit_code == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["db", "ny-nonroad.zip", "ny-onroad.zip"]
    assert submitted(tmp_path / "ny-onroad.zip") == approx({("09011", "2201210080", "A", "NOX"): 365})
    assert submitted(tmp_path / "ny-nonroad.zip") == approx({("36109", "2265004010", "A", "NOX"): 730})
