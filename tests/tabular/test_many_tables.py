import polars as pl

from moves_etl import Dataset
from moves_etl_tabular.flat import flatten_tables


class Counted:
    def __init__(self, names):
        self.names, self.read_count = names, 0

    def __iter__(self):
        for number, name in enumerate(self.names):
            self.read_count += 1
            yield Dataset("tables", {name: pl.DataFrame({"n": [number]})})


def test_each_batch_is_read_twice_however_many_tables_there_are():
    batches = Counted([f"t{number // 2}" for number in range(100)])
    tables = {name: pl.concat(frames)["n"].to_list() for name, frames in flatten_tables(batches, None).items()}
    assert tables == {f"t{number}": [2 * number, 2 * number + 1] for number in range(50)}
    assert batches.read_count == 200


def test_tables_may_be_interleaved_and_asked_for_in_any_order():
    tables = flatten_tables(Counted("abab"), None)
    assert [pl.concat(tables[name])["n"].to_list() for name in "ba"] == [[1, 3], [0, 2]]
