"""Grams per mile by county, and which counties stand out."""

from collections.abc import Mapping
from statistics import median
from typing import NamedTuple

import attrs
import polars as pl

from moves_etl import Dataset
from moves_etl.domain.sccs import VEHICLE_SCC, is_refueling
from moves_etl.domain.units import GRAMS_PER_TON
from moves_etl.domain.vmt import activity_in_miles, vehicle_and_road_digits, vehicle_digits

FEWEST_COUNTIES = 5
DEVIATIONS = 3.5  # Iglewicz and Hoaglin's limit for the modified z-score
LEAST_SHARE = 0.1  # counties that are nearly alike must not make outliers of small differences
_MAD_TO_DEVIATION = 1.4826
_SCC = pl.col("scc")
_IS_VEHICLE = _SCC.str.contains(VEHICLE_SCC)
_CELL = ("county", "year", "period")


def compute_rates(emissions: pl.DataFrame, batch: Dataset) -> pl.DataFrame:
    """The `rate` of each county, period and pollutant. It is null where a vehicle that emits has no miles."""
    miles = _sum_miles_by_vehicle(batch).with_columns(pl.col("year").cast(emissions.schema["year"]))
    onroad = emissions.filter(_IS_VEHICLE | is_refueling(_SCC), unit="TON").with_columns(vehicle=vehicle_digits(_SCC))
    onroad = onroad.join(miles, [*_CELL, "vehicle"], how="left", nulls_equal=True, maintain_order="left")
    lacks_miles = _IS_VEHICLE & (pl.col("emissions") != 0) & pl.col("miles").is_null()
    county_tons = onroad.group_by(*_CELL, "pollutant", maintain_order=True).agg(
        pl.sum("emissions"), lacks_miles=lacks_miles.any()
    )
    county_miles = miles.group_by(_CELL).agg(pl.sum("miles"))
    rows = county_tons.drop_nulls("county").join(
        county_miles, _CELL, how="left", nulls_equal=True, maintain_order="left"
    )
    rate = pl.col("emissions") * GRAMS_PER_TON / pl.col("miles")
    return rows.select(*_CELL, "pollutant", rate=pl.when(~pl.col("lacks_miles") & rate.is_finite()).then(rate))


def _sum_miles_by_vehicle(batch: Dataset) -> pl.DataFrame:
    """Miles by fuel and source type. Refueling, and each process and emissions type, repeat them: they count once."""
    rows = batch.table("periods", *_CELL, "scc", "emissions_type", "activity", "activity_unit")
    rows = rows.with_columns(miles=activity_in_miles()).filter(_IS_VEHICLE, pl.col("miles").is_finite())
    by_process = rows.group_by(*_CELL, "scc", "emissions_type", maintain_order=True).agg(pl.sum("miles"))
    by_road = by_process.group_by(*_CELL, vehicle_and_road_digits(_SCC), maintain_order=True).agg(pl.max("miles"))
    return by_road.group_by(*_CELL, vehicle=vehicle_digits(_SCC), maintain_order=True).agg(pl.sum("miles"))


class CountyRate(NamedTuple):
    county: str
    rate: float


@attrs.frozen
class Spread:
    """Counties and their rates, lowest first.

    `usual_distance` is how far from the median a rate may lie and be no outlier. It is None for too few counties.
    """

    ranked: list[CountyRate]
    median: float
    usual_distance: float | None

    @property
    def outliers(self) -> list[CountyRate]:
        """The farthest first."""
        if self.usual_distance is None:
            return []
        outliers = [item for item in self.ranked if self._measure_distance(item) > self.usual_distance]
        return sorted(outliers, key=self._measure_distance, reverse=True)

    def _measure_distance(self, item: CountyRate) -> float:
        return abs(item.rate - self.median)


def measure_spread(rates: Mapping[str, float]) -> Spread:
    ranked = [CountyRate(county, rate) for county, rate in rates.items()]
    ranked.sort(key=lambda item: (item.rate, item.county))
    middle = median(rates.values())
    if len(rates) < FEWEST_COUNTIES:
        return Spread(ranked, middle, None)
    deviation = _MAD_TO_DEVIATION * median(abs(rate - middle) for rate in rates.values())
    return Spread(ranked, middle, max(DEVIATIONS * deviation, LEAST_SHARE * abs(middle)))
