"""Sums of a batch's emissions that several checks look at. Each is worked out once."""

import polars as pl

from moves_etl import Dataset
from moves_etl.domain import species
from moves_etl.domain.periods import WEEKDAY
from moves_etl.tables.batches import per_batch
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.runs.columns import FLEET_DIMENSIONS, IS_ACTIVITY, MONTH_AND_DAY, PLACE, PLACE_AND_RUN, SERIES
from moves_etl_movesdb.runs.coverage import list_times

UNITED_SLOTS = pl.col("slots").bitwise_or()
_KEYS = (*PLACE_AND_RUN, *SERIES, *FLEET_DIMENSIONS, "scc")


@per_batch
def sum_over_time(data: Dataset) -> pl.DataFrame:
    """One row of emissions for each place, run, pollutant, process, vehicle and road.

    Each has its unweighted `quantity`, the count of MOVES's `rows` in it, and the mask of its `slots`.
    """
    rows = data.table("emissions", *_KEYS, *MONTH_AND_DAY, "quantity", "rows")
    return group_rows(add_slots(rows), _KEYS, pl.sum("quantity"), pl.sum("rows"), UNITED_SLOTS)


def add_slots(rows: pl.DataFrame) -> pl.DataFrame:
    """Adds `slots`, a mask with one bit for the row's month and day type. Each month has three: days 0, 2 and 5."""
    month = rows["month"].fill_null(0).clip(0, 12).to_numpy()
    day = rows["day"].fill_null(0).clip(0, WEEKDAY).to_numpy()
    return rows.with_columns(pl.Series("slots", 1 << (month * 3 + day // 2), pl.Int64))


@per_batch
def list_pollutants(data: Dataset) -> pl.DataFrame:
    """Each place, with the lists of its pollutants' IDs and `codes`."""
    ids = group_rows(list_times(data), [*PLACE, "pollutant_id"]).filter(~IS_ACTIVITY)
    return ids.group_by(PLACE).agg("pollutant_id", codes=species.pollutant_code()).sort(PLACE)
