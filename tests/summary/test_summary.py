from pathlib import Path

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import moves_etl
from moves_etl.domain import catalog
from moves_etl.domain.dimensions import DIMENSIONS
from tests.summary.tables import index_values
from tests.support import DAYS, NONROAD, csv_folder, days, emission, miles, run, write_csv
from tests.synthetic import Run

HEATING = {"county": "36109", "scc": "2104006000", "year": 2022, "period": "A", "pollutant": "NOX", "unit": "LB"}


def moves(name, emissions, activity=(), **record):
    return csv_folder(Path(name), emissions, activity, [run(**record)])


@pytest.mark.slow
def test_the_real_county(summary, shared):
    table = summary(shared / "samples/tompkins-2022")
    assert table.columns == ["period", "measure", "value", "unit"]
    assert table["measure"].to_list() == ["CO", "NOX", "SO2", "PM10-PRI", "PM25-PRI", "vmt"]
    values = index_values(table, "measure")
    assert (values["NOX"], values["PM25-PRI"], values["vmt"]) == approx((304.573671, 12.862921, 683_179_206))
    assert "moves.refueling" not in summary.output
    assert "moves.criteria-pollutants" not in summary.output


@pytest.fixture(scope="module")
def two_counties(tmp_path_factory):
    source = Run(step="Day", counties=(36001, 36109))
    rows = source.annual(source.emissions(), "emissionQuant")
    nox = sum(grams for row, grams in rows if row["pollutantID"] == 3) / 907184.74
    vmt = sum(amount for row, amount in source.annual(source.activity(), "activity") if row["activityTypeID"] == 1)
    return source.folder(tmp_path_factory.mktemp("out")), nox, vmt


COLUMNS = [
    "state",
    "county",
    "scc",
    "source_type",
    "vehicle_class",
    "fuel_type",
    "road_type",
    "process",
    "month",
    "day",
    "category",
    "run",
]


@pytest.mark.slow
def test_converts_total_is_the_sources(two_counties):
    folder, nox, _ = two_counties
    assert moves_etl.read(folder)["emissions"].filter(pollutant="NOX")["emissions"].sum() == approx(nox)


@pytest.mark.slow
@settings(max_examples=12)
@given(st.lists(st.sampled_from(COLUMNS), max_size=4, unique=True))
def test_subtotals_equal_their_parts_and_totals_are_the_sources(two_counties, by):
    folder, nox, vmt = two_counties
    lines = moves_etl.read(folder, transforms=[("summary", {"by": by, "measures": "NOX,vmt"})])["lines"]
    assert index_values(lines.filter(level=0), "measure") == approx({"NOX": nox, "vmt": vmt})
    for level in range(len(by)):
        keys = [*by[:level], "measure"]
        parts = lines.filter(level=level + 1).group_by(keys).agg(pl.sum("value"))
        assert index_values(parts, *keys) == approx(index_values(lines.filter(level=level), *keys))


def test_codes_have_their_names(summary):
    table = summary(moves("out", [emission(2.0)]), "--by", "countyID,sourceTypeID,vehicle-class,year", "--unit", "lb")
    names = ["county", "county_name", "source_type", "source_type_name", "vehicle_class", "vehicle_class_name", "year"]
    assert table.columns == [*names, "period", "measure", "value", "unit", "scope"]
    assert table.drop("scope").rows() == [
        ("36109", "Tompkins", 21, "Passenger Car", 25, "Light Duty Vehicles", 2022, "A", "NOX", 4000, "lb")
    ]


def test_every_dimension_can_be_grouped_by_and_has_the_catalogs_names(summary):
    onroad_dimensions = [dimension for dimension in DIMENSIONS if "onroad" in dimension.models]
    ids = {"roadTypeID": 5}  # a run with no emissions on a road is blocked
    for dimension in onroad_dimensions:
        ids.setdefault(dimension.column, min(catalog.names(dimension.column).keys() - {0}, default=2020))
    table = summary(moves("out", [emission(**ids)]), "--by", ",".join(ids))
    (row,) = table.to_dicts()
    for dimension in onroad_dimensions:
        id = ids[dimension.column]
        assert (row[dimension.name], row.get(f"{dimension.name}_name")) == (id, catalog.names(dimension.column).get(id))


@pytest.mark.slow
def test_all_sectors_in_one_table(summary):
    mowers = moves("nonroad", days(0.01, **NONROAD), period="Day", models="nonroad")
    heating = write_csv("heating.csv", [HEATING | {"emissions": 4000}])
    table = summary(
        moves("onroad", [emission(5.0)], [miles()]), mowers, heating, "--by", "category", "--measures", "NOX"
    )
    assert index_values(table, "category") == approx({"onroad": 5, "nonroad": 3.65, "nonpoint": 2})


