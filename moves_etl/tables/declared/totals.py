"""Finds rows of totals in a table that users type. Such a row is never data, however it is labeled."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence

import polars as pl

from moves_etl.domain.fields import Field
from moves_etl.errors import InputError
from moves_etl.tables.data_rows import totals_error
from moves_etl.tables.declared.codes import TOTAL_LABEL
from moves_etl.tables.declared.declaration import DeclaredTable
from moves_etl.tables.declared.rows import refuse_row
from moves_etl.tables.declared.subjects import is_note

_SAYS_TOTAL = r"(?i)\b(?:sub-?)?totals?\b"
_SOUNDS_LIKE_TOTAL = (
    r"(?i)\b(?:(?:sub-?)?tot(?:als?)?|sum(?:med)?|all|both|above|combined|overall|aggregated?|together|entire|whole|net"
    r"|(?:county|state|area|region)(?:-?wide)?|point|sources|facilities|plants|credits|measures|projects)\b"
)
# How far a total may be from the sum of its parts, relative to itself
_ROUNDED_TOLERANCE = 0.002
_EXACT_TOLERANCE = 1e-9


def refuse_total_labels(rows: pl.DataFrame, columns: Collection[str], label: str, *, rules: bool = False) -> None:
    """Stop at a row that has a word such as Total in the place of one of these codes."""
    for name in columns:
        if rows.schema.get(name) != pl.String or _all_start_with_digits(rows[name]):
            continue
        texts = rows[name].unique()
        total_labels = texts.filter(texts.str.contains(TOTAL_LABEL))
        if total_labels.is_empty():
            continue
        error = totals_error(label, rows.filter(pl.col(name).is_in(total_labels.implode()))["line"][0])
        if rules:
            raise InputError(f"{error} A rule that is for all leaves the {name} empty.")
        raise error


def _all_start_with_digits(codes: pl.Series) -> bool:
    return all(str(code)[:1].isdecimal() for code in (codes.min(), codes.max()))


def refuse_last_sum(rows: pl.DataFrame, label: str) -> None:
    """A rule may leave all its keys empty, but a last row that does so and adds up the others is a total."""
    if rows.height <= 2:
        return
    last_row = rows.drop("line").row(-1, named=True)
    filled_cells = {name: value for name, value in last_row.items() if value is not None}
    if not filled_cells or len(filled_cells) == len(last_row):
        return
    rows_above = rows.head(-1)
    for name, value in filled_cells.items():
        if rows.schema[name] != pl.Float64 or not math.isclose(value, float(rows_above[name].sum())):
            return
    raise totals_error(label, rows["line"][-1])


def refuse_sums_of_parts(rows: pl.DataFrame, declared: DeclaredTable, remark_fields: Mapping[str, Field]) -> None:
    """Where rows with one key are added, as facilities are, stop at one that is the sum of those before or after it."""
    rows = _mark_names(rows, remark_fields).with_columns(empty_keys=pl.concat_str(pl.col(declared.key).is_null()))
    for column in declared.columns:
        if column.scale != "amount" or not column.unit:
            continue
        rows_with_amounts = rows.filter(pl.col(column.name) > 0)
        # A row that leaves a key empty may be the total over that key, so each set of empty keys is tried in turn.
        for example in rows_with_amounts.unique("empty_keys", maintain_order=True).iter_rows(named=True):
            filled_keys = [name for name in declared.key if example[name] is not None]
            is_total = _is_total_of_group(pl.col(column.name)).over(column.unit, *filled_keys)
            refuse_row(
                rows_with_amounts,
                is_total & (pl.col("empty_keys") == example["empty_keys"]),
                "this looks like a total of the rows beside it, which would be counted twice. Delete it. "
                "If it is no total, give it a name of its own, and move it between those rows.",
            )


def _mark_names(rows: pl.DataFrame, remark_fields: Mapping[str, Field]) -> pl.DataFrame:
    """With `says_total`, and `has_own_name` for a row with a name that no other has and that no total would have."""
    remarks = {heading: pl.col(field.name) for heading, field in remark_fields.items() if field.name in rows.columns}
    names = [remark for heading, remark in remarks.items() if not is_note(heading)]
    says_total = _any_of([name.str.contains(_SAYS_TOTAL) for name in names])
    has_unique_text = _any_of([remark.is_not_null() & remark.is_unique() for remark in remarks.values()])
    sounds_like_total = _any_of([remark.str.contains(_SOUNDS_LIKE_TOTAL) for remark in remarks.values()])
    return rows.with_columns(says_total=says_total, has_own_name=has_unique_text & ~sounds_like_total)


def _any_of(conditions: Sequence[pl.Expr]) -> pl.Expr:
    return pl.any_horizontal(False, *conditions).fill_null(False)


def _is_total_of_group(amount: pl.Expr) -> pl.Expr:
    """The first row of a group is compared with all the others, and a later row with those above it."""
    position = pl.int_range(pl.len())
    is_first = position == 0
    part_count = pl.when(is_first).then(pl.len() - 1).otherwise(position)
    sum_of_parts = pl.when(is_first).then(amount.sum()).otherwise(amount.cum_sum()) - amount
    is_largest = amount >= pl.when(is_first).then(amount.max()).otherwise(amount.cum_max())
    difference = (amount - sum_of_parts).abs()
    # Round amounts may add up by chance, so they pass if the row has a name of its own.
    is_unnamed_sum = (difference <= _ROUNDED_TOLERANCE * amount) & ~pl.col("has_own_name")
    is_round = amount == amount.round_sig_figs(2)
    is_precise_sum = (difference <= _EXACT_TOLERANCE * amount) & ~is_round
    adds_up = (part_count > 1) & (is_unnamed_sum | is_precise_sum)
    is_labeled_total = (part_count > 0) & pl.col("says_total") & is_largest
    return adds_up | is_labeled_total
