import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from moves_etl import INVENTORY, Dataset
from moves_etl.pipeline import spool
from tests import support
from tests.support import csv_folder, emission, inventory

counties = st.sampled_from([None, "01001", "09011", "36109", "48001"])


@settings(max_examples=60)
@given(
    st.lists(st.lists(counties, max_size=8), min_size=1, max_size=6),
    st.sampled_from([0, 200, 1 << 20]),
    st.integers(1, 9),
)
def test_batches_hold_whole_counties_in_order_of_arrival(monkeypatch, parts, budget, rows):
    monkeypatch.setattr(spool, "MEMORY_BUDGET", budget)
    monkeypatch.setattr(spool, "BATCH_ROWS", rows)
    held, arrived = spool.Spool(INVENTORY), []
    for number, part in enumerate(parts):
        new = [(county, len(arrived) + at) for at, county in enumerate(part)]
        frame = pl.DataFrame(new, {"county": pl.String, "line": pl.Int64}, orient="row")
        frame = frame.with_columns(comment=pl.lit("x")) if number == 2 else frame
        held.add(Dataset("inventory", {"emissions": frame, "header": pl.DataFrame({"year": [number]})}))
        arrived += new
    for _ in range(2):
        batches = list(held)
        found = [row for batch in batches for row in batch["emissions"].select("county", "line").rows()]
        assert found == sorted(arrived, key=lambda row: row[0] or "")
        assert sum(batch["emissions"]["county"].n_unique() for batch in batches) == len({row[0] for row in arrived})
        assert len({tuple(batch["emissions"].columns) for batch in batches}) == 1
        assert all(batch["header"].height == len(parts) for batch in batches)
    held.close()


def test_a_spilled_table_keeps_its_values_and_types(monkeypatch):
    monkeypatch.setattr(spool, "MEMORY_BUDGET", 0)
    rows = pl.DataFrame(
        {"unit": "TON", "county": ["01001", "01001", "01003"], "year": 2022, "comment": "county", "emissions": 0.5}
        | {"scc": ["a", "b", "a"], "line": [7, None, 7], "month": pl.Series([None] * 3, dtype=pl.Int64)}
    ).cast({"year": pl.Int64})
    held = spool.Spool(INVENTORY)
    held.add(Dataset("inventory", {"emissions": rows}))
    (batch,) = held
    assert (batch["emissions"].schema, batch["emissions"].rows()) == (rows.schema, rows.rows())
    held.close()


def test_spilling_and_small_batches_change_no_result(monkeypatch, tmp_path):
    rows = [
        emission(0.1 * n, countyID=36001 + 2 * (n % 5), pollutantID=2 + n % 2, modelYearID=2000 + n // 10)
        for n in range(60)
    ]
    sources = [csv_folder(tmp_path / str(type), [r | {"sourceTypeID": type} for r in rows]) for type in (21, 31)]
    for options in ({}, {"totals__by": "state"}):
        whole = inventory(sources, **options)
        with monkeypatch.context() as patch:
            patch.setattr(spool, "MEMORY_BUDGET", 0)
            patch.setattr(spool, "BATCH_ROWS", 1)
            split = inventory(sources, **options)
        rounded = [data["emissions"].with_columns(pl.col("emissions").round(9)) for data in (whole, split)]
        assert rounded[0].equals(rounded[1])
        assert whole.meta["report"].checks == split.meta["report"].checks


def test_a_large_county_comes_month_by_month_with_its_other_tables_once():
    rows = pl.DataFrame({"county": "36109", "month": [12, 1, 2, 10] * 3, "emissions": range(12)})
    periods = pl.DataFrame({"county": ["36109"], "activity": [5.0]})
    held = spool.Spool(INVENTORY, batch_rows=3)
    held.add(Dataset("inventory", {"emissions": rows, "periods": periods}))
    parts = [part for part, _ in held.split_by("month")]
    assert sorted(part["emissions"]["emissions"].to_list() for part in parts) == [[n, n + 4, n + 8] for n in range(4)]
    assert [part["periods"].height for part in parts] == [1, 0, 0, 0]


def test_totals_as_run_are_the_same_month_by_month(tmp_path, monkeypatch):
    rows = [row for year in (2020, 2021) for row in support.days(year - 2019.0, modelYearID=year)]
    source = support.csv_folder(
        tmp_path / "out", rows, support.days(1e7, make=support.miles), [support.run(period="Day")]
    )
    monkeypatch.setattr(spool, "BATCH_ROWS", 4)
    data = support.inventory(source, periods__periods="as-run", totals__by="model_year")
    expected = {(y, month, day): y - 2019 for y in (2020, 2021) for month in support.DAYS for day in (2, 5)}
    assert (data["emissions"].height, support.totals(data, "model_year", "month", "day")) == (48, expected)
