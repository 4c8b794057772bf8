import datetime
import math

import polars as pl

from moves_etl import FIELDS, open_tables
from moves_etl.tables import parquet as parquet_reader

WANTED = {name: FIELDS[name] for name in ("county", "scc", "year", "emissions", "comment", "start_date")}


def test_parquet_columns_of_other_types_are_converted(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet_reader, "BLOCK_ROWS", 2)
    path = tmp_path / "run[1].data"
    pl.DataFrame(
        {
            "County": pl.Series(["9011", "36109", None], dtype=pl.Categorical),
            "scc": [2201210080.0, math.nan, 1.5],
            "year": [2022.0, math.nan, 2.5],
            "emissions": ["1.5", "NA", "x"],
            "start_date": [datetime.datetime(2024, 1, 2), None, None],
        }
    ).write_parquet(path)
    assert open_tables(path)[0].read(WANTED, keep_unparsed=True).rows() == [
        ("09011", "2201210080", 2022, 1.5, "2024-01-02", 1, None, None, None),
        ("36109", None, None, None, None, 2, None, None, None),
        (None, None, None, None, None, 3, "x", "1.5", "2.5"),
    ]
