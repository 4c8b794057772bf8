"""The months, day types and hours that rows stand for, as bit masks, and the gaps that they leave."""

from collections.abc import Sequence

import polars as pl

from moves_etl import Dataset
from moves_etl.domain.periods import WEEKDAY, WEEKEND
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.transforms.calendar import MONTHS
from moves_etl_movesdb.transforms.grouping import varying

IDS = {"month": MONTHS, "day": (WEEKEND, WEEKDAY), "hour": tuple(range(1, 25))}
MASKS = ("months", "days", "hours")
SOME = 1 << 30  # only some ran, and nothing says which
_ALL_ROADS = (1 << 10) - 1
COUNTY = ("county", "year", "model")
THROUGHPUT = -1  # stands in the place of a pollutant for the activity that goes to EIS
_FLOWS = (1, 2, 3, 4, 5, 7, 13, 14, 15)  # the types of activity that add up over time
_NO_GAPS = pl.DataFrame(
    schema={"month": pl.Int64, "day": pl.Int64, "runs": pl.List(pl.String), "lacks": pl.String, "held": pl.Int64}
)


def bit(unit: str, id: int) -> int:
    return 1 << IDS[unit].index(id)


def full(unit: str) -> int:
    return (1 << len(IDS[unit])) - 1


def ids_in(unit: str, mask: int) -> list[int]:
    return [id for id in IDS[unit] if mask & bit(unit, id)]


def _listed(runs: pl.DataFrame, column: str) -> list[tuple[str, list[int]]]:
    is_stated = column in runs.columns and runs[column].null_count() < runs.height
    return runs.select("run", column).drop_nulls().rows() if is_stated else []


def _ran(runs: pl.DataFrame, unit: str) -> pl.Expr:
    """What each row's run covered, for rows in which it was summed away."""
    listed = _listed(runs, f"{unit}s")
    masks = {run: sum(bit(unit, id) for id in ids) or SOME for run, ids in listed}
    ran = (
        pl.col("run").replace_strict(masks, default=full(unit), return_dtype=pl.Int64) if masks else pl.lit(full(unit))
    )
    # Nonroad output is a whole day, whatever hours its RunSpec names.
    return pl.when(pl.col("model") == "nonroad").then(full(unit)).otherwise(ran) if unit == "hour" else ran


def with_masks(rows: pl.DataFrame, runs: pl.DataFrame) -> pl.DataFrame:
    masks = {
        f"{unit}s": pl.col(unit)
        .replace_strict({id: bit(unit, id) for id in ids}, default=None, return_dtype=pl.Int64)
        .fill_null(_ran(runs, unit))
        for unit, ids in IDS.items()
    }
    if "hour_mask" in rows.columns:
        masks["hours"] = pl.coalesce("hour_mask", masks["hours"])
    return rows.with_columns(**masks)


def with_roads(rows: pl.DataFrame, runs: pl.DataFrame) -> pl.DataFrame:
    """With `roads`, the mask of those that a row may be of: its own, else those that its run is known to have."""
    masks = {run: sum(1 << id for id in ids if 0 < id < 10) for run, ids in _listed(runs, "roads") if ids}
    ran = (
        pl.col("run").replace_strict(masks, default=_ALL_ROADS, return_dtype=pl.Int64) if masks else pl.lit(_ALL_ROADS)
    )
    own = pl.col("road_type").replace_strict({id: 1 << id for id in range(1, 10)}, default=None, return_dtype=pl.Int64)
    return rows.with_columns(roads=own.fill_null(ran))


def with_step(rows: pl.DataFrame, runs: pl.DataFrame) -> pl.DataFrame:
    """The rows with their runs' output period. Nonroad writes whole days, even where its RunSpec says otherwise."""
    steps = runs["time_step"].unique()
    if len(steps) == 1 and (steps[0] not in ("WkPrt", "Hour") or "nonroad" not in rows["model"]):
        return rows.with_columns(time_step=pl.lit(steps[0], pl.String))
    step = pl.col("run").replace_strict(runs["run"], runs["time_step"], default=None)
    typical = (pl.col("model") == "nonroad") & (
        (step == "WkPrt") | ((step == "Hour") & (pl.col("hour").fill_null(0) == 0))
    )
    return rows.with_columns(time_step=pl.when(typical).then(pl.lit("Day")).otherwise(step))


def meet(mask: str) -> pl.Expr:
    """Whether a mask and its `_right` twin of a join may share a member."""
    left, right = pl.col(mask), pl.col(f"{mask}_right")
    return ((left & right) != 0) | (((left | right) & SOME) != 0)


