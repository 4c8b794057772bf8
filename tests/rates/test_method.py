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
from tests.rates.conftest import RATE, WHEN, Case, miles, per_mile, per_vehicle

TRUCK = {"sourceTypeID": 62, "fuelTypeID": 2}
PROFILE = {c: v for c, v in RATE.items() if c != "monthID"} | {"temperatureProfileID": 3610900700, "processID": 12}
# Cars start 0.25 times in this hour, and a truck idles 0.1 hours and runs its APU for 0.05.
ALL_TABLES = {
    "rateperdistance": [
        *(per_mile(rate, bin) for bin, rate in ((4, 0.5), (5, 0.3))),
        *(per_mile(rate, bin, process=11) for bin, rate in ((4, 0.02), (5, 0.01))),
        per_mile(4.0, 0, road=1),
    ],
    "ratepervehicle": [
        per_vehicle(0.5),
        per_vehicle(0.03, 11),
        per_vehicle(6.0, 90, **TRUCK),
        per_vehicle(1.0, 91, **TRUCK),
    ],
    "rateperprofile": [PROFILE | {"ratePerVehicle": 0.07}],
    "rateperstart": [per_vehicle(2.0, column="ratePerStart")],
    "rateperhour": [
        RATE | TRUCK | {"linkID": 361090100, "roadTypeID": 1, "processID": process, "ratePerHour": rate}
        for process, rate in ((90, 60.0), (91, 20.0))
    ],
    "startspervehicle": [
        {c: v for c, v in RATE.items() if c != "pollutantID"} | {"zoneID": 361090, "startsPerVehicle": 0.25}
    ],
}
CARS = {"countyID": 36109, "sourceTypeID": 21, "fuelTypeID": 1}
ACTIVITY = {
    "distance": [miles(1000), miles(2000, avgSpeedBinID=5)],
    "population": [CARS | {"population": 400}, CARS | TRUCK | {"population": 10}],
    "idle": [WHEN | {"idleHours": 5}],
}
STARTS = {"starts": [WHEN | {"starts": 100}]}
HOTELLING = {
    "hotelling": [
        WHEN | TRUCK | {"opModeID": mode, "hotellingHours": h} for mode, h in ((200, 1), (201, 0.5), (204, 3))
    ]
}
# 1: 500 + 600 on the road and 20 idling. 11: 20 + 20 on the road and 12 parked.
BY_HAND = {1: 1120, 2: 200, 11: 52, 12: 28, 90: 60, 91: 10}


@pytest.mark.parametrize("more", [{}, STARTS, HOTELLING, STARTS | HOTELLING], ids=lambda more: "+".join(more))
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
    assert case.grams("process") == approx(BY_HAND)


def test_processes_without_activity_block_once_for_each_table_that_is_lacking(case):
    case.rates(**ALL_TABLES)
    case.activity(distance=ACTIVITY["distance"])
    idle, population, *others = (finding.message for finding in case.findings("rates.unused"))
    assert all(words in idle for words in ("Running Exhaust off-network", "no table of idle hours"))
    assert all(words in population for words in ("Start Exhaust", "ratepervehicle", "no table of population"))
    assert not others
    assert case.grams("process", check__waive="rates.unused") == approx({1: 1100, 11: 40})


def test_every_form_of_source_gives_the_same(case, mariadb, cli):
    case.rates(**ALL_TABLES)
    case.activity(**ACTIVITY, **STARTS, **HOTELLING)
    rates, activity = mariadb.new_database(), mariadb.new_database()
    targets = [mariadb.url(rates), *(case.folder / name for name in ("rates.sqlite", "rates.xlsx", "rates.sql"))]
    for target in targets:
        assert cli("convert", case.folder / "rates", "--table", "all", "-o", target).exit_code == 0
    assert cli("convert", case.folder / "activity", "--table", "all", "-o", mariadb.url(activity)).exit_code == 0
    mariadb.sql(None, "FLUSH TABLES")
    for source in [*targets, mariadb.data / rates, case.folder / "rates" / "rateper*"]:
        assert support.totals(case.read(source), "process") == approx(BY_HAND, rel=1e-6)
    on_server = case.read(rates__activity=(), rates__activity_urls=[mariadb.url(activity)])
    assert support.totals(on_server, "process") == approx(BY_HAND, rel=1e-6)


@pytest.mark.parametrize(
    ("speed", "rate"), [(1, 8.0), (2.5, 8.0), (3.75, 6.0), (5, 4.0), (9, 2.4), (72.5, 1.5), (75, 2.0), (90, 2.0)]
)
def test_a_speed_takes_the_rate_between_its_bins(case, speed, rate):
    case.rates(rateperdistance=[per_mile(r, bin) for bin, r in {1: 8.0, 2: 4.0, 3: 2.0, 15: 1.0, 16: 2.0}.items()])
    case.activity(links=[miles(50, avgSpeedBinID=..., averageSpeed=speed, linkID=link) for link in (1, 2)])
    assert case.grams("process") == approx({1: 100 * rate})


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
    due = {("36109", "2201210080", "A", "NOX"): grams / support.GRAMS["ton"]}
    assert support.submitted(case.folder / "out.zip") == approx(due, rel=1e-7)
    assert float(support.submission(case.folder / "out.zip").findtext(".//{*}CalculationParameterValue")) == approx(3)
    support.assert_valid(case.folder / "out.zip", shared)
    text = (inputs / "hours.csv").read_text()
    (inputs / "hours.csv").write_text(text.replace(",0.08\n", ",0.18\n").replace(",0.08\r", ",0.18\r"))
    assert "add up to 1.1" in cli(*words, "--activity", inputs, "-o", case.folder / "out.zip").stderr


