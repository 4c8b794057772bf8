"""The cells that the activity and a run's other rows show should be there.

MOVES writes a row for each vehicle on each road at each time, even of zero, and the same rows for each pollutant. So
whatever has miles, or emits one pollutant, has rows of the others, and whatever emits on a road has a row of miles.
"""

import polars as pl

from moves_etl import Dataset
from moves_etl.domain import species
from moves_etl.domain.vehicles import DIESEL, EVAPORATION, GASOLINE, OFF_NETWORK, REFUELING
from moves_etl.tables.batches import per_batch
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.runs.cells import ANY_HOUR, AT_ANY_HOUR, CELL, add_lost_hours, list_cells
from moves_etl_movesdb.runs.columns import (
    BURNS_FUEL,
    IS_DRIVING,
    IS_OFF_NETWORK,
    IS_ONROAD,
    MONTH_AND_DAY,
    PLACE,
    PLACE_AND_RUN,
    PROCESS_OR_RUNNING,
    SERIES,
    VEHICLE,
    drop_places,
    keep_places,
)
from moves_etl_movesdb.runs.emissions import sum_over_time
from moves_etl_movesdb.runs.facts import IS_PROJECT_SCALE
from moves_etl_movesdb.runs.ids import DISTANCE, DRIVING, POPULATION, RUNNING, START, STARTS, VOC, WEAR_PM
from moves_etl_movesdb.runs.selections import MAY_BE_EMPTY

# Every vehicle that burns fuel has these: hydrocarbons, criteria pollutants, greenhouse gases, energy, the main toxics.
_OF_ALL_FUELS = (1, 2, 3, 5, 6, 20, 24, 25, 26, 27, 30, 31, 79, 87, 90, 91, 98, 100, 110, *WEAR_PM)
# A series is expected of all vehicles, of those with the fuel of one that has it, or only of each one that has it.
_KEYS_OF_REACH = {"all": (), "fuel": ("fuel_type",), "vehicle": VEHICLE}
# A smaller or emptier table is a selection from the grid, and shows no pattern.
_FEWEST_CELLS, _LEAST_FILLED_SHARE = 8, 2 / 3


@per_batch
def has_full_grid(data: Dataset) -> pl.Expr:
    """True of onroad rows, but for those of a project's links, or of the activity that a user multiplied rates by."""
    runs = data.table("runs", "domain", "scale")
    user_made = runs.filter(IS_PROJECT_SCALE | pl.col("scale").str.contains("(?i)rates"))
    return IS_ONROAD & ~pl.col("run").is_in(user_made["run"].implode())


def list_expected_emissions(data: Dataset) -> pl.DataFrame:
    """Each cell that each pollutant and process should have, with its `activity` and the hours that are `lost`."""
    emissions = list_cells(data).emissions
    driving_cells = _list_driving_cells(data)
    cells = pl.concat([driving_cells, _list_parked_cells(driving_cells, data)], how="diagonal")
    expected = _assign_series(cells, _add_parked_evaporation(_list_series(emissions), data))
    expected = expected.filter(BURNS_FUEL | pl.col("pollutant_id").is_in(WEAR_PM))
    # Starts, idling and parking may rest for an hour.
    expected = expected.with_columns(hours=pl.when(PROCESS_OR_RUNNING.is_in(DRIVING)).then("hours").otherwise(ANY_HOUR))
    return add_lost_hours(expected.unique([*PLACE, *SERIES, *CELL]), emissions, [*PLACE, *SERIES])


def _list_driving_cells(data: Dataset) -> pl.DataFrame:
    """The cells in which something drives or works, as the activity, the emissions or the pattern of the rows shows."""
    cells, keys = list_cells(data), [*PLACE, *CELL]
    active = cells.activity.filter(pl.col("quantity") > 0, ~IS_OFF_NETWORK).select(*keys, "hours", activity="quantity")
    driving = cells.emissions.filter(IS_DRIVING)
    emitting = driving.filter(pl.col("quantity") > 0).select(*keys, "hours")
    inactive = cells.activity.filter(quantity=0)
    implied = _complete_pattern(driving, data).join(inactive, keys, how="anti", nulls_equal=True)
    evidence = pl.concat([active, emitting, implied, _complete_nonroad_days(emitting)], how="diagonal")
    return group_rows(evidence, keys, pl.col("hours").bitwise_or(), pl.max("activity"))


def _complete_pattern(cells: pl.DataFrame, data: Dataset) -> pl.DataFrame:
    """Each gasoline and diesel vehicle of an onroad run, on each of the run's roads and at each of its times."""
    run = list(PLACE_AND_RUN)
    has_main_fuel = pl.col("fuel_type").fill_null(GASOLINE).is_in([GASOLINE, DIESEL])
    filled = group_rows(cells.filter(has_main_fuel, has_full_grid(data)), [*run, *CELL])
    vehicles = group_rows(filled, [*run, *VEHICLE])
    roads = group_rows(filled, [*run, "road_type"])
    times = group_rows(filled, [*run, *MONTH_AND_DAY])
    grid = vehicles.join(roads, run, nulls_equal=True).join(times, run, nulls_equal=True)
    grid = grid.join(filled.group_by(run).len("filled"), run, nulls_equal=True)
    size = pl.len().over(run)
    shows_pattern = (size >= _FEWEST_CELLS) & (pl.col("filled") > _LEAST_FILLED_SHARE * size)
    return grid.filter(shows_pattern).select(*PLACE, *CELL, AT_ANY_HOUR)


