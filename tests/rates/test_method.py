"""Which rates each kind of activity takes, and what their products come to."""

import csv
import shutil
from collections import defaultdict
from itertools import product

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from tests import support
from tests.rates.conftest import CARS, TRUCK, WHEN, Case, miles, per_mile, per_vehicle
from tests.rates.worked_case import ACTIVITY, ALL_TABLES, BY_HAND, HOTELLING, STARTS


@pytest.mark.parametrize("more", [{}, STARTS, HOTELLING, STARTS | HOTELLING], ids="+".join)
def test_a_case_worked_by_hand_gives_the_same_whichever_table_serves(case, more):
    case.rates(**ALL_TABLES)
    case.activity(**ACTIVITY, **more)
    data = case.read()
    assert support.totals(data, "process") == approx(BY_HAND, rel=1e-12)
    notices = "\n".join(data.meta["report"].notices)
    assert ("Process 2: rateperstart times" in notices) == ("starts" in more)
    assert ("Processes 90, 91: rateperhour times" in notices) == ("hotelling" in more)
    lines = support.ledger(data)
    assert [(lines[name, "GIVEN"].read, lines[name, "GIVEN"].written) for name in ("distance", "population")] == [
        (3000, 3000),
        (410, 410),
    ]


def test_starts_come_from_startspervehicle_where_only_rateperstart_has_them(case):
    case.rates(**ALL_TABLES | {"ratepervehicle": ALL_TABLES["ratepervehicle"][1:]})
    case.activity(**ACTIVITY)
    assert case.sum_by_process() == approx(BY_HAND)


@pytest.mark.parametrize(
    ("speed", "rate"), [(1, 8.0), (2.5, 8.0), (3.75, 6.0), (5, 4.0), (9, 2.4), (72.5, 1.5), (75, 2.0), (90, 2.0)]
)
def test_a_speed_takes_the_rate_between_its_bins(case, speed, rate):
    case.rates(rateperdistance=[per_mile(r, bin) for bin, r in {1: 8.0, 2: 4.0, 3: 2.0, 15: 1.0, 16: 2.0}.items()])
    case.activity(links=[miles(50, avgSpeedBinID=..., averageSpeed=speed, linkID=link) for link in (1, 2)])
    assert case.sum_by_process() == approx({1: 100 * rate})


@pytest.mark.slow
def test_units_follow_each_run(case):
    runs = [support.run(1, "Hour", "kg", distanceUnits="km"), support.run(2, "Hour", "lb")]
    rates = [per_mile(1.0), per_mile(2.0, 0, road=1), per_mile(1.0, MOVESRunID=2, pollutantID=2)]
    case.rates(runs, rateperdistance=rates)
    case.activity(distance=[miles(10)], idle=[WHEN | {"idleHours": 1}])
    assert case.grams("pollutant", check__waive="moves.grams-per-mile") == approx(
        {"NOX": 16093.44 + 2000, "CO": 4535.9237}
    )


def test_a_dimension_that_is_zero_holds_for_every_value(case):
    case.rates(rateperdistance=[per_mile(2.0, sourceTypeID=0, fuelTypeID=0)])
    case.activity(distance=[miles(10), miles(5, **TRUCK)])
    assert case.grams("scc") == approx({"2201210080": 20, "2202620080": 10})


def test_a_key_may_be_empty_for_some_vehicles(case):
    case.rates(rateperdistance=[per_mile(2.0, sourceTypeID=0)])
    case.activity(distance=[miles(10, modelYearID=2010), miles(5, sourceTypeID=31, modelYearID=None)])
    assert case.grams("process") == approx({1: 30})


def test_a_county_and_a_month_can_stand_for_others(case):
    case.rates(
        rateperdistance=[per_mile(2.0), per_mile(3.0, monthID=1), per_mile(5.0, county=36001)],
        ratepervehicle=[per_vehicle(0.5), per_vehicle(0.7, monthID=1), per_vehicle(0.1, zoneID=360010)],
    )
    columns = "countyID", "monthID", "rateCountyID", "rateMonthID"
    rows = [(36023, None, 36109, None), (None, 2, None, 1), (36023, 7, 36001, None)]
    case.activity(
        distance=[miles(10, countyID=36023, monthID=month) for month in (1, 2, 7)],
        population=[CARS | {"countyID": 36023, "population": 10}],
        stand_ins=[dict(zip(columns, row, strict=True)) for row in rows],
    )
    assert case.grams("county", "month") == approx({("36023", 1): 37, ("36023", 2): 37, ("36023", 7): 51})


