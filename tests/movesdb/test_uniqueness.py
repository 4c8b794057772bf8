"""The proof, from the order of a table's rows, that none of its keys comes twice."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from moves_etl import Field
from moves_etl.tables.sums.blocks import Grouping, sum_blocks
from moves_etl.tables.sums.packing import encode_values, pack_keys
from moves_etl.tables.sums.rows import FrameRows
from moves_etl.tables.sums.uniqueness import Uniqueness

WIDE = st.sampled_from([None, 1, 2, 2**40, 2**62, -5])


@pytest.mark.slow
@given(st.lists(st.tuples(WIDE, WIDE, WIDE, st.sampled_from([None, "a", "b"])), min_size=1, max_size=30))
def test_packed_keys_sort_as_their_columns_do(rows):
    frame = pl.DataFrame(rows, {"a": pl.Int64, "b": pl.Int64, "c": pl.Int64, "d": pl.String}, orient="row")
    packed = pack_keys((part for column in frame for part in encode_values(column)), frame.height)
    plain = [(a or 0, b or 0, c or 0, d or "") for a, b, c, d in rows]
    assert [plain[row] for row in np.argsort(packed)] == sorted(plain)


@pytest.mark.slow
@given(st.lists(st.lists(st.integers(0, 60), min_size=1, max_size=8), max_size=5), st.booleans())
def test_a_proof_is_never_given_where_a_key_repeats(blocks, ordered):
    blocks = [sorted(block, reverse=True) for block in blocks] if ordered else blocks
    uniqueness = Uniqueness({"id": Field("id", "integer")})
    list(
        sum_blocks(
            (FrameRows(pl.DataFrame({"id": ids, "quantity": 1.0})) for ids in blocks), Grouping(["id"]), uniqueness
        )
    )
    ids = [id for block in blocks for id in block]
    assert len(set(ids)) == len(ids) or not uniqueness.is_proved()
    assert len(blocks) > 1 or uniqueness.is_proved() == (len(set(ids)) == len(ids))
