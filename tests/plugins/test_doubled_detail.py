"""A table with detail, a dimension or tracts is held to the same rules against doubling as any other."""

import attrs
import polars as pl
import pytest

import moves_etl
from moves_etl import BlockedError, Dimension, InputError, Measure, testing
from tests.plugins.support import CARS, step

CELL = Dimension("cell", "Grid cell")
IDENTITY = {"eis.user_id": "demo", "eis.program_system_code": "NYDEC"}
COLUMNS = ["cell", "road_type", "tract"]


def save(path, column, tons_by_value):
    """One cell of NOx, in a row for each value of the column."""
    lines = [f"36109,{CARS},2023,A,NOX,{tons},TON,{value}" for value, tons in tons_by_value]
    path.write_text("\n".join([f"county,scc,year,period,pollutant,emissions,unit,{column}", *lines]) + "\n")
    return path


def name_parts(column):
    return ("000100", "000200") if column == "tract" else ("4", "5")


def list_blocks(call, *args, **choices):
    with pytest.raises(BlockedError) as caught:
        call(*args, plugins=[CELL], **choices)
    return {check.id for check in caught.value.report.checks if check.blocks}


@pytest.mark.parametrize("column", COLUMNS)
def test_parts_add_up(tmp_path, column):
    source = save(tmp_path / "parts.csv", column, zip(name_parts(column), (3, 1), strict=True))
    assert moves_etl.summary(source, measures="NOX", plugins=[CELL])["value"].to_list() == [4]


@pytest.mark.parametrize("column", COLUMNS)
@pytest.mark.parametrize("extra", ["copy", "total"])
def test_a_copy_or_a_total_beside_the_parts_blocks(tmp_path, column, extra):
    first, second = name_parts(column)
    rows = [(first, 3), (second, 1), (first, 3) if extra == "copy" else ("", 4)]
    source = save(tmp_path / "doubled.csv", column, rows)
    assert "summary.repeated" in list_blocks(moves_etl.summary, source, measures="NOX")
    assert "inventory.repeated" in list_blocks(moves_etl.convert, source, tmp_path / "out.csv")
    blocks = list_blocks(moves_etl.convert, source, tmp_path / "out.zip", options=IDENTITY)
    assert blocks & {"inventory.repeated", "eis.duplicate"}


@pytest.mark.parametrize("column", COLUMNS)
def test_a_total_in_another_source_blocks(tmp_path, column):
    parts = save(tmp_path / "parts.csv", column, zip(name_parts(column), (3, 1), strict=True))
    total = save(tmp_path / "total.csv", "comment", [("", 4)])
    assert "inventory.overlap" in list_blocks(moves_etl.summary, [parts, total], measures="NOX")


def test_a_tract_and_its_geoid_are_one_place(tmp_path):
    sources = [save(tmp_path / f"{code}.csv", "tract", [(code, 3)]) for code in ("000100", "36109000100")]
    assert "inventory.overlap" in list_blocks(moves_etl.summary, sources, measures="NOX")


def test_a_county_that_excludes_a_tract_stands_beside_it():
    cell = {"county": "36109", "scc": CARS, "year": 2023, "period": "A", "pollutant": "NOX", "unit": "TON"}
    tables = {
        "emissions": pl.DataFrame([cell | {"tract": tract, "emissions": 2.0} for tract in (None, "000100")]),
        "excluded_locations": pl.DataFrame({"county": "36109", "excluded_type": "TRACT", "excluded_area": "000100"}),
    }
    source = moves_etl.Dataset(
        "inventory", {name: rows.with_columns(source=pl.lit("a")) for name, rows in tables.items()}
    )
    assert moves_etl.summary(source, measures="NOX")["value"].to_list() == [4]


def test_a_shift_between_grid_cells_is_a_difference(tmp_path):
    old = save(tmp_path / "old.csv", "cell", [("a", 3), ("b", 1)])
    new = save(tmp_path / "new.csv", "cell", [("a", 1), ("b", 3)])
    cells = moves_etl.compare(old, new, plugins=[CELL]).cells
    assert dict(cells.select("cell", "change").rows()) == {"a": -2, "b": 2}


