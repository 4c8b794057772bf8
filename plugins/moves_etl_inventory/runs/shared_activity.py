"""Runs that are split by pollutant or process each repeat the same activity, which must count once."""

import polars as pl

from moves_etl import Dataset
from moves_etl_inventory.calendar import MONTHS, Calendar, Period
from moves_etl_inventory.runs import coverage
from moves_etl_inventory.runs.overlap import shared_by_runs
from moves_etl_inventory.runs.weights import weighted

DISTANCE, SOURCE_HOURS, POPULATION = 1, 2, 6
MILES_PER_KM = 1 / 1.609344
TOLERANCE = 1e-5  # an export holds six digits
# Activity that adds up over time, and the onroad population. Averages such as horsepower add up over nothing.
MEASURES = {
    DISTANCE: "miles",
    SOURCE_HOURS: "source-hours",
    3: "extended-idle-hours",
    4: "operating-hours",
    5: "parked-hours",
    POPULATION: "population",
    7: "starts",
    13: "auxiliary-power-hours",
    14: "shore-power-hours",
    15: "engine-off-hours",
}
IS_STOCK = pl.col("activity_id") == POPULATION
_KIND = (*coverage.COUNTY, "state", "iteration", "activity_id")
_OPEN = (*coverage.IDS, "source_type", "fuel_type", "road_type", "sector", "scc")


def usable_activity(data: Dataset) -> pl.DataFrame:
    """The activity that an inventory can carry, with its output period and `unit`."""
    rows = data.table("activity", "run", *_KIND, *_OPEN, "quantity")
    unit = pl.col("run").replace_strict(data["runs"]["run"], data["runs"]["distance_unit"], default=None)
    rows = coverage.with_step(rows, data["runs"]).with_columns(unit=pl.when(activity_id=DISTANCE).then(unit))
    return rows.filter(
        pl.col("activity_id").is_in(list(MEASURES)),
        pl.col("quantity").is_not_null(),
        (pl.col("activity_id") != DISTANCE) | pl.col("unit").is_not_null(),
        ~IS_STOCK | (pl.col("month").fill_null(0) == 0),
    )


def count_once(rows: pl.DataFrame, runs: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The activity with each cell taken from one run only, and the pairs of runs that disagree on a cell."""
    rows = rows.with_row_index("row")
    shared = shared_by_runs(rows)
    if shared.is_empty():
        return rows.drop("row"), shared
    cell = [*_KIND, *_OPEN]
    cells = (
        _comparable(coverage.with_roads(shared, runs), runs)
        .group_by("run", *cell, maintain_order=True)
        .agg(pl.sum("amount"), pl.col(*coverage.MASKS, "roads").bitwise_or(), "row")
    )
    pairs = cells.join(cells.drop("row"), on=cell, nulls_equal=True)
    pairs = pairs.filter(pl.col("run") > pl.col("run_right"), *map(coverage.meet, (*coverage.MASKS, "roads")))
    amount, other = pl.col("amount"), pl.col("amount_right")
    equal = (amount - other).abs() <= TOLERANCE * pl.max_horizontal(amount.abs(), other.abs())
    same_time = pl.all_horizontal(pl.col(mask) == pl.col(f"{mask}_right") for mask in coverage.MASKS)
    repeated = pairs["row"].explode().implode()
    return rows.filter(~pl.col("row").is_in(repeated)).drop("row"), pairs.filter(~(equal & same_time))


def _comparable(rows: pl.DataFrame, runs: pl.DataFrame) -> pl.DataFrame:
    """Each row's share of a year in one unit, in cells no finer than all the county's runs have."""
    rows = coverage.with_masks(rows, runs).with_columns(pl.col(*coverage.IDS).replace(0, None))
    year = weighted(rows, Calendar((Period("A", MONTHS),))).select("row", "weight")
    weight = pl.when(~IS_STOCK).then("weight").fill_null(1.0) * pl.when(unit="KM").then(MILES_PER_KM).otherwise(1.0)
    return rows.join(year, on="row", how="left", maintain_order="left").with_columns(
        *(pl.when(~pl.col(name).has_nulls().over(_KIND)).then(name) for name in _OPEN),
        *(pl.when(IS_STOCK).then(1).otherwise(mask).alias(mask) for mask in coverage.MASKS),
        roads=pl.when(IS_STOCK).then(1).otherwise("roads"),
        amount=pl.col("quantity") * weight,
    )
