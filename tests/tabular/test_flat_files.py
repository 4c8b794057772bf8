import csv

import polars as pl
import pytest

from moves_etl import FIELDS, Context, Dataset, open_tables
from moves_etl.tables.files.staging import Staging
from moves_etl_tabular.writers import CsvWriter, ExcelWriter, ParquetWriter

WRITERS = pytest.mark.parametrize("writer", [CsvWriter(), ParquetWriter(), ExcelWriter()], ids=lambda w: w.name)


class Notices(Context):
    def __init__(self):
        self.notices = []

    def notice(self, message):
        self.notices.append(message)


def write(writer, batches, folder):
    path, context = folder / f"out{writer.endings[0]}", Notices()
    with Staging() as staging:
        writer.write(batches, staging.output(path), context)
        staging.commit()
    return path, context.notices


def read_rows(path):
    return open_tables(path)[0].read(FIELDS).drop("line")


def place(county, **columns):
    return pl.DataFrame(columns).with_columns(county=pl.lit(county), scc=pl.lit("2201210080"), period=pl.lit("A"))


def inventory(county, more=None, **tables):
    emissions = place(county, pollutant=["NOX", "CO"], emissions=[1.5, 2e-9], unit="TON", line=[3, 4], **more or {})
    return Dataset("inventory", {"emissions": emissions, "header": pl.DataFrame({"year": [2022]}), **tables})


@WRITERS
def test_an_inventory_is_flat_sorted_and_carries_its_activity(writer, tmp_path):
    periods = place("09011", activity=[7.0], activity_unit="E6MILE")
    batches = [inventory("09011", periods=periods), inventory("36109", {"comment": ["late", None]})]
    path, notices = write(writer, batches, tmp_path)
    assert " ".join(open_tables(path)[0].columns) == (
        "county scc year period pollutant emissions unit activity activity_unit comment"
    )
    assert read_rows(path).rows() == [
        ("09011", "2201210080", 2022, "A", "CO", 2e-9, "TON", 7, "E6MILE", None),
        ("09011", "2201210080", 2022, "A", "NOX", 1.5, "TON", 7, "E6MILE", None),
        ("36109", "2201210080", 2022, "A", "CO", 2e-9, "TON", None, None, None),
        ("36109", "2201210080", 2022, "A", "NOX", 1.5, "TON", None, None, "late"),
    ]
    assert notices == []
    first = path.read_bytes()
    assert write(writer, batches, tmp_path)[0].read_bytes() == first


def test_activity_follows_the_extra_columns_that_both_tables_have(tmp_path):
    batch = inventory("09011", {"road_type": [2, 3]}, periods=place("09011", road_type=[3, 2], activity=[30.0, 20.0]))
    path, _ = write(CsvWriter(), [batch], tmp_path)
    assert read_rows(path).select("road_type", "pollutant", "activity").rows() == [(2, "NOX", 20), (3, "CO", 30)]


def test_what_a_flat_table_cannot_hold_is_named_and_multiplies_no_row(tmp_path):
    batch = inventory(
        "09011",
        periods=place("09011", activity=[1.0, 2.0]),
        controls=place("09011", penetration=[50.0]),
        processes=place("09011", line=[1]),
    )
    path, (notice,) = write(CsvWriter(), [batch], tmp_path)
    assert "leaves out: controls, the activity of periods that have several." in notice
    assert read_rows(path)["emissions"].to_list() == [2e-9, 1.5]


@WRITERS
def test_totals_gain_no_place(writer, tmp_path):
    totals = pl.DataFrame(
        {"emissions": [2.0, 1.0], "unit": "TON", "pollutant": "CO", "period": "A", "road_type": [5, 2]}
    )
    path, _ = write(writer, [Dataset("totals", {"emissions": totals})], tmp_path)
    assert read_rows(path).rows() == [(2, "A", "CO", 1, "TON"), (5, "A", "CO", 2, "TON")]


@WRITERS
def test_several_tables_go_to_files_or_sheets_as_they_are(writer, tmp_path):
    frames = [("a", {"year": [2]}), ("a", {"year": [1]}), ("b", {"year": pl.Series([], dtype=pl.Int64)})]
    write(writer, [Dataset("tables", {name: pl.DataFrame(rows)}) for name, rows in frames], tmp_path)
    tables = [table for path in tmp_path.iterdir() for table in open_tables(path)]
    found = {table.name.removeprefix("out-"): table.read(FIELDS)["year"].to_list() for table in tables}
    assert found == {"a": [2, 1], "b": []}


def test_csv_text_is_never_a_formula_and_reads_back(tmp_path):
    texts = ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", "'=1", '="a"', "\\N", "NA", "'tis", "-3.5"]
    frame = pl.DataFrame({"year": 1, "comment": texts})
    path, _ = write(CsvWriter(), [Dataset("tables", {"t": frame})], tmp_path)
    with path.open(encoding="utf-8", newline="") as file:
        assert [row["comment"] for row in csv.DictReader(file) if row["comment"].lstrip()[0] in "=+-@"] == ["-3.5"]
    assert read_rows(path)["comment"].to_list() == texts
