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
    assert moves_etl.validate(run.folder(tmp_path, rows)).check("moves.lost-vehicles").blocks == blocks


def test_particulates_without_the_off_network_rows_that_others_have_are_a_part(tmp_path):
    run = Fleet(by_process=False)
    source = run.folder(tmp_path / "db", without(run.emissions(), pollutantID=110, roadTypeID=1), runspec="")
    assert blocks_of_submission(source, tmp_path) == ["moves.processes"]


def test_equipment_that_works_on_weekends_works_on_weekdays_too(tmp_path):
    diggers = support.NONROAD | {"SCC": "2270002036", "fuelTypeID": 23}
    rows = [*support.days(**diggers), *support.days(months=[6, 7], **support.NONROAD)]
    runs = [support.run(period="Day", models="nonroad")]
    assert totals(inventory(support.csv_folder(tmp_path, rows, runs=runs)), "scc")["2265004010"] == approx(61)
    support.csv_folder(tmp_path, without(rows, SCC="2265004010", dayID=5), runs=runs)
    assert "SCC 2265004010, weekdays" in blocked(tmp_path)["moves.uneven-rows"].headline


def test_a_run_of_a_state_beside_one_of_its_counties_blocks_a_summary(cli, tmp_path):
    state = support.csv_folder(tmp_path / "state", [support.emission(9, countyID=36000)])
    county = support.csv_folder(tmp_path / "county", [support.emission(4)])
    assert cli("summary", state).exit_code == 0
    assert "nothing was written: inventory.state-total" in cli("summary", state, county).stderr


@pytest.fixture
def flat(shared):
    """Tompkins as a flat inventory, and again as its neighbor."""
    rows = inventory(shared / "samples" / "tompkins-2022")["emissions"]
    rows = rows["county", "scc", "year", "period", "pollutant", "emissions", "unit"]
    return pl.concat([rows, rows.with_columns(county=pl.lit("36023"))])


DIESEL, NEIGHBOR, NOX = pl.col("scc").str.starts_with("2202"), pl.col("county") == "36023", pl.col("pollutant") == "NOX"


@pytest.mark.parametrize(
    ("lost", "words"),
    [
        (DIESEL & NOX, "has no NOX for SCC 220221*"),
        (NEIGHBOR & NOX, "County 36023 has no NOX"),
        (NEIGHBOR & DIESEL, "County 36023 has no diesel single-unit short-haul trucks"),
    ],
)
def test_a_flat_inventory_is_held_to_its_other_rows(flat, lost, words):
    for options in ({}, {"totals__by": "state"}):
        assert words in blocked(flat.filter(~lost), **options)["inventory.holes"].headline


def test_a_flat_inventory_without_diesel_is_a_table_and_no_submission(flat, tmp_path):
    assert blocks_of_submission(flat, tmp_path) == []
    assert inventory(flat.filter(~DIESEL))["emissions"].height
    assert blocks_of_submission(flat.filter(~DIESEL), tmp_path) == ["inventory.holes"]


def test_a_summary_of_a_day_lacks_no_scc_that_has_only_its_year(cli, flat, tmp_path):
    days = flat.with_columns(pl.col("emissions") / 365, period=pl.lit("O3D"))
    pl.concat([flat, days.filter(pl.col("scc") != "2202620080")]).write_csv(tmp_path / "in.csv")
    assert cli("summary", tmp_path / "in.csv").exit_code == 0
    result = cli("summary", tmp_path / "in.csv", "--periods", "ozone-day")
    assert (result.exit_code, "SCC 2202620080" in result.stderr) == (2, True)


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


def test_evaporation_on_the_roads_is_due_while_parked_too(tmp_path):
    rows = without(FLEET.emissions(), processID=12, roadTypeID=1)
    assert list(blocked(FLEET.folder(tmp_path, rows))) == ["moves.uneven-rows"]
