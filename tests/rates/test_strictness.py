import json

import pytest
from pytest import approx

import moves_etl
from tests import support
from tests.rates.conftest import WHEN, miles, per_mile, per_vehicle

CARS = {"countyID": 36109, "sourceTypeID": 21, "fuelTypeID": 1}


def test_activity_with_no_rate_blocks_with_its_cells_and_share(case):
    case.rates(rateperdistance=[per_mile(2.0)])
    case.activity(distance=[miles(750), miles(200, sourceTypeID=62), miles(50, avgSpeedBinID=9), miles(0, hourID=9)])
    larger, smaller = case.findings("rates.missing")
    assert (larger.county, larger.value, smaller.value) == ("36109", "200", "50")
    assert all(words in larger.message for words in ("sourceTypeID 62", "200 miles, 20% of"))
    assert all(words in smaller.message for words in ("avgSpeedBinID 9", "50 miles, 5% of"))
    data = case.read(check__waive="rates.missing")
    line = support.ledger(data)["distance", "GIVEN"]
    assert (line.read, line.written, [entry.amount for entry in line.dropped]) == (1000, 750, [250])
    assert support.totals(data, "process") == approx({1: 1500})


@pytest.mark.parametrize(
    "activity",
    [
        {"distance": [miles(1, countyID=36001)]},
        {"distance": [miles(1), miles(1, sourceTypeID=None)]},
        {"distance": [miles(1), miles(1, roadTypeID=1, avgSpeedBinID=0)]},  # those rates are per hour
        {"distance": [miles(1, avgSpeedBinID=..., averageSpeed=16)]},
        {"distance": [miles(1)], "population": [CARS | {"population": 1}]},
        {"distance": [miles(1)], "starts": [WHEN | {"starts": 1}]},
    ],
)
def test_nothing_becomes_a_zero_in_silence(case, activity):
    case.rates(rateperdistance=[per_mile(2.0), per_mile(9.0, 0, road=1)])
    case.activity(**activity)
    assert len(case.findings("rates.missing")) == 1


def test_a_cell_that_lacks_one_pollutant_blocks(case):
    case.rates(rateperdistance=[per_mile(2.0), per_mile(2.0, 5), per_mile(3.0, pollutantID=2)])
    case.activity(distance=[miles(30), miles(10, avgSpeedBinID=5)])
    (finding,) = case.findings("rates.incomplete")
    assert all(words in finding.message for words in ("pollutantID 2, processID 1", "avgSpeedBinID 5", "25%"))


def test_starts_for_only_some_vehicles_block(case):
    per_start = [per_vehicle(2.0, column="ratePerStart", sourceTypeID=kind) for kind in (21, 31)]
    case.rates(
        ratepervehicle=[per_vehicle(0.5, p, sourceTypeID=k) for k in (21, 31) for p in (2, 11)], rateperstart=per_start
    )
    population = [CARS | {"sourceTypeID": kind, "population": 5} for kind in (21, 31)]
    case.activity(population=population, starts=[WHEN | {"starts": 1}])
    (finding,) = case.findings("rates.partial")
    assert "sourceTypeID 31" in finding.message


@pytest.mark.parametrize(
    ("other", "row", "column"),
    [
        ({"modelYearID": 2011}, {}, "modelYearID"),
        ({"fuelTypeID": 2}, {"fuelTypeID": ...}, "fuelTypeID"),
        ({"bin": 5}, {"avgSpeedBinID": ...}, "avgSpeedBinID"),
        ({"county": 36001}, {"countyID": ...}, "countyID"),
        ({"yearID": 2023}, {}, "yearID"),
    ],
)
def test_several_rates_for_one_row_name_the_missing_column(case, other, row, column):
    case.rates(rateperdistance=[per_mile(2.0, modelYearID=2010), per_mile(3.0, **{"modelYearID": 2010} | other)])
    case.activity(distance=[miles(10, **row)])
    assert f"has no column {column}, so" in case.refusal()


