"""Tables of activity that would give a plausible wrong total if they were taken as they are."""

import pytest
from pytest import approx

from moves_etl.tables.delimited import reader as csv_reader
from moves_etl_rates import speeds
from tests.rates.conftest import CARS, WHEN, miles, per_mile, per_vehicle


@pytest.mark.parametrize(
    ("activity", "words"),
    [
        ({"distance": [miles(1), miles(None)]}, "row 2 under the header: its distance is empty"),
        ({"distance": [miles(1), miles(-1)]}, "row 2 under the header: its distance must be"),
        ({"distance": [miles(3.40282e38)]}, "row 1 under the header: its distance is the largest"),
        ({"distance": [miles("many")]}, "distance.csv:2: 'many'"),
        ({"distance": [miles(1, avgSpeedBinID=..., averageSpeed=0)]}, "its speed must be"),
        ({"distance": [miles(1, averageSpeed=15)]}, "both a speed and a speed bin"),
        ({"distance": [miles(1, VMT=1)]}, "say the same thing"),
        ({"distance": [miles(1)], "distance copy": [miles(1)]}, "one may be a copy"),
        ({"hotelling": [WHEN | {"hotellingHours": 1}]}, "no column opModeID"),
        ({"notes": [{"a": 1, "b": 2}]}, "holds no activity"),
    ],
)
def test_bad_activity_is_refused_by_name(case, activity, words):
    case.rates(rateperdistance=[per_mile(2.0)])
    case.activity(**activity)
    assert words in case.refusal()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "values"),
    [("pollutantID", (2, 3)), ("processid", (1, 9)), ("Scenario", ("base", "build")), ("year", (2022, 2023))],
)
def test_miles_that_are_repeated_by_another_column_are_not_added(case, column, values):
    case.rates(rateperdistance=[per_mile(2.0)])
    case.activity(distance=[miles(10, **{column: value}) for value in values])
    assert f"rows for {column} {values[0]} and {values[1]}" in case.refusal()
    case.activity(distance=[miles(10, **{column: values[0]}, street=street) for street in ("Elm", "Oak")])
    assert case.sum_by_process() == approx({1: 40})


def test_the_user_is_told_which_columns_are_added_over(case):
    case.rates(rateperdistance=[per_mile(2.0)])
    case.activity(distance=[miles(10, Scenario="base", street=street) for street in ("Elm", "Oak")])
    notices = case.read().meta["report"].notices
    assert any("differ only in Scenario, street are added" in notice for notice in notices)


def test_a_name_beside_its_id_is_harmless(case):
    case.rates(rateperdistance=[per_mile(2.0), per_mile(3.0, dayID=2)])
    case.activity(
        distance=[miles(10, dayName="Weekdays", units="mi"), miles(1, dayID=2, dayName="Weekend", units="mi")]
    )
    assert case.sum_by_process() == approx({1: 23})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("activity", "words"),
    [
        ({"distance": [miles(10, distanceUnits="km")]}, "Give the distance in miles"),
        ({"population": [CARS | {"roadTypeID": road, "population": 5} for road in (4, 5)]}, "more than once"),
        ({"distance": [miles(10), miles(10, sourceTypeID=None, fuelTypeID=None)]}, "may be a total"),
        ({"population": [CARS | {"population": 5}, CARS | {"sourceTypeID": 0, "population": 5}]}, "may be a total"),
    ],
)
def test_other_units_repeats_and_totals_are_refused(case, activity, words):
    anyone = {"sourceTypeID": 0, "fuelTypeID": 0}
    case.rates(rateperdistance=[per_mile(2.0, **anyone)], ratepervehicle=[per_vehicle(1.0, zoneID=0, **anyone)])
    case.activity(**activity)
    assert words in case.refusal()


@pytest.mark.slow
@pytest.mark.parametrize(
    "rows",
    [
        [miles(10), miles(10)],
        [miles(15), miles(5)],
        [miles(10, linkID="A1"), miles(10, linkID="A1")],
        [miles(15, linkID=7), miles(5, linkID=7)],
        [miles(10, avgSpeedBinID=..., averageSpeed=15, street="Elm")] * 2,
        [{"": number} | miles(10) for number in (1, 2)],  # as R numbers the rows
    ],
)
def test_activity_that_nothing_tells_apart_is_reported(case, rows):
    case.rates(rateperdistance=[per_mile(2.0)])
    case.activity(distance=rows)
    data = case.read_cells()
    (message,) = data["table_faults"].filter(kind="repeated")["message"]
    assert "distance.csv: 2 rows share their key" in message
    assert data["emissions"]["quantity"].sum() == approx(40)


