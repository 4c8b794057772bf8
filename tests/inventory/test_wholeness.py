"""Holes block every job, a narrow run is labeled, and a run that is only odd passes. The fleet is synthetic."""

import polars as pl
import pytest
from pytest import approx

import moves_etl
from tests import support
from tests.fleet import GRAMS, SIZES, Fleet, without
from tests.support import blocked, inventory, totals

FLEET = Fleet(step="Month")
TWO = Fleet(counties=(36109, 36023))
WHO = {"eis.user_id": "demo", "eis.program_system_code": "NYDEC"}


def blocks_of_submission(source, tmp_path, **options):
    try:
        moves_etl.convert(source, tmp_path / "out.zip", options=WHO | options)
    except moves_etl.BlockedError as error:
        return [check.id for check in error.report.checks if check.blocks]
    return []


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
    found = blocked(FLEET.folder(tmp_path, without(FLEET.emissions(), **lost), runspec=runspec))
    (finding,) = (finding for check in found.values() for finding in check.findings)
    assert (words in finding.message, "of the VMT" in finding.message) == (True, True), finding.message


def test_the_size_of_a_hole_is_its_share_of_the_miles(tmp_path):
    lost = sum(row["activity"] for row in FLEET.activity() if row["roadTypeID"] == 2) / FLEET.miles()
    found = blocked(FLEET.folder(tmp_path, without(FLEET.emissions(), roadTypeID=2), runspec=""))
    assert f"about {lost:.0%} of the VMT" in found["moves.lost-vehicles"].headline


def test_particulates_that_are_all_zero_block(tmp_path):
    rows = [
        row | {"emissionQuant": 0} if (row["pollutantID"], row["sourceTypeID"]) == (110, 62) else row
        for row in FLEET.emissions()
    ]
    assert list(blocked(FLEET.folder(tmp_path, rows))) == ["moves.no-particulates"]


def by_model_year(rows, column, years):
    return [row | {"modelYearID": year, column: row[column] / 4} for row in rows for year in years]


@pytest.mark.parametrize(("years", "blocks"), [(range(2010, 2014), False), (range(2010, 2013), True), ([None], False)])
def test_a_model_year_that_only_the_activity_has_blocks_and_an_export_summed_over_them_does_not(
    tmp_path, years, blocks
):
    run = Fleet()
    rows = run.emissions() if None in years else by_model_year(run.emissions(), "emissionQuant", years)
    source = run.folder(tmp_path, rows, by_model_year(run.activity(), "activity", range(2010, 2014)))
    assert moves_etl.validate(source).check("moves.uneven-rows").blocks == blocks


@pytest.mark.parametrize("by_process", [True, False])
@pytest.mark.parametrize("witnesses", [{}, {"runspec": ""}, {"runspec": "", "activity": []}])
def test_a_whole_run_is_submitted_with_no_label(tmp_path, by_process, witnesses):
    run = TWO.but(by_process=by_process)
    source = run.folder(tmp_path / "db", **witnesses)
    assert blocks_of_submission(source, tmp_path) == []
    data = inventory(source)
    assert totals(data, "county", "pollutant") == approx(run.tons())
    assert "scope" not in data["emissions"].columns


@pytest.mark.parametrize(("roads", "blocks"), [((2, 3), []), ((2, 4), []), ((3,), ["moves.missing-part"])])
def test_a_county_may_have_no_rural_or_no_restricted_roads(tmp_path, roads, blocks):
    rows = (without(rows, countyID=36023, roadTypeID=roads) for rows in (TWO.emissions(), TWO.activity()))
    found = blocks_of_submission(TWO.folder(tmp_path / "db", *rows, runspec=""), tmp_path)
    assert [id for id in found if id != "moves.missing-roads"] == blocks


def test_freeways_without_the_other_roads_of_their_area_are_no_submission(tmp_path):
    source = Fleet(roads=(1, 2, 4, 5)).folder(tmp_path / "db", runspec="")
    assert blocks_of_submission(source, tmp_path) == ["moves.missing-roads"]
    assert "roads only" in inventory(source)["emissions"]["scope"].drop_nulls()[0]


@pytest.mark.parametrize(
    "run",
    [
        {"pairs": [pair for pair in GRAMS if pair[0] != 87]},
        {"vehicles": [(1, 21)]},
        {"vehicles": [(9, 21)]},
    ],
)
def test_a_run_with_no_voc_or_of_one_kind_of_vehicle_is_submitted(tmp_path, run):
    pairs, vehicles = run.get("pairs", GRAMS), run.get("vehicles", SIZES)
    emissions, activity = (
        [row for row in rows if (row["fuelTypeID"], row["sourceTypeID"]) in vehicles]
        for rows in (FLEET.emissions(), FLEET.activity())
    )
    emissions = [row for row in emissions if (row["pollutantID"], row["processID"]) in pairs]
    source = FLEET.folder(tmp_path / "db", emissions, activity, FLEET.runspec(**run))
    assert blocks_of_submission(source, tmp_path) == []


