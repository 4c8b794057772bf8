"""Compares the emissions of two inventories, cell by cell."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl

from moves_etl.domain.fields import FIELDS, dtype_of
from moves_etl.domain.units import tons_per
from moves_etl.errors import InputError
from moves_etl.model.difference import Difference
from moves_etl.model.inventory import INVENTORY

_USUAL = ("county", "tribe", "scc", "emissions_type", "period", "pollutant")
_RARE = ("country", "tract", "block", "shape", "operating_type", "start_date", "end_date")
KEYS = (*_USUAL, *_RARE)
# An absent value of these means something. Any other key that one side lacks is only detail that it does not give.
_NEVER_SUMMED = ("county", "tribe", "country", "scc", "period", "pollutant", "operating_type")
_NO_KEYS = {*INVENTORY.tables["emissions"].key, *INVENTORY.tables["emissions"].fields, "year", "state", "line", "rows"}
_NO_KEYS |= set(INVENTORY.tables["periods"].fields)  # a flat table has them beside its emissions


def compare(old: pl.DataFrame, new: pl.DataFrame, *, tolerance: float = 1e-6) -> Difference:
    """Compare two `emissions` tables. Amounts are equal where they differ by at most `tolerance` of the larger."""
    if not 0 <= tolerance < 1:
        raise InputError(f"The tolerance is a fraction from 0 to below 1, such as 0.01 for 1%, not {tolerance:g}.")
    old, new = blank_routine(old), blank_routine(new)
    keys, summed_over = choose_keys(old, new)
    sides = [
        sum_repeats(select_amounts(rows, keys, summed_over, name), name) for name, rows in (("old", old), ("new", new))
    ]
    both = sides[0].join(sides[1], [*keys, "unit"], how="full", nulls_equal=True, coalesce=True).sort(*keys, "unit")
    change = pl.col("new").fill_null(0) - pl.col("old").fill_null(0)
    allowed = tolerance * pl.max_horizontal(pl.col("old").abs(), pl.col("new").abs())
    kind = (
        pl.when(pl.col("old").is_null())
        .then(pl.lit("added"))
        .when(pl.col("new").is_null())
        .then(pl.lit("removed"))
        .when(change.is_nan() | (change.abs() > allowed))
        .then(pl.lit("changed"))
    )
    cells = both.with_columns(change=change, kind=kind).drop_nulls("kind")
    cells = cells.sort(pl.col("change").abs(), descending=True, maintain_order=True)
    account = ["pollutant", "period", "unit", *{"year"}.intersection(keys)]
    totals = both.group_by(account).agg(pl.sum("old", "new"))
    percent = pl.when(pl.col("old") != 0).then(100 * change / pl.col("old").abs())
    totals = totals.with_columns(change=change, percent=percent).sort(account)
    old_years, new_years = list_values(old, "year"), list_values(new, "year")
    years_differ = bool(old_years and new_years) and old_years != new_years
    return Difference(
        cells, totals, both.height, tuple(_describe_mismatches(old, new, summed_over, cells)), years_differ=years_differ
    )


def list_values(rows: pl.DataFrame, column: str) -> list[object]:
    """The different values of a column that may be absent, in order."""
    return rows[column].drop_nulls().unique().sort().to_list() if column in rows.columns else []


def has_values(rows: pl.DataFrame, column: str) -> bool:
    return column in rows.columns and rows[column].null_count() < rows.height


def blank_routine(rows: pl.DataFrame) -> pl.DataFrame:
    """No operating type means routine, so the two must meet in one cell."""
    if not has_values(rows, "operating_type"):
        return rows
    return rows.with_columns(pl.when(pl.col("operating_type") != "R").then("operating_type"))


def _is_detail(column: str, dtype: pl.DataType) -> bool:
    """A column that we do not know is a plugin's dimension, unless it holds amounts."""
    if column in _NO_KEYS:
        return False
    if column in FIELDS:
        return FIELDS[column].kind in ("code", "integer")
    return dtype == pl.String or dtype.is_integer()


def choose_keys(old: pl.DataFrame, new: pl.DataFrame) -> tuple[list[str], list[str]]:
    """The key columns of the result, and the columns to sum over because only one side fills them."""
    columns = {**old.schema, **new.schema}
    details = [column for column, dtype in columns.items() if _is_detail(column, dtype)]
    years = ["year"] if max(len(list_values(rows, "year")) for rows in (old, new)) > 1 else []
    used = [key for key in (*KEYS, *details, *years) if has_values(old, key) or has_values(new, key)]
    one_sided = [key for key in used if any(rows.height and not has_values(rows, key) for rows in (old, new))]
    summed_over = [key for key in one_sided if key not in _NEVER_SUMMED]
    usual = [key for key in _USUAL if key in columns or key in ("period", "pollutant")]
    return usual + [key for key in used if key not in (*usual, *summed_over)], summed_over


def select_amounts(rows: pl.DataFrame, keys: list[str], summed_over: list[str], name: str) -> pl.DataFrame:
    """The keys, the `unit` and, under this name, the amount: in tons if it is a mass, and NaN if it is unknown."""

    def column(key: str) -> pl.Expr:
        is_kept = key in rows.columns and key not in summed_over
        return (pl.col(key) if is_kept else pl.lit(None)).cast(dtype_of(key)).alias(key)

    tons = tons_per(column("unit"))
    amount = column("emissions") * tons.fill_null(1.0)
    rows = rows if rows.width else pl.DataFrame(schema={"emissions": pl.Float64})
    return rows.with_columns(
        *map(column, keys),
        pl.when(amount.is_finite()).then(amount).otherwise(float("nan")).alias(name),
        unit=pl.when(tons.is_not_null()).then(pl.lit("TON")).otherwise(column("unit")),
    ).select(*keys, "unit", name)


def sum_repeats(rows: pl.DataFrame, name: str) -> pl.DataFrame:
    """The sum of this column by all the others."""
    keys = [column for column in rows.columns if column != name]
    if rows.is_empty() or rows.n_unique(keys) == rows.height:
        return rows
    return rows.group_by(keys).agg(pl.col(name).sort().sum())  # the same bits in any order of rows


def _describe_mismatches(
    old: pl.DataFrame, new: pl.DataFrame, summed_over: list[str], cells: pl.DataFrame
) -> Iterator[str]:
    before, after = (" and ".join(map(str, list_values(rows, "year"))) for rows in (old, new))
    if before and after and before != after:
        yield f"The years differ: the old inventory is of {before}, and the new one of {after}."
    for name, rows, other in (("old", old, new), ("new", new, old)):
        other_periods = list_values(other, "period")
        if unmatched := [str(period) for period in list_values(rows, "period") if period not in other_periods]:
            noun = "periods" if len(unmatched) > 1 else "period"
            yield f"Only the {name} inventory has the {noun} {', '.join(unmatched)}."
        if detail := [key for key in summed_over if has_values(rows, key)]:
            yield f"Only the {name} inventory gives {', '.join(detail)}, so its amounts are summed over that."
    if unknown := cells["change"].is_nan().sum():
        yield f"Cells with an amount that is missing or no finite number, and so equals nothing: {unknown:,}."
