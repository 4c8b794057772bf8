"""Runs that cover only a part of the periods, or that cannot be weighted to them."""

import pytest
from pytest import approx

from tests.support import (
    DAYS,
    NONROAD,
    blocked,
    csv_folder,
    days,
    emission,
    inventory,
    miles,
    run,
    runspec,
    totals,
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "rows", "check", "words"),
    [
        ("Day", days(months=range(1, 12)), "moves.missing-months", "lacks Dec; it has Jan to Nov"),
        ("Day", days(kinds=[5]), "moves.missing-days", "weekend days in Jan to Dec"),
        ("Hour", [row for hour in range(1, 5) for row in days(hourID=hour)], "moves.missing-hours", "hours 5 to 24"),
        ("Day", days() + days(months=[7], pollutantID=2), "moves.missing-months", "(CO (2);"),
        ("Day", days(processID=2) + days(months=[7]), "moves.missing-months", "process 1 (running exhaust)"),
    ],
)
def test_part_of_a_year_blocks_and_is_never_labeled_annual(tmp_path, step, rows, check, words):
    folder = csv_folder(tmp_path, rows, runs=[run(period=step)])
    found = blocked(folder)
    assert list(found) == [check]
    assert words in found[check].headline
    assert list(totals(inventory(folder, check__waive=check), "period")) == ["A-PARTIAL"]


def test_a_gap_in_a_minor_process_is_the_users_to_waive(tmp_path):
    folder = csv_folder(tmp_path, days() + days(months=[7], processID=12), runs=[run(period="Day")])
    assert list(blocked(folder)) == ["moves.missing-months"]
    assert totals(inventory(folder, check__waive="moves.missing-months"), "period") == approx({"A": 365 + 31})


@pytest.mark.slow
def test_miles_of_some_months_are_not_the_years(tmp_path):
    folder = csv_folder(tmp_path, days(1e-6), days(months=[1], make=miles), [run(period="Day")])
    assert "activity" in blocked(folder)["moves.missing-months"].headline
    assert inventory(folder, check__waive="moves.missing-months")["periods"].is_empty()


@pytest.mark.parametrize("unit", ["Months", "Days", "Hours"])
def test_gaps_that_were_summed_away_show_in_moveserror(tmp_path, unit):
    folder = csv_folder(tmp_path, [emission()], errors=[(1, f"Warning: RunSpec doesn't have all the {unit}.")])
    assert list(blocked(folder)) == [f"moves.missing-{unit.lower()}"]


def test_gaps_that_were_summed_away_show_in_the_runspec(tmp_path):
    runspec(csv_folder(tmp_path, [emission()], runs=[]) / "any.mrs", months=[1, 2, 3])
    assert "lacks Apr to Dec" in blocked(tmp_path)["moves.missing-months"].headline


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "rows", "periods", "check"),
    [
        ("Year", [emission()], "monthly", "moves.too-coarse"),
        ("Month", [emission(monthID=month) for month in DAYS], "ozone-day", "moves.too-coarse"),
        ("Year", days(), "annual", "moves.time-keys"),
        ("Month", days(), "annual", "moves.time-keys"),
        ("Day", [emission()], "annual", "moves.time-keys"),
        ("Hour", days(), "annual", "moves.time-keys"),
        ("Day", days(kinds=(0, 2, 5)), "annual", "moves.time-keys"),
        ("Day", days(kinds=(2, 5, 7)), "annual", "moves.time-keys"),
        ("Year", [emission(**NONROAD)], "annual", "moves.nonroad-period"),
    ],
)
def test_output_that_cannot_be_weighted(tmp_path, step, rows, periods, check):
    assert list(blocked(csv_folder(tmp_path, rows, runs=[run(period=step)]), periods__periods=periods)) == [check]
