import json
import math

import polars as pl
import pytest

from moves_etl import InputError, compare
from tests.support import IDENTITY, WHOLE, csv_folder, days, emission, miles, run, write_csv

CELL = {"county": "36109", "scc": "2201210080", "period": "A", "pollutant": "NOX", "emissions": 10.0, "unit": "TON"}


def frame(*rows):
    return pl.DataFrame([CELL | row for row in rows], schema_overrides={"emissions": pl.Float64})


@pytest.fixture
def diff(cli, tmp_path):
    def run_diff(old, new, *flags):
        sides = {"old.csv": old, "new.csv": new}
        paths = [write_csv(tmp_path / name, [CELL | row for row in rows]) for name, rows in sides.items()]
        return cli("diff", *paths, *flags)

    return run_diff


def test_cells_come_largest_first_with_totals_by_pollutant(diff):
    old = [{}, {"county": "36107", "emissions": 5}, {"pollutant": "CO"}]
    new = [{"emissions": 11}, {"county": "36001", "emissions": 3}, {"pollutant": "CO"}]
    result = diff(old, new, "--json")
    answer = json.loads(result.stdout)
    assert (result.exit_code, answer["format"], answer["equal"]) == (1, 1, False)
    assert answer["counts"] == {"compared": 4, "added": 1, "removed": 1, "changed": 1}
    assert [(c["kind"], c["county"], c["old"], c["new"], c["change"]) for c in answer["cells"]] == [
        ("removed", "36107", 5, None, -5),
        ("added", "36001", None, 3, 3),
        ("changed", "36109", 10, 11, 1),
    ]
    assert [(t["pollutant"], t["old"], t["new"]) for t in answer["totals"]] == [("CO", 10, 10), ("NOX", 15, 14)]
    text = diff(old, new, "--limit", 1).stdout
    assert "2 more" in text
    assert "NOX Annual short tons 15 14 -1 -6.67" in " ".join(text.split())
    assert text.endswith("\nDifferent: 1 added, 1 removed, 1 changed, of 4 cells.\n")


@pytest.mark.parametrize(
    ("new", "flags", "code"),
    [
        ({"emissions": 20000, "unit": "LB"}, (), 0),
        ({"unit": "LB"}, (), 1),
        ({"emissions": 10.000009}, (), 0),
        ({"emissions": 10.000011}, (), 1),
        ({"emissions": 10.09}, ("--tolerance", "0.01"), 0),
        ({}, ("--tolerance", "nan"), 2),
        ({}, ("--tolerance", "5"), 2),
        ({"emissions": "lots"}, (), 2),
    ],
)
def test_the_exit_code_follows_units_and_tolerance(diff, new, flags, code):
    assert diff([{}], [new], *flags).exit_code == code


@pytest.mark.parametrize("unknown", [None, math.nan, math.inf])
def test_an_unknown_amount_is_neither_zero_nor_equal_to_itself(unknown):
    other = {"county": "36001"}
    for old in (0.0, unknown):
        difference = compare(frame({"emissions": old}, other), frame({"emissions": unknown}, other | {"emissions": 99}))
        assert difference.cells.select("county", "kind").rows() == [("36109", "changed"), ("36001", "changed")]
        assert math.isnan(difference.totals["new"].item())
    assert compare(frame({}), frame({}, {"emissions": unknown})).cells.height == 1


def test_an_empty_amount_gives_json_without_nan(diff):
    (cell,) = json.loads(diff([{"emissions": 0}], [{"emissions": ""}], "--json", "--waive", "eis.amount").stdout)[
        "cells"
    ]
    assert (cell["kind"], cell["new"], cell["unknown"]) == ("changed", None, True)


@pytest.mark.parametrize(("key", "a", "b"), [("tract", "1", "2"), ("emissions_type", "X", "E"), ("road_type", 2, 5)])
def test_detail_is_compared_where_both_give_it_and_else_summed_with_a_note(key, a, b):
    detailed = frame({key: a, "emissions": 4}, {key: b, "emissions": 6})
    assert compare(detailed, frame({key: a, "emissions": 6}, {key: b, "emissions": 4})).cells.height == 2
    difference = compare(frame({}), detailed)
    assert difference.cells.is_empty() and key in difference.notes[0]


def test_routine_is_the_unstated_operating_type_and_an_upset_is_not():
    assert compare(frame({}), frame({"operating_type": "R"})).cells.is_empty()
    assert sorted(compare(frame({}), frame({"operating_type": "U"})).cells["kind"]) == ["added", "removed"]


def test_a_huge_limit_lists_all(diff):
    assert "1 changed" in diff([{}], [{"emissions": 11}], "--limit", "9" * 20).stdout


def test_an_empty_side_and_a_bad_tolerance():
    assert compare(pl.DataFrame(), frame({})).cells["kind"].to_list() == ["added"]
    with pytest.raises(InputError, match="fraction"):
        compare(frame({}), frame({}), tolerance=-1)


def test_other_years_and_periods_are_said(diff):
    result = diff([{"year": 2020}], [{"year": 2022}])
    assert result.exit_code == 1 and "old inventory is of 2020, and the new one of 2022" in result.stdout
    assert "Only the old inventory has the period JUL." in diff([{}, {"period": "JUL"}], [{}]).stdout
    swapped = [{"year": 2020, "emissions": 1}, {"year": 2022}], [{"year": 2020}, {"year": 2022, "emissions": 1}]
    assert "2 changed" in diff(*swapped).stdout


@pytest.mark.slow
@pytest.mark.parametrize("output", ["a.zip", "a.csv", "a.parquet", "a.xlsx"])
def test_moves_output_equals_what_was_made_from_it(cli, tmp_path, output):
    source = csv_folder(tmp_path / "run", days(1 / 3, **WHOLE), days(1e6, make=miles), [run(period="Day")])
    periods = ("--periods", "annual,monthly")
    assert cli("convert", source, "-o", tmp_path / output, *IDENTITY, *periods).exit_code == 0
    result = cli("diff", source, tmp_path / output, *periods)
    assert (result.exit_code, result.stdout) == (0, "Equal: 13 cells, within 1e-06.\n")


def test_a_blocked_or_absent_side_is_bad_input(cli, tmp_path):
    good = csv_folder(tmp_path / "good", [emission()], [miles()])
    cut = csv_folder(tmp_path / "cut", [emission()], [miles()], [run(retrievedDONEFiles=2)])
    result = cli("diff", good, cut, "--json")
    assert (result.exit_code, result.stdout) == (2, "") and "cut is blocked by" in result.stderr
    assert cli("diff", good, tmp_path / "absent").exit_code == 2