@pytest.mark.slow
def test_repeated_activity_blocks_until_it_is_waived(case):
    case.rates(rateperdistance=[per_mile(2.0)])
    case.activity(distance=[miles(10), miles(10)])
    assert len(case.findings("moves.repeated-rows")) == 1
    assert case.grams("process", check__waive="moves.repeated-rows") == approx({1: 40})


@pytest.mark.parametrize("links", [("1", "2"), ("1", "01"), ("0", ""), ("1", "1.0"), ("1", "1a"), ("1", "9" * 30)])
def test_links_that_differ_as_text_are_no_repeat_even_if_they_are_one_number(case, links):
    case.rates(rateperdistance=[per_mile(2.0)])
    case.activity(distance=[miles(10, linkID=link) for link in links])
    assert case.sum_by_process() == approx({1: 40})


def test_a_link_that_is_text_after_many_that_are_numbers_counts_each_row_once(case, monkeypatch):
    monkeypatch.setattr(csv_reader, "BLOCK_BYTES", 500)
    case.rates(rateperdistance=[per_mile(2.0)])
    case.activity(distance=[miles(10, linkID=link) for link in (*range(99), "ramp")])
    data = case.read_cells()
    assert (data["emissions"]["quantity"].sum(), data["ledger"]["read"].item()) == approx((2000, 1000))
    assert data["table_faults"].is_empty()


@pytest.mark.slow
@pytest.mark.parametrize("column", ["linkID", "street", "id"])
def test_equal_activity_on_two_links_is_added(case, column):
    case.rates(rateperdistance=[per_mile(2.0)])
    case.activity(distance=[miles(10, **{column: name}) for name in ("A1", "A2")])
    assert case.sum_by_process() == approx({1: 40})


def test_a_repeat_in_another_years_activity_blocks_nothing(case):
    case.rates(rateperdistance=[per_mile(2.0)])
    case.activity(distance=[miles(10, yearID=year) for year in (2022, 2030, 2030)])
    assert case.sum_by_process(moves__year=2022) == approx({1: 20})


def test_activity_that_goes_astray_unbalances_the_ledger(case, monkeypatch):
    monkeypatch.setattr(speeds, "share_between_bins", lambda cells, speeds: cells.head(1))
    case.rates(rateperdistance=[per_mile(2.0)])
    case.activity(distance=[miles(n, avgSpeedBinID=..., averageSpeed=15) for n in (1, 2)])
    assert "took in 3 MILE of distance, and accounts for 1" in case.findings("core.ledger")[0].message


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["rates", "activity"])
def test_a_part_of_the_rates_or_the_activity_with_no_header_blocks(case, folder):
    case.rates(rateperdistance=[per_mile(2.0)])
    case.activity(distance=[miles(10)])
    (case.folder / folder / "part2.csv").write_text("36109,7,5,9,21,1,5,4,10\n")
    (finding,) = case.findings("moves.unread-part")
    assert "part2.csv" in finding.message


def test_activity_whose_amounts_have_an_unknown_name_blocks(case):
    case.rates(rateperdistance=[per_mile(2.0)])
    case.activity(distance=[miles(10)], ramps=[WHEN | {"vehicle_miles": 5}], notes=[{"author": "me", "year": 2022}])
    (finding,) = case.findings("moves.unread-part")
    assert "ramps.csv" in finding.message


def test_activity_that_ends_at_a_row_limit_blocks(case):
    case.rates(rateperdistance=[per_mile(2.0)])
    case.activity(distance=[miles(1, linkID=link) for link in range(1, 1001)])
    assert "exactly 1,000 rows" in case.findings("moves.cut-export")[0].message


def test_a_column_that_may_name_other_vehicles_than_the_rates_have_is_refused(case):
    case.rates(rateperdistance=[per_mile(2.0)])
    case.activity(distance=[miles(10, sourceTypeID=..., sourceType=name) for name in ("car", "truck")])
    assert "column sourceType and no sourceTypeID" in case.refusal()
