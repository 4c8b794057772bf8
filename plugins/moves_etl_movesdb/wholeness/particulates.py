"""Finds the vehicles that burn fuel and have no exhaust PM, where their county has it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import attrs
import polars as pl

from moves_etl.domain.vehicles import DIESEL, ELECTRICITY, GASOLINE
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.runs import coverage
from moves_etl_movesdb.transforms.scc import Scc
from moves_etl_movesdb.wholeness.cells import SOME_HOUR, TIME, VEHICLE, with_lost_hours
from moves_etl_movesdb.wholeness.holes import Place, name_ids
from moves_etl_movesdb.wholeness.selections import NOX

EXHAUST_PM = (100, 110)
PM_SPECIES = frozenset({*EXHAUST_PM, 111, 112, 115, 118, 119})


@attrs.frozen
class WithoutPm:
    """The IDs of a `vehicle` that emits NOx, and those of the PM that it has no rows of, or only zeros."""

    place: Place
    vehicle: dict[str, Any]
    pollutants: list[int]

    @property
    def name(self) -> str:
        return ", ".join(name_ids(column, [id]) for column, id in self.vehicle.items()) or "its vehicles"

    @property
    def scc(self) -> str | None:
        built = Scc().code(self.vehicle.get("fuel_type"), self.vehicle.get("source_type"), None, None)
        return self.vehicle.get("scc", built)

    @property
    def may_be_whole(self) -> bool:
        """Whether MOVES itself may have left the PM out, as MOVES4 does for long-haul trucks that burn CNG."""
        return "source_type" in self.vehicle and self.vehicle.get("fuel_type") not in (GASOLINE, DIESEL, None)


def vehicles_without_pm(emissions: pl.DataFrame) -> Iterator[WithoutPm]:
    place, keys = list(coverage.COUNTY), [*coverage.COUNTY, *VEHICLE]
    rows = emissions.filter(
        pl.col("pollutant_id").is_in([NOX, *EXHAUST_PM]), pl.col("fuel_type").ne_missing(ELECTRICITY)
    )
    emitted = group_rows(rows.filter(pl.col("quantity") > 0), [*keys, "pollutant_id"])
    modeled = group_rows(rows.filter(pl.col("pollutant_id") != NOX), [*place, "pollutant_id"])
    due = emitted.filter(pollutant_id=NOX).drop("pollutant_id").join(modeled, place, nulls_equal=True)
    anywhere = [pl.lit(None, pl.Int64).alias(column) for column in ("road_type", *TIME)]
    due, emitted = (side.with_columns(*anywhere, hours=pl.lit(SOME_HOUR, pl.Int64)) for side in (due, emitted))
    lost = with_lost_hours(due, emitted, [*place, "pollutant_id"]).filter(pl.col("lost") != 0)
    for row in lost.group_by(keys).agg(pl.col("pollutant_id").sort()).sort(keys).iter_rows(named=True):
        vehicle = {name: row[name] for name in VEHICLE if row[name] is not None}
        yield WithoutPm((row["county"], row["year"], row["model"]), vehicle, row["pollutant_id"])
