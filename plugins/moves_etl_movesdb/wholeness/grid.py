"""The activity and a run's other rows as witnesses.

MOVES writes a row for each vehicle on each road at each time, even of zero, and the same rows for each pollutant. So
whatever has miles, or emits one pollutant, has rows of the others, and whatever emits on a road has a row of miles.
"""

from __future__ import annotations

import polars as pl

from moves_etl import Dataset
from moves_etl.domain import species
from moves_etl.domain.vehicles import DIESEL, ELECTRICITY, EVAPORATION, GASOLINE, OFF_NETWORK, REFUELING
from moves_etl.tables.batches import per_batch
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.runs import coverage
from moves_etl_movesdb.runs.views import SLOTS, kinds_of, slots_of
from moves_etl_movesdb.wholeness.cells import (
    CELL,
    IS_COUNTED,
    SERIES,
    SOME_HOUR,
    TIME,
    VEHICLE,
    cells_of,
    with_lost_hours,
)
from moves_etl_movesdb.wholeness.selections import CO, DRIVING, MAY_BE_EMPTY, NOX, RUNNING, START, VOC, WEAR

# Every vehicle that burns fuel has these: hydrocarbons, criteria pollutants, greenhouse gases, energy, the main toxics.
_OF_ALL_FUELS = (1, 2, 3, 5, 6, 20, 24, 25, 26, 27, 30, 31, 79, 87, 90, 91, 98, 100, 110, *WEAR)
_SAME_DETAIL = (1, 2, 3, 30, 31, 87, 90, 91, 100, 110, *WEAR)
_TWINS = (CO, NOX)  # these have the same rows even for electric vehicles
_ONE_CLASS = (11, 21)  # these have as many rows in an export that was summed over regulatory classes
_FLEET_ACTIVITY = (1, 6, 7)  # miles, population and starts
_PLACE, _RUN = list(coverage.COUNTY), [*coverage.COUNTY, "run"]
_LEAST_CELLS, _LEAST_FILLED = 8, 2 / 3  # a smaller or emptier table is a selection from the grid, and shows no pattern
_PROCESS = pl.col("process").fill_null(RUNNING)
_OFF = pl.col("road_type").eq_missing(OFF_NETWORK)
_DRIVEN = _PROCESS.is_in(DRIVING) & ~_OFF
_BURNS = pl.col("fuel_type").ne_missing(ELECTRICITY)


def due_emissions(data: Dataset) -> pl.DataFrame:
    """Each cell that each pollutant and process should have, with its `activity` and the hours that are `lost`."""
    emissions, witnessed = cells_of(data).emissions, _witnessed_cells(data)
    # Starts, idling and parking are off the network, and due of whatever drives anywhere. They may rest for an hour.
    gridded = group_rows(kinds_of(data).filter(_is_gridded(data)), _PLACE)
    parked = group_rows(witnessed.drop_nulls("road_type"), [*_PLACE, *VEHICLE, *TIME])
    parked = parked.join(gridded, _PLACE, how="semi", nulls_equal=True)
    parked = parked.join(_absent_fleets(data), [*_PLACE, "source_type", "fuel_type"], how="anti", nulls_equal=True)
    parked = parked.with_columns(road_type=pl.lit(OFF_NETWORK, pl.Int64), hours=pl.lit(SOME_HOUR, pl.Int64))
    cells = pl.concat([witnessed, parked], how="diagonal").with_columns(off=_OFF)
    series = _with_parked_evaporation(_series(emissions), data)
    due = pl.concat(
        cells.join(
            series.filter(reach=reach)[*_PLACE, *SERIES, "off", *on].unique(), [*_PLACE, "off", *on], nulls_equal=True
        )
        for reach, on in (("all", []), ("fuel", ["fuel_type"]), ("vehicle", list(VEHICLE)))
    )
    due = due.filter(_BURNS | pl.col("pollutant_id").is_in(WEAR)).drop("off")
    due = due.with_columns(hours=pl.when(_PROCESS.is_in(DRIVING)).then("hours").otherwise(SOME_HOUR))
    return with_lost_hours(due.unique([*_PLACE, *SERIES, *CELL]), emissions, [*_PLACE, *SERIES])


