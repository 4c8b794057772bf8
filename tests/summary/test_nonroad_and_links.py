"""Horsepower-hours, gallons, merged SCCs and a project's links. The data is synthetic."""

import pytest
from pytest import approx

from tests import support
from tests.support import NONROAD, csv_folder, emission, miles, run

JULY = {"monthID": 7, "dayID": 5}
HOUR = JULY | {"hourID": 8}
BY_LINK = ("--periods", "as-run", "--by", "link", "--per", "mile")


def engines(tmp_path, version, *subtypes):
    """Each subtype is given as its hours, horsepower and load factor."""
    cells = [NONROAD | JULY | {"fuelSubTypeID": id} for id in (10, 12)]
    activity = [
        miles(amount, activityTypeID=kind, **cell)
        for cell, amounts in zip(cells, subtypes, strict=True)
        for kind, amount in zip((2, 9, 12), amounts, strict=True)
    ]
    runs = [run(period="Day", models="nonroad", masterVersion=version)]
    return csv_folder(tmp_path / "out", [emission(**cell) for cell in cells], activity, runs)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("version", "subtypes", "expected"),
    [
        ("", [(75, 75, 0.3), (25, 25, 0.1)], 4000),
        ("MOVES3.0.0", [(50, 50, 0.2), (50, 50, 0.2)], 4000),
        ("MOVES3.0.0", [(100, 100, 0.4), (0, 0, 0)], 4000),
        ("MOVES3.0.0", [(75, 100, 0.4), (25, 100, 0.4)], 4000),
        ("MOVES3.0.1", [(50, 100, 0.4), (50, 100, 0.4)], 4000),
        ("MOVES5.0.0", [(75, 100, 0.4), (25, 100, 0.4)], 4000),
        ("", [(50, 100, 0.6), (50, 100, 0.6)], 6000),
        ("", [(50, 100, 0.4), (50, 100, 0.4)], None),
    ],
)
def test_horsepower_that_was_shared_among_fuel_subtypes_is_joined_again(summary, tmp_path, version, subtypes, expected):
    table = summary(engines(tmp_path, version, *subtypes), "--periods", "as-run", "--measures", "hp-hours")
    assert table["value"].to_list() == [approx(expected)]


def test_nonroad_gallons_leave_out_natural_gas_and_say_so(summary, tmp_path):
    """NonroadOutputDataLoader.java has 7.044 pounds to a gallon of marine diesel, and 453.592 grams to a pound."""
    cell = NONROAD | JULY | {"pollutantID": 99, "fuelTypeID": None}
    rows = [emission(70.44 * 453.592, **cell | {"SCC": scc}) for scc in ("2282020005", "2268002081")]
    source = csv_folder(tmp_path / "out", rows, runs=[run(period="Day", mass="g", models="nonroad")])
    table = summary(source, "--periods", "as-run", "--measures", "gallons")
    assert (table["value"].to_list(), "without natural gas" in table["scope"][0]) == (approx([10]), True)


def test_only_nonroad_sccs_have_a_sector_and_a_fuel(summary, tmp_path):
    kinds = {"2260001022": (1, 1), "2267004033": (4, 4), "2268005022": (5, 3), "2282005022": (11, 1)}
    kinds |= {"2282020022": (11, 24), "2285002015": (12, 23), "2285002006": (None, None), "2104006000": (None, None)}
    cell = {"county": "10001", "period": "A", "pollutant": "NOX", "emissions": 1, "unit": "TON"}
    source = support.write_csv(tmp_path / "in.csv", [cell | {"scc": scc} for scc in kinds])
    table = summary(source, "--by", "scc,sector,fuel_type")
    assert {row[0]: row[1:] for row in table["scc", "sector", "fuel_type"].rows()} == kinds


def project(tmp_path, rows, activity, domain="PROJECT"):
    return csv_folder(tmp_path / "out", rows, activity, [run(period="Hour", mass="g", domain=domain)])


def test_link_0_is_in_a_projects_total_and_draws_a_warning_under_any_columns(summary, tmp_path):
    source = project(tmp_path, [emission(5.0, linkID=link, **HOUR) for link in (0, 1)], [])
    assert summary(source, "--periods", "as-run", "--unit", "g")["value"].to_list() == approx([10])
    assert "report 72 " in summary.output


@pytest.mark.parametrize(("domain", "link"), [("PROJECT", None), ("SINGLE", 0)])
def test_a_subtotal_over_links_still_blocks(summary, tmp_path, domain, link):
    source = project(tmp_path, [emission(5.0, linkID=id, **HOUR) for id in (link, 1)], [], domain)
    summary(source, *BY_LINK, exit_code=1)
    assert "moves.repeated-rows" in summary.output


def test_an_off_network_link_has_grams_per_vehicle_hour_beside_a_road(summary, tmp_path):
    lot, road = HOUR | {"linkID": 0, "roadTypeID": 1}, HOUR | {"linkID": 2}
    rows = [emission(500.0, processID=2, **lot), emission(30.0, **road)]
    activity = [miles(100.0, activityTypeID=6, **lot), miles(10.0, **road), miles(20.0, activityTypeID=6, **road)]
    table = summary(project(tmp_path, rows, activity), *BY_LINK)
    assert table["link", "unit", "value"].rows() == [(0, "g/vehicle-hour", approx(5)), (2, "g/mile", approx(3))]


def test_a_road_whose_miles_were_not_output_gets_no_factor(summary, tmp_path):
    road = HOUR | {"linkID": 2}
    table = summary(project(tmp_path, [emission(30.0, **road)], [miles(20.0, activityTypeID=6, **road)]), *BY_LINK)
    assert table["value"].to_list() == [None]


@pytest.mark.slow
def test_the_rates_of_link_0_are_that_links_alone(summary, tmp_path):
    cell = {"MOVESRunID": 1, "yearID": 2022, **HOUR, "pollutantID": 2, "processID": 1, "roadTypeID": 5}
    source = csv_folder(tmp_path / "out", [], runs=[run(period="Hour", mass="g", domain="PROJECT", scale="Rates")])
    rates = [cell | {"linkID": link, "ratePerDistance": rate} for link, rate in ((0, 3.0), (1, 5.0))]
    support.write_csv(source / "rateperdistance.csv", rates)
    assert summary(source, *BY_LINK, "--waive", "moves.no-county")["link", "value"].rows() == [(0, 3), (1, 5)]
    assert "report 72 " in summary.output
    links = [{"countyID": 36109, **HOUR, "linkID": link, "vmt": vmt} for link, vmt in ((0, 10), (1, 100))]
    flags = ("--activity", support.write_csv(tmp_path / "vmt.csv", links), "--periods", "as-run", "--unit", "g")
    table = summary(source, *flags, "--by", "link", "--measures", "CO")
    assert table["link", "value"].rows() == [(0, approx(30)), (1, approx(500))]