def test_a_years_miles_are_spread_and_become_a_submission(case, cli, shared):
    times = list(product(support.DAYS, (2, 5), range(1, 25)))
    case.rates(rateperdistance=[per_mile(m + d / 10 + h / 100, monthID=m, dayID=d, hourID=h) for m, d, h in times])
    month, day, hour = (lambda m: m / 78), {2: 0.2, 5: 0.8}, (lambda h: h / 300)
    kind = {"sourceTypeID": 21, "roadTypeID": 5}
    inputs = case.folder / "inputs"
    inputs.mkdir()
    for name, rows in {
        "county": [{"countyID": 36109}],
        "sourcetypeyearvmt": [{"sourceTypeID": 21, "VMT": 1}],
        "months": [{"sourceTypeID": 21, "monthID": m, "monthVMTFraction": month(m)} for m in support.DAYS],
        "days": [kind | {"monthID": m, "dayID": d, "dayVMTFraction": day[d]} for m, d, h in times if h == 1],
        "hours": [kind | {"dayID": d, "hourID": h, "hourVMTFraction": hour(h)} for m, d, h in times if m == 1],
    }.items():
        support.write_csv(inputs / f"{name}.csv", rows)
    case.activity(distance=[miles(3e6, monthID=..., dayID=..., hourID=...)])
    words = "convert", case.folder / "rates", "--activity", case.folder / "activity", *support.IDENTITY
    words += ("--waive", "moves.processes=The rates are of running exhaust")
    refused = cli(*words, "-o", case.folder / "out.zip")
    assert (refused.exit_code, "no column monthID and no dayID and no hourID" in refused.stderr) == (2, True)
    result = cli(*words, "--set", f"rates.fractions={inputs}", "-o", case.folder / "out.zip")
    assert result.exit_code == 0, result.output
    grams = sum(3e6 * month(m) * day[d] * hour(h) * (m + d / 10 + h / 100) for m, d, h in times)
    expected = {("36109", "2201210080", "A", "NOX"): grams / support.GRAMS["ton"]}
    assert support.submitted(case.folder / "out.zip") == approx(expected, rel=1e-7)
    assert float(support.submission(case.folder / "out.zip").findtext(".//{*}CalculationParameterValue")) == approx(3)
    support.assert_valid(case.folder / "out.zip", shared)
    text = (inputs / "hours.csv").read_text()
    (inputs / "hours.csv").write_text(text.replace(",0.08\n", ",0.18\n").replace(",0.08\r", ",0.18\r"))
    assert "add up to 1.1" in cli(*words, "--activity", inputs, "-o", case.folder / "out.zip").stderr


def test_a_population_given_for_each_hour_is_reported_once(case):
    case.rates(ratepervehicle=[per_vehicle(1.0, hourID=hour) for hour in (8, 9)])
    case.activity(population=[CARS | {"hourID": hour, "population": 5} for hour in (8, 9)])
    options = {"rates__activity": case.folder / "activity", "periods__periods": "as-run", "units__mass": "G"}
    data = support.inventory(case.folder / "rates", ["periods"], **options)
    assert (data["emissions"]["emissions"].sum(), data["activity"]["quantity"].sum()) == approx((10, 5))


def test_a_process_that_the_method_does_not_know_is_refused(case):
    case.rates(rateperdistance=[per_mile(2.0), per_mile(1.0, processID=0, SCC="2201210580")])
    case.activity(distance=[miles(10)])
    assert "processID 80, and the method knows no activity" in case.refusal()


CELL = st.tuples(*map(st.sampled_from, ((36001, 36109), (1, 7), (2, 5), (1, 24), (21, 62), (1, 2), (2010, 2020))))
AMOUNT = st.floats(0.01, 1e6)


