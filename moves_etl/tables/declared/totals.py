"""Finds rows of totals in a table that users type. Such a row is never data, however it is labeled."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

import polars as pl

from moves_etl.domain.fields import Field
from moves_etl.errors import InputError
from moves_etl.tables.data_rows import totals_error
from moves_etl.tables.declared.codes import TOTAL_LABEL
from moves_etl.tables.declared.declaration import DeclaredTable
from moves_etl.tables.declared.subjects import is_note

_SAYS_TOTAL = r"(?i)\b(?:sub-?)?totals?\b"
_MAY_SAY_TOTAL = (
    r"(?i)\b(?:(?:sub-?)?tot(?:als?)?|sum(?:med)?|all|both|above|combined|overall|aggregated?|together|entire|whole|net"
    r"|(?:county|state|area|region)(?:-?wide)?|point|sources|facilities|plants|credits|measures|projects)\b"
)
_ROUNDING = 0.002


def refuse_total_labels(rows: pl.DataFrame, columns: Collection[str], label: str, *, rules: bool = False) -> None:
    """Stop at a row that has a word such as Total in the place of one of these codes."""
    for name in columns:
        if name in rows.columns and rows.schema[name] == pl.String and not _start_with_digits(rows[name]):
            distinct = rows[name].unique()
            if len(labels := distinct.filter(distinct.str.contains(TOTAL_LABEL))):
                error = totals_error(label, rows.filter(pl.col(name).is_in(labels.implode()))["line"][0])
                raise InputError(f"{error} A rule that is for all leaves the {name} empty.") if rules else error


def _start_with_digits(codes: pl.Series) -> bool:
    return all(str(code)[:1].isdecimal() for code in (codes.min(), codes.max()))


def refuse_last_sum(rows: pl.DataFrame, label: str) -> None:
    """A rule may leave all its keys empty, but a last row that does so and adds up the others is a total."""
    last = rows.drop("line").row(-1, named=True)
    given = [name for name, value in last.items() if value is not None]
    are_sums = (
        rows.schema[name] == pl.Float64 and math.isclose(last[name], float(rows[name].head(-1).sum())) for name in given
    )
    if rows.height > 2 and 0 < len(given) < len(last) and all(are_sums):
        raise totals_error(label, rows["line"][-1])


def refuse_sums_of_parts(rows: pl.DataFrame, declared: DeclaredTable, others: Mapping[str, Field]) -> None:
    """Where rows with one key are added, as facilities are, stop at one that is the sum of those before or after it.

    Three round amounts may add up by chance, so they pass if the row has a name that does not sound like a total's.
    """
    names = [field.name for heading, field in others.items() if field.name in rows.columns and not is_note(heading)]
    texts = [field.name for field in others.values() if field.name in rows.columns]
    says_total = pl.any_horizontal(False, *(pl.col(name).str.contains(_SAYS_TOTAL) for name in names))
    has_name = pl.any_horizontal(False, *(pl.col(name).is_not_null() & pl.col(name).is_unique() for name in texts))
    sounds_like_total = pl.any_horizontal(False, *(pl.col(name).str.contains(_MAY_SAY_TOTAL) for name in texts))
    rows = rows.with_columns(
        says_total=says_total.fill_null(False),
        is_named=has_name & ~sounds_like_total.fill_null(False),
        pattern=pl.concat_str(pl.col(declared.key).is_null()),
    )
    for column in declared.columns:
        if column.scale != "amount" or not column.unit:
            continue
        amounts = rows.filter(pl.col(column.name) > 0)
        # A row that leaves a key empty may be the total over that key.
        for first in amounts.unique("pattern", maintain_order=True).iter_rows(named=True):
            key = [column.unit, *(name for name in declared.key if first[name] is not None)]
            is_total = _is_total(pl.col(column.name)).over(key) & (pl.col("pattern") == first["pattern"])
            if (found := amounts.filter(is_total)).height:
                raise InputError(
                    f"{found['source'][0]}:{found['line'][0]}: this looks like a total of the rows beside it, which "
                    "would be counted twice. Delete it. If it is no total, give it a name of its own, and move it "
                    "between those rows."
                )


def _is_total(amount: pl.Expr) -> pl.Expr:
    position, count = pl.int_range(pl.len()), pl.len()
    is_first = position == 0
    parts = pl.when(is_first).then(count - 1).otherwise(position)
    their_sum = pl.when(is_first).then(amount.sum()).otherwise(amount.cum_sum()) - amount
    is_near = (amount - their_sum).abs() <= _ROUNDING * amount
    is_exact = (amount - their_sum).abs() <= 1e-9 * amount
    is_no_chance = is_exact & (amount != amount.round_sig_figs(2))
    is_largest = amount >= pl.when(is_first).then(amount.max()).otherwise(amount.cum_max())
    is_sum = (parts > 1) & ((is_near & ~pl.col("is_named")) | is_no_chance)
    return is_sum | ((parts > 0) & pl.col("says_total") & is_largest)
