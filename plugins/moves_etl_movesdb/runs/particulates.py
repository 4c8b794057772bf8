"""Finds the vehicles that burn fuel and have no exhaust PM, where their county has it."""

from collections.abc import Iterator
from typing import Any

import attrs
import polars as pl

from moves_etl.domain.sccs import build_nei_scc
from moves_etl.domain.vehicles import DIESEL, GASOLINE
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.runs.cells import AT_ANY_HOUR, IS_LOST, add_lost_hours
from moves_etl_movesdb.runs.columns import BURNS_FUEL, MONTH_AND_DAY, PLACE, VEHICLE, Place
from moves_etl_movesdb.runs.ids import EXHAUST_PM, NOX
from moves_etl_movesdb.runs.names import name_columns


@attrs.frozen
class VehicleWithoutPm:
    """A vehicle that emits NOx, and has no rows of these `pollutants`, or only zeros."""

    place: Place
    ids: dict[str, Any]  # by column, of those that are broken out
    pollutants: list[int]

    @property
    def name(self) -> str:
        return name_columns({column: [id] for column, id in self.ids.items()}) or "its vehicles"

    @property
    def scc(self) -> str | None:
        if "scc" in self.ids:
            return str(self.ids["scc"])
        if "fuel_type" in self.ids and "source_type" in self.ids:
            return build_nei_scc(self.ids["fuel_type"], self.ids["source_type"])
        return None

    @property
    def may_be_whole(self) -> bool:
        """Whether MOVES itself may have left the PM out, as MOVES4 does for long-haul trucks that burn CNG."""
        return "source_type" in self.ids and self.ids.get("fuel_type") not in (GASOLINE, DIESEL, None)


def find_vehicles_without_pm(emissions: pl.DataFrame) -> Iterator[VehicleWithoutPm]:
    keys = [*PLACE, *VEHICLE]
    rows = emissions.filter(pl.col("pollutant_id").is_in([NOX, *EXHAUST_PM]), BURNS_FUEL)
    modeled_pm = group_rows(rows.filter(pl.col("pollutant_id") != NOX), [*PLACE, "pollutant_id"])
    if modeled_pm.is_empty():
        return
    on_any_road_and_day = [pl.lit(None, pl.Int64).alias(column) for column in ("road_type", *MONTH_AND_DAY)]
    emitted = group_rows(rows.filter(pl.col("quantity") > 0), [*keys, "pollutant_id"])
    emitted = emitted.with_columns(*on_any_road_and_day, AT_ANY_HOUR)
    expected = emitted.filter(pollutant_id=NOX).drop("pollutant_id").join(modeled_pm, PLACE, nulls_equal=True)
    lost = add_lost_hours(expected, emitted, [*PLACE, "pollutant_id"]).filter(IS_LOST)
    for row in lost.group_by(keys).agg(pl.col("pollutant_id").sort()).sort(keys).iter_rows(named=True):
        ids = {column: row[column] for column in VEHICLE if row[column] is not None}
        yield VehicleWithoutPm(Place.of_row(row), ids, row["pollutant_id"])