def test_a_source_that_lacks_the_period_stops_it(summary):
    heating = write_csv("heating.csv", [HEATING | {"emissions": 1}])
    summary(moves("out", days(), period="Day"), heating, "--periods", "ozone-day", exit_code=2)
    assert "heating.csv has no emissions of the period O3D" in summary.output


@pytest.mark.slow
def test_output_beside_the_inventory_made_of_it_blocks(summary, cli):
    source = moves("out", [emission()], [miles()])
    cli("convert", source, "-o", "made.csv")
    assert index_values(summary("made.csv"), "measure") == approx({"NOX": 1, "vmt": 1e6})
    for flags in ((), ("--by", "road_type")):
        summary(source, "made.csv", *flags, exit_code=1)
        assert "inventory.overlap" in summary.output


def test_a_record_given_twice_blocks(summary):
    summary(write_csv("heating.csv", [HEATING | {"emissions": 1}] * 2), exit_code=1)
    assert "NOX is given again for the place, SCC and period of line 2" in summary.output


def test_years_are_never_added(summary):
    heating = write_csv("heating.csv", [HEATING | {"emissions": 2000, "year": year} for year in (2020, 2023)])
    summary(heating, exit_code=2)
    assert "years are never added up" in summary.output
    assert summary(heating, "--across", "year").rows() == [("A", "NOX", "ton", 1, 1)]


def test_a_year_that_lacks_a_county_blocks(summary):
    rows = [emission(yearID=2022), emission(yearID=2022, countyID=36001), emission(yearID=2030)]
    summary(moves("out", rows), "--by", "year", exit_code=1)
    assert "2030 has no onroad emissions of county 36001" in summary.output


@pytest.mark.slow
def test_a_pollutant_by_code_name_or_id(summary):
    tons_by_id = {110: 1.0, 116: 2.0, 117: 4.0, 3: 8.0, 86: 16.0, 20: 32.0}
    rows = [emission(tons, pollutantID=id) for id, tons in tons_by_id.items()]
    source = moves("out", rows)
    assert summary(source, "--measures", "pm2.5")["measure", "value"].rows() == [("PM25-PRI", 7)]
    table = summary(source, "--measures", "110,3,TOG,Benzene")
    assert table["measure", "value"].rows() == [("MOVES-110", 1), ("NOX", 8), ("MOVES-86", 16), ("71432", 32)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--measures NOXX", "Did you mean 'NOX'"),
        ("--measures CO", "The sources have no CO"),
        ("--by countey", "Did you mean 'county'"),
        ("--by area", "--areas FILE"),
        ("--baseline a", "no such scenario"),
        ("--gwp CH4=28 --measures NOX", "--gwp is for the measure CO2E"),
        ("--per mile --measures vmt", "Name only pollutants"),
        ("--unit stone", "one of ton, tonne"),
        ("--scenario a=out", "out is in no scenario"),
        ("--periods weekday:smarch", "names no months"),
    ],
)
def test_a_mistake_is_named(summary, flags, words):
    summary(moves("out", [emission()]), *flags.split(), exit_code=2)
    assert words in summary.output


def test_energy_and_gallons_whatever_the_runs_units(summary):
    cars = moves("cars", [emission(41.696 * 2829 * 10 * 1000, pollutantID=91)], energyUnits="J")
    trucks = moves("trucks", [emission(2.0, pollutantID=91, fuelTypeID=2, sourceTypeID=62)], energyUnits="MMBTU")
    values = index_values(summary(cars, trucks, "--measures", "energy,gallons"), "measure")
    assert values["energy"] == approx(2 + 41.696 * 2829 * 10 / 1055055.9)
    assert values["gallons"] == approx(10 + 2 * 1055055.9 / 42.7 / 3203)


def test_co2e_is_movess_own_or_by_the_users_potentials(summary):
    rows = [emission(tons, pollutantID=id) for id, tons in ((90, 100.0), (5, 1.0), (6, 0.1), (98, 154.8))]
    flags = moves("out", rows), "--measures", "CO2E", "--unit", "tonne"
    assert summary(*flags)["value"].item() == approx(154.8 * 0.90718474)
    assert summary(*flags, "--gwp", "CH4=28,N2O=265")["value"].item() == approx(154.5 * 0.90718474)
    summary(*flags, "--gwp", "CH4=28", exit_code=2)
    assert "no potential for N2O" in summary.output


