"""The new ages, speeds and road shares beside the base's, for the review page."""

from __future__ import annotations

import attrs
import polars as pl

from moves_etl.domain.periods import WEEKDAY
from moves_etl_county.database.contents import Tables
from moves_etl_county.database.versions import AGE_TABLE
from moves_etl_county.prepare.draft import Draft
from moves_etl_county.prepare.travel import ROAD_TABLE, SPEED_TABLE

_KEY = ["distribution", "source_type", "road_type", "bin"]


def compare_distributions(draft: Draft, base: Tables) -> pl.DataFrame:
    """A row for each bin of each distribution, with its share in the `base` and the `new` one."""
    before = _list_shares(attrs.evolve(draft, tables=dict(base))).rename({"share": "base"})
    after = _list_shares(draft).rename({"share": "new"})
    shares = before.join(after, on=_KEY, how="full", coalesce=True, nulls_equal=True)
    return shares.drop_nulls(["source_type", "bin"]).with_columns(county=pl.lit(draft.county))


def _list_shares(draft: Draft) -> pl.DataFrame:
    """Speeds are the mean of a weekday's hours."""
    weekdays = draft.rows(SPEED_TABLE).filter(pl.col("hourDayID") % 10 == WEEKDAY)
    shares = {
        "ages": draft.rows(AGE_TABLE).select("sourceTypeID", bin="ageID", share="ageFraction"),
        "roads": draft.rows(ROAD_TABLE).select("sourceTypeID", bin="roadTypeID", share="roadTypeVMTFraction"),
        "speeds": weekdays.group_by("sourceTypeID", road_type="roadTypeID", bin="avgSpeedBinID").agg(
            share=pl.sum("avgSpeedFraction")
        ),
    }
    share = pl.col("share")
    shares["speeds"] = shares["speeds"].with_columns(share / share.sum().over("sourceTypeID", "road_type"))
    frames = [rows.with_columns(distribution=pl.lit(name)) for name, rows in shares.items()]
    return pl.concat(frames, how="diagonal").rename({"sourceTypeID": "source_type"})
