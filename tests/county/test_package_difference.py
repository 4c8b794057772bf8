"""`diff` of packages of county databases, and of their exports."""

import json
import shutil

import pytest

import moves_etl
from tests.county import clean
from tests.county.judging import changed
from tests.county.served import load

ONROAD, NONROAD = "c36109y2023_20240601", "c36109y2023_20240602"
PIPELINE = """
version = 1
[[read]]
source = "databases"
moves_version = 5
[[write]]
path = "inputs.zip"
user_id = "demo"
program_system_code = "NYDEC"
[publish]
directory = "exports"
"""
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def nights(mariadb, tmp_path_factory):
    """Two exports of one county's onroad and nonroad databases. The second has more passenger cars."""
    folder = tmp_path_factory.mktemp("packages")
    (folder / "pipeline.toml").write_text(PIPELINE)

    def save(name, tables):
        shutil.copytree(load(mariadb, name, tables), folder / "databases" / name, dirs_exist_ok=True)
        mariadb.sql(None, f"DROP DATABASE {name}")

    tables = clean.onroad()
    save(NONROAD, clean.nonroad(36109))
    save(ONROAD, tables)
    moves_etl.run(folder / "pipeline.toml")
    save(
        ONROAD,
        tables | {"sourcetypeyear": changed(tables["sourcetypeyear"], "sourceTypePopulation", 1200.0, sourceTypeID=21)},
    )
    moves_etl.run(folder / "pipeline.toml")
    return sorted((folder / "exports").glob("2*"))


def test_two_exports_differ_in_the_one_cell(cli, nights):
    result = cli("diff", nights[0], nights[0].parent, "--json")
    (cell,) = json.loads(result.stdout)["cells"]
    assert (result.exit_code, cell["table"], cell["county"]) == (1, "sourcetypeyear (onroad)", "36109")
    assert (cell["old"], cell["new"]) == ("1000.0", "1200.0")


def test_an_export_equals_its_source_and_a_package_is_read_too(nights):
    assert moves_etl.compare(nights[1], nights[1].parents[1] / "databases").equal
    old, new = (next(night.glob("*onroad*.zip")) for night in nights)
    assert moves_etl.compare(old, new).cells["column"].to_list() == ["sourceTypePopulation"]


def test_an_altered_package_and_why_are_refused(cli, nights, tmp_path):
    copy = shutil.copytree(nights[0], tmp_path / "copy")
    package = next(copy.glob("*onroad*.zip"))
    assert "explains only emissions" in cli("diff", package, package, "--why").stderr
    package.write_bytes(package.read_bytes()[:-9])
    result = cli("diff", copy, nights[1])
    assert (result.exit_code, f"{package} is gone or altered" in result.stderr) == (2, True)
