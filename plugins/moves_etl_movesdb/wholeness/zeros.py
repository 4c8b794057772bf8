"""Finds zeros that stand in the place of emissions: a gasoline or diesel vehicle cannot drive and emit nothing."""

from __future__ import annotations

import polars as pl

from moves_etl import Dataset
from moves_etl.domain.vehicles import DIESEL, GASOLINE, OFF_NETWORK
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.runs import coverage
from moves_etl_movesdb.wholeness.cells import cells_of
from moves_etl_movesdb.wholeness.selections import CO, DRIVING, NOX, RUNNING, WEAR

_EXHAUST = (CO, NOX, 90)
_LEAST_SHARE = 0.01  # of the county's miles or exhaust. A smaller part may have been rounded to zero in an export.
_PLACE = list(coverage.COUNTY)
_VEHICLE = [*_PLACE, "source_type", "fuel_type"]


def zeroed_emissions(data: Dataset) -> pl.DataFrame:
    """The `pollutant_id`s that are all zero for a vehicle that drives: exhaust on a road, or wear on all roads."""
    cells = cells_of(data)
    if not (cells.emissions["quantity"] == 0).any():
        return cells.emissions.clear()
    rows = cells.emissions.filter(
        pl.col("pollutant_id").is_in([*_EXHAUST, *WEAR]),
        pl.col("process").fill_null(RUNNING).is_in(DRIVING),
        pl.col("road_type").ne_missing(OFF_NETWORK),
        model="onroad",
    )
    rows = group_rows(rows, [*_VEHICLE, "road_type", "pollutant_id"], pl.sum("quantity"))
    signs = pl.concat(
        [
            group_rows(cells.activity, [*_VEHICLE, "road_type"], pl.sum("quantity")),
            rows.filter(pl.col("pollutant_id").is_in(_EXHAUST)),
        ],
        how="diagonal",
    )
    total = pl.sum("quantity").over(*_PLACE, "pollutant_id")
    driving = signs.filter(pl.col("quantity") > _LEAST_SHARE * total, pl.col("fuel_type").is_in([GASOLINE, DIESEL]))
    is_wear = pl.col("pollutant_id").is_in(WEAR)
    on_all_roads = pl.sum("quantity").over(*_VEHICLE, "pollutant_id")
    zeros = rows.filter(pl.when(is_wear).then(on_all_roads).otherwise("quantity") == 0)
    if zeros.height:  # NULL amounts also add up to zero, and have a check of their own
        key = [*_VEHICLE, "road_type", "pollutant_id"]
        empty = data.table("emissions", *key, "quantity").filter(pl.col("quantity").is_null())
        zeros = zeros.join(empty, key, how="anti", nulls_equal=True)
    return zeros.join(driving, [*_VEHICLE, "road_type"], how="semi", nulls_equal=True).sort(pl.all())
