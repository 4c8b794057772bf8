"""What several checks of the runs look at. Each is worked out once for a batch."""

import polars as pl

from moves_etl import Dataset
from moves_etl.domain import species
from moves_etl.tables.batches import per_batch
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.runs import coverage
from moves_etl_movesdb.runs.shared_activity import usable_activity

_KIND = (*coverage.COUNTY, "run", "pollutant_id", "process", "source_type", "fuel_type", "road_type", "sector", "scc")

SLOTS = pl.col("slots").bitwise_or()

times_of = per_batch(coverage.times_of)
activity_of = per_batch(usable_activity)


@per_batch
def kinds_of(data: Dataset) -> pl.DataFrame:
    """The emissions without their time: one row for each run, county, pollutant, process and vehicle.

    Each has its unweighted `quantity`, the count of MOVES's `rows` in it, and the mask of its `slots`.
    """
    rows = data.table("emissions", *_KIND, "month", "day", "quantity", "rows")
    return group_rows(rows.with_columns(slots_of(rows)), _KIND, pl.sum("quantity"), pl.sum("rows"), SLOTS)


def slots_of(rows: pl.DataFrame) -> pl.Series:
    """One bit for each row's month and day type."""
    month, day = (rows[unit].fill_null(0).clip(0, last).to_numpy() for unit, last in (("month", 12), ("day", 5)))
    return pl.Series("slots", 1 << (month * 3 + day // 2), pl.Int64)


@per_batch
def pollutants_of(data: Dataset) -> pl.DataFrame:
    """Each county's pollutants, as IDs and as `codes`."""
    ids = group_rows(times_of(data), [*coverage.COUNTY, "pollutant_id"]).filter(
        pl.col("pollutant_id") != coverage.THROUGHPUT
    )
    return ids.group_by(coverage.COUNTY).agg("pollutant_id", codes=species.code()).sort(coverage.COUNTY)
