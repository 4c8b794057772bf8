"""Groups wide rows. Polars' cost grows with each key column, and many of MOVES's hold one value in a batch."""

from collections.abc import Iterable, Sequence

import polars as pl

PACKED_ROWS = 5_000  # fewer are grouped in less time than their keys take to pack
_KEY, _FIRST_ROW = "group key", "first row"


def is_constant(values: pl.Series) -> bool:
    """Whether a column with at least one row has one value, or null, throughout."""
    if values.has_nulls():
        return values.null_count() == len(values)
    if values[0] != values[-1]:  # settles most columns without a pass over them
        return False
    return bool(values.flags["SORTED_ASC"] or (values == values[0]).all())


def narrow_integers(columns: Iterable[pl.Series]) -> pl.DataFrame:
    """The columns as a frame, with each Int64 in the smallest type that holds its values."""
    return pl.DataFrame([column.shrink_dtype() if column.dtype == pl.Int64 else column for column in columns])


def group_rows(rows: pl.DataFrame, keys: Sequence[str], *totals: pl.Expr) -> pl.DataFrame:
    """Each combination of the keys once, in order of appearance, with any totals. Quicker than `group_by` on many."""
    if rows.is_empty():
        return rows.group_by(keys).agg(totals)
    key_columns = [rows[key] for key in keys]
    group_keys = [column for column in key_columns if not is_constant(column)]
    if not group_keys and not totals:
        return pl.DataFrame([column.new_from_index(0, 1) for column in key_columns])  # a slice would hold all the rows
    if not group_keys:
        group_keys = [key_columns[0].is_null()]  # any column of one value makes one group
    elif rows.height > PACKED_ROWS:
        from moves_etl.tables.sums.packing import pack_columns  # a job of small frames is spared NumPy

        group_keys = pack_columns(group_keys)
    if not totals and len(group_keys) == 1:
        return rows[list(keys)][group_keys[0].arg_unique()]

    group_keys = [column.alias(f"{_KEY} {number}") for number, column in enumerate(group_keys)]
    names = [column.name for column in group_keys]
    numbered_rows = rows.hstack(group_keys).with_row_index(_FIRST_ROW)
    groups = numbered_rows.group_by(names, maintain_order=True).agg(pl.first(_FIRST_ROW), *totals)
    total_columns = [column for column in groups if column.name not in (*names, _FIRST_ROW)]
    return rows[list(keys)][groups[_FIRST_ROW]].hstack(total_columns)
