"""The emissions and the activity of a batch as cells of one grid: a vehicle on a road at a time."""

from collections.abc import Sequence

import attrs
import polars as pl

from moves_etl import Dataset
from moves_etl.tables.batches import per_batch
from moves_etl.tables.grouping import group_rows, is_constant
from moves_etl_movesdb.runs.columns import (
    IS_THROUGHPUT,
    MONTH_AND_DAY,
    PLACE,
    PLACE_AND_RUN,
    SERIES,
    VEHICLE,
    drop_places,
    keep_places,
    split_by_filled_columns,
)
from moves_etl_movesdb.runs.coverage import bit_of
from moves_etl_movesdb.runs.emissions import UNITED_SLOTS, add_slots, sum_over_time
from moves_etl_movesdb.runs.ids import RUNNING

CELL = (*VEHICLE, "road_type", *MONTH_AND_DAY)
ANY_HOUR = 1 << 30  # a bit in every mask of hours, and the only one where hours are not broken out
AT_ANY_HOUR = pl.lit(ANY_HOUR, pl.Int64).alias("hours")
IS_LOST = pl.col("lost") != 0
_EVERY_BIT = -1


@attrs.frozen(eq=False)
class Cells:
    """Each row has a place, a run, a CELL, a mask of `hours` and a `quantity`. The activity is the throughput.

    Where a place has the same times throughout, as a good one does, they are left out: that is 24 times fewer rows.
    """

    emissions: pl.DataFrame
    activity: pl.DataFrame


@per_batch
def list_cells(data: Dataset) -> Cells:
    columns = (*PLACE_AND_RUN, *CELL, "hour", "hour_mask", "quantity")
    emissions = _merge_hours(data.table("emissions", *columns, *SERIES), SERIES)
    activity = _merge_hours(data.table("activity", *columns, "activity_id").filter(IS_THROUGHPUT), series=())
    emission_totals = sum_over_time(data)
    activity_keys = [*PLACE_AND_RUN, *VEHICLE, "road_type"]
    activity_totals = group_rows(add_slots(activity), activity_keys, UNITED_SLOTS, pl.sum("quantity"))
    uneven_places = pl.concat(
        [
            _find_uneven_places([emission_totals, activity_totals], "slots"),
            _find_uneven_places([emissions, activity], "hours"),
        ]
    )
    return Cells(
        emissions=_fill_in_process(_make_cells(emission_totals, emissions, SERIES, uneven_places), data),
        activity=_make_cells(activity_totals, activity, (), uneven_places),
    )


def _merge_hours(rows: pl.DataFrame, series: Sequence[str]) -> pl.DataFrame:
    """Adds the mask `hours`. Rows of single hours become one for the day."""
    if not rows["hour"].count():
        return rows.with_columns(AT_ANY_HOUR)
    hours = pl.col("hour_mask")
    if rows["hour_mask"].has_nulls():
        hours = pl.coalesce(hours, bit_of("hour"), 0)
    rows = rows.with_columns(hours=hours | ANY_HOUR)
    return rows if is_constant(rows["hours"]) else _sum_to_cells(rows, series)


def _sum_to_cells(rows: pl.DataFrame, series: Sequence[str]) -> pl.DataFrame:
    return group_rows(rows, [*PLACE_AND_RUN, *series, *CELL], pl.col("hours").bitwise_or(), pl.sum("quantity"))


def _find_uneven_places(tables: Sequence[pl.DataFrame], mask: str) -> pl.DataFrame:
    """The places whose rows, in these tables together, do not all have the same mask."""
    masks = pl.concat(group_rows(rows, [*PLACE, mask]) for rows in tables).unique()
    return masks.group_by(PLACE).len().filter(pl.col("len") > 1).drop("len")


def _make_cells(
    totals: pl.DataFrame, timed_rows: pl.DataFrame, series: Sequence[str], uneven_places: pl.DataFrame
) -> pl.DataFrame:
    """The uneven places keep their times. The others are taken from the totals, which have none."""
    no_time = {unit: pl.lit(None, pl.Int64) for unit in MONTH_AND_DAY}
    timeless = totals.with_columns(AT_ANY_HOUR, **no_time).select(*PLACE_AND_RUN, *series, *CELL, "hours", "quantity")
    if uneven_places.is_empty():
        return timeless
    timed = keep_places(timed_rows, uneven_places).with_columns(pl.col(MONTH_AND_DAY).replace(0, None))
    return pl.concat([drop_places(timeless, uneven_places), _sum_to_cells(timed, series)])


def _fill_in_process(cells: pl.DataFrame, data: Dataset) -> pl.DataFrame:
    """A cell with no process passes for running exhaust. If its RunSpec has none, it takes the first one selected."""
    selected = data.table("run_processes", "run", *SERIES)
    if selected.is_empty() or not cells["process"].has_nulls():
        return cells
    keys = ["run", "pollutant_id"]
    first_processes = selected.group_by(keys).agg(first=pl.min("process")).filter(pl.col("first") != RUNNING)
    cells = cells.join(first_processes, keys, how="left", maintain_order="left")
    return cells.with_columns(pl.coalesce("process", "first")).drop("first")


def add_lost_hours(expected: pl.DataFrame, actual: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """Adds `lost` to the expected cells: the mask of their hours that no actual cell with the same keys has.

    A column of the cell that either side does not break out matches any value.
    """
    covered_hours = pl.when(hours=ANY_HOUR).then(_EVERY_BIT).otherwise("hours")
    actual_groups = split_by_filled_columns(actual.select(*keys, *CELL, covered=covered_hours), CELL)
    results = [expected.clear().with_columns(lost=pl.lit(0, pl.Int64))]
    for expected_columns, cells in split_by_filled_columns(expected, CELL):
        cells = cells.with_columns(lost="hours")
        for actual_columns, actual_cells in actual_groups:
            shared_columns = [column for column in expected_columns if column in actual_columns]
            cells = _clear_covered_hours(cells, actual_cells, [*keys, *shared_columns])
        results.append(cells)
    return pl.concat(results)


def _clear_covered_hours(cells: pl.DataFrame, actual: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    covered = group_rows(actual, keys, pl.col("covered").bitwise_or())
    cells = cells.join(covered, keys, how="left", nulls_equal=True, maintain_order="left")
    return cells.with_columns(pl.col("lost") & ~pl.col("covered").fill_null(0)).drop("covered")
