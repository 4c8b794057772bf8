"""Replacing retired codes with their successors."""

import json

import pytest

import moves_etl
from moves_etl import InputError
from moves_etl_eis.codes.reference import Codes
from tests.eis import inventories
from tests.support import totals

OLD, NEW = "2102006002", "2102006000"


@pytest.fixture
def replace(tmp_path):
    def run(*rows, imported=None, **options):
        for name, lines in (imported or {}).items():
            label = {"format": 1, "list": name, "source": "synthetic.csv", "date": "2026-01-01", "rows": len(lines)}
            text = "\n".join([f"# {json.dumps(label)}", "code,last_year,successor", *lines, ""])
            (tmp_path / f"{name}.codes.csv").write_text(text)
        settings = {f"successors.{name}": value for name, value in options.items()} | {"codes.directory": tmp_path}
        return moves_etl.read(inventories.inventory(*rows), transforms=["successors"], options=settings)

    return run


def notices(data):
    return " ".join(data.meta["report"].notices)


def test_a_merged_county_adds_its_emissions_and_activity_in_one_unit(replace):
    data = replace({"county": "51515", "emissions": 4000, "unit": "LB"}, {"county": "51019"}, {"county": "46113"})
    assert totals(data, "county", "unit") == {("51019", "TON"): 12, ("46102", "TON"): 10}
    assert data["emissions"].height == 2
    assert totals(data, "county", table="periods", value="activity") == {"51019": 10, "46102": 5}
    assert "county code 51515 is replaced by 51019" in notices(data)


@pytest.mark.slow
@pytest.mark.parametrize(("year", "county"), [(2013, "51515"), (2014, "51019")])
def test_a_code_holds_through_its_last_year(replace, year, county):
    assert replace({"county": "51515", "year": year})["emissions"]["county"].to_list() == [county]


def test_codes_without_a_single_successor_stay(replace):
    data = replace({"county": "02261", "scc": "2104008300", "year": 2023})
    assert totals(data, "county", "scc") == {("02261", "2104008300"): 10}


@pytest.mark.slow
@pytest.mark.parametrize(("year", "ends"), [(2011, {"B", "X", "Y"}), (2017, {"NOX", "X", "Y"})])
def test_a_chain_is_followed_to_a_code_of_the_year_and_a_circle_is_left(replace, year, ends):
    lists = {"pollutant": ["A,2005,B", "B,2013,NOX", "X,2005,Y", "Y,2005,X"]}
    data = replace(*({"pollutant": code, "year": year} for code in "AXY"), imported=lists)
    assert set(data["emissions"]["pollutant"]) == ends


@pytest.mark.slow
def test_a_changed_pollutant_and_unit_are_in_the_ledger(replace):
    lists = {"pollutant": ["A,2005,NOX"], "unit": ["KG,2005,LB"]}
    data = replace(
        {"pollutant": "A", "emissions": 3},
        {},
        {"pollutant": "CO", "unit": "TONNE"},
        {"pollutant": "SO2", "unit": "KG"},
        imported=lists,
    )
    assert totals(data, "pollutant", "unit") == {("NOX", "TON"): 13, ("CO", "MEGAGRAM"): 10, ("SO2", "KG"): 10}
    changed = {line.pollutant: line.changed for line in data.meta["report"].ledger}
    assert (changed["A"], changed["NOX"]) == (-3, 3)


def test_components_follow_but_deletions_do_not(replace):
    data = replace({"scc": OLD, "control_measure": "16", "activity_unit": "MMBTU"}, {"scc": OLD, "table": "deletions"})
    assert data["control_measures"].select("scc", "control_measure").rows() == [(NEW, "127")]
    assert data["periods"].select("scc", "activity", "activity_unit").rows() == [(NEW, 5, "E6BTU")]
    assert data["deletions"]["scc"].to_list() == [OLD]


@pytest.mark.slow
@pytest.mark.parametrize(
    "part", [{"activity": ""}, {"table": "emissions"}, {"material": "127"}, {"activity_unit": "TON"}]
)
def test_activity_that_makes_no_sum_is_left_out(replace, part):
    data = replace({"scc": OLD} | part, {"scc": NEW})
    assert (totals(data, "scc"), data["periods"]["activity"].to_list()) == ({NEW: 20}, [None])
    assert f"SCC {NEW} is given no activity" in notices(data)


def test_the_miles_of_joined_onroad_sccs_are_not_counted_twice(replace):
    data = replace({"scc": "2201210062"}, {"scc": "2201210080"}, imported={"scc": ["2201210062,2005,2201210080"]})
    assert data["periods"]["activity"].to_list() == [None]


@pytest.mark.slow
def test_a_factor_goes_where_only_a_part_of_the_joined_activity_has_it(replace):
    factor = {"factor": 4000, "factor_numerator": "LB", "factor_denominator": "E3GAL"}
    only_old = {"scc": OLD, "pollutant": "CO", "table": "emissions"}
    data = replace(factor | {"scc": OLD}, factor | only_old, factor | {"scc": NEW})
    assert sorted(data["emissions"]["pollutant", "emissions", "factor"].rows()) == [("CO", 10, None), ("NOX", 20, 4000)]


def test_a_missing_total_is_no_zero(replace):
    with pytest.raises((InputError, moves_etl.BlockedError), match=r"no finite total|total is empty"):
        replace({"scc": OLD, "emissions": ""}, {"scc": NEW})


@pytest.mark.slow
def test_repeated_rows_are_never_added_up(replace):
    with pytest.raises(moves_etl.BlockedError, match=r"inventory\.repeated"):
        replace({}, {}, {"scc": OLD})
    with pytest.raises(InputError, match="given twice"):
        replace({"scc": OLD}, {"scc": OLD}, {"scc": NEW})


def test_lists_limits_what_is_replaced(replace):
    row = {"county": "46113", "scc": OLD}
    assert totals(replace(row, lists="scc"), "county", "scc") == {("46113", NEW): 10}
    with pytest.raises(InputError, match="cannot hold 'sccs'"):
        replace(row, lists="sccs")


@pytest.mark.slow
def test_the_year_is_needed_and_must_agree(replace):
    with pytest.raises(InputError, match="needs the inventory year"):
        replace({"scc": OLD, "year": ""})
    with pytest.raises(InputError, match="inventory is of 2017"):
        replace({"scc": OLD}, year=2020)
    assert totals(replace({"scc": OLD, "year": ""}, year=2020), "scc") == {NEW: 10}


def test_a_finding_names_the_successor():
    report = inventories.validate(inventories.inventory({"county": "46113"}, {"county": "02232"}))
    assert {finding.message for result in report.checks if result.id == "23" for finding in result.findings} == {
        "The county 46113 was retired after 2014. Its successor is 46102.",
        "The county 02232 was retired after 2007.",
    }


def test_no_successor_that_a_finding_names_is_itself_retired():
    for name in ("scc", "county", "unit", "control_measure"):
        codes = Codes().table(name)
        named = set(codes["successor"].drop_nulls())
        assert named
        assert not named & set(codes.drop_nulls("last_year")["code"])
