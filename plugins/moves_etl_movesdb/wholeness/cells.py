"""The emissions and the activity of a batch as cells of one grid: a vehicle on a road at a time."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import polars as pl

from moves_etl import Dataset
from moves_etl.tables.batches import per_batch
from moves_etl.tables.grouping import group_rows, is_constant
from moves_etl_movesdb.runs import coverage
from moves_etl_movesdb.runs.shared_activity import DISTANCE, SOURCE_HOURS
from moves_etl_movesdb.runs.views import SLOTS, kinds_of, slots_of
from moves_etl_movesdb.wholeness.selections import RUNNING

VEHICLE = ("fuel_type", "source_type", "sector", "scc")
TIME = ("month", "day")
CELL = (*VEHICLE, "road_type", *TIME)
SERIES = ("pollutant_id", "process")
SOME_HOUR = 1 << 30  # in every mask of hours, and the whole mask where they are not broken out
IS_COUNTED = pl.col("activity_id") == pl.when(model="onroad").then(DISTANCE).otherwise(SOURCE_HOURS)
_RUN = (*coverage.COUNTY, "run")


@attrs.frozen(eq=False)
class Cells:
    """Each has a run, a CELL, a mask of `hours` and a `quantity`. The activity is miles, or nonroad's hours.

    Where a county has the same times throughout, as a good one does, they are left out: that is 24 times fewer rows.
    """

    emissions: pl.DataFrame
    activity: pl.DataFrame


@per_batch
def cells_of(data: Dataset) -> Cells:
    columns = (*_RUN, *CELL, "hour", "hour_mask", "quantity")
    activity = _by_day(data.table("activity", *columns, "activity_id").filter(IS_COUNTED), [])
    emissions = _by_day(data.table("emissions", *columns, *SERIES), SERIES)
    kinds, moving = kinds_of(data), [*_RUN, *VEHICLE, "road_type"]
    moved = group_rows(activity.with_columns(slots_of(activity)), moving, SLOTS, pl.sum("quantity"))
    uneven = _uneven_places([kinds, moved], [emissions, activity])

    def cells(timeless: pl.DataFrame, timed: pl.DataFrame, series: Sequence[str]) -> pl.DataFrame:
        keys = [*_RUN, *series, *CELL]
        no_time = {unit: pl.lit(None, pl.Int64) for unit in TIME}
        rows = timeless.with_columns(**no_time, hours=pl.lit(SOME_HOUR, pl.Int64))[*keys, "hours", "quantity"]
        if uneven.is_empty():
            return rows
        timed = timed.join(uneven, coverage.COUNTY, how="semi", nulls_equal=True)
        timed = timed.with_columns(pl.col(TIME).replace(0, None))
        timed = group_rows(timed, keys, pl.col("hours").bitwise_or(), pl.sum("quantity"))
        return pl.concat([rows.join(uneven, coverage.COUNTY, how="anti", nulls_equal=True), timed])

    return Cells(_with_sole_kind_of_process(cells(kinds, emissions, SERIES), data), cells(moved, activity, []))


def _by_day(rows: pl.DataFrame, series: Sequence[str]) -> pl.DataFrame:
    """With `hours`. Rows of single hours become one for the day."""
    if rows["hour"].null_count() == rows.height:
        return rows.with_columns(hours=pl.lit(SOME_HOUR, pl.Int64))
    bits = {hour: coverage.bit("hour", hour) for hour in coverage.IDS["hour"]}
    own = pl.col("hour").replace_strict(bits, default=0, return_dtype=pl.Int64)
    rows = rows.with_columns(hours=(pl.coalesce("hour_mask", own) if rows["hour_mask"].has_nulls() else "hour_mask"))
    rows = rows.with_columns(pl.col("hours") | SOME_HOUR)
    if is_constant(rows["hours"]):
        return rows
    return group_rows(rows, [*_RUN, *series, *CELL], pl.col("hours").bitwise_or(), pl.sum("quantity"))


def _uneven_places(timeless: Sequence[pl.DataFrame], timed: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """The counties in which two kinds of rows differ in their months, day types or hours."""
    masks = [pl.concat(group_rows(rows, [*coverage.COUNTY, "slots"]) for rows in timeless)]
    masks += [pl.concat(group_rows(rows, [*coverage.COUNTY, "hours"]) for rows in timed)]
    counts = pl.concat(rows.unique().group_by(coverage.COUNTY).len() for rows in masks)
    return counts.filter(pl.col("len") > 1).drop("len").unique()


def _with_sole_kind_of_process(rows: pl.DataFrame, data: Dataset) -> pl.DataFrame:
    """Rows with no process count as running exhaust or wear, unless their RunSpec selects only others, as leaks."""
    listed = data.table("run_processes", "run", *SERIES)
    if listed.is_empty() or not rows["process"].has_nulls():
        return rows
    first = listed.group_by("run", "pollutant_id").agg(first=pl.min("process")).filter(pl.col("first") != RUNNING)
    rows = rows.join(first, ["run", "pollutant_id"], how="left", maintain_order="left")
    return rows.with_columns(pl.coalesce("process", "first")).drop("first")


def with_lost_hours(due: pl.DataFrame, rows: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """The cells that are due, each with the mask of its hours that no row with the same keys has, as `lost`.

    A column of the cell that either side does not break out matches any value.
    """
    rows = rows.select(*keys, *CELL, held=pl.when(hours=SOME_HOUR).then(-1).otherwise("hours"))
    results = [due.clear().with_columns(lost=pl.lit(0, pl.Int64))]
    for known_here, cells in _by_known_columns(due):
        cells = cells.with_columns(lost="hours")
        for known_there, own in _by_known_columns(rows):
            on = [*keys, *(column for column in known_here if column in known_there)]
            held = group_rows(own, on, pl.col("held").bitwise_or())
            cells = cells.join(held, on, how="left", nulls_equal=True, maintain_order="left")
            cells = cells.with_columns(pl.col("lost") & ~pl.col("held").fill_null(0)).drop("held")
        results.append(cells)
    return pl.concat(results)


def _by_known_columns(rows: pl.DataFrame) -> list[tuple[list[str], pl.DataFrame]]:
    mixed = [column for column in CELL if 0 < rows[column].null_count() < rows.height]
    parts = [rows] if rows.height else []
    if mixed:
        pattern = pl.struct(pl.col(mixed).is_null())
        parts = rows.with_columns(pattern=pattern).partition_by("pattern", include_key=False)
    return [([column for column in CELL if not part[column].has_nulls()], part) for part in parts]