def _absent_fleets(data: Dataset) -> pl.DataFrame:
    """The vehicles whose miles, population or starts are all zero in a county. Those need no rows off the network."""
    keys = [*_PLACE, "source_type", "fuel_type", "activity_id"]
    rows = data.table("activity", *keys, "quantity")
    if not (rows["quantity"] == 0).any():
        return rows.clear()
    rows = rows.filter(pl.col("activity_id").is_in(_FLEET_ACTIVITY))
    return group_rows(rows, keys, pl.max("quantity")).filter(quantity=0)


def _witnessed_cells(data: Dataset) -> pl.DataFrame:
    cells, keys = cells_of(data), [*_PLACE, *CELL]
    moving = cells.activity.filter(pl.col("quantity") > 0, ~_OFF).select(*keys, "hours", activity="quantity")
    driven = cells.emissions.filter(_DRIVEN)
    emitting = driven.filter(pl.col("quantity") > 0).select(*keys, "hours")
    resting = cells.activity.filter(quantity=0)
    patterned = _patterned_cells(driven, data).join(resting, keys, how="anti", nulls_equal=True)
    witnesses = pl.concat([moving, emitting, patterned, _nonroad_days(emitting)], how="diagonal")
    return group_rows(witnesses, keys, pl.col("hours").bitwise_or(), pl.max("activity"))


def _patterned_cells(driven: pl.DataFrame, data: Dataset) -> pl.DataFrame:
    """Each gasoline and diesel vehicle of an onroad run, on each of the run's roads and at each of its times."""
    rows = driven.filter(pl.col("fuel_type").fill_null(GASOLINE).is_in([GASOLINE, DIESEL]), _is_gridded(data))
    rows = group_rows(rows, [*_RUN, *CELL])
    cells = group_rows(rows, [*_RUN, *VEHICLE])
    for columns in (["road_type"], TIME):
        cells = cells.join(group_rows(rows, [*_RUN, *columns]), _RUN, nulls_equal=True)
    size = pl.len().over(_RUN)
    cells = cells.join(rows.group_by(_RUN).len("filled"), _RUN, nulls_equal=True)
    cells = cells.filter(size >= _LEAST_CELLS, pl.col("filled") > _LEAST_FILLED * size)
    return cells.select(*_PLACE, *CELL, hours=pl.lit(SOME_HOUR, pl.Int64))


def _nonroad_days(emitting: pl.DataFrame) -> pl.DataFrame:
    """Equipment may rest for a season. In a month in which it works, it does so on each of the county's day types."""
    if (rows := emitting.filter(model="nonroad").drop_nulls("day")).is_empty():
        return rows
    days = group_rows(rows, [*_PLACE, "month", "day"])
    cells = rows.drop("day", "hours").unique().join(days, [*_PLACE, "month"], nulls_equal=True)
    return cells.with_columns(hours=pl.lit(SOME_HOUR, pl.Int64))


@per_batch
def _is_gridded(data: Dataset) -> pl.Expr:
    """The links of a project, and the activity that rates are multiplied by, are whatever their user made them."""
    runs = data.table("runs", "domain", "scale")
    own = runs.filter((pl.col("domain").str.to_lowercase() == "project") | pl.col("scale").str.contains("(?i)rates"))
    return ~pl.col("run").is_in(own["run"].implode()) & (pl.col("model") == "onroad")


def _series(emissions: pl.DataFrame) -> pl.DataFrame:
    """Each pollutant and process, on or `off` the network, with the vehicles that have it and its `reach`.

    It is due of `all` vehicles, of all that have the same `fuel` as one of these, or only of each `vehicle` itself.
    """
    rows = group_rows(emissions.with_columns(off=_OFF), [*_PLACE, *SERIES, *VEHICLE, "off"])
    pollutant, onroad = pl.col("pollutant_id"), pl.col("model") == "onroad"
    is_known = species.use().is_in(["report", "request", "part", "energy", "fuel"]) & ~pollutant.is_in(MAY_BE_EMPTY)
    rows = rows.filter(is_known, onroad | (_PROCESS == RUNNING))
    is_main = _PROCESS.is_in([*DRIVING, START])
    evaporates = (pollutant == VOC) & _PROCESS.is_in([*EVAPORATION, *REFUELING])
    reach = (
        pl.when(is_main & pollutant.is_in(_OF_ALL_FUELS))
        .then(pl.lit("all"))
        .when(onroad & (is_main | evaporates) & pl.col("fuel_type").is_in([GASOLINE, DIESEL]))
        .then(pl.lit("fuel"))
        .otherwise(pl.lit("vehicle"))
    )
    rows = rows.with_columns(reach=reach)
    on_roads = rows.filter(_PROCESS.is_in(DRIVING), "off", reach="all").with_columns(off=False)
    return pl.concat([rows, on_roads])


