"""Finds lost model years and regulatory classes. The reader sums those away, but counts the rows in each sum."""

from collections.abc import Iterator

import polars as pl

from moves_etl import Context, Dataset
from moves_etl.domain.vehicles import GASOLINE
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.checks.wholeness.grid import has_full_grid
from moves_etl_movesdb.checks.wholeness.holes import Hole, keep_wanted_rows
from moves_etl_movesdb.runs.columns import (
    BURNS_FUEL,
    IS_THROUGHPUT,
    MONTH_AND_DAY,
    PLACE,
    PLACE_AND_RUN,
    PROCESS_OR_RUNNING,
    SERIES,
    VEHICLE,
    Place,
)
from moves_etl_movesdb.runs.emissions import UNITED_SLOTS, add_slots, sum_over_time
from moves_etl_movesdb.runs.ids import CO, DRIVING, NOX, RUNNING, START, WEAR_PM
from moves_etl_movesdb.runs.names import name_columns, name_ids

# These have the same rows wherever fuel burns: hydrocarbons, criteria pollutants, CO2 and energy.
_SAME_ROWS = (1, 2, 3, 30, 31, 87, 90, 91, 100, 110, *WEAR_PM)
_SAME_ROWS_FOR_ANY_FUEL = (CO, NOX)
_OF_ONE_CLASS = (11, 21)  # motorcycles and cars have as many rows in an export that was summed over regulatory classes
_KEYS = [*PLACE_AND_RUN, *VEHICLE, "road_type"]


def find_lost_details(data: Dataset, context: Context) -> Iterator[Hole]:
    """One hole for each place, with its first example."""
    short_sums = keep_wanted_rows(_find_short_sums(data), context)
    if short_sums.is_empty():
        return
    lost_rows = (pl.col("usual") - pl.col("rows")).sum()
    examples = short_sums.group_by(PLACE, maintain_order=True).agg(pl.all().first(), lost=lost_rows)
    for row in examples.iter_rows(named=True):
        place = Place.of_row(row)
        vehicle = name_columns({column: [row[column]] for column in (*VEHICLE, "road_type") if row[column]})
        message = (
            f"{place.title} lacks {row['lost']:,} row(s) of some model years or classes. Run {row['run']} "
            f"has {row['rows']:,} of {name_ids('pollutant_id', [row['pollutant_id']])} for {vehicle or 'its fleet'}, "
            f"where other pollutants or the activity have {row['usual']:,}."
        )
        yield Hole("moves.uneven-rows", place, message)


def _find_short_sums(data: Dataset) -> pl.DataFrame:
    """The sums of fewer `rows` than the `usual` of their vehicle and road."""
    pollutant = pl.col("pollutant_id")
    is_same_for_any_fuel = pollutant.is_in(_SAME_ROWS_FOR_ANY_FUEL)
    sums = sum_over_time(data).filter(
        pollutant.is_in(_SAME_ROWS),
        PROCESS_OR_RUNNING.is_in([*DRIVING, START]),
        pl.when(pl.col("fuel_type").is_null()).then(is_same_for_any_fuel).otherwise(BURNS_FUEL),
        has_full_grid(data) | (pl.col("model") == "nonroad"),
    )
    sums = sums.join(_count_rows_of_miles(data), [*_KEYS, "slots"], how="left", nulls_equal=True)
    # Starts have rows of their own. So has wear, where the others hold idling and hotelling too for want of a road.
    is_start = PROCESS_OR_RUNNING.eq(START)
    is_wear_on_all_roads = ~is_start & pl.col("road_type").is_null() & pollutant.is_in(WEAR_PM)
    usual_of_emissions = pl.max("rows").over(*_KEYS, "slots", is_start, is_wear_on_all_roads.alias("is_wear"))
    # With far fewer rows than the miles, the emissions were summed over a detail when they were exported.
    has_detail_of_miles = 2 * pl.col("rows") > pl.col("rows_of_miles")
    usual_of_miles = pl.when(is_same_for_any_fuel, PROCESS_OR_RUNNING.eq(RUNNING), has_detail_of_miles).then(
        "rows_of_miles"
    )
    sums = sums.with_columns(usual=pl.max_horizontal(usual_of_emissions, usual_of_miles))
    return sums.filter(pl.col("rows") < pl.col("usual")).sort(*PLACE_AND_RUN, *SERIES, *VEHICLE, "road_type")


def _count_rows_of_miles(data: Dataset) -> pl.DataFrame:
    """The `rows_of_miles` of gasoline cars and motorcycles on each road, where none of those rows is zero."""
    miles = data.table("activity", *_KEYS, *MONTH_AND_DAY, "activity_id", "rows", "minimum").filter(IS_THROUGHPUT)
    counts = group_rows(add_slots(miles), _KEYS, UNITED_SLOTS, pl.sum("rows").alias("rows_of_miles"), pl.min("minimum"))
    counts = counts.filter(pl.col("minimum") > 0, pl.col("source_type").is_in(_OF_ONE_CLASS), fuel_type=GASOLINE)
    return counts.drop("minimum")
