import pytest

import moves_etl
from tests.support import (
    IDENTITY,
    blocked,
    inventory,
    totals,
    write_csv,
)

ROW = {"county": "36109", "scc": "2104008100", "year": 2022, "period": "A", "pollutant": "CO"}
ROW |= {"emissions": 3, "unit": "TON"}


@pytest.fixture
def pair(tmp_path):
    def write(first, second):
        return [write_csv(tmp_path / "a.csv", [ROW | first]), write_csv(tmp_path / "b.csv", [ROW | second])]

    return write


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {}),
        ({}, {"emissions": 5, "unit": "LB", "comment": "newer"}),
        ({}, {"operating_type": "R"}),
        ({}, {"emissions_type": "X"}),
        ({"road_type": 2}, {}),
        ({"year": None}, {}),
    ],
)
@pytest.mark.parametrize("options", [{}, {"totals__by": "county"}])
def test_a_cell_in_two_sources_blocks(pair, first, second, options):
    (finding,) = blocked(pair(first, second), **options)["inventory.overlap"].findings
    assert ("a.csv" in finding.message, finding.source.endswith("b.csv:2"), finding.county) == (True, True, "36109")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {"county": "36023"}),
        ({}, {"scc": "2104008200"}),
        ({}, {"period": "JAN"}),
        ({}, {"pollutant": "NOX"}),
        ({}, {"year": 2023}),
        ({}, {"operating_type": "U"}),
        ({"emissions_type": "E"}, {"emissions_type": "X"}),
        ({"road_type": 2}, {"road_type": 3}),
    ],
)
def test_sources_of_different_cells_are_joined(pair, first, second):
    assert totals(inventory(pair(first, second), totals__by="state"), "state") == {"36": 6}


def test_parts_are_added_on_request(pair):
    assert inventory(pair({}, {"emissions": 4}), ["totals"])["emissions"]["emissions"].to_list() == [7]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"totals__by": "county"}, {"totals__by": "scc"}])
def test_a_row_that_one_source_repeats_blocks_under_any_columns(tmp_path, options):
    source = write_csv(tmp_path / "a.csv", [ROW, ROW])
    assert "of line 2" in blocked(source, **options)["inventory.repeated"].headline
    write_csv(source, [ROW, ROW | {"scc": "2104008200"}])
    assert totals(inventory(source, **options), "pollutant") == {"CO": 6}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second", "is_double"),
    [
        ("2201210080", "2201210501", True),
        ("2201210080", "2201210572", True),
        ("2201210080", "2201001110", True),
        ("2201000062", "2501060100", True),
        ("2201210080", "2201310501", False),
        ("2201210080", "2201000062", False),
    ],
)
def test_the_same_vehicles_under_two_schemes_block_even_where_a_crosswalk_joins_them(pair, first, second, is_double):
    sources = pair({"scc": first}, {"scc": second})
    walk = write_csv(sources[0].with_name("walk.csv"), [{"scc": second, "to_scc": first}])
    for options in ({}, {"totals__by": "county"}, {"crosswalk__table": walk, "crosswalk__own_codes": True}):
        if is_double:
            assert list(blocked(sources, **options)) == ["inventory.two-schemes"]
        else:
            assert totals(inventory(sources, **options), "pollutant") == {"CO": 6}


def test_a_submission_overlaps_the_table_that_it_was_made_from(cli, tmp_path):
    table, sent = write_csv(tmp_path / "a.csv", [ROW]), tmp_path / "sent.zip"
    assert cli("convert", table, "-o", sent, *IDENTITY).exit_code == 0
    assert list(blocked([table, sent], totals__by="state")) == ["inventory.overlap"]


def test_a_crosswalk_hides_no_repeated_row(pair, tmp_path):
    table = write_csv(tmp_path / "move.csv", [{"county": "36109", "to_county": "36023"}])
    for sources, places in (
        (pair({}, {}), r"a\.csv:2 and .*b\.csv:2"),
        (write_csv(tmp_path / "c.csv", [ROW, ROW]), r"c\.csv:2 and .*c\.csv:3"),
    ):
        with pytest.raises(moves_etl.InputError, match=f"{places} both give CO"):
            inventory(sources, crosswalk__table=table)
        assert totals(inventory(sources, ["totals"], crosswalk__table=table), "county") == {"36023": 6}
