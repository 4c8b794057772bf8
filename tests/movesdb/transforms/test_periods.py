"""Typical hours and days are weighted to periods."""

import pytest
from pytest import approx

from moves_etl import InputError
from moves_etl_movesdb.transforms.periods import Periods
from tests.support import (
    DAYS,
    IDENTITY,
    NONROAD,
    blocked,
    csv_folder,
    days,
    emission,
    inventory,
    miles,
    run,
    submitted,
    totals,
    warnings,
    write_csv,
)


def by_period(tmp_path, rows, step="Day", **options):
    return totals(inventory(csv_folder(tmp_path / "db", rows, runs=[run(period=step)]), **options), "period")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "amounts", "january"),
    [("Day", {5: 10, 2: 4}, 256.857143), ("WkPrt", {5: 50, 2: 8}, 256.857143), ("Day", {0: 10}, 310)],
)
def test_typical_days_are_weighted_to_the_month(tmp_path, step, amounts, january):
    rows = [emission(tons, monthID=1, dayID=day) for day, tons in amounts.items()]
    assert by_period(tmp_path, rows, step, periods__periods="jan") == approx({"JAN": january})


def test_seasons(tmp_path):
    rows = [emission(month * (1 if day == 5 else 2), monthID=month, dayID=day) for month in DAYS for day in (2, 5)]
    found = by_period(tmp_path, rows, periods__periods="ozone-day,ozone-season,winter")
    season = 5 * 31 + 6 * 30 + 7 * 31 + 8 * 31 + 9 * 30
    assert found == approx({"O3D": season / 153, "5MN": season * 9 / 7, "W": (31 + 2 * 28 + 12 * 31) * 9 / 7})


@pytest.mark.slow
@pytest.mark.parametrize(("step", "tons"), [("Day", 3), ("WkPrt", 15)])
def test_a_july_weekday_is_an_ozone_day(tmp_path, step, tons):
    rows = [emission(tons, monthID=7, dayID=5)]
    assert by_period(tmp_path, rows, step, periods__periods="ozone-day", periods__ozone_months=7) == approx({"O3D": 3})
    remedy = blocked(tmp_path / "db", periods__periods="ozone-day")["moves.missing-months"].findings[0].remedy
    assert "--ozone-months" in remedy


def test_an_average_month_stands_for_the_year(tmp_path):
    folder = csv_folder(tmp_path, [emission(2, monthID=0, dayID=0, hourID=0)], runs=[run(period="Day")])
    data = inventory(folder)
    assert totals(data, "period") == approx({"A": 730})
    assert "moves.pre-aggregated" in warnings(data)


@pytest.mark.slow
def test_february_has_28_days_unless_asked(tmp_path):
    assert by_period(tmp_path, days(yearID=2020)) == approx({"A": 365})
    assert by_period(tmp_path, days(yearID=2020), periods__leap_days=True) == approx({"A": 366})
    assert by_period(tmp_path, days(yearID=2021), periods__leap_days=True) == approx({"A": 365})


@pytest.mark.parametrize("step", ["Day", "Month"])
def test_a_month_map_weights_by_the_calendar_months_days(tmp_path, step):
    table = [{"Month": month, "Modeled Month": "July" if 4 <= month <= 9 else 1} for month in DAYS]
    rows = days(1, [1]) + days(2, [7]) if step == "Day" else [emission(31, monthID=1), emission(62, monthID=7)]
    found = by_period(
        tmp_path, rows, step, periods__month_map=write_csv(tmp_path / "map.csv", table), periods__periods="annual,feb"
    )
    assert found == approx({"A": 182 * 1 + 183 * 2, "FEB": 28})
    with pytest.raises(InputError, match=r"short\.csv: no row for Dec"):
        inventory(tmp_path / "db", periods__month_map=write_csv(tmp_path / "short.csv", table[:11]))


def test_snowmobiles_need_no_july_and_get_a_zero_for_it(cli, tmp_path):
    rows = days(**NONROAD) + days(months=[1], **NONROAD | {"SCC": "2260001020"})
    folder = csv_folder(tmp_path / "db", rows, runs=[run(period="Day", models="nonroad")])
    assert cli("convert", folder, "-o", tmp_path / "n.zip", "--periods", "annual,monthly", *IDENTITY).exit_code == 0
    snow = {key[2]: tons for key, tons in submitted(tmp_path / "n.zip").items() if key[1] == "2260001020"}
    assert (len(snow), snow["A"], snow["JAN"], snow["JUL"]) == (13, 31, 31, 0)


def test_averages_and_stocks_are_never_scaled_by_days(tmp_path):
    kinds = {2: 10, 6: 500, 9: 40, 12: 0.5}
    activity = [row for id, value in kinds.items() for row in days(value, make=miles, activityTypeID=id, **NONROAD)]
    activity.append(miles(70, activityTypeID=6, monthID=0, dayID=0, hourID=0))
    data = inventory(csv_folder(tmp_path, days(**NONROAD) + days(), activity, [run(period="Day")]))
    assert data["periods"].select("activity", "activity_unit", "material").rows() == [(approx(3650), "HR", "127")]
    assert totals(data, "measure", table="activity", value="quantity") == approx(
        {"source-hours": 3650, "population": 70}
    )


@pytest.mark.parametrize("name", ["A=weekday", "a =weekday", "jan=weekday:1", "day-partial=weekday"])
def test_a_mean_day_cannot_take_the_name_of_another_period(name):
    with pytest.raises(ValueError, match="the name of another period"):
        Periods(periods=(name,))
