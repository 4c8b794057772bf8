"""A summary as a flat table for further work: long, or with one column's values across."""

from collections.abc import Sequence

import polars as pl

from moves_etl import InputError
from moves_etl.domain.labels import LABELS, SEPARATOR, join_labels
from moves_etl_summary.keys import Keys
from moves_etl_summary.planning.credits import OTHER_CREDITS, add_other_credits, name_credit_column
from moves_etl_summary.planning.verdicts import TESTS
from moves_etl_summary.shape import BASIS

_DIGITS = 12
_COMPARISONS = ("change", "percent", *(column for test in TESTS for column in test))
_ALREADY_IN_ORDER = ("scenario", "period", "measure")


def make_flat_table(cells: pl.DataFrame, keys: Keys, credit_names: Sequence[str]) -> pl.DataFrame:
    """The keys come first, each with its names. The labels of a row become one column, `scope`."""
    comparisons = [name for name in _COMPARISONS if name in cells.columns]
    rows = _add_credit_rows(cells, comparisons, credit_names)
    numbers = [name for name in ("value", *comparisons) if rows.schema[name] != pl.String]
    rows = rows.with_columns(pl.col(numbers).round_sig_figs(_DIGITS))
    if keys.across == "measure" and "scope" in rows.columns:  # the measures share a row, so each scope names its own
        rows = rows.with_columns(scope=pl.format("{}: {}", "measure", pl.col("scope").str.replace_all(SEPARATOR, ", ")))
    columns = [name for key in keys.columns for name in (key, f"{key}_name") if name in rows.columns]
    columns += ["measure", "value", "unit", *comparisons]
    if labels := [name for name in LABELS if name in rows.columns]:
        rows = rows.with_columns(scope=pl.concat_str(labels, separator=SEPARATOR, ignore_nulls=True).replace("", None))
        columns.append("scope")
    if BASIS in rows.columns:
        if keys.across == "year":  # the years share a row
            rows = rows.with_columns(
                pl.format("{}: {}", "year", pl.col(BASIS).str.replace_all(SEPARATOR, ", ")).alias(BASIS)
            )
        columns.append(BASIS)
    rows = rows.select(columns)
    return rows if keys.across is None else _pivot(rows, keys.across, comparisons)


def _add_credit_rows(cells: pl.DataFrame, comparisons: Sequence[str], credit_names: Sequence[str]) -> pl.DataFrame:
    """Each credit gets a row of its own, after the row that it is part of."""
    cells = add_other_credits(cells).with_row_index("row")
    endings = {name_credit_column(number): f" credit: {name}" for number, name in enumerate(credit_names)}
    credits = [
        cells.filter(pl.col(column) != 0).drop(comparisons).with_columns(pl.col("measure") + ending, value=column)
        for column, ending in (endings | {OTHER_CREDITS: " credit"}).items()
        if column in cells.columns
    ]
    return pl.concat([cells, *credits], how="diagonal").sort("row", maintain_order=True)


def _pivot(rows: pl.DataFrame, across: str, comparisons: Sequence[str]) -> pl.DataFrame:
    """Give each value of `across` a column, and a further one for each comparison."""
    heading = pl.col(across).cast(pl.String).fill_null("(none)")
    not_keys = {across, f"{across}_name", "value", *comparisons, "scope", BASIS}
    if across == "measure":
        heading = pl.format("{} ({})", heading, "unit")
        not_keys.add("unit")
    keys = [name for name in rows.columns if name not in not_keys]
    table = rows.select(keys).unique(maintain_order=True)
    in_order = rows if across in _ALREADY_IN_ORDER else rows.sort(across, nulls_last=True, maintain_order=True)
    for (title,), group in in_order.group_by(heading.alias("heading"), maintain_order=True):
        titles = {"value": title} | {name: f"{title} {name}" for name in comparisons}
        if clashes := set(titles.values()) & set(table.columns):
            raise InputError(
                f"The {across} {clashes.pop()!r} has the name of another column. Rename it, or drop --across."
            )
        new_columns = group.select(*keys, *(pl.col(name).alias(new_name) for name, new_name in titles.items()))
        table = table.join(new_columns, keys, how="left", nulls_equal=True, maintain_order="left")
    labels = [join_labels(name) for name in ("scope", BASIS) if name in rows.columns]
    if not labels:
        return table
    return table.join(rows.group_by(keys).agg(labels), keys, how="left", nulls_equal=True, maintain_order="left")
