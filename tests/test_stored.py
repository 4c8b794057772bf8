"""Pipeline files, a staging workbook and folders of exports that released versions wrote."""

import json
import shutil
from pathlib import Path

import pytest

import moves_etl
from tests import support

STORED = Path(__file__).parents[1] / "fixtures" / "stored" / "job-1"


@pytest.mark.slow
def test_its_pipeline_file_runs(cli, tmp_path):
    assert cli("init", tmp_path, "--demo").exit_code == 0
    report = moves_etl.run(shutil.copy(STORED / "pipeline.toml", tmp_path))
    assert [Path(output.path).name for output in report.outputs] == ["onroad.zip", "onroad.csv"]


def test_its_staging_workbook_gives_its_records_and_its_header(tmp_path):
    assert moves_etl.convert(STORED / "staging.xlsx", tmp_path / "out.zip").agency == "NYDEC"
    assert sorted(support.submitted(tmp_path / "out.zip").values()) == [1.5, 20.25]


def copy_published(kind, tmp_path):
    """The pipeline file of a stored folder, which has published 150 tons of NOx and 40 of CO."""
    return shutil.copytree(STORED.with_name(f"published-{kind}-1"), tmp_path / kind) / "pipeline.toml"


@pytest.mark.parametrize("kind", ["promoted", "summary", "totals"])
@pytest.mark.slow
def test_the_first_night_after_an_upgrade_is_held_to_the_stored_export(tmp_path, kind):
    pipeline = copy_published(kind, tmp_path)
    source = pipeline.with_name("in.csv")
    rows = source.read_text()
    source.write_text(rows.replace("NOX,100", "NOX,250"))
    with pytest.raises(moves_etl.BlockedError, match=r"change\.percent: NOX .* from 150 to 300 TON"):
        moves_etl.run(pipeline)
    source.write_text(rows.rpartition("36109")[0])
    with pytest.raises(moves_etl.BlockedError, match=r"change\.pollutant: CO .* 40 TON"):
        moves_etl.run(pipeline)
    source.write_text(rows)
    assert moves_etl.run(pipeline).status == "passed"


def test_a_stored_promotion_is_listed_whole_and_compared_with(cli, tmp_path):
    pipeline = copy_published("promoted", tmp_path)
    (entry,) = json.loads(cli("exports", "list", pipeline, "--json").stdout)
    assert (entry["promoted"], entry["promoted_by"]) == ("2026-12-24T00:00:00+00:00", "demo")
    assert sorted(support.submitted(Path(entry["production"][0])).values()) == [40, 50, 100]
    assert "promoted already" in cli("exports", "promote", pipeline).output
    assert any("Compared with the promoted" in notice for notice in moves_etl.run(pipeline).notices)


@pytest.mark.parametrize("id", ["moves.refueling", "moves.refuelling"])
def test_a_stored_pipeline_may_name_a_check_by_its_old_id(tmp_path, id):
    support.csv_folder(tmp_path / "db", [support.emission(processID=None)])
    steps = '[[read]]\nsource = "db"\n[[write]]\npath = "out.csv"'
    check = f'[check]\nwaive = ["{id}=Known"]\nlevels = {{ "{id}" = "critical" }}'
    (tmp_path / "job.toml").write_text(f"version = 1\n{steps}\n{check}\n")
    result = moves_etl.run(tmp_path / "job.toml").check("moves.refueling")
    assert (result.level, result.status, result.waivers[0].reason) == ("critical", "waived", "Known")
