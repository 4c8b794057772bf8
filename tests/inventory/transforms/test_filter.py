import pytest

import moves_etl
from moves_etl import InputError
from tests.fleet import Fleet
from tests.inventory.transforms.connecticut import CARS, REFUELING, TRUCKS, activity
from tests.movesdb.checks.jobs import blocks_of_submission
from tests.support import (
    inventory,
    ledger,
    totals,
)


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
    assert totals(data, "scc") == {CARS: 55, REFUELING: 88}
    assert "road_type" not in data["emissions"].columns
    with pytest.raises(InputError, match="not broken out"):
        inventory(source, filter__model_year=2020)


def test_a_filter_by_pollutant_leaves_no_empty_period(source):
    assert set(activity(inventory(source, filter__pollutant="nox"), "scc")) == {CARS, TRUCKS}


def test_a_filter_value_that_matches_nothing_is_an_error(tmp_path):
    with pytest.raises(moves_etl.InputError, match=r"filter\.county: 36019 matches no emissions"):
        inventory(Fleet().folder(tmp_path), filter__county="36109,36019")


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"filter.source_type": 21}, {"filter.process": 18, "filter.exclude": True}])
def test_a_filter_that_leaves_whole_sccs_may_be_submitted(tmp_path, options):
    assert blocks_of_submission(Fleet().folder(tmp_path / "db"), tmp_path, **options) == []


def test_a_filter_needs_a_condition(converted):
    with pytest.raises(InputError, match="give it a condition"):
        inventory(converted, filter__exclude=True)


@pytest.mark.slow
def test_what_a_filter_leaves_of_an_scc_keeps_its_label_through_any_table(tmp_path):
    source = Fleet().folder(tmp_path / "db")
    assert blocks_of_submission(source, tmp_path, **{"filter.road_type": 5}) == ["inventory.partial"]
    filtered = inventory(source, filter__road_type=5)
    for name, writer in {"t.csv": None, "t.parquet": None, "t.xlsx": None, "ff10.csv": "ff10"}.items():
        table = tmp_path / name
        moves_etl.convert(filtered, table, writer=writer)
        assert blocks_of_submission(table, tmp_path) == ["inventory.partial"], name
        assert set(inventory(table)["emissions"].filter(pollutant="NOX")["scope"]) == {"filtered by road type"}, name