CELL = st.tuples(*map(st.sampled_from, ((36001, 36109), (1, 7), (2, 5), (1, 24), (21, 62), (1, 2), (2010, 2020))))
AMOUNT = st.floats(0.01, 1e6)


@settings(max_examples=12)
@given(
    road=st.dictionaries(st.tuples(CELL, st.integers(2, 5), st.integers(1, 16)), st.tuples(AMOUNT, AMOUNT), min_size=1),
    starts=st.dictionaries(CELL, st.tuples(AMOUNT, AMOUNT), min_size=1),
)
def test_rates_derived_from_an_inventory_give_it_back(tmp_path_factory, road, starts):
    case, due = Case(tmp_path_factory.mktemp("case")), defaultdict(float)
    names = "countyID", "monthID", "dayID", "hourID", "sourceTypeID", "fuelTypeID", "modelYearID"
    rates, activity = defaultdict(list), defaultdict(list)
    for (cell, road_type, bin), (grams, distance) in road.items():
        keys = dict(zip(names[1:], cell[1:], strict=True))
        rates["rateperdistance"].append(per_mile(grams / distance, bin, road_type, county=cell[0], **keys))
        keys |= {"countyID": cell[0], "roadTypeID": road_type, "avgSpeedBinID": bin}
        activity["distance"] += [miles(distance * n / 4, linkID=n, **keys) for n in (1, 3)]
        due[str(cell[0]), *cell[1:], road_type] += grams
    for cell, (grams, count) in starts.items():
        keys = dict(zip(names[1:], cell[1:], strict=True))
        rates["rateperstart"].append(per_vehicle(grams / count, column="ratePerStart", zoneID=cell[0] * 10, **keys))
        activity["starts"].append({"countyID": cell[0], "starts": count} | keys)
        due[str(cell[0]), *cell[1:], 1] += grams
    case.rates(**rates)
    case.activity(**activity)
    keys = "county", "month", "day", "hour", "source_type", "fuel_type", "model_year", "road_type"
    assert case.grams(*keys, check__waive="moves.missing-part,moves.grams-per-mile") == approx(due, rel=1e-9)


def test_the_real_rates_per_vehicle(case, shared):
    source = shutil.copy(shared / "samples" / "rates" / "start_emission_rates.csv", case.folder)
    vehicles = {530330: 1_500_000, 530350: 200_000, 530610: 600_000}
    due = defaultdict(float)
    with open(source, newline="") as file:  # noqa: PTH123
        for row in csv.DictReader(file):
            if (row["MOVESRunID"], row["yearID"], row["pollutantID"]) == ("1", "2040", "3"):
                due[row["zoneID"][:5], int(row["monthID"])] += (
                    float(row["ratePerVehicle"]) * vehicles[int(row["zoneID"])]
                )
    case.activity(population=[{"countyID": zone // 10, "population": count} for zone, count in vehicles.items()])
    assert "no mass unit" in case.refusal(source=source)
    assert "no column yearID" in case.refusal(source=source, moves__mass_unit="g")
    data = case.read(source, by="county,month", moves__mass_unit="g", moves__year=2040, filter__pollutant="NOX")
    assert len(due) == 6
    assert support.totals(data, "county", "month") == approx(due, rel=1e-9)


def test_the_real_rates_of_a_project_join_on_its_links(case, shared):
    book = shared / "samples" / "rates" / "los-angeles-rateperdistance.xlsx"
    header, *rows = openpyxl.load_workbook(book).active.iter_rows(values_only=True)
    driven = {(1, 21): 1200.0, (1, 62): 80.0, (17, 21): 450.5, (23, 42): 12.0}
    records = [dict(zip(header, row, strict=True)) for row in rows]
    due = {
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
        {("06037", k): v for k, v in due.items()}
    )


def test_a_real_moves6_movesrun_gives_the_units(case, shared):
    shutil.copy(
        shared / "samples" / "rates" / "moves6-movesrun.csv",
        case.rates(rateperdistance=[per_mile(2.0, MOVESRunID=3)]) / "movesrun.csv",
    )
    case.activity(distance=[miles(10)])
    assert case.grams("process") == approx({1: 20})


def test_the_template_has_the_cells_of_the_rates_and_is_read_when_filled(case, cli):
    rates = case.rates(**ALL_TABLES)
    assert cli("init", case.folder, "--template", "activity", "--set", f"activity.rates={rates}").exit_code == 0
    path = case.folder / "activity.xlsx"
    assert "holds no activity" in case.refusal(rates__activity=path)
    book = openpyxl.load_workbook(path)
    assert book.sheetnames == ["distance", "population", "starts", "hotelling", "idle", "stand-ins"]
    assert next(book["population"].values) == ("countyID", "yearID", "sourceTypeID", "fuelTypeID", "population")
    for sheet, amounts in {
        "distance": (1000, 2000),
        "population": (400, 10),
        "idle": (5,),
        "hotelling": (1, 0.5),
    }.items():
        for row, amount in enumerate(amounts, 2):
            book[sheet].cell(row, book[sheet].max_column, amount)
    book.save(path)
    assert case.grams("process", rates__activity=path) == approx(BY_HAND)
