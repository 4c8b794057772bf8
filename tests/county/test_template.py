"""The blank county workbook."""

import openpyxl
import polars as pl
import pytest

import moves_etl
from tests.county import clean
from tests.county.jobs import failed, save


@pytest.mark.slow
def test_the_template_has_every_key_row_and_is_valid_once_filled_in(cli, tmp_path):
    assert (
        cli(
            "init", tmp_path, "--template", "county", "--set", "county.county=1001", "--set", "county.year=2023"
        ).exit_code
        == 0
    )
    book = openpyxl.load_workbook(tmp_path / "c01001y2023.xlsx", read_only=True)
    tables = {}
    for sheet in book:
        head, *rows = sheet.values
        keys = pl.DataFrame([row[: len(head) - 1] for row in rows], list(head[:-1]), orient="row")
        values = clean.usual(1001)[sheet.title]
        tables[sheet.title] = keys.join(values, keys.columns, how="left").fill_null(0)
    book.close()
    assert failed(moves_etl.validate(save(tables, tmp_path / "in"))) == {}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ((), "--set county.county="),
        (("--set", "county.county=36999", "--set", "county.year=2023"), "MOVES has no county 36999"),
        (("--set", "county.county=36109", "--set", "county.year=1995"), "MOVES has no year 1995"),
    ],
)
def test_the_template_needs_a_county_and_a_year_that_moves_has(settings, words, cli, tmp_path):
    assert words in cli("init", tmp_path, "--template", "county", *settings).output
