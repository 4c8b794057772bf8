"""Finds zeros that stand in the place of emissions: a gasoline or diesel vehicle cannot drive and emit nothing."""

from collections.abc import Iterator

import polars as pl

from moves_etl import Context, Dataset
from moves_etl.domain.vehicles import DIESEL, GASOLINE
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.checks.wholeness.holes import Hole, keep_wanted_rows
from moves_etl_movesdb.runs.cells import list_cells
from moves_etl_movesdb.runs.columns import IS_DRIVING, IS_ONROAD, PLACE, Place
from moves_etl_movesdb.runs.ids import CO, CO2, NOX, WEAR_PM
from moves_etl_movesdb.runs.names import name_columns, name_ids

_EXHAUST = (CO, NOX, CO2)
_LEAST_SHARE = 0.01  # of the county's miles or exhaust. A smaller part may have been rounded to zero in an export.
_VEHICLE = [*PLACE, "source_type", "fuel_type"]
_VEHICLE_ON_ROAD = [*_VEHICLE, "road_type"]


def find_false_zeros(data: Dataset, context: Context) -> Iterator[Hole]:
    if not (list_cells(data).emissions["quantity"] == 0).any():
        return
    for zeros in keep_wanted_rows(_find_zero_sums(data), context).partition_by(PLACE):
        place = Place.of_row(zeros.row(0, named=True))
        ids = {column: set(zeros[column].drop_nulls()) for column in ("fuel_type", "source_type", "road_type")}
        vehicles = name_columns({column: values for column, values in ids.items() if values})
        pollutants = name_ids("pollutant_id", zeros["pollutant_id"].unique())
        message = f"{place.title} has only zeros of {pollutants} for vehicles that drive, among {vehicles}."
        yield Hole("moves.lost-vehicles", place, message)


def _find_zero_sums(data: Dataset) -> pl.DataFrame:
    """The pollutants that are all zero for a vehicle that drives: exhaust on one road, or wear on all roads."""
    cells, keys = list_cells(data), [*_VEHICLE_ON_ROAD, "pollutant_id"]
    emissions = cells.emissions.filter(pl.col("pollutant_id").is_in([*_EXHAUST, *WEAR_PM]), IS_DRIVING, IS_ONROAD)
    sums = group_rows(emissions, keys, pl.sum("quantity"))
    on_all_roads = pl.sum("quantity").over(*_VEHICLE, "pollutant_id")
    zeros = sums.filter(pl.when(pl.col("pollutant_id").is_in(WEAR_PM)).then(on_all_roads).otherwise("quantity") == 0)
    if zeros.is_empty():
        return zeros
    # NULL amounts also add up to zero, and have a check of their own.
    nulls = data.table("emissions", *keys, "quantity").filter(pl.col("quantity").is_null())
    zeros = zeros.join(nulls, keys, how="anti", nulls_equal=True)
    driving = _find_driving_vehicles(cells.activity, sums)
    return zeros.join(driving, _VEHICLE_ON_ROAD, how="semi", nulls_equal=True).sort(pl.all())


def _find_driving_vehicles(activity: pl.DataFrame, sums: pl.DataFrame) -> pl.DataFrame:
    """The gasoline and diesel vehicles, by road, that have a fair share of the miles or of some exhaust."""
    miles = group_rows(activity, _VEHICLE_ON_ROAD, pl.sum("quantity"))
    amounts = pl.concat([miles, sums.filter(pl.col("pollutant_id").is_in(_EXHAUST))], how="diagonal")
    total = pl.sum("quantity").over(*PLACE, "pollutant_id")
    return amounts.filter(pl.col("quantity") > _LEAST_SHARE * total, pl.col("fuel_type").is_in([GASOLINE, DIESEL]))