@pytest.mark.parametrize(
    ("other", "remedy", "choice"),
    [
        ({"MOVESRunID": 2}, "--runs", {"moves__runs": "2"}),
        ({"MOVESRunID": 2, "fuelTypeID": 0}, "--runs", {"moves__runs": "2"}),
        ({"MOVESScenarioID": "cold"}, "rates.scenarios", {"rates__scenarios": "cold"}),
        ({"yearID": 2023}, "--year", {"moves__year": 2023}),
    ],
)
def test_overlapping_rates_are_chosen_between(case, other, remedy, choice):
    runs = [support.run(id, "Hour", "g") for id in (1, 2)]
    case.rates(runs, rateperdistance=[per_mile(2.0), per_mile(3.0, **other)])
    case.activity(distance=[miles(10)])
    assert remedy in case.refusal()
    assert case.grams("process", **choice) == approx({1: 30})
    assert "Correct" in case.refusal(**dict.fromkeys(choice, "1999"))


def test_databases_of_different_counties_share_one_activity_table_and_a_copy_is_refused(case):
    case.activity(distance=[miles(10), miles(10, countyID=36001)])
    for name, county, rate in (("a", 36109, 2.0), ("b", 36001, 3.0), ("c", 36001, 3.0)):
        case.rates(rateperdistance=[per_mile(rate, county=county)]).rename(case.folder / f"run-{name}")
    assert case.grams("county", source=case.folder / "run-[ab]") == approx({"36109": 20, "36001": 30})
    assert "run-b:1 (scenario base) and run " in case.refusal(source=case.folder / "run-*")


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


@pytest.mark.parametrize(
    ("rate", "run", "words"),
    [
        (per_mile(-1.0), {}, "is -1.0"),
        (per_mile(3.40282e38), {}, "is 3.40282e+38"),
        (per_mile(1.0, linkID=17), {}, "link 17 does not spell"),
        (per_mile(1.0), {"distanceUnits": None}, "no distance unit"),
    ],
)
def test_bad_rates_are_refused_by_name(case, rate, run, words):
    case.rates([support.run(1, "Hour", "g", **run)], rateperdistance=[rate])
    case.activity(distance=[miles(1)])
    assert words in case.refusal()


def test_the_checks_of_a_run_hold(case):
    case.rates([support.run(1, "Hour", "g", retrievedDONEFiles=3)], rateperdistance=[per_mile(2.0)])
    case.activity(distance=[miles(1)])
    assert case.findings("moves.unfinished")
    assert case.findings("moves.missing-months", periods__periods="annual")


def test_activity_that_goes_astray_unbalances_the_ledger(case, monkeypatch):
    from moves_etl_rates import activity

    monkeypatch.setattr(activity, "_interpolated", lambda cells, speeds: cells.head(1))
    case.rates(rateperdistance=[per_mile(2.0)])
    case.activity(distance=[miles(n, avgSpeedBinID=..., averageSpeed=15) for n in (1, 2)])
    assert "took in 3 MILE of distance, and accounts for 1" in case.findings("core.ledger")[0].message


def test_rates_without_activity_say_what_to_pass(case, cli):
    result = cli("convert", case.rates(rateperdistance=[per_mile(2.0)]), "-o", case.folder / "out.csv")
    assert (result.exit_code, "--activity" in result.stderr) == (2, True)


def test_a_published_export_notices_new_activity(case):
    case.rates(rateperdistance=[per_mile(2.0)])
    pipeline = case.folder / "pipeline.toml"
    pipeline.write_text(
        'version = 1\n[[read]]\nsource = "rates"\nactivity = "activity"\n[options.periods]\nperiods = "as-run"\n'
        '[[write]]\npath = "out.csv"\n[publish]\ndirectory = "exports"'
    )
    statuses = []
    for distance in (10, 10, 11):
        case.activity(distance=[miles(distance)])
        statuses.append((report := moves_etl.run(pipeline)).status)
    assert statuses == ["passed", "unchanged", "passed"]
    assert json.loads(json.dumps(report.to_dict()))["ledger"][0]["written"] == approx(22 / support.GRAMS["ton"])


@pytest.mark.parametrize(
    "rows",
    [
        [miles(10), miles(10)],
        [miles(15), miles(5)],
        [miles(10, linkID="A1"), miles(10, linkID="A1")],
        [miles(10, avgSpeedBinID=..., averageSpeed=15, street="Elm")] * 2,
        [{"": number} | miles(10) for number in (1, 2)],  # as R numbers the rows
    ],
)
def test_activity_that_nothing_tells_apart_blocks(case, rows):
    case.rates(rateperdistance=[per_mile(2.0)])
    case.activity(distance=rows)
    (finding,) = case.findings("moves.repeated-rows")
    assert "distance.csv: 2 rows share their key" in finding.message
    assert case.grams("process", check__waive="moves.repeated-rows") == approx({1: 40})


