"""A summary as a flat table for further work: long, or with one column's values across."""

from collections.abc import Sequence

import polars as pl

from moves_etl import InputError
from moves_etl.domain.labels import LABELS, SEPARATOR, joined_labels

_DIGITS = 12
_EXTRAS = ("change", "percent", "budget", "margin")


def flat_table(cells: pl.DataFrame, columns: Sequence[str], across: str | None) -> pl.DataFrame:
    """`columns` come first, each with its names. A credit is a line of its own, and is part of the line before."""
    extras = [name for name in _EXTRAS if name in cells.columns]
    credits = cells.with_row_index("row").filter(pl.col("credit") != 0)
    credits = credits.with_columns(pl.col("measure") + " credit", value="credit").drop(extras)
    rows = pl.concat([cells.with_row_index("row"), credits], how="diagonal").sort("row", maintain_order=True)
    named = [name for column in columns for name in (column, f"{column}_name") if name in rows.columns]
    rows = rows.with_columns(pl.col("value", *extras).round_sig_figs(_DIGITS))
    labels = [name for name in LABELS if name in rows.columns]
    scope = (
        [pl.concat_str(labels, separator=SEPARATOR, ignore_nulls=True).replace("", None).alias("scope")]
        if labels
        else []
    )
    if across == "measure" and "scope" in labels:  # the measures share a row, so each scope names its own
        rows = rows.with_columns(scope=pl.format("{}: {}", "measure", pl.col("scope").str.replace_all(SEPARATOR, ", ")))
    rows = rows.select(*named, "measure", "value", "unit", *extras, *scope)
    return rows if across is None else _wide(rows, across, extras)


def _wide(rows: pl.DataFrame, across: str, extras: Sequence[str]) -> pl.DataFrame:
    label = pl.col(across).cast(pl.String).fill_null("(none)")
    gone = {across, f"{across}_name", "value", *extras, "scope"}
    if across == "measure":
        label, gone = pl.format("{} ({})", label, "unit"), {*gone, "unit"}
    keys = [name for name in rows.columns if name not in gone]
    table = rows.select(keys).unique(maintain_order=True)
    rows = rows.with_columns(label=label)
    in_order = (
        rows if across in ("scenario", "period", "measure") else rows.sort(across, nulls_last=True, maintain_order=True)
    )
    for (title,), own in in_order.group_by("label", maintain_order=True):
        titles = {"value": title} | {extra: f"{title} {extra}" for extra in extras}
        if taken := set(titles.values()) & set(table.columns):
            raise InputError(
                f"The {across} {taken.pop()!r} has the name of another column. Rename it, or drop --across."
            )
        own = own.select(*keys, *(pl.col(name).alias(new) for name, new in titles.items()))
        table = table.join(own, keys, how="left", nulls_equal=True, maintain_order="left")
    if "scope" not in rows.columns:
        return table
    scopes = rows.group_by(keys).agg(joined_labels("scope"))
    return table.join(scopes, keys, how="left", nulls_equal=True, maintain_order="left")
