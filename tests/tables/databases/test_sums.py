"""The sums of a table's blocks are those of its rows, in any order and wherever the blocks divide."""

import math
import random
from itertools import product

import numpy as np
import polars as pl
import pytest

from moves_etl.tables.sums import blocks as sums
from moves_etl.tables.sums.packing import number_groups
from moves_etl.tables.sums.rows import FrameRows
from moves_etl.tables.sums.uniqueness import Uniqueness

SCHEMA = {"day": pl.Int64, "hour": pl.Int64, "vehicle": pl.Int64, "quantity": pl.Float64}


@pytest.mark.parametrize(("count", "kinds"), [(0, 1), (1, 1), (3000, 1), (3000, 800), (3000, 100_000)])
def test_groups_are_numbered_as_they_appear(count, kinds):
    chance = random.Random(1)
    pool = [chance.getrandbits(64) for _ in range(kinds)]
    keys = chance.choices(pool, k=count)
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    firsts, groups = number_groups(np.array(keys, np.uint64))
    assert firsts.tolist() == [keys.index(key) for key in numbers]
    assert groups.tolist() == [numbers[key] for key in keys]


def sum_in_blocks(rows, size):
    blocks = (FrameRows(block) for block in pl.DataFrame(rows, SCHEMA, orient="row").iter_slices(size))
    return list(sums.sum_blocks(blocks, sums.Grouping(["day", "hour", "vehicle"], masks_hours=True), Uniqueness({})))


@pytest.fixture(autouse=True)
def _merge_often(monkeypatch):
    monkeypatch.setattr(sums, "_MERGE_GROUPS", 100)
    monkeypatch.setattr(sums, "_MOST_WAITING_GROUPS", 300)


@pytest.mark.parametrize("size", [pytest.param(7, marks=pytest.mark.slow), 110, 900])
@pytest.mark.parametrize("shuffled", [False, True])
def test_each_statistic_is_that_of_the_rows(size, shuffled):
    chance, amounts = random.Random(2), [*range(-3, 9), None, math.inf]
    keys = [key for key in product(range(40), range(24, 0, -1), range(5)) for _ in range(chance.randrange(3))]
    rows = [(*key, chance.choice(amounts)) for key in keys]
    if shuffled:
        chance.shuffle(rows)
    cells = {}
    for day, hour, vehicle, amount in rows:
        cells.setdefault((day, vehicle), []).append((hour, amount))
    expected = []
    for key, cell in sorted(cells.items()):
        all_amounts = [amount for _, amount in cell]
        usable = [amount for amount in all_amounts if amount not in (None, math.inf)]
        mask = sum({2 ** (hour - 1) for hour, amount in cell if amount in usable})
        expected.append(
            (
                *key,
                sum(usable),
                len(all_amounts),
                all_amounts.count(None),
                all_amounts.count(math.inf),
                min(usable),
                mask,
            )
        )
    totals = pl.sum("quantity", "rows", "nulls", "non_finite"), pl.min("minimum"), pl.col("hour_mask").bitwise_or()
    assert (
        pl.concat(sum_in_blocks(rows, size)).group_by("day", "vehicle").agg(totals).sort("day", "vehicle").rows()
        == expected
    )


def test_a_day_that_two_blocks_share_comes_out_whole():
    parts = sum_in_blocks([(*key, 1) for key in product(range(60), range(24, 0, -1), range(5))], 110)
    assert len(parts) > 1
    assert pl.concat(parts)["quantity"].to_list() == [24] * 300
