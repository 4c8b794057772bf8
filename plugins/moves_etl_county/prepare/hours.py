"""Which hours each of a travel model's periods covers."""

from __future__ import annotations

from pathlib import Path

import polars as pl

from moves_etl import Context, read_table
from moves_etl.domain.wording import some
from moves_etl.tables.declared.rows import refuse_row
from moves_etl_county.checks.rules.fractions import ROUNDING
from moves_etl_county.prepare.tables import HOURS

_SHARE = pl.col("share")


def read_hours(path: Path, context: Context) -> pl.DataFrame:
    """Each `hourID`, with its `period` in lower case and its `share` of that period's volume."""
    rows = read_table(path, HOURS, context=context)
    refuse_row(
        rows,
        ~pl.col("hour").is_between(1, 24),
        "hour is {hour}. MOVES's hours are 1 to 24, and hour 1 begins at midnight. If yours are 0 to 23, add 1 to all.",
    )
    refuse_row(
        rows.with_columns(first_period=pl.first("period").over("hour")),
        ~pl.col("hour").is_first_distinct(),
        "hour {hour} is in both {first_period} and {period}. Give it to the period that has most of it. "
        "A period that sums others, such as the whole day, must be left out here and in the links.",
    )
    _refuse_wrong_shares(rows)
    even_periods = rows.filter(_SHARE.is_null(), pl.len().over("period") > 1)["period"].unique(maintain_order=True)
    if len(even_periods):
        context.notice(f"{rows['source'][0]} has no shares for {some(even_periods)}, so each is spread evenly.")
    weight = _SHARE.fill_null(1.0)
    return rows.select(pl.col("period").str.to_lowercase(), hourID="hour", share=weight / weight.sum().over("period"))


def _refuse_wrong_shares(rows: pl.DataFrame) -> None:
    """Shares may be of the period or of the whole day, which come to the same."""
    rows = rows.with_columns(total=_SHARE.sum().over("period"), is_shared=_SHARE.count().over("period") > 0)
    refuse_row(rows, pl.col("is_shared") & _SHARE.is_null(), "other hours of {period} have a share. Give this one too.")
    is_of_day = (_SHARE.count() == 24) & ((_SHARE.sum() - 1).abs() <= ROUNDING) & (pl.col("total") > 0)
    refuse_row(
        rows,
        pl.col("is_shared") & ((pl.col("total") - 1).abs() > ROUNDING + 1e-12) & ~is_of_day,
        "the shares of {period} sum to {total:g}. Make them sum to 1 in each period, or over the 24 hours.",
    )