def test_activity_counts_once(summary):
    activity = [miles(160.9344), miles(4.0, activityTypeID=4), miles(9.0, activityTypeID=4, roadTypeID=1)]
    activity += [
        miles(hours, activityTypeID=id, roadTypeID=1) for id, hours in ((3, 1.0), (13, 2.0), (15, 4.0), (7, 30.0))
    ]
    nox = moves("nox", [emission(1e-4, processID=process) for process in (1, 15)], activity, distanceUnits="km")
    co = moves("co", [emission(1e-4, pollutantID=2)], activity, distanceUnits="km")
    values = index_values(summary(nox, co, "--measures", "vmt,speed,hours,hotelling,starts"), "measure")
    assert values == approx({"vmt": 100, "speed": 25, "hours": 13, "hotelling": 7, "starts": 30})


def test_nonroad_population_is_a_mean_over_time(summary):
    stock = days(50.0, make=miles, activityTypeID=6, **NONROAD)
    source = moves("out", days(2.0, **NONROAD), stock, period="Day", models="nonroad", mass="g")
    assert index_values(summary(source, "--per", "vehicle", "--measures", "NOX,population"), "measure") == approx(
        {"NOX": 2 * 365 / 50, "population": 50}
    )


def test_a_mean_day_under_its_own_name(summary):
    def average(months, day_shares):
        tons = sum((10 * month + day) * share * DAYS[month] for month in months for day, share in day_shares.items())
        return tons / sum(DAYS[month] for month in months)

    rows = [emission(10.0 * month + day, monthID=month, dayID=day) for month in DAYS for day in (2, 5)]
    periods = "average-day,weekday:dec-feb,winter-weekday,weekend-day:7,planning=average-day:jan+6-7"
    table = summary(moves("out", rows, period="Day"), "--periods", periods)
    week = {2: 2 / 7, 5: 5 / 7}
    assert index_values(table, "period") == approx(
        {
            "AVERAGE-DAY": average(range(1, 13), week),
            "WEEKDAY-DEC-FEB": average((12, 1, 2), {5: 1}),
            "WEEKDAY-WINTER": average((12, 1, 2), {5: 1}),
            "WEEKEND-DAY-JUL": average((7,), {2: 1}),
            "PLANNING": average((1, 6, 7), week),
        }
    )


@pytest.mark.slow
def test_an_average_day_of_yearly_output(summary):
    source = moves("out", [emission(730.0)])
    assert summary(source, "--periods", "average-day")["value"].item() == approx(2)
    summary(source, "--periods", "weekday", exit_code=1)


@pytest.mark.slow
def test_a_factor_is_a_sum_over_a_sum(summary):
    rows = [emission(10.0), emission(5.0, processID=2, roadTypeID=1), emission(90.0, sourceTypeID=62)]
    rows.append(emission(0.0, sourceTypeID=62, processID=2, roadTypeID=1))
    source = moves("out", rows, [miles(100.0), miles(10.0, sourceTypeID=62)], mass="g")
    assert summary(source, "--per", "mile")["value", "unit"].rows() == [(approx(105 / 110), "g/mile")]
    assert index_values(summary(source, "--per", "mile", "--by", "process"), "process") == approx(
        {1: 100 / 110, 2: 5 / 110}
    )
    assert index_values(summary(source, "--per", "mile", "--by", "road_type"), "road_type") == {
        1: None,
        5: approx(100 / 110),
    }
    assert "1 of 2 values are empty" in summary.output


def test_a_county_with_no_miles_empties_the_totals_that_it_is_in(summary):
    sources = moves("a", [emission()], [miles()]), moves("b", [emission(countyID=36001)])
    assert summary(*sources, "--per", "mile", "--measures", "NOX,vmt")["value"].to_list() == [None, None]
    assert "no vmt for the onroad sources of 36001" in summary.output


def test_each_hour_of_a_project_has_its_own_traffic(summary):
    link = {"linkID": 7, "monthID": 1, "dayID": 5}
    rows = [emission(60.0, MOVESRunID=id, hourID=7 + id, **link) for id in (1, 2)]
    activity = [miles(0.0, MOVESRunID=id, hourID=7 + id, **link) for id in (1, 2)]
    activity += [
        miles(10.0 * id, MOVESRunID=id, activityTypeID=6, linkID=7, monthID=0, dayID=0, hourID=0) for id in (1, 2)
    ]
    source = csv_folder(Path("out"), rows, activity, [run(id, "Hour", "g", domain="PROJECT") for id in (1, 2)])
    table = summary(source, "--periods", "as-run", "--by", "link", "--per", "mile")
    assert table["hour", "value", "unit"].rows() == [(8, 6, "g/vehicle-hour"), (9, 3, "g/vehicle-hour")]


