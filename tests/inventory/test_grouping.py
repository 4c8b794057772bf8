import polars as pl
from hypothesis import given
from hypothesis import strategies as st

from moves_etl_inventory.grouping import distinct, sum_by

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
    found = sum_by(pl.DataFrame(rows, SCHEMA, orient="row"), "quantity", {"process"})
    assert found.columns == ["county", "year", "quantity"]
    assert found.rows() == [(*key, sum(values) if values else None) for key, values in groups.items()]


@given(ROWS)
def test_distinct_keeps_the_first_of_each_combination(rows):
    found = distinct(pl.DataFrame(rows, SCHEMA, orient="row"), "county", "year", "process")
    assert found.rows() == list(dict.fromkeys(row[:3] for row in rows))
