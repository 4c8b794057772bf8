"""Filter, crosswalk, adjust, constants and totals."""

import pytest
from pytest import approx

from moves_etl import InputError
from tests.support import (
    IDENTITY,
    WHOLE,
    blocked,
    csv_folder,
    days,
    emission,
    inventory,
    ledger,
    miles,
    run,
    submission,
    submitted,
    totals,
)

CARS, TRUCKS, FUELLING = "2201210080", "2202620080", "2201000062"
TRUCK = {"sourceTypeID": 62, "fuelTypeID": 2, "roadTypeID": 4}


@pytest.fixture
def source(tmp_path):
    kinds = [(1, {}), (2, TRUCK), (4, {"pollutantID": 87}), (8, {"pollutantID": 87, "processID": 18})]
    zeros = [TRUCK | {"pollutantID": 87}, {"pollutantID": 87, "processID": 12}]
    zeros += [kind | {"pollutantID": id, "processID": 2} for kind in ({}, TRUCK) for id in (3, 87)]
    kinds += [(0, kind) for kind in zeros]
    counties = {9011: 1, 9013: 10}
    rows = [
        emission(tons * size, countyID=id, yearID=2023, **kind) for id, size in counties.items() for tons, kind in kinds
    ]
    driven = [
        miles(1e6 * size, countyID=id, yearID=2023, **kind) for id, size in counties.items() for kind in ({}, TRUCK)
    ]
    return csv_folder(tmp_path / "db", rows, driven)


@pytest.fixture
def table(tmp_path):
    def write(*lines):
        (tmp_path / "table.csv").write_text("\n".join(lines) + "\n")
        return tmp_path / "table.csv"

    return write


def activity(data, *keys):
    return totals(data, *keys, table="periods", value="activity")


def test_a_filter_enters_what_it_drops_and_takes_the_activity_along(source):
    data = inventory(source, filter__county="9011", filter__scc="2202*")
    assert (totals(data, "county", "scc"), activity(data, "county", "scc")) == (
        {("09011", TRUCKS): 2},
        {("09011", TRUCKS): 1},
    )
    line = ledger(data)["NOX", "A"]
    assert (line.read, line.written, line.dropped[0].amount) == (33, 2, 31)


def test_a_filter_by_what_the_scc_sums_away(source):
    data = inventory(source, filter__road_type=4, filter__exclude=True)
    assert totals(data, "scc") == {CARS: 55, FUELLING: 88}
    assert "road_type" not in data["emissions"].columns
    with pytest.raises(InputError, match="not broken out"):
        inventory(source, filter__model_year=2020)


def test_a_filter_by_pollutant_leaves_no_empty_period(source):
    assert set(activity(inventory(source, filter__pollutant="nox"), "scc")) == {CARS, TRUCKS}


def test_connecticut_moves_to_planning_regions(cli, source, table, tmp_path):
    words = ["convert", source, "-o", tmp_path / "ct.zip", *IDENTITY]
    refused = cli(*words)
    assert (refused.exit_code, "crosswalk" in refused.stderr) == (1, True)
    walk = table("county,to_county,fraction", "9011,9180,0.75", "9011,9110,0.25", "9013,9110,")
    assert cli(*words, "--set", f"crosswalk.table={walk}").exit_code == 0
    nox = {key[0]: tons for key, tons in submitted(tmp_path / "ct.zip").items() if key[1::2] == (TRUCKS, "NOX")}
    assert nox == {"09180": 1.5, "09110": 20.5}
    assert activity(inventory(source, crosswalk__table=walk), "county") == {"09180": 2.25, "09110": 30.75}


def test_a_share_goes_to_a_tribe(source, table):
    data = inventory(source, crosswalk__table=table("county,to_tribe,fraction", "9011,20,0.2", "9011,,0.8"))
    assert totals(data, "county", "tribe") == approx({(None, "020"): 3, ("09011", None): 12, ("09013", None): 150})


def test_totals_by_a_partial_county_area(source, table):
    walk = table("county,area,fraction", "9011,North,0.5", "9011,,0.5", "9013,North,1")
    data = inventory(source, crosswalk__table=walk, totals__by="area")
    assert totals(data, "area", "pollutant") == {
        ("North", "NOX"): 31.5,
        ("North", "VOC"): 126,
        (None, "NOX"): 1.5,
        (None, "VOC"): 6,
    }


def test_a_pollutant_crosswalk_is_a_change_in_the_ledger(source, table):
    lines = ledger(inventory(source, crosswalk__table=table("pollutant,to_pollutant", "voc,CO")))
    assert [(lines[code, "A"].changed, lines[code, "A"].written) for code in ("VOC", "CO")] == [(-132, 0), (132, 132)]


