"""Datasets and reports as a notebook shows them."""

import polars as pl
from lxml import html

import moves_etl
from moves_etl import Dataset
from moves_etl.testing import inventory
from tests.support import csv_folder, emission


def test_a_notebook_shows_a_few_lines(tmp_path):
    source = csv_folder(tmp_path / "db", [emission(), emission(sourceTypeID=31)])
    data = moves_etl.read(source)
    assert repr(data).startswith("<Dataset inventory: ")
    assert "emissions (2 x " in repr(data)
    assert len(repr(data)) < 200
    shown = repr(moves_etl.validate(csv_folder(tmp_path / "bad", [emission(-1.0)]))).splitlines()
    assert shown[0].startswith("<Report blocked; checks: ")
    assert shown[1].startswith("  blocks: ")
    assert len(shown) <= 10


def test_a_notebook_shows_text_as_text():
    data = inventory({"comment": "<script>x</script>", "emissions": -1.0, "scc": "<i>"})
    page = html.fromstring(data._repr_html_())
    assert "<script>x</script>" in [cell.text for cell in page.iter("td")]
    page = html.fromstring(moves_etl.validate(data)._repr_html_())
    assert "blocks" in [cell.text for cell in page.iter("td")]
    assert "<i>" in page.text_content()
    assert not page.xpath("//i | //script")
    assert "LazyFrame" in Dataset("inventory", {"emissions": pl.LazyFrame()})._repr_html_()


def test_a_notebook_shows_the_verdict_and_names_in_place_of_codes():
    report = moves_etl.validate(inventory({"pollutant": "71432", "emissions": 0.25}))
    page = html.fromstring(report._repr_html_())
    rows = [[cell.text for cell in row] for row in page.iter("tr")]
    assert page.findtext("p/b").startswith("Passed with ")
    assert ["Benzene", "Annual", "short tons", "0.25", "0", "0", "0.25"] in rows
    assert ["The location is in the agency's jurisdiction (509)", "not checked"] in [row[:2] for row in rows]
