"""Holes that the activity or a run's other rows show block every job. The fleet is synthetic."""

import polars as pl
import pytest
from pytest import approx

from tests import support
from tests.fleet import Fleet, without
from tests.movesdb.checks.jobs import one_check
from tests.support import (
    blocked,
    csv_folder,
    emission,
    inventory,
    miles,
    totals,
)
from tests.synthetic import Run

FLEET = Fleet(step="Month")


MONTHLY_EMISSIONS, MONTHLY_MILES = FLEET.emissions(), FLEET.activity()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lost", "words"),
    [
        ({"fuelTypeID": 2, "sourceTypeID": 31}, "no emissions for diesel, source type 31"),
        ({"sourceTypeID": 62, "roadTypeID": 3}, "road type 3 (rural unrestricted)"),
        ({"sourceTypeID": 21, "fuelTypeID": 1, "monthID": (6, 7)}, "Jun"),
        ({"pollutantID": 3, "sourceTypeID": 62, "roadTypeID": 4, "monthID": 2}, "no NOX (3) for diesel"),
        ({"pollutantID": 116, "fuelTypeID": 9}, "(116) for electricity"),
    ],
)
@pytest.mark.parametrize("runspec", [None, ""])
def test_a_combination_that_has_miles_and_no_emissions_is_named_once(tmp_path, lost, words, runspec):
    found = blocked(FLEET.folder(tmp_path, without(MONTHLY_EMISSIONS, **lost), MONTHLY_MILES, runspec=runspec))
    (finding,) = (finding for check in found.values() for finding in check.findings)
    assert (words in finding.message, "of the VMT" in finding.message) == (True, True), finding.message


def test_the_size_of_a_hole_is_its_share_of_the_miles(tmp_path):
    lost = sum(row["activity"] for row in MONTHLY_MILES if row["roadTypeID"] == 2) / FLEET.miles()
    found = blocked(FLEET.folder(tmp_path, without(MONTHLY_EMISSIONS, roadTypeID=2), MONTHLY_MILES, runspec=""))
    assert f"about {lost:.0%} of the VMT" in found["moves.lost-vehicles"].headline


def test_particulates_that_are_all_zero_block(tmp_path):
    rows = [
        row | {"emissionQuant": 0} if (row["pollutantID"], row["sourceTypeID"]) == (110, 62) else row
        for row in MONTHLY_EMISSIONS
    ]
    assert list(blocked(FLEET.folder(tmp_path, rows, MONTHLY_MILES))) == ["moves.no-particulates"]


def test_evaporation_on_the_roads_is_due_while_parked_too(tmp_path):
    rows = without(MONTHLY_EMISSIONS, processID=12, roadTypeID=1)
    assert list(blocked(FLEET.folder(tmp_path, rows, MONTHLY_MILES))) == ["moves.uneven-rows"]


def test_miles_show_what_the_emissions_lost(tmp_path):
    assert list(blocked(csv_folder(tmp_path, [emission()], [miles(), miles(countyID=36023)]))) == ["moves.lost-county"]
    found = blocked(csv_folder(tmp_path, [emission()], [miles(), miles(3e6, sourceTypeID=62)]))["moves.lost-vehicles"]
    assert [finding.message for finding in found.findings] == [
        "County 36109, onroad, 2022, has no emissions for gasoline, source type 62 (combination long-haul trucks), "
        "with about 75% of the VMT."
    ]


def by_model_year(rows, column, years):
    return [row | {"modelYearID": year, column: row[column] / 4} for row in rows for year in years]


@pytest.mark.slow
@pytest.mark.parametrize(("years", "blocks"), [(range(2010, 2014), False), (range(2010, 2013), True), ([None], False)])
def test_a_model_year_that_only_the_activity_has_blocks_and_an_export_summed_over_them_does_not(
    tmp_path, years, blocks
):
    run = Fleet()
    rows = run.emissions() if None in years else by_model_year(run.emissions(), "emissionQuant", years)
    source = run.folder(tmp_path, rows, by_model_year(run.activity(), "activity", range(2010, 2014)))
    assert one_check("moves.uneven-rows", source).blocks == blocks