def test_merged_sccs_add_their_miles_unless_they_share_them(source, table):
    data = inventory(source, crosswalk__table=table("scc,to_scc", f"{TRUCKS},{CARS}"))
    assert (totals(data, "scc"), activity(data, "scc")) == ({CARS: 77, FUELLING: 88}, {CARS: 22, FUELLING: 11})
    data = inventory(source, crosswalk__table=table("scc,to_scc", f"{FUELLING},{CARS}"))
    assert (totals(data, "scc"), activity(data, "scc")) == ({CARS: 143, TRUCKS: 22}, {TRUCKS: 11})


@pytest.mark.parametrize(
    ("plugin", "lines", "words"),
    [
        ("crosswalk", ["county,to_county,fraction", "9011,9110,0.5", "9011,9180,0.4"], r"table\.csv:2.*add up to 0\.9"),
        ("crosswalk", ["county,to_county", "9011,9110", "9011,9180"], "add up to 2"),
        ("crosswalk", ["county,to_county,fraction", "9011,9110,-1", "9011,9180,2"], "from 0 to 1"),
        ("crosswalk", ["county,scc,to_county", "9011,,9110", f",{CARS},9180"], "lines 2 and 3 both apply"),
        ("crosswalk", ["county,fraction", "9011,1"], "needs a column"),
        ("adjust", ["scc,factor", "2201210081,2"], r"table\.csv:2.*match no emissions"),
        ("adjust", ["scc,factor", f"{CARS},2", f"{CARS},3"], "one row only"),
        ("adjust", ["scc,factor", f"{CARS},-2"], "from 0 up"),
        ("adjust", ["pollutant,subtract", "NOX,2"], "unit of mass"),
        ("adjust", ["conty,factor", "9011,2"], "county"),
    ],
)
def test_an_ambiguous_table_is_refused(source, table, plugin, lines, words):
    with pytest.raises(InputError, match=words):
        inventory(source, [(plugin, {"table": table(*lines)})])


def test_scaling_and_subtraction_are_floored_and_in_the_ledger(source, table):
    rules = table(
        "county,scc,pollutant,factor,subtract,unit",
        "9011,2201*,VOC,0.5,,",
        f"9011,{TRUCKS},NOX,,5,TON",
        f"9013,{TRUCKS},NOX,,2000,LB",
        f"9013,{TRUCKS},NOX,,3,TON",
    )
    assert blocked(source, adjust__table=rules)["adjust.exceeds"].headline == "The row subtracts 5.0 tons from 2.0."
    data = inventory(source, adjust__table=rules, check__waive="adjust.exceeds")
    found = totals(data, "county", "scc", "pollutant")
    assert (found["09011", FUELLING, "VOC"], found["09011", TRUCKS, "NOX"], found["09013", TRUCKS, "NOX"]) == (4, 0, 16)
    assert [(line.read, line.changed, line.written) for line in ledger(data).values()] == [(33, -6, 27), (132, -6, 126)]


def test_an_annual_subtraction_takes_its_share_of_each_month(tmp_path, table):
    folder = csv_folder(tmp_path / "db", days(), runs=[run(period="Day")])
    data = inventory(
        folder, adjust__table=table("pollutant,subtract,unit", "NOX,73,TON"), periods__periods="annual,jan"
    )
    assert totals(data, "period") == approx({"A": 292, "JAN": 24.8})


def test_constants_reach_the_submission(cli, tmp_path):
    sets = {"method": "2", "comment": "a, b & <c>", "location_comment": "Lake", "activity_year": "2021"}
    words = [word for name, value in sets.items() for word in ("--set", f"constants.{name}={value}")]
    folder = csv_folder(tmp_path / "db", [emission(**WHOLE)], [miles()])
    assert cli("convert", folder, "-o", tmp_path / "c.xml", *IDENTITY, *words).exit_code == 0
    names = "EmissionCalculationMethodCode", "EmissionsComment", "LocationComment", "CalculationDataYear"
    assert [submission(tmp_path / "c.xml").findtext(f".//{{*}}{name}") for name in names] == list(sets.values())


@pytest.mark.parametrize("by", ["state,road_type", "stateID,roadTypeID"])
def test_totals_by_columns(source, by):
    data = inventory(source, totals__by=by)
    assert data["emissions"].sort("road_type", "pollutant").rows() == [
        ("09", 4, 2023, "A", "NOX", 22, "TON"),
        ("09", 4, 2023, "A", "VOC", 0, "TON"),
        ("09", 5, 2023, "A", "NOX", 11, "TON"),
        ("09", 5, 2023, "A", "VOC", 132, "TON"),
    ]


def test_totals_by_year_hold_several_years(tmp_path):
    folder = csv_folder(tmp_path, [emission(1), emission(2, yearID=2030, modelYearID=2025)])
    assert totals(inventory(folder, totals__by="year,model_year"), "year", "model_year") == {
        (2022, None): 1,
        (2030, 2025): 2,
    }


def test_a_planning_table_is_no_submission(cli, source, tmp_path):
    result = cli("convert", source, "-o", tmp_path / "a.zip", "--by", "state", *IDENTITY)
    assert (result.exit_code, "totals" in result.stderr) == (2, True)
