"""A table with detail, a dimension or tracts is held to the same rules against doubling as any other."""

import polars as pl
import pytest

import moves_etl
from moves_etl import BlockedError, Dimension, InputError, Measure, testing
from tests.plugins.support import CARS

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
