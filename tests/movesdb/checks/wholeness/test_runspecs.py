"""Rows are held to what their RunSpecs select, and a good run that lacks some of it is not blocked."""

from itertools import product

import pytest
from pytest import approx

import moves_etl
from tests.fleet import without
from tests.movesdb.checks.jobs import one_check, read_output
from tests.support import (
    blocked,
    inventory,
    totals,
    warnings,
)
from tests.synthetic import Run

RUN = Run(step="Day")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lost", "check"),
    [
        ({"pollutantID": 3}, "moves.selected-pollutant"),
        ({"roadTypeID": 3}, "moves.missing-roads"),
        ({"roadTypeID": 1, "pollutantID": 2}, "moves.missing-roads"),
        ({"countyID": 36023}, "moves.selected-county"),
    ],
)
def test_what_is_selected_and_absent_blocks_under_any_period(tmp_path, lost, check):
    run = RUN.but(counties=(36109, 36023))
    rows = without(run.emissions(), **lost), without(run.activity(), **lost)
    source = read_output(run.folder(tmp_path / "db", *rows))
    assert check in blocked(source)
    assert check in blocked(source, periods__periods="monthly")
    assert check in blocked(source, periods__periods="ozone-day")
    assert check in blocked(source, periods__periods="as-run")
    with pytest.raises(moves_etl.BlockedError, match=check):
        moves_etl.convert(source, tmp_path / "out.zip", options={"periods.periods": "ozone-day"})


@pytest.mark.slow
def test_another_export_may_hold_a_selected_county(tmp_path):
    both = RUN.but(counties=(36109, 36023))
    sources = [RUN.but(counties=(id,)).folder(tmp_path / str(id), runspec=both.runspec()) for id in both.counties]
    assert totals(inventory(sources), "county", "pollutant") == approx(both.tons())


def summed_over_roads(rows, column):
    sums = {}
    for row in rows:
        key = tuple(value for name, value in row.items() if name not in ("roadTypeID", column))
        sums[key] = row | {"roadTypeID": None, column: row[column] + sums.get(key, {}).get(column, 0)}
    return list(sums.values())


@pytest.mark.slow
@pytest.mark.parametrize("summed", [False, True])
def test_runs_that_are_split_by_road_add_up_and_one_alone_blocks(tmp_path, summed):
    sources = []
    for roads in ((1, 2, 3), (4, 5)):
        run = RUN.but(roads=roads)
        rows = run.emissions(), run.activity()
        rows = map(summed_over_roads, rows, ("emissionQuant", "activity")) if summed else rows
        sources.append(run.folder(tmp_path / str(roads[0]), *rows))
    assert "4 (urban restricted), 5" in blocked(sources[0])["moves.missing-roads"].headline
    data = inventory(sources)
    assert totals(data, "county", "pollutant") == approx(RUN.tons())
    assert totals(data, "measure", table="activity", value="quantity") == approx({"miles": RUN.miles()})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("more", "blocks"),
    [
        ([(86, 1), (88, 1), (92, 1), (93, 1)], False),
        ([(87, 1), (20, 1)], False),
        ([(30, 90)], False),
        ([(1, 1), (79, 1), (87, 1)], True),
        ([(31, 1)], True),
    ],
)
def test_a_pollutant_blocks_only_where_a_good_run_is_sure_to_have_it(tmp_path, more, blocks):
    source = Run().folder(tmp_path, runspec=Run().runspec(pairs=[*product((2, 3, 90, 91), (1, 2)), *more]))
    assert one_check("moves.selected-pollutant", source).blocks == blocks


@pytest.mark.slow
def test_a_runspec_without_diesel_warns(tmp_path):
    runspec = Run().runspec().replace('fueltypeid="2"', 'fueltypeid="1"')
    assert "moves.selected-fuels" not in warnings(inventory(Run().folder(tmp_path, runspec=runspec)))
    rows = ([row | {"fuelTypeID": 1} for row in rows] for rows in (Run().emissions(), Run().activity()))
    found = warnings(inventory(Run().folder(tmp_path, *rows, runspec=runspec)))["moves.selected-fuels"]
    assert found.headline == "County 36109, onroad, 2022, has no diesel."


def test_each_run_takes_the_runspec_of_its_own_county_and_year(tmp_path):
    source = Run(unit="kg").folder(tmp_path, runs=[])
    for number, other in enumerate([Run(year=2030), Run(counties=(36023,))]):
        (source / f"other{number}.mrs").write_text(other.runspec())
    assert totals(inventory(source), "county", "pollutant") == approx(Run(unit="kg").tons())


@pytest.mark.slow
def test_what_the_jobs_filter_drops_is_not_missed(tmp_path):
    both = Run(counties=(36109, 36023))
    rows, activity = (without(without(t, countyID=36023), roadTypeID=2) for t in (both.emissions(), both.activity()))
    source = both.folder(tmp_path, rows, activity)
    assert {"moves.selected-county", "moves.missing-roads"} <= set(blocked(source))
    assert inventory(source, filter__county="36109", filter__road_type="3,4")["emissions"].height
    assert "moves.missing-roads" in blocked(source, filter__county="36109", filter__road_type="2,3")


def test_movess_warning_of_roads_outranks_a_runspec_that_lists_them_all(tmp_path):
    rows = [row | {"roadTypeID": None} for row in Run(roads=(4,)).emissions()]
    errors = [(1, "Warning: Road types will be aggregated away, but RunSpec doesn't have all the RoadTypes.")]
    assert "moves.missing-roads" in blocked(Run().folder(tmp_path, rows, [], errors=errors))


def test_a_selected_fuel_with_no_rows_blocks(tmp_path):
    found = blocked(Run().folder(tmp_path, without(Run().emissions(), fuelTypeID=2)))
    assert "no rows of diesel" in found["moves.selected-fuels"].headline