@pytest.mark.slow
def test_vehicles_with_no_population_need_no_starts(tmp_path):
    run = Fleet()
    parked = run.activity()[0] | {"roadTypeID": 1, "sourceTypeID": 62, "fuelTypeID": 2, "activityTypeID": 6}
    rows = without(run.emissions(), sourceTypeID=62, roadTypeID=1)
    assert inventory(run.folder(tmp_path, rows, [*run.activity(), parked | {"activity": 0}]))["emissions"].height
    assert list(blocked(run.folder(tmp_path, rows, [*run.activity(), parked]))) == ["moves.uneven-rows"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("zeroed", "blocks"),
    [
        ({"pollutantID": 3, "fuelTypeID": 2}, True),
        ({"sourceTypeID": 62}, True),
        ({"pollutantID": 116}, True),
        ({"pollutantID": 2, "roadTypeID": 4}, True),
        ({"pollutantID": 116, "roadTypeID": 2}, False),  # on a free highway nobody need brake
    ],
)
def test_zeros_are_no_emissions_of_a_vehicle_that_drives(tmp_path, zeroed, blocks):
    run = Fleet()
    rows = [row if without([row], **zeroed) else row | {"emissionQuant": 0} for row in run.emissions()]
    assert one_check("moves.lost-vehicles", run.folder(tmp_path, rows)).blocks == blocks


def test_equipment_that_works_on_weekends_works_on_weekdays_too(tmp_path):
    diggers = support.NONROAD | {"SCC": "2270002036", "fuelTypeID": 23}
    rows = [*support.days(**diggers), *support.days(months=[6, 7], **support.NONROAD)]
    runs = [support.run(period="Day", models="nonroad")]
    assert totals(inventory(support.csv_folder(tmp_path, rows, runs=runs)), "scc")["2265004010"] == approx(61)
    support.csv_folder(tmp_path, without(rows, SCC="2265004010", dayID=5), runs=runs)
    assert "SCC 2265004010, weekdays" in blocked(tmp_path)["moves.uneven-rows"].headline


@pytest.mark.slow
@pytest.mark.parametrize("table", ["emissions", "activity"])
@pytest.mark.parametrize("lost", [0, 1, 3])
def test_a_cut_of_a_few_rows_leaves_a_hole(tmp_path, table, lost):
    daily = Run(step="Day")
    rows = getattr(daily, table)()
    source = daily.folder(tmp_path, **{table: rows[: len(rows) - lost]})
    assert one_check("moves.uneven-rows", source).blocks == bool(lost)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lost", "measure"),
    [({"activityTypeID": 7, "sourceTypeID": 21}, "starts"), ({"activityTypeID": 4, "roadTypeID": 5}, "speed")],
)
def test_a_measure_whose_activity_lacks_a_vehicle_or_a_road_is_unknown(cli, shared, tmp_path, lost, measure):
    sample = shared / "samples" / "tompkins-2022"
    emissions, activity = (support.sample_rows(sample / f"moves{name}output.csv") for name in ("", "activity"))
    source = support.csv_folder(tmp_path / "db", emissions, without(activity, **lost))
    result = cli("summary", source, "--measures", measure, "-o", tmp_path / "o.csv")
    assert (pl.read_csv(tmp_path / "o.csv")["value"].to_list(), "Some vehicles" in result.stderr) == ([None], True)


@pytest.fixture
def source_with_hole(tmp_path):
    return Fleet().folder(tmp_path, without(Fleet().emissions(), sourceTypeID=62, roadTypeID=3))


def test_a_filter_by_model_excuses_no_hole_in_that_model(source_with_hole):
    assert list(blocked(source_with_hole, filter__model="onroad")) == ["moves.lost-vehicles"]


def test_an_option_of_a_filter_that_is_not_in_the_job_excuses_no_hole(source_with_hole, monkeypatch):
    monkeypatch.setenv("MOVES_ETL_FILTER_SOURCE_TYPE", "21")
    assert list(blocked(source_with_hole)) == ["moves.lost-vehicles"]
    assert set(totals(inventory(source_with_hole, ["filter"]), "scc")) == {"2201000062", "2201210080", "2209210080"}
