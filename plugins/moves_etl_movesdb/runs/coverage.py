"""The months, day types, hours and roads that rows stand for, as bit masks."""

from collections.abc import Iterable

import polars as pl

from moves_etl import Dataset
from moves_etl.tables.batches import per_batch
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.runs.calendar import DAY_TYPES, MONTHS
from moves_etl_movesdb.runs.columns import IS_THROUGHPUT, PLACE, SERIES, drop_places, keep_places
from moves_etl_movesdb.runs.facts import fact_of_run
from moves_etl_movesdb.runs.ids import ACTIVITY_AS_POLLUTANT, HORSEPOWER_HOURS, MEASURES, POPULATION

TIME_IDS = {"month": MONTHS, "day": DAY_TYPES, "hour": tuple(range(1, 25))}
TIME_MASKS = ("months", "days", "hours")
UNKNOWN_PART = 1 << 30  # only some ran, and nothing says which
_ROAD_BITS = {road: 1 << road for road in range(1, 10)}
_EVERY_ROAD = (1 << 10) - 1
_SUMMED_OVER_TIME = [id for id in MEASURES if id not in (POPULATION, HORSEPOWER_HOURS)]


def to_mask(unit: str, ids: Iterable[int]) -> int:
    """The mask of some months, day types or hours. `unit` is month, day or hour."""
    return sum(1 << TIME_IDS[unit].index(id) for id in ids)


def from_mask(unit: str, mask: int) -> list[int]:
    return [id for id in TIME_IDS[unit] if mask & to_mask(unit, [id])]


def full_mask(unit: str) -> int:
    return (1 << len(TIME_IDS[unit])) - 1


def bit_of(unit: str) -> pl.Expr:
    """The mask of each row's own month, day type or hour. Null where the row has none."""
    bits = {id: 1 << position for position, id in enumerate(TIME_IDS[unit])}
    return pl.col(unit).replace_strict(bits, default=None, return_dtype=pl.Int64)


def masks_meet(mask: str) -> pl.Expr:
    """After a join: whether a mask may share a member with that of the right side."""
    left, right = pl.col(mask), pl.col(f"{mask}_right")
    share_member = (left & right) != 0
    either_is_unknown = ((left | right) & UNKNOWN_PART) != 0
    return share_member | either_is_unknown


def add_time_masks(rows: pl.DataFrame, runs: pl.DataFrame) -> pl.DataFrame:
    """Adds `months`, `days` and `hours`: the row's own or, where that was summed away, all that its run covered."""
    months = bit_of("month").fill_null(_time_covered_by_run(runs, "month"))
    days = bit_of("day").fill_null(_time_covered_by_run(runs, "day"))
    # Nonroad output is a whole day, whatever hours its RunSpec names.
    hours_of_run = pl.when(model="nonroad").then(full_mask("hour")).otherwise(_time_covered_by_run(runs, "hour"))
    hours = bit_of("hour").fill_null(hours_of_run)
    if "hour_mask" in rows.columns:
        hours = pl.coalesce("hour_mask", hours)
    return rows.with_columns(months=months, days=days, hours=hours)


def _time_covered_by_run(runs: pl.DataFrame, unit: str) -> pl.Expr:
    masks = {run: to_mask(unit, ids) or UNKNOWN_PART for run, ids in _get_stated_ids(runs, f"{unit}s")}
    return _mask_of_run(masks, default=full_mask(unit))


def add_road_mask(rows: pl.DataFrame, runs: pl.DataFrame) -> pl.DataFrame:
    """Adds `roads`: the row's own or, where that was summed away, all that its run may have covered."""
    masks = {run: sum(_ROAD_BITS.get(id, 0) for id in ids) for run, ids in _get_stated_ids(runs, "roads") if ids}
    road_of_row = pl.col("road_type").replace_strict(_ROAD_BITS, default=None, return_dtype=pl.Int64)
    return rows.with_columns(roads=road_of_row.fill_null(_mask_of_run(masks, default=_EVERY_ROAD)))


def _get_stated_ids(runs: pl.DataFrame, column: str) -> list[tuple[str, list[int]]]:
    """Each run that is known to cover only some IDs, with those. An empty list means that nothing says which."""
    if column not in runs.columns or not runs[column].count():
        return []
    return runs.select("run", column).drop_nulls().rows()


def _mask_of_run(masks: dict[str, int], default: int) -> pl.Expr:
    if not masks:
        return pl.lit(default)
    return pl.col("run").replace_strict(masks, default=default, return_dtype=pl.Int64)


def add_time_step(rows: pl.DataFrame, runs: pl.DataFrame) -> pl.DataFrame:
    """Adds each run's output period. Nonroad writes whole days, even where its RunSpec says otherwise."""
    steps = runs["time_step"].unique()
    if len(steps) == 1 and (steps[0] not in ("WkPrt", "Hour") or "nonroad" not in rows["model"]):
        return rows.with_columns(time_step=pl.lit(steps[0], pl.String))
    step = fact_of_run(runs, "time_step")
    has_no_hour = pl.col("hour").fill_null(0) == 0
    is_whole_day = (step == "WkPrt") | ((step == "Hour") & has_no_hour)
    return rows.with_columns(time_step=pl.when(is_whole_day, model="nonroad").then(pl.lit("Day")).otherwise(step))


def select_activity_without_emissions(data: Dataset, *columns: str) -> pl.DataFrame:
    """The activity of the places that have no emissions. It is sure to have these columns."""
    activity = data.table("activity", *PLACE, *columns)
    if activity.is_empty():
        return activity
    emitting_places = group_rows(data.table("emissions", *PLACE), PLACE)
    other_places = drop_places(group_rows(activity, PLACE), emitting_places)
    return keep_places(activity, other_places) if other_places.height else activity.clear()


@per_batch
def list_times(data: Dataset) -> pl.DataFrame:
    """The distinct times of each place, run, pollutant and process, with their masks and their `time_step`.

    The miles or hours are listed too, as the pollutant ACTIVITY_AS_POLLUTANT.
    """
    columns = (*PLACE, "run", *SERIES, *TIME_IDS, "hour_mask")
    emissions = data.table("emissions", *columns, "quantity")
    if emissions["quantity"].has_nulls():
        emissions = emissions.drop_nulls("quantity")
    activity = _select_activity_as_pollutant(data, columns)
    times = pl.concat([group_rows(emissions, columns), group_rows(activity, columns)], how="vertical_relaxed")
    return add_time_step(add_time_masks(times, data["runs"]), data["runs"])


def _select_activity_as_pollutant(data: Dataset, columns: tuple[str, ...]) -> pl.DataFrame:
    """A place without emissions has only its activity to judge by. There each type counts as a process of its own."""
    activity = data.table("activity", *columns, "activity_id").filter(IS_THROUGHPUT)
    without_emissions = select_activity_without_emissions(data, *columns, "activity_id")
    without_emissions = without_emissions.filter(pl.col("activity_id").is_in(_SUMMED_OVER_TIME))
    if without_emissions.height:
        with_emissions = drop_places(activity, without_emissions)
        activity = pl.concat([with_emissions, without_emissions.with_columns(process="activity_id")])
    return activity.with_columns(pollutant_id=ACTIVITY_AS_POLLUTANT)