def activity_alone(data: Dataset, *columns: str) -> pl.DataFrame:
    """The activity of the counties that have no emissions, with these columns."""
    rows = data.table("activity", *COUNTY, *columns)
    emitting = group_rows(data.table("emissions", *COUNTY), COUNTY) if rows.height else rows
    places = group_rows(rows, COUNTY).join(emitting, COUNTY, how="anti", nulls_equal=True)
    return rows.join(places, COUNTY, how="semi", nulls_equal=True) if places.height else rows.clear()


def times_of(data: Dataset) -> pl.DataFrame:
    """The distinct times of each run, county, pollutant and process.

    Where no emissions vouch for the times, each type of activity has its own, and stands in the place of the process.
    """
    columns = (*COUNTY, "run", "pollutant_id", "process", *IDS, "hour_mask")
    rows = data.table("emissions", *columns, "quantity")
    times = group_rows(rows.drop_nulls("quantity") if rows["quantity"].has_nulls() else rows, columns)
    counted = pl.col("activity_id") == pl.when(pl.col("model") == "onroad").then(1).otherwise(2)
    activity = data.table("activity", *columns, "activity_id").filter(counted).with_columns(pollutant_id=THROUGHPUT)
    if (alone := activity_alone(data, *columns, "activity_id").filter(pl.col("activity_id").is_in(_FLOWS))).height:
        others = activity.join(alone, COUNTY, how="anti", nulls_equal=True)
        activity = pl.concat([others, alone.with_columns(pollutant_id=THROUGHPUT, process="activity_id")])
    times = pl.concat([times, group_rows(activity, columns)], how="vertical_relaxed")
    return with_step(with_masks(times, data["runs"]), data["runs"])


def by_process(times: pl.DataFrame, data: Dataset) -> pl.DataFrame:
    """Times with the RunSpec's processes where the rows have none. Where neither says, a pollutant is judged whole."""
    throughput = pl.col("pollutant_id") == THROUGHPUT
    if times.select((pl.col("process").is_null() == throughput).all()).item():
        return times
    listed = data.table("run_processes", "run", "pollutant_id", "process").rename({"process": "listed"})
    summed = times.filter(pl.col("process").is_null()).join(listed, on=["run", "pollutant_id"], how="left")
    times = pl.concat([times.drop_nulls("process"), summed.with_columns(process="listed").drop("listed")])
    whole = pl.col("process").has_nulls().over(*COUNTY, "pollutant_id")
    return times.with_columns(pl.when(~whole).then("process"))


def _all_whole(times: pl.DataFrame, keys: Sequence[str]) -> bool:
    """A quick proof for the usual case, where each key has whole days of both types in every month."""
    if times.is_empty() or not (times["hours"] == full("hour")).all():
        return False
    months = [pl.col("months") * (pl.col("days") & bit("day", day) != 0) for day in IDS["day"]]
    held = times.with_columns(weekend=months[0], weekday=months[1]).group_by(varying(times, keys))
    both = held.agg(pl.col("weekend", "weekday").bitwise_or())
    return bool(((both["weekend"] & both["weekday"]) == full("month")).all())


def gaps(times: pl.DataFrame, keys: Sequence[str], slots: Sequence[tuple[int, int]]) -> pl.DataFrame:
    """For each key, the months and day types among `slots` that are not whole.

    `lacks` is month, day or hour, and `held` the mask of those that the key does have.
    """
    if _all_whole(times, keys):
        return times[list(keys)].clear().hstack(_NO_GAPS)
    needed = pl.DataFrame(
        [(month, day, bit("month", month), bit("day", day)) for month, day in dict.fromkeys(slots)],
        dict.fromkeys(("month", "day", "month_bit", "day_bit"), pl.Int64),
        orient="row",
    )
    inside = ((pl.col("months") & pl.col("month_bit")) != 0) & ((pl.col("days") & pl.col("day_bit")) != 0)
    reach = times.select("months", "days").unique().join(needed, how="cross").filter(inside)
    hours = times.select(*keys, *MASKS).join(reach, on=["months", "days"])
    hours = hours.group_by(*keys, "month", "day").agg(pl.col("hours").bitwise_or())
    held = times.group_by(keys).agg(pl.col("months", "days").bitwise_or(), runs=pl.col("run").unique().sort())
    found = held.join(needed, how="cross").join(hours, on=[*keys, "month", "day"], how="left", nulls_equal=True)
    no_month = (pl.col("months") & pl.col("month_bit")) == 0
    no_day = pl.col("hours").is_null()
    return (
        found.filter((pl.col("hours").fill_null(0) & full("hour")) != full("hour"))
        .select(
            *keys,
            "month",
            "day",
            "runs",
            lacks=pl.when(no_month).then(pl.lit("month")).when(no_day).then(pl.lit("day")).otherwise(pl.lit("hour")),
            held=pl.when(no_month).then("months").when(no_day).then("days").otherwise("hours"),
        )
        .sort(*keys, "month", "day")
    )