def test_vehicles_with_no_population_need_no_starts(tmp_path):
    run = Fleet()
    parked = run.activity()[0] | {"roadTypeID": 1, "sourceTypeID": 62, "fuelTypeID": 2, "activityTypeID": 6}
    rows = without(run.emissions(), sourceTypeID=62, roadTypeID=1)
    assert inventory(run.folder(tmp_path, rows, [*run.activity(), parked | {"activity": 0}]))["emissions"].height
    assert list(blocked(run.folder(tmp_path, rows, [*run.activity(), parked]))) == ["moves.uneven-rows"]


@pytest.mark.parametrize("name", ["t.csv", "t.parquet", "t.xlsx", "ff10.csv"])
def test_what_a_filter_leaves_of_an_scc_keeps_its_label_through_any_table(tmp_path, name):
    source, table = Fleet().folder(tmp_path / "db"), tmp_path / name
    assert blocks_of_submission(source, tmp_path, **{"filter.road_type": 5}) == ["inventory.partial"]
    moves_etl.convert(source, table, writer="ff10" if "ff10" in name else None, options={"filter.road_type": 5})
    assert blocks_of_submission(table, tmp_path) == ["inventory.partial"]
    assert set(inventory(table)["emissions"].filter(pollutant="NOX")["scope"]) == {"filtered by road type"}


@pytest.mark.parametrize("options", [{"filter.source_type": 21}, {"filter.process": 18, "filter.exclude": True}])
def test_a_filter_that_leaves_whole_sccs_may_be_submitted(tmp_path, options):
    assert blocks_of_submission(Fleet().folder(tmp_path / "db"), tmp_path, **options) == []


def test_a_filter_value_that_matches_nothing_is_an_error(tmp_path):
    with pytest.raises(moves_etl.InputError, match=r"filter\.county: 36019 matches no emissions"):
        inventory(Fleet().folder(tmp_path), filter__county="36109,36019")


def test_a_state_beside_its_counties_blocks():
    rows = {"county": ["36000", "36109"], "scc": "2104006000", "period": "A", "pollutant": "NOX", "unit": "TON"}
    frame = pl.DataFrame(rows | {"emissions": [9.0, 4.0]})
    assert list(blocked(frame, totals__by="state")) == ["inventory.state-total"]
    assert totals(inventory(frame, filter__county="36109"), "pollutant") == {"NOX": 4}


@pytest.mark.parametrize(("truth", "flag"), [("kg", "lb"), ("lb", "kg"), ("g", "kg"), ("ton", "kg")])
def test_a_wrong_flag_for_the_unit_shows_in_the_co2(tmp_path, truth, flag):
    source = Fleet(unit=truth).folder(tmp_path, runspec="", runs=[])
    flags = {"moves__distance_unit": "mi", "moves__time_period": "Year"}
    assert list(blocked(source, moves__mass_unit=flag, **flags)) == ["moves.grams-per-mile"]
    assert totals(inventory(source, moves__mass_unit=truth, **flags), "county", "pollutant") == approx(
        Fleet(unit=truth).tons()
    )


@pytest.mark.parametrize(("year", "fuel", "blocks"), [(2050, None, False), (2050, 1, True), (2022, None, True)])
def test_a_later_fleet_that_is_not_broken_out_by_fuel_may_be_nearly_all_electric(tmp_path, year, fuel, blocks):
    cell = {"yearID": year, "fuelTypeID": fuel}
    rows = [support.emission(grams, pollutantID=id, **cell) for id, grams in ((3, 40.0), (90, 4e6))]
    source = support.csv_folder(tmp_path, rows, [support.miles(1e6, **cell)], [support.run(mass="g")])
    assert moves_etl.validate(source).check("moves.grams-per-mile").blocks == blocks


def test_tompkins_without_its_diesel_blocks_and_without_its_activity_warns_once(shared, tmp_path):
    sample = shared / "samples" / "tompkins-2022"
    rows = support.sample_rows(sample / "movesoutput.csv")
    source = support.csv_folder(tmp_path / "db", without(rows, fuelTypeID=2), runs=[])
    options = {"moves.runspec": sample / "rs_custom.xml"}
    assert blocks_of_submission(source, tmp_path, **options) == ["moves.selected-fuels"]
    support.csv_folder(source, rows, runs=[])
    report = moves_etl.convert(source, tmp_path / "out.zip", options=WHO | options)
    assert [check.id for check in report.checks if check.status == "failed" and check.id.isdecimal()] == ["563"]
