"""The activity that an inventory can carry. Runs split by pollutant or process each repeat it, and it counts once."""

import polars as pl

from moves_etl import Dataset
from moves_etl.domain.dimensions import ENGINE_DIMENSIONS
from moves_etl.tables.batches import per_batch
from moves_etl_movesdb.runs.calendar import YEAR, Calendar
from moves_etl_movesdb.runs.columns import FLEET_DIMENSIONS, PLACE
from moves_etl_movesdb.runs.coverage import (
    TIME_IDS,
    TIME_MASKS,
    add_road_mask,
    add_time_masks,
    add_time_step,
    masks_meet,
)
from moves_etl_movesdb.runs.facts import fact_of_run, is_of_project, miles_per
from moves_etl_movesdb.runs.horsepower import EXPORT_TOLERANCE, compute_horsepower_hours
from moves_etl_movesdb.runs.ids import DISTANCE, MEASURES, POPULATION
from moves_etl_movesdb.runs.overlap import keep_counties_of_several_runs
from moves_etl_movesdb.runs.weights import add_weights

IS_POPULATION = pl.col("activity_id") == POPULATION
HAS_MONTH = pl.col("month").fill_null(0) != 0
_EXACT_KEYS = (*PLACE, "state", "iteration", "activity_id")
_OPTIONAL_KEYS = (*TIME_IDS, *FLEET_DIMENSIONS, "scc")
_MASKS = (*TIME_MASKS, "roads")


def select_activity(data: Dataset, summary_needs: frozenset[str] | None = None) -> pl.DataFrame:
    """The rows of the MEASURES, with their `time_step` and `unit`.

    A summary also gets the nonroad population and, if it keeps all of an engine's detail, the horsepower-hours.
    """
    runs, is_project = data["runs"], is_of_project(data)
    rows = _date_link_populations(data.table("activity", "run", *_EXACT_KEYS, *_OPTIONAL_KEYS, "quantity"), is_project)
    if rows.height and summary_needs and summary_needs.issuperset(ENGINE_DIMENSIONS):
        rows = pl.concat([rows, compute_horsepower_hours(rows, runs)], how="diagonal")
    unit = pl.when(activity_id=DISTANCE).then(fact_of_run(runs, "distance_unit"))
    rows = add_time_step(rows, runs).with_columns(unit=unit)
    is_distance_without_unit = (pl.col("activity_id") == DISTANCE) & pl.col("unit").is_null()
    is_usable = pl.col("activity_id").is_in(list(MEASURES)) & pl.col("quantity").is_not_null()
    is_usable &= ~is_distance_without_unit
    if summary_needs is None:
        is_nonroad_population = IS_POPULATION & HAS_MONTH & ~is_project
        is_usable &= ~is_nonroad_population
    return rows.filter(is_usable)


@per_batch
def select_checked_activity(data: Dataset) -> pl.DataFrame:
    """The activity as the checks see it, which is the same for every kind of job."""
    return select_activity(data)


def _date_link_populations(rows: pl.DataFrame, is_project: pl.Expr) -> pl.DataFrame:
    """A project's run is one hour, and its population is the traffic of that hour, though MOVES gives it no time."""
    times = rows.select("run", *TIME_IDS).filter(is_project, HAS_MONTH)
    if times.is_empty():
        return rows
    times = times.unique().filter(pl.len().over("run") == 1)
    for unit in TIME_IDS:
        time_of_run = pl.col("run").replace_strict(times["run"], times[unit], default=None)
        rows = rows.with_columns(pl.coalesce(pl.when(IS_POPULATION).then(time_of_run), unit).alias(unit))
    return rows


def drop_repeated_activity(activity: pl.DataFrame, runs: pl.DataFrame) -> pl.DataFrame:
    """The activity with each cell taken from the first run that has it."""
    numbered = activity.with_row_index("row")
    repeats = _pair_repeated_cells(numbered, runs)
    if repeats.is_empty():
        return activity
    return numbered.filter(~pl.col("row").is_in(repeats["row"].explode().implode())).drop("row")


def find_conflicting_activity(activity: pl.DataFrame, runs: pl.DataFrame) -> pl.DataFrame:
    """The cells that two runs repeat with other amounts or times. The earlier run's columns end in `_right`."""
    repeats = _pair_repeated_cells(activity.with_row_index("row"), runs)
    if repeats.is_empty():
        return repeats
    amount, other_amount = pl.col("amount"), pl.col("amount_right")
    tolerance = EXPORT_TOLERANCE * pl.max_horizontal(amount.abs(), other_amount.abs())
    has_same_amount = (amount - other_amount).abs() <= tolerance
    has_same_time = pl.all_horizontal(pl.col(mask) == pl.col(f"{mask}_right") for mask in TIME_MASKS)
    return repeats.filter(~(has_same_amount & has_same_time))


def _pair_repeated_cells(numbered: pl.DataFrame, runs: pl.DataFrame) -> pl.DataFrame:
    """Each cell of a run that an earlier run has too. `row` lists the numbers of the later run's rows."""
    rows = keep_counties_of_several_runs(numbered)
    if rows.is_empty():
        return rows
    keys = [*_EXACT_KEYS, *_OPTIONAL_KEYS]
    cells = _make_comparable(rows, runs).group_by("run", *keys, maintain_order=True)
    totals = cells.agg(pl.sum("amount"), pl.col(_MASKS).bitwise_or(), "row")
    pairs = totals.join(totals.drop("row"), keys, nulls_equal=True)
    return pairs.filter(pl.col("run") > pl.col("run_right"), *map(masks_meet, _MASKS))


def _make_comparable(rows: pl.DataFrame, runs: pl.DataFrame) -> pl.DataFrame:
    """Adds each row's `amount` in a year, in one unit, and empties the keys that some run of the county lacks."""
    rows = add_time_masks(add_road_mask(rows, runs), runs).with_columns(pl.col(*TIME_IDS).replace(0, None))
    weights = add_weights(rows, Calendar((YEAR,))).select("row", "weight")
    rows = rows.join(weights, "row", how="left", maintain_order="left")
    weight = pl.when(~IS_POPULATION).then("weight").fill_null(1.0) * miles_per("unit")
    shared_keys = [pl.when(~pl.col(key).has_nulls().over(_EXACT_KEYS)).then(key) for key in _OPTIONAL_KEYS]
    # A population is the same whatever times and roads its run covered, so its masks always meet.
    masks = [pl.when(IS_POPULATION).then(1).otherwise(mask).alias(mask) for mask in _MASKS]
    return rows.with_columns(*shared_keys, *masks, amount=pl.col("quantity") * weight)