def _complete_nonroad_days(emitting: pl.DataFrame) -> pl.DataFrame:
    """Equipment may rest for a season. In a month in which it works, it does so on each of the county's day types."""
    cells = emitting.filter(model="nonroad").drop_nulls("day")
    if cells.is_empty():
        return cells
    days = group_rows(cells, [*PLACE, *MONTH_AND_DAY])
    working_months = cells.drop("day", "hours").unique()
    return working_months.join(days, [*PLACE, "month"], nulls_equal=True).with_columns(AT_ANY_HOUR)


def _list_parked_cells(driving_cells: pl.DataFrame, data: Dataset) -> pl.DataFrame:
    """Whatever drives anywhere also starts, idles and parks, which is off the network."""
    cells = group_rows(driving_cells.drop_nulls("road_type"), [*PLACE, *VEHICLE, *MONTH_AND_DAY])
    cells = keep_places(cells, group_rows(sum_over_time(data).filter(has_full_grid(data)), PLACE))
    cells = _drop_absent_fleets(cells, data)
    return cells.with_columns(AT_ANY_HOUR, road_type=pl.lit(OFF_NETWORK, pl.Int64))


def _drop_absent_fleets(cells: pl.DataFrame, data: Dataset) -> pl.DataFrame:
    """Drops the vehicles whose miles, population or starts are all zero in a place."""
    keys = [*PLACE, "source_type", "fuel_type"]
    activity = data.table("activity", *keys, "activity_id", "quantity")
    if not (activity["quantity"] == 0).any():
        return cells
    activity = activity.filter(pl.col("activity_id").is_in([DISTANCE, POPULATION, STARTS]))
    absent_fleets = group_rows(activity, [*keys, "activity_id"], pl.max("quantity")).filter(quantity=0)
    return cells.join(absent_fleets, keys, how="anti", nulls_equal=True)


def _list_series(emissions: pl.DataFrame) -> pl.DataFrame:
    """Each pollutant and process of each vehicle, on the roads or `off_network`, with its `reach`."""
    pollutant = pl.col("pollutant_id")
    series = group_rows(emissions.with_columns(off_network=IS_OFF_NETWORK), [*PLACE, *SERIES, *VEHICLE, "off_network"])
    is_known = species.pollutant_use().is_in(["report", "request", "part", "energy", "fuel"]) & ~pollutant.is_in(
        MAY_BE_EMPTY
    )
    series = series.filter(is_known, IS_ONROAD | PROCESS_OR_RUNNING.eq(RUNNING))
    is_main_process = PROCESS_OR_RUNNING.is_in([*DRIVING, START])
    is_vapor = (pollutant == VOC) & PROCESS_OR_RUNNING.is_in([*EVAPORATION, *REFUELING])
    reach = (
        pl.when(is_main_process, pollutant.is_in(_OF_ALL_FUELS))
        .then(pl.lit("all"))
        .when(IS_ONROAD, is_main_process | is_vapor, pl.col("fuel_type").is_in([GASOLINE, DIESEL]))
        .then(pl.lit("fuel"))
        .otherwise(pl.lit("vehicle"))
    )
    series = series.with_columns(reach=reach)
    # What every vehicle emits while it idles off the network, it emits on the roads too.
    idling = series.filter(PROCESS_OR_RUNNING.is_in(DRIVING), "off_network", reach="all")
    return pl.concat([series, idling.with_columns(off_network=False)])


def _add_parked_evaporation(series: pl.DataFrame, data: Dataset) -> pl.DataFrame:
    """Gasoline that evaporates on the roads does so while parked too. That is expected where a RunSpec selects it."""
    selected = data.table("run_processes", *SERIES)
    if selected.is_empty():
        return series
    voc = series.filter(pollutant_id=VOC)
    evaporation = voc.filter(PROCESS_OR_RUNNING.is_in(EVAPORATION), ~pl.col("off_network"), fuel_type=GASOLINE)
    evaporation = keep_places(evaporation.join(selected, SERIES, how="semi"), voc.filter("off_network"))
    return pl.concat([series, evaporation.with_columns(off_network=True)])


def _assign_series(cells: pl.DataFrame, series: pl.DataFrame) -> pl.DataFrame:
    """Each cell once for each series that reaches it."""
    cells = cells.with_columns(off_network=IS_OFF_NETWORK)
    assigned = []
    for reach, vehicle_keys in _KEYS_OF_REACH.items():
        keys = [*PLACE, "off_network", *vehicle_keys]
        assigned.append(cells.join(series.filter(reach=reach).select(*keys, *SERIES).unique(), keys, nulls_equal=True))
    return pl.concat(assigned).drop("off_network")


def list_expected_miles(data: Dataset) -> pl.DataFrame:
    """Each cell that emits on a road, in a run that has miles, with the hours whose miles are `lost`."""
    cells = list_cells(data)
    runs_with_miles = data.table("runs", "has_miles").filter(pl.col("has_miles").cast(pl.Boolean))["run"]
    has_miles = pl.col("run").is_in(runs_with_miles.implode())
    emitting = cells.emissions.filter(IS_DRIVING, pl.col("quantity") > 0, has_miles, has_full_grid(data))
    expected = group_rows(emitting, [*PLACE_AND_RUN, *CELL], pl.col("hours").bitwise_or())
    places_without_emissions = find_places_without_emissions(data)
    if places_without_emissions.height:  # there the pattern of the miles is the only evidence
        miles = keep_places(cells.activity, places_without_emissions).filter(~IS_OFF_NETWORK)
        expected = pl.concat([expected, _complete_pattern(miles, data)], how="diagonal")
    return add_lost_hours(expected, cells.activity, PLACE)


@per_batch
def find_places_without_emissions(data: Dataset) -> pl.DataFrame:
    """The places that have activity, and no emissions at all."""
    active_places = group_rows(list_cells(data).activity.filter(pl.col("quantity") > 0), PLACE)
    return drop_places(active_places, group_rows(sum_over_time(data), PLACE)).sort(PLACE)