@pytest.mark.slow
@settings(max_examples=12)
@given(
    road=st.dictionaries(st.tuples(CELL, st.integers(2, 5), st.integers(1, 16)), st.tuples(AMOUNT, AMOUNT), min_size=1),
    starts=st.dictionaries(CELL, st.tuples(AMOUNT, AMOUNT), min_size=1),
)
def test_rates_derived_from_an_inventory_give_it_back(tmp_path_factory, road, starts):
    case, expected = Case(tmp_path_factory.mktemp("case")), defaultdict(float)
    names = "countyID", "monthID", "dayID", "hourID", "sourceTypeID", "fuelTypeID", "modelYearID"
    rates, activity = defaultdict(list), defaultdict(list)
    for (cell, road_type, bin), (grams, distance) in road.items():
        keys = dict(zip(names[1:], cell[1:], strict=True))
        rates["rateperdistance"].append(per_mile(grams / distance, bin, road_type, county=cell[0], **keys))
        keys |= {"countyID": cell[0], "roadTypeID": road_type, "avgSpeedBinID": bin}
        activity["distance"] += [miles(distance * n / 4, linkID=n, **keys) for n in (1, 3)]
        expected[str(cell[0]), *cell[1:], road_type] += grams
    for cell, (grams, count) in starts.items():
        keys = dict(zip(names[1:], cell[1:], strict=True))
        rates["rateperstart"].append(per_vehicle(grams / count, column="ratePerStart", zoneID=cell[0] * 10, **keys))
        activity["starts"].append({"countyID": cell[0], "starts": count} | keys)
        expected[str(cell[0]), *cell[1:], 1] += grams
    case.rates(**rates)
    case.activity(**activity)
    keys = "county", "month", "day", "hour", "source_type", "fuel_type", "model_year", "road_type"
    assert case.grams(*keys, check__waive="moves.missing-part,moves.grams-per-mile") == approx(expected, rel=1e-9)


@pytest.mark.slow
def test_the_real_rates_per_vehicle(case, shared):
    source = shutil.copy(shared / "samples" / "rates" / "start_emission_rates.csv", case.folder)
    vehicles = {530330: 1_500_000, 530350: 200_000, 530610: 600_000}
    expected = defaultdict(float)
    with open(source, newline="") as file:  # noqa: PTH123
        for row in csv.DictReader(file):
            if (row["MOVESRunID"], row["yearID"], row["pollutantID"]) == ("1", "2040", "3"):
                expected[row["zoneID"][:5], int(row["monthID"])] += (
                    float(row["ratePerVehicle"]) * vehicles[int(row["zoneID"])]
                )
    case.activity(population=[{"countyID": zone // 10, "population": count} for zone, count in vehicles.items()])
    assert "no mass unit" in case.refusal(source=source)
    assert "no column yearID" in case.refusal(source=source, moves__mass_unit="g")
    data = case.read(source, by="county,month", moves__mass_unit="g", moves__year=2040, filter__pollutant="NOX")
    assert len(expected) == 6
    assert support.totals(data, "county", "month") == approx(expected, rel=1e-9)


@pytest.mark.slow
def test_the_real_rates_of_a_project_join_on_its_links(case, shared):
    book = shared / "samples" / "rates" / "los-angeles-rateperdistance.xlsx"
    header, *rows = openpyxl.load_workbook(book).active.iter_rows(values_only=True)
    driven = {(1, 21): 1200.0, (1, 62): 80.0, (17, 21): 450.5, (23, 42): 12.0}
    records = [dict(zip(header, row, strict=True)) for row in rows]
    expected = {
        code: sum(
            r["ratePerDistance"] * driven.get((r["linkID"], r["sourceTypeID"]), 0)
            for r in records
            if r["pollutantID"] == id
        )
        for id, code in ((2, "CO"), (3, "NOX"), (90, "CO2"), (110, "PM25-PRI"))
    }
    case.activity(
        distance=[{"countyID": 6037, "linkID": k[0], "sourceTypeID": k[1], "miles": v} for k, v in driven.items()]
    )
    options = {"moves__mass_unit": "g", "moves__distance_unit": "mi"}
    assert case.grams("county", "pollutant", source=book, **options) == approx(
        {("06037", k): v for k, v in expected.items()}
    )
