import io
from contextlib import closing, contextmanager
from types import SimpleNamespace

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from moves_etl import Dataset
from moves_etl.host.registry import Registry
from moves_etl.pipeline import spool
from moves_etl.pipeline.sources import archive

SCHEMA = {"unit": pl.String, "county": pl.String, "line": pl.Int64, "comment": pl.String}
REGISTRY = Registry()
counties = st.sampled_from([None, "01001", "36109", "48001"])
tables = st.builds(lambda county, count: [county] * count, counties, st.integers(0, 5)) | st.lists(counties, max_size=5)


def packed(*batches):
    file = io.BytesIO()
    archive.pack(batches, file, {}, thin=True)
    return archive.BatchArchive(file.getvalue())


@contextmanager
def taken_in(*sources):
    labeled = [(str(number), source.lazily()) for number, source in enumerate(sources)]
    ((_, held),), empty = spool.spool_sources(labeled, REGISTRY, spool.Spool)
    with closing(held):
        yield SimpleNamespace(spool=held, empty=empty)


@settings(max_examples=80)
@given(st.lists(tables, min_size=1, max_size=6), st.sampled_from([0, 200, 1 << 20]), st.integers(1, 9))
def test_rows_left_in_archives_come_by_county_and_in_order_of_arrival(monkeypatch, sources, budget, rows):
    monkeypatch.setattr(archive, "LARGE_ROWS", 3)
    monkeypatch.setattr(spool, "MEMORY_BUDGET", budget)
    monkeypatch.setattr(spool, "BATCH_ROWS", rows)
    arrived, sent = [], []
    for number, source in enumerate(sources):
        new = [("TON", county, len(arrived) + at, "x" if number == 1 else None) for at, county in enumerate(source)]
        frame = pl.DataFrame(new, SCHEMA, orient="row")
        sent.append(packed(Dataset("inventory", {"emissions": frame if number == 1 else frame.drop("comment")})))
        arrived += new
    with taken_in(*sent) as intake:
        assert intake.empty == [str(number) for number, source in enumerate(sources) if not source]
        assert intake.spool.rows["emissions"] == len(arrived)
        for _ in range(2):
            batches = [batch.table("emissions", *SCHEMA) for batch in intake.spool]
            assert [row for batch in batches for row in batch.rows()] == sorted(arrived, key=lambda row: row[1] or "")
            assert sum(batch["county"].n_unique() for batch in batches) == len({row[1] for row in arrived})


def test_only_a_large_table_of_one_county_is_left_in_its_archive():
    large = pl.DataFrame({"line": range(archive.LARGE_ROWS), "county": "36109"})
    two = large.with_columns(county=pl.format("3610{}", pl.col("line") % 2))
    given = {"emissions": large, "periods": large.head(-1), "processes": two, "locations": large.drop("county")}
    held = packed(Dataset("inventory", given))
    ((lodged,), (whole,)) = held.lazily(), held
    assert list(lodged.blocks) == ["emissions"]
    assert {name: (rows.schema, rows.rows()) for name, rows in whole.tables.items()} == {
        name: (rows.schema, rows.rows()) for name, rows in given.items()
    }


@pytest.mark.parametrize(("shape", "table"), [("inventory", "header"), ("tables", "anything")])
def test_a_table_that_is_not_regrouped_comes_whole_though_it_has_one_county(shape, table):
    rows = pl.DataFrame({"line": range(archive.LARGE_ROWS), "county": "36109"})
    with taken_in(packed(Dataset(shape, {table: rows}))) as intake:
        assert [batch[table].rows() for batch in intake.spool] == [rows.rows()]
