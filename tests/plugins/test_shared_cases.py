"""The plugins that authors wrote from the manual, in ../shared/cases/plugins."""

import importlib.util
import runpy
import sys
import zipfile
from pathlib import Path

import pytest

from moves_etl import testing
from tests.plugins.support import read_csv, sums

DEMO_NOX = 478.91003


@pytest.fixture
def run_case(enter, cli):
    return lambda name: [cli(*words) for words in enter(f"plugins/{name}")]


def test_a_profile_that_extends_onroad_writes_a_zip_and_a_table(run_case):
    assert [result.exit_code for result in run_case("extending-profile")] == [0, 0]
    with zipfile.ZipFile("x.zip") as archive:
        assert b">Onroad<" in archive.read("x.xml")
    assert sums(read_csv("x.csv"), "emissions", "pollutant")["NOX"] == pytest.approx(DEMO_NOX)


def test_a_flat_table_with_detail_is_seen_in_whole_cells(run_case, cli):
    capped, credited = run_case("flat-detail")
    assert (capped.exit_code, "over the cap" in capped.stderr) == (1, True)
    assert (credited.exit_code, read_csv("o.csv")["emissions"].to_list()) == (0, [90])
    assert cli("convert", "in.csv", "-o", "roads.csv", "--plugin", "credit.py", "--transform", "credit").exit_code == 0
    assert sums(read_csv("roads.csv"), "emissions", "road_type") == {2: 45, 5: 45}


def test_a_projection_keeps_its_activity_and_can_be_submitted(run_case, cli):
    assert [result.exit_code for result in run_case("future-year")] == [0, 0]
    rows = read_csv("g.csv")
    assert set(rows["year"]) == {2024}
    assert sums(rows, "emissions", "pollutant")["NOX"] == pytest.approx(1.1 * DEMO_NOX)
    assert rows["activity"].null_count() == 0
    assert set(rows["activity_year"]) != {2024}  # the plugin did not project the miles
    flags = ["--plugin", "p.py", "--transform", "project", "--user-id", "demo", "--program-system-code", "NYDEC"]
    assert cli("convert", "demo/synthetic_out.sqlite", "-o", "g.xml", *flags).exit_code == 0
    assert "<EmissionsYear>2024<" in Path("g.xml").read_text()
    testing.conforms(_load("p").Project())


def _load(name):
    spec = importlib.util.spec_from_file_location(f"case_{name}", f"{name}.py")
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_a_new_column_that_splits_cells_must_be_declared(run_case):
    _, result = run_case("new-column")
    assert result.exit_code == 2
    assert 'return [Dimension("cell")] from the hook register_dimensions' in result.stderr


def test_the_kit_refuses_detail_that_was_not_asked_for(run_case):
    run_case("undeclared-detail")
    with pytest.raises(AssertionError, match=r'reads fuel_type, which it did not ask for.*return \["fuel_type"\]'):
        runpy.run_path("t.py")
