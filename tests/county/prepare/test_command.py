import click
import openpyxl
from click.testing import CliRunner

from moves_etl import job_command
from tests.county.jobs import POPULATION, save_texts


def test_prepare_needs_an_output(cli):
    result = cli("prepare", "base", "--year", 2023)
    assert result.exit_code == 2
    assert "--output" in result.stderr


def test_a_writers_flag_adds_an_output_to_the_same_job(tmp_path):
    @job_command("copy", flags=[], writer_flags=["county-workbook"])
    @click.option("--book", "county_workbook")
    def copy():
        return {"county.county": "36109", "prepare.year": 2026}

    source = save_texts(tmp_path, sourcetypeyear=POPULATION)
    words = [source, "-o", tmp_path / "first.xlsx", "--book", tmp_path / "second.xlsx"]
    result = CliRunner().invoke(copy, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0
    for name in ("first", "second"):
        assert openpyxl.load_workbook(tmp_path / f"{name}.xlsx")["year"]["A2"].value == 2026
