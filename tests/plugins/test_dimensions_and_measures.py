"""What plugins declare: a dimension, and a measure for `summary`."""

import polars as pl
import pytest

import moves_etl
from moves_etl import Dimension, InputError, Measure, PluginError
from tests.plugins.support import NO_STARTS, read_csv, step, sums

CELL = Dimension("cell", "Grid cell")
SHARES = pl.DataFrame({"cell": ["a", "b"], "share": [0.75, 0.25]})
GRID = {"transforms": [step(lambda data: data.split(SHARES))], "plugins": [CELL]}


def nox(rows, *keys):
    return sums(rows, "emissions", *keys, pollutant="NOX")


def test_a_flat_table_keeps_the_dimension_and_reads_back(moves, tmp_path):
    moves_etl.convert(moves, tmp_path / "grid.csv", **GRID)
    rows = read_csv(tmp_path / "grid.csv")
    assert nox(rows, "cell") == {"a": 9, "b": 3}
    assert sums(rows, "activity", "cell", pollutant="NOX") == {"a": 6, "b": 2}
    again = moves_etl.read(tmp_path / "grid.csv", plugins=[CELL], options={"totals.by": "cell"})
    assert nox(again["emissions"], "cell") == {"a": 9, "b": 3}
    with pytest.raises(moves_etl.BlockedError, match=r"inventory\.repeated"):  # without the plugin
        moves_etl.convert(tmp_path / "grid.csv", tmp_path / "summed.csv")


def test_activity_that_was_not_split_is_not_repeated_in_each_cell(moves, tmp_path):
    def by_hand(data):
        rows = data["emissions"].join(SHARES, how="cross").with_columns(pl.col("emissions") * pl.col("share"))
        return data.replace(emissions=rows.drop("share"))

    moves_etl.convert(moves, tmp_path / "grid.csv", transforms=[step(by_hand)], plugins=[CELL])
    rows = read_csv(tmp_path / "grid.csv")
    assert (nox(rows, "cell"), "activity" in rows.columns) == ({"a": 9, "b": 3}, False)


def test_a_submission_is_summed_over_the_dimension(moves, tmp_path):
    choices = {
        "options": {"eis.user_id": "demo", "eis.program_system_code": "NYDEC"},
        "waive": NO_STARTS,
    }
    report = moves_etl.convert(moves, [tmp_path / "grid.xml", tmp_path / "grid.csv"], **GRID, **choices)
    moves_etl.convert(moves, tmp_path / "plain.xml", **choices)
    assert (tmp_path / "grid.xml").read_bytes() == (tmp_path / "plain.xml").read_bytes()
    assert any("summed over it" in notice for notice in report.notices)


def test_the_filter_and_a_later_transform_take_the_dimension(moves):
    credit = step(lambda data: data.scale(0.5, where=pl.col("cell") == "a", reason="control"), "cell")
    transforms = [*GRID["transforms"], credit, ("filter", {"cell": "a"})]
    assert nox(moves_etl.read(moves, transforms=transforms, plugins=[CELL])["emissions"], "cell") == {"a": 4.5}
    assert nox(moves_etl.read(moves, **GRID, options={"filter.cell": "b"})["emissions"], "cell") == {"b": 3}


def test_a_transform_that_does_not_ask_sees_whole_cells(moves):
    seen = []
    look = step(lambda data: seen.append(data["emissions"].height) or data)
    data = moves_etl.read(moves, transforms=[*GRID["transforms"], look], plugins=[CELL])
    assert (seen[0], data["emissions"].height) == (8, 16)


def test_a_summary_goes_by_and_across_the_dimension(moves, tmp_path):
    table = moves_etl.summary(moves, tmp_path / "t.txt", by="cell", measures=["NOX", "vmt"], **GRID)
    assert sums(table, "value", "cell", "measure") == {
        ("a", "NOX"): 9, ("b", "NOX"): 3, ("a", "vmt"): 6e6, ("b", "vmt"): 2e6,
    }  # fmt: skip
    assert "Grid cell" in (tmp_path / "t.txt").read_text()
    assert moves_etl.summary(moves, across="cell", measures="NOX", **GRID)["a", "b"].rows() == [(9, 3)]


def test_a_dimension_holds_only_for_its_job(moves):
    with pytest.raises(InputError, match="cannot total by 'cell'"):
        moves_etl.read(moves, options={"totals.by": "cell"})
    with pytest.raises(PluginError, match="'fleet' is a column already"):
        moves_etl.read(moves, plugins=[Dimension("fleet")])


def test_a_new_column_that_splits_nothing_is_named_and_left_out(moves):
    label = step(lambda data: data.replace(emissions=data["emissions"].with_columns(region=pl.lit("east"))))
    data = moves_etl.read(moves, transforms=[label])
    assert any("added the column region" in notice for notice in data.meta["report"].notices)


def value_of(source, measure, **choices):
    return moves_etl.summary(source, measures=measure.name, plugins=[measure], **choices)["value", "unit"].rows()


def test_a_weighted_mass_follows_the_unit_and_a_priced_one_does_not(moves):
    assert value_of(moves, Measure("mix", "Mix", of={"NOX": 1, "CO": 0.5}), unit="lb") == [(48_000, "lb")]
    assert value_of(moves, Measure("cost", "Cost", of={"NOX": 100}, unit="dollar"), unit="lb") == [(1200, "dollar")]


def test_a_measure_may_weigh_by_detail_and_divide_by_activity(moves):
    occupancy = pl.col("source_type").replace_strict({21: 1.5, 62: 1.0}, default=None)
    people = Measure("pmt", "Person miles", of="vmt", unit="person-mile", factor=occupancy, needs=["source_type"])
    assert value_of(moves, people) == [(10e6, "person-mile")]
    cost = Measure("cost", "Cost", of={"NOX": 8e6}, unit="dollar", per="vmt")
    assert value_of(moves, cost, by="county") == [(8, "dollar/mile"), (16, "dollar/mile")]


def test_a_measure_is_never_short(moves):
    only_cars = pl.col("source_type").replace_strict({21: 1.5}, default=None)
    with pytest.raises(InputError, match="no factor for source_type 62"):
        value_of(moves, Measure("pmt", "PMT", of="vmt", unit="mile", factor=only_cars, needs=["source_type"]))
    with pytest.raises(PluginError, match=r'needs=\["source_type"\]'):
        value_of(moves, Measure("pmt", "PMT", of="vmt", unit="mile", factor=only_cars))
    assert value_of(moves, Measure("mix", "Mix", of={"NOX": 1, "starts": 1}, unit="point")) == [(None, "point")]
