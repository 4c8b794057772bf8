"""A pipeline file and a staging workbook that the first release wrote."""

import shutil
from pathlib import Path

import moves_etl
from tests import support

STORED = Path(__file__).parents[1] / "fixtures" / "stored" / "job-1"


def test_its_pipeline_file_runs(cli, tmp_path):
    assert cli("init", tmp_path, "--demo").exit_code == 0
    report = moves_etl.run(shutil.copy(STORED / "pipeline.toml", tmp_path))
    assert [Path(output.path).name for output in report.outputs] == ["onroad.zip", "onroad.csv"]


def test_its_staging_workbook_gives_its_records_and_its_header(tmp_path):
    assert moves_etl.convert(STORED / "staging.xlsx", tmp_path / "out.zip").agency == "NYDEC"
    assert sorted(support.submitted(tmp_path / "out.zip").values()) == [1.5, 20.25]