@pytest.mark.parametrize("column", ["linkID", "street", "id"])
def test_equal_activity_on_two_links_is_added(case, column):
    case.rates(rateperdistance=[per_mile(2.0)])
    case.activity(distance=[miles(10, **{column: name}) for name in ("A1", "A2")])
    assert case.grams("process") == approx({1: 40})


def test_a_repeat_in_another_years_activity_blocks_nothing(case):
    case.rates(rateperdistance=[per_mile(2.0)])
    case.activity(distance=[miles(10, yearID=year) for year in (2022, 2030, 2030)])
    assert case.grams("process", moves__year=2022) == approx({1: 20})


def test_a_rate_table_pasted_twice_is_refused(case):
    case.rates(ratepervehicle=[per_vehicle(2.0)] * 2)
    case.activity(population=[CARS | {"population": 5}])
    assert "ratepervehicle has 2 rates" in case.refusal()


def test_a_null_rate_blocks_only_where_there_is_activity(case):
    case.rates(ratepervehicle=[per_vehicle(2.0), per_vehicle(None, hourID=9), per_vehicle(None, sourceTypeID=31)])
    case.activity(population=[CARS | {"population": 5}, CARS | {"sourceTypeID": 31, "population": 0}])
    (finding,) = case.findings("moves.null-quantity")
    assert finding.value == "1"
    assert case.grams("process", check__waive="moves.null-quantity") == approx({2: 10})


@pytest.mark.parametrize(
    ("other", "words"),
    [({"fuelTypeID": 2}, "Passenger Car on Diesel Fuel"), ({"road": 4}, "Urban Restricted Access")],
)
def test_a_vehicle_or_a_road_with_rates_and_no_activity_blocks_until_it_has_a_zero(case, other, words):
    case.rates(rateperdistance=[per_mile(2.0), per_mile(3.0, **other)])
    case.activity(distance=[miles(10)])
    (finding,) = case.findings("rates.unused")
    assert f"no row for {words}" in finding.message
    case.activity(
        distance=[miles(10), miles(0, fuelTypeID=other.get("fuelTypeID", 1), roadTypeID=other.get("road", 5))]
    )
    assert case.grams("process") == approx({1: 20})


@pytest.mark.parametrize(("lost", "blocks"), [(0, False), (3, True), (20, False)])
def test_a_nearly_full_table_of_miles_has_no_holes(case, lost, blocks):
    cells = [{"hourID": hour, "sourceTypeID": kind} for kind in (21, 31) for hour in range(1, 25)]
    case.rates(rateperdistance=[per_mile(2.0, **cell) for cell in cells])
    case.activity(distance=[miles(10, **cell) for cell in cells[: len(cells) - lost]])
    if blocks:
        assert "no row for 3 of its cells" in case.findings("rates.unused")[0].message
    else:
        assert case.grams("process") == approx({1: 20 * (48 - lost)})


def test_rates_of_other_speeds_hours_and_counties_and_rates_of_zero_may_go_unused(case):
    rates = [per_mile(2.0), per_mile(3.0, 9), per_mile(3.0, hourID=9), per_mile(3.0, county=36001, fuelTypeID=2)]
    case.rates(rateperdistance=[*rates, per_mile(0.0, fuelTypeID=9)], ratepervehicle=[per_vehicle(0.0)])
    case.activity(distance=[miles(10)])
    assert case.grams("process") == approx({1: 20})


def test_starts_do_not_displace_the_rates_of_a_pollutant_that_rateperstart_lacks(case):
    per_start = [per_vehicle(2.0, column="ratePerStart")]
    per_vehicles = [per_vehicle(0.5), per_vehicle(0.5, pollutantID=2), per_vehicle(0.1, 11)]
    case.rates(ratepervehicle=per_vehicles, rateperstart=per_start)
    case.activity(population=[CARS | {"population": 5}], starts=[WHEN | {"starts": 1}])
    (finding,) = case.findings("rates.unused")
    assert "Start Exhaust in ratepervehicle" in finding.message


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
