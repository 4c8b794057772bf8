"""Puts into words the activity that lacks a rate, as rows of the shared table `rate_gaps`."""

import polars as pl

from moves_etl_rates.activity import KINDS, Activity
from moves_etl_rates.keys import KEY_COLUMNS

# One gap lists its values of these keys. It has a single value of each of the others.
_LISTED_KEYS = ("day", "hour", "model_year", "speed_bin")
_MOST_LISTED = 6
NO_GAPS = pl.DataFrame(schema=dict.fromkeys(("county", "kind", "message"), pl.String) | {"value": pl.Float64})


def report_gaps(kind: str, activity: Activity, cells: pl.DataFrame, lack: str | pl.Expr) -> pl.DataFrame:
    """One gap for the cells of each place and vehicle, the largest first.

    `kind` says which check reports it. `lack`, such as `no rate`, completes the words "there is".
    """
    cells = cells.filter(pl.col("table_amount") > 0)
    if cells.is_empty():
        return NO_GAPS
    single_keys = [key for key in activity.keys if key not in _LISTED_KEYS]
    value_lists = [pl.col(key).drop_nulls().unique().sort() for key in activity.keys if key in _LISTED_KEYS]
    cells = cells.with_columns(lack=pl.lit(lack) if isinstance(lack, str) else lack)
    gaps = cells.group_by(*single_keys, "lack", maintain_order=True).agg(*value_lists, value=pl.sum("table_amount"))
    gaps = gaps.sort("value", descending=True, maintain_order=True)
    county = pl.col("county_id").cast(pl.String).str.zfill(5) if activity.has("county_id") else pl.lit(None, pl.String)
    return gaps.select(county=county, kind=pl.lit(kind), message=_word_gap(activity), value="value")


def _word_gap(activity: Activity) -> pl.Expr:
    keys = [pl.format("{} {}", pl.lit(KEY_COLUMNS[key]), _word_values(key)) for key in activity.keys]
    return pl.format(
        "{}: there is {} for {}. That is {} {}, {}% of the table's.",
        pl.lit(activity.label),
        "lack",
        pl.concat_str(keys, separator="; ") if keys else pl.lit("any row"),
        _word_number(pl.col("value"), digits=7),
        pl.lit(KINDS[activity.kind].noun),
        _word_number(100 * pl.col("value") / activity.table_total, digits=3),
    )


def _word_values(key: str) -> pl.Expr:
    values = pl.col(key)
    if key not in _LISTED_KEYS:
        return values.cast(pl.String).fill_null("empty")
    listed = values.list.head(_MOST_LISTED).cast(pl.List(pl.String)).list.join(", ")
    with_rest = pl.format("{} and {} more", listed, values.list.len() - _MOST_LISTED)
    return pl.when(values.list.len() > _MOST_LISTED).then(with_rest).otherwise(listed)


def _word_number(number: pl.Expr, digits: int) -> pl.Expr:
    return number.round_sig_figs(digits).cast(pl.String).str.strip_suffix(".0")