@pytest.mark.slow
def test_rates_are_added_over_processes_only(summary, shared):
    flags = shared / "samples/rates/los-angeles-rateperdistance.xlsx", "--mass-unit", "g", "--distance-unit", "mi"
    summary(*flags, "--per", "mile", "--by", "link", exit_code=2)
    assert "Add source_type to --by" in summary.output
    summary(*flags, "--by", "link,source_type", exit_code=2)
    assert "Pass --per mile" in summary.output
    assert summary(*flags, "--per", "mile", "--by", "link,source_type", "--measures", "CO").height == 23 * 10


@pytest.mark.slow
def test_scenarios_are_kept_apart(summary, shared):
    source, units = (
        shared / "samples/two-runs",
        ["--mass-unit", "g", "--distance-unit", "mi", "--time-period", "Hour", "--unit", "g"],
    )
    names = "--scenario", f"a={source}:1", "--scenario", f"b={source}:2"
    table = summary(*names, *units, "--periods", "as-run", "--measures", "CO", "--baseline", "a")
    assert table.columns[-8:] == ["scenario", "period", "measure", "value", "unit", "change", "percent", "scope"]
    assert index_values(table, "scenario") == approx({"a": 28223.332, "b": 28628.445})
    assert table["change", "percent"].row(1) == approx((405.113, 1.43538), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["moves", "inventory"])
def test_a_stacked_table_names_its_scenarios(summary, kind):
    amounts = {"base": 10.0, "build": 8.0}
    if kind == "moves":
        rows = [emission(tons) | {"Scenario": name} for name, tons in amounts.items()]
        source = moves("out", rows, [miles() | {"Scenario": name} for name in amounts])
    else:
        source = write_csv(
            "t.csv", [HEATING | {"emissions": 2000 * tons, "Scenario": name} for name, tons in amounts.items()]
        )
    assert index_values(summary(source, "--measures", "NOX"), "scenario") == approx(amounts)
    assert index_values(summary("--scenario", f"build={source}", "--measures", "NOX"), "scenario") == approx(
        {"build": 8}
    )
    summary("--scenario", f"other={source}", exit_code=2)


@pytest.mark.slow
def test_a_cell_that_one_side_lacks_is_zero_there(summary):
    moves("old", [emission(4.0), emission(1.0, fuelTypeID=5)])
    moves("new", [emission(3.0, yearID=2030), emission(0.5, fuelTypeID=3, yearID=2030)])
    table = summary("--scenario", "old=old", "--scenario", "new=new", "--baseline", "old", "--by", "year,fuel_type")
    assert table.filter(scenario="new")["fuel_type", "change", "percent"].rows() == [
        (1, -1, -25),
        (3, 0.5, None),
        (5, -1, -100),
    ]


@pytest.mark.slow
def test_a_scenario_that_lacks_a_county_is_no_reduction(summary):
    moves("all", [emission(), emission(countyID=36001)])
    moves("one", [emission()])
    summary("--scenario", "a=all", "--scenario", "b=one", "--baseline", "a", exit_code=1)
    assert "summary.uneven" in summary.output


@pytest.mark.slow
def test_the_library_and_a_pipeline_take_scenarios(tmp_path):
    for name, tons in (("a", 1.0), ("b", 3.0)):
        csv_folder(tmp_path / name, [emission(tons)])
    data = moves_etl.read({"a": tmp_path / "a", "b": [tmp_path / "b"]}, transforms=["summary"])
    assert index_values(data["summary"], "scenario") == {"a": 1, "b": 3}
    assert {line.period: line.written for line in data.meta["report"].ledger} == {"A (a)": 1, "A (b)": 3}
    reads = "".join(f'[[read]]\nsource = "{name}"\nscenario = "{name}"\n' for name in "ab")
    steps = '[[transform]]\nplugin = "summary"\n[[write]]\npath = "t.csv"\n[publish]\ndirectory = "exports"\n'
    (tmp_path / "p.toml").write_text(f"version = 1\n{reads}{steps}")
    assert index_values(pl.read_csv(moves_etl.run(tmp_path / "p.toml").outputs[0].path), "scenario") == {"a": 1, "b": 3}
    assert moves_etl.run(tmp_path / "p.toml").status == "unchanged"
    with pytest.raises(moves_etl.InputError, match="Only a summary"):
        moves_etl.read({"a": tmp_path / "a"})
