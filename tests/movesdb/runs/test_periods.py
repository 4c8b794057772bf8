import pytest
from pytest import approx

from moves_etl import InputError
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
    runspec,
    submitted,
    totals,
    warnings,
    write_csv,
)


def by_period(tmp_path, rows, step="Day", **options):
    return totals(inventory(csv_folder(tmp_path / "db", rows, runs=[run(period=step)]), **options), "period")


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


@pytest.mark.parametrize(
    ("step", "rows", "check", "words"),
    [
        ("Day", days(months=range(1, 12)), "moves.missing-months", "lacks Dec; it has Jan to Nov"),
        ("Day", days(kinds=[5]), "moves.missing-days", "weekend days in Jan to Dec"),
        ("Hour", [row for hour in range(1, 5) for row in days(hourID=hour)], "moves.missing-hours", "hours 5 to 24"),
        ("Day", days() + days(months=[7], pollutantID=2), "moves.missing-months", "pollutant 2"),
        ("Day", days(processID=2) + days(months=[7]), "moves.missing-months", "process 1"),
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


def test_snowmobiles_need_no_july_and_get_a_zero_for_it(cli, tmp_path):
    rows = days(**NONROAD) + days(months=[1], **NONROAD | {"SCC": "2260001020"})
    folder = csv_folder(tmp_path / "db", rows, runs=[run(period="Day", models="nonroad")])
    assert cli("convert", folder, "-o", tmp_path / "n.zip", "--periods", "annual,monthly", *IDENTITY).exit_code == 0
    snow = {key[2]: tons for key, tons in submitted(tmp_path / "n.zip").items() if key[1] == "2260001020"}
    assert (len(snow), snow["A"], snow["JAN"], snow["JUL"]) == (13, 31, 31, 0)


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


def test_averages_and_stocks_are_never_scaled_by_days(tmp_path):
    kinds = {2: 10, 6: 500, 9: 40, 12: 0.5}
    activity = [row for id, value in kinds.items() for row in days(value, make=miles, activityTypeID=id, **NONROAD)]
    activity.append(miles(70, activityTypeID=6, monthID=0, dayID=0, hourID=0))
    data = inventory(csv_folder(tmp_path, days(**NONROAD) + days(), activity, [run(period="Day")]))
    assert data["periods"].select("activity", "activity_unit", "material").rows() == [(approx(3650), "HR", "127")]
    assert totals(data, "measure", table="activity", value="quantity") == approx(
        {"source-hours": 3650, "population": 70}
    )
