import polars as pl
from hypothesis import given
from hypothesis import strategies as st

from moves_etl.tables import grouping
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.transforms.grouping import sum_by

SCHEMA = {"county": pl.String, "year": pl.Int64, "process": pl.Int64, "quantity": pl.Float64}
ROWS = st.lists(
    st.tuples(
        st.sampled_from([None, "09011", "36109"]),
        st.just(2022),
        st.sampled_from([None, 0, 1]),
        st.sampled_from([None, 0.5, 2.0]),
    ),
    max_size=6,
)


@given(ROWS)
def test_sums_come_in_order_of_appearance_and_no_value_is_no_zero(rows):
    groups = {}
    for county, year, _, quantity in rows:
        groups.setdefault((county, year), []).extend([] if quantity is None else [quantity])
    result = sum_by(pl.DataFrame(rows, SCHEMA, orient="row"), "quantity", {"process"})
    assert result.columns == ["county", "year", "quantity"]
    assert result.rows() == [(*key, sum(values) if values else None) for key, values in groups.items()]


@given(ROWS)
def test_distinct_keeps_the_first_of_each_combination(rows):
    result = group_rows(pl.DataFrame(rows, SCHEMA, orient="row"), ["county", "year", "process"])
    assert result.rows() == list(dict.fromkeys(row[:3] for row in rows))


IDS = st.sampled_from([None, 0, 1, -7, 1 << 40, (1 << 63) - 1, -(1 << 63)])


@given(st.lists(st.tuples(IDS, IDS, IDS, st.sampled_from([None, "", "a"])), max_size=12), st.sampled_from([0, 99]))
def test_groups_are_the_same_whether_or_not_their_keys_are_packed(monkeypatch, rows, packed_rows):
    monkeypatch.setattr(grouping, "PACKED_ROWS", packed_rows)
    frame = pl.DataFrame(rows, {"a": pl.Int64, "b": pl.Int64, "c": pl.Int64, "d": pl.String}, orient="row")
    assert group_rows(frame, frame.columns).rows() == list(dict.fromkeys(rows))
    counted = group_rows(frame, frame.columns, pl.len())
    assert counted.rows() == [(*row, rows.count(row)) for row in dict.fromkeys(rows)]


@given(st.lists(st.sampled_from([None, "", "36001", "36109"]), min_size=1, max_size=6))
def test_a_text_that_comes_in_long_stretches_is_one_group_wherever_it_returns(monkeypatch, counties):
    monkeypatch.setattr(grouping, "PACKED_ROWS", 0)
    rows = [(county, process) for county in counties for process in (1, 2) * 10]
    frame = pl.DataFrame(rows, {"county": pl.String, "process": pl.Int64}, orient="row")
    counted = group_rows(frame, frame.columns, pl.len())
    assert counted.rows() == [(*row, rows.count(row)) for row in dict.fromkeys(rows)]
