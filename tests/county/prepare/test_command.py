import click
import openpyxl
import polars as pl
import pytest
from click.testing import CliRunner
from lxml import etree

from moves_etl import job_command
from tests.county import clean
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


def prepare_with_runspecs(cli, base, folder, output, *flags):
    result = cli("prepare", base, "--year", 2023, "--runspecs", folder / "specs", "-o", folder / output, *flags)
    return result.exit_code, " ".join(result.output.split())


def test_a_script_creates_the_database_that_its_runspec_names(cli, make_base, tmp_path):
    flags = "--preset", "ozone", "--moves-version", 5
    assert prepare_with_runspecs(cli, make_base(), tmp_path, "cdb.sql", *flags)[0] == 0
    (runspec,) = (tmp_path / "specs").glob("*_ozone.mrs")
    name = etree.parse(runspec).find("scaleinputdatabase").get("databasename")
    assert f"USE `{name}`" in (tmp_path / "cdb.sql").read_text(encoding="utf-8")


def test_a_workbook_gets_the_checks_as_warnings(cli, make_base, tmp_path):
    roads = clean.usual()["roadtypedistribution"]
    base = make_base(roadtypedistribution=roads.with_columns(pl.col("roadTypeVMTFraction") / 2))
    exit_code, output = prepare_with_runspecs(cli, base, tmp_path, "inputs.xlsx")
    assert (exit_code, "roadTypeVMTFraction sums to 0.5" in output) == (0, True)


@pytest.mark.parametrize("table", ["avgspeeddistribution", "monthvmtfraction", "sourcetypeyear"])
def test_no_database_is_built_without_a_table_of_activity(cli, make_base, tmp_path, table):
    exit_code, output = prepare_with_runspecs(cli, make_base(**{table: None}), tmp_path, "cdb.sql")
    assert (exit_code, f"has no data for 2023 in {table}." in output) == (1, True)


@pytest.mark.slow
def test_a_seasons_workbook_names_the_months_that_a_year_needs(cli, shared, tmp_path):
    sample = shared / "samples" / "utah-county-input"
    base = sample / "2028_utah_jul_m4_cdm33_o3"
    exit_code, output = prepare_with_runspecs(cli, base, tmp_path, "inputs.xlsx", "--moves-version", 5)
    assert (exit_code, "the preset nei runs the whole year" in output) == (0, True)
    (runspec,) = (tmp_path / "specs").glob("*.mrs")
    assert len(etree.parse(runspec).findall(".//month")) == 12


@pytest.mark.slow
def test_a_template_leaves_its_own_versions_defaults_behind(cli, make_base, shared, tmp_path):
    flags = "--template", shared / "samples" / "tompkins-2022" / "rs_custom.xml", "--moves-version", 6
    assert prepare_with_runspecs(cli, make_base(), tmp_path, "inputs.xlsx", *flags)[0] == 0
    (runspec,) = (tmp_path / "specs").glob("*.mrs")
    text = runspec.read_text(encoding="utf-8")
    assert ('version="MOVES6.0.0"' in text, "movesdb20241112" in text) == (True, False)
