"""A writer's parts hold just what it prepared, whether or not it changed its batches."""

import polars as pl
import pytest

from moves_etl import Dataset, Part, Shape, TableShape, Writer
from moves_etl.pipeline import spool
from moves_etl.pipeline.check import check
from moves_etl.pipeline.flow import Flow, open_run
from moves_etl.pipeline.job import Job
from moves_etl.pipeline.plan import Plan, Writing

COUNTIES = ("01001", "09011", "36109")


def in_place(data):
    data["notes"][0, "line"] = 9
    return [Part(data)]


ODD = {
    "same": (lambda data: [Part(data)], [1], []),
    "left out": (lambda data: [], [], []),
    "twice": (lambda data: [Part(data), Part(data)], [1, 1], []),
    "changed": (lambda data: [Part(data.replace(notes=_nine(data)))], [9], []),
    "changed in place": (in_place, [9], []),
    "in another part": (lambda data: [Part(data, name="other")], [], [1]),
}


def _nine(data):
    return data["notes"].with_columns(line=pl.lit(9, pl.Int64))


@pytest.mark.parametrize("budget", [0, 1 << 20])
@pytest.mark.parametrize("county", COUNTIES)
@pytest.mark.parametrize("case", ODD)
def test_one_odd_batch_among_untouched_ones(monkeypatch, case, county, budget):
    monkeypatch.setattr(spool, "BATCH_ROWS", 1)
    monkeypatch.setattr(spool, "MEMORY_BUDGET", budget)
    odd, own, other = ODD[case]

    class Picky(Writer):
        name = "picky"
        takes = ("notes",)

        def prepare(self, data, context):
            return odd(data) if data["notes"]["county"][0] == county else [Part(data)]

        def write(self, batches, output, context):
            raise AssertionError

    run = open_run(Job(reads=()))
    with run.cleanup:
        held = run.spool(Shape(name="notes", tables={"notes": TableShape()}))
        held.add(Dataset("notes", {"notes": pl.DataFrame({"county": COUNTIES, "line": 1}).cast({"line": pl.Int64})}))
        (prepared,) = check(
            Plan([], writings=[Writing(Picky(), None)]), Flow(held, None, held.shape, held.columns), run
        )
        found = {name: [row for b in part for row in b["notes"].rows()] for name, (part, _) in prepared.parts.items()}
    assert found[""] == [(c, line) for c in COUNTIES for line in (own if c == county else [1])]
    assert found.get("other", []) == [(county, line) for line in other]