def _with_parked_evaporation(series: pl.DataFrame, data: Dataset) -> pl.DataFrame:
    """Gasoline that evaporates on the roads does so while parked too. That is due where a RunSpec selects it."""
    if (selected := data.table("run_processes", *SERIES)).is_empty():
        return series
    rows = series.filter(_PROCESS.is_in(EVAPORATION), ~pl.col("off"), pollutant_id=VOC, fuel_type=GASOLINE)
    rows = rows.join(selected, SERIES, how="semi")
    rows = rows.join(series.filter("off", pollutant_id=VOC), _PLACE, how="semi", nulls_equal=True)
    return pl.concat([series, rows.with_columns(off=True)])


def due_miles(data: Dataset) -> pl.DataFrame:
    """Each cell that emits on a road, in a run that has miles, with the hours whose miles are `lost`."""
    cells = cells_of(data)
    runs = data.table("runs", "has_miles").filter(pl.col("has_miles").cast(pl.Boolean))["run"]
    emitting = cells.emissions.filter(_DRIVEN, pl.col("quantity") > 0, pl.col("run").is_in(runs.implode()))
    emitting = group_rows(emitting.filter(_is_gridded(data)), [*_RUN, *CELL], pl.col("hours").bitwise_or())
    if (places := idle_places(data)).height:  # with no emissions, the pattern of the miles is the only witness
        alone = cells.activity.join(places, _PLACE, how="semi", nulls_equal=True).filter(~_OFF)
        emitting = pl.concat([emitting, _patterned_cells(alone, data)], how="diagonal")
    return with_lost_hours(emitting, cells.activity, _PLACE)


def idle_places(data: Dataset) -> pl.DataFrame:
    """The counties that have activity, and no emissions at all."""
    moving = group_rows(cells_of(data).activity.filter(pl.col("quantity") > 0), _PLACE)
    return moving.join(group_rows(kinds_of(data), _PLACE), _PLACE, how="anti", nulls_equal=True).sort(_PLACE)


def short_of_rows(data: Dataset) -> pl.DataFrame:
    """The kinds that have fewer `rows` than the `usual` of their vehicle and road: a model year or a class is lost."""
    pollutant = pl.col("pollutant_id")
    comparable = pl.when(pl.col("fuel_type").is_null()).then(pollutant.is_in(_TWINS)).otherwise(_BURNS)
    rows = kinds_of(data).filter(pollutant.is_in(_SAME_DETAIL), _PROCESS.is_in([*DRIVING, START]), comparable)
    rows = rows.filter(_is_gridded(data) | (pl.col("model") == "nonroad"))
    # Rows that have no process and no road hold idling and hotelling too, which wear does not.
    family = pl.when(_PROCESS == START).then(0).when(pl.col("road_type").is_null() & pollutant.is_in(WEAR)).then(1)
    usual = pl.max("rows").over(*_RUN, *VEHICLE, "road_type", "slots", family.otherwise(2))
    rows = rows.join(_active_rows(data), [*_RUN, *VEHICLE, "road_type", "slots"], how="left", nulls_equal=True)
    # With far fewer rows than the activity, the emissions were summed over a detail when they were exported.
    has_its_detail = pollutant.is_in(_TWINS) & (_PROCESS == RUNNING) & (2 * pl.col("rows") > pl.col("active"))
    rows = rows.with_columns(usual=pl.max_horizontal(usual, pl.when(has_its_detail).then("active")))
    return rows.filter(pl.col("rows") < pl.col("usual")).sort(*_RUN, *SERIES, *VEHICLE, "road_type")


def _active_rows(data: Dataset) -> pl.DataFrame:
    """How many of MOVES's rows of miles a car or a motorcycle has on a road, where none of them is zero."""
    keys = [*_RUN, *VEHICLE, "road_type"]
    rows = data.table("activity", *keys, *TIME, "activity_id", "rows", "minimum").filter(IS_COUNTED)
    rows = group_rows(rows.with_columns(slots_of(rows)), keys, SLOTS, pl.sum("rows").alias("active"), pl.min("minimum"))
    return rows.filter(pl.col("minimum") > 0, pl.col("source_type").is_in(_ONE_CLASS), fuel_type=GASOLINE).drop(
        "minimum"
    )