def test_a_dimension_is_forgotten_when_its_job_ends(tmp_path):
    source = save(tmp_path / "zones.csv", "taz", [("0001", 3), ("0002", 1)])
    assert moves_etl.summary(source, measures="NOX", plugins=[Dimension("taz")])["value"].to_list() == [4]
    with pytest.raises(InputError, match="taz"):
        moves_etl.summary(source, measures="NOX")


def test_the_kit_takes_dimensions_and_measures():
    testing.conforms(CELL)
    testing.conforms(Measure("damage", "Damage", of={"NOX": 2}))
    with pytest.raises(AssertionError, match="NOPE"):
        testing.conforms(Measure("damage", "Damage", of={"NOPE": 2}))
    with pytest.raises(AssertionError, match="column already"):
        testing.conforms(Dimension("county"))


MOVES_AND_SPLITS = {
    "move": lambda data: data.move(year=2030),
    "split": lambda data: data.split(pl.DataFrame({"cell": ["a", "b"], "weight": [3, 1]})),
}


def tons_by_road(sources, change, *needs):
    table = moves_etl.summary(
        sources, by="road_type", measures="NOX", transforms=[step(change, *needs)], plugins=[CELL]
    )
    return dict(table.drop_nulls("road_type").select("road_type", "value").rows())


@pytest.mark.parametrize("column", ["road_type", "comment"])
@pytest.mark.parametrize("operation", MOVES_AND_SPLITS)
def test_an_operation_adds_no_copy(tmp_path, column, operation):
    source = save(tmp_path / "doubled.csv", column, [(5, 40), (5, 40)])
    with pytest.raises(InputError, match=r"doubled.csv:2 and .*doubled.csv:3 both give"):
        moves_etl.read(source, transforms=[step(MOVES_AND_SPLITS[operation])], plugins=[CELL])


def test_a_crosswalk_adds_no_copy_with_detail(tmp_path):
    source = save(tmp_path / "doubled.csv", "road_type", [(4, 60), (5, 40), (5, 40)])
    (tmp_path / "walk.csv").write_text("county,to_county\n36109,36023\n")
    with pytest.raises(InputError, match=r"doubled.csv:3 and .*doubled.csv:4 both give"):
        moves_etl.read(source, options={"crosswalk.table": tmp_path / "walk.csv"})


@pytest.mark.parametrize("operation", MOVES_AND_SPLITS)
def test_two_sources_may_each_give_a_road(tmp_path, operation):
    sources = [save(tmp_path / f"{road}.csv", "road_type", [(road, tons)]) for road, tons in ((4, 60), (5, 40))]
    assert tons_by_road(sources, MOVES_AND_SPLITS[operation]) == pytest.approx({4: 60, 5: 40})


@pytest.mark.parametrize(
    ("change", "factor"),
    [(lambda data: data.scale(2, reason="growth"), 2), *((change, 1) for change in MOVES_AND_SPLITS.values())],
)
def test_the_parts_of_a_cell_may_have_different_units(tmp_path, change, factor):
    source = save(tmp_path / "mixed.csv", "road_type", [(4, 60), (5, 80_000)])
    source.write_text(source.read_text().replace("80000,TON", "80000,LB"))
    assert tons_by_road(source, change) == pytest.approx({4: 60 * factor, 5: 40 * factor})


def test_a_condition_stops_at_a_row_without_its_detail(tmp_path):
    source = save(tmp_path / "blank.csv", "road_type", [(4, 60)])
    source.write_text(source.read_text() + "36109,2202620080,2023,A,NOX,30,TON,\n")
    with pytest.raises(InputError, match=r"2202620080.* is not broken out by road_type"):
        tons_by_road(source, lambda data: data.scale(0.5, where=pl.col("road_type") == 4, reason="r"), "road_type")


def test_a_record_transform_adds_no_copy(tmp_path):
    class Rename(moves_etl.RecordTransform):
        name = "rename"

        def each(self, record):
            yield attrs.evolve(record, scc="2201310080")

    source = save(tmp_path / "doubled.csv", "comment", [("", 40), ("", 40)])
    with pytest.raises(InputError, match="both give"):
        moves_etl.read(source, transforms=[Rename])
