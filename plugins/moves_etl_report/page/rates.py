"""Grams per mile by county, and which counties stand out."""

from collections.abc import Mapping
from statistics import median

import attrs
import polars as pl

from moves_etl import Dataset
from moves_etl.domain.units import GRAMS_PER_TON

FEWEST_COUNTIES = 5
DEVIATIONS = 3.5  # Iglewicz and Hoaglin's limit for the modified z-score
LEAST_SHARE = 0.1  # counties that are nearly alike must not make outliers of small differences
_MAD_TO_DEVIATION = 1.4826
_MILES = {"MILE": 1.0, "E3MILE": 1e3, "E6MILE": 1e6}
_DRIVING = pl.col("scc").str.contains(r"^220\d[1-6]\d{5}$")
_REFUELING = pl.col("scc").str.contains(r"^(220\d00\d\d(62|18|19)$|25010601)")
_CELL = ("county", "year", "period")


def rates_of(emissions: pl.DataFrame, batch: Dataset) -> pl.DataFrame:
    """The `rate` of each county, period and pollutant. It is null where a vehicle that emits has no miles."""
    miles = _miles(batch).with_columns(pl.col("year").cast(emissions.schema["year"]))
    onroad = emissions.filter(_DRIVING | _REFUELING, unit="TON").with_columns(vehicle=pl.col("scc").str.head(6))
    onroad = onroad.join(miles, [*_CELL, "vehicle"], how="left", nulls_equal=True, maintain_order="left")
    unmatched = _DRIVING & (pl.col("emissions") != 0) & pl.col("miles").is_null()
    tons = onroad.group_by(*_CELL, "pollutant", maintain_order=True).agg(pl.sum("emissions"), gap=unmatched.any())
    driven = miles.group_by(_CELL).agg(pl.sum("miles"))
    both = tons.drop_nulls("county").join(driven, _CELL, how="left", nulls_equal=True, maintain_order="left")
    rate = pl.col("emissions") * GRAMS_PER_TON / pl.col("miles")
    return both.select(*_CELL, "pollutant", rate=pl.when(~pl.col("gap") & rate.is_finite()).then(rate))


def _miles(batch: Dataset) -> pl.DataFrame:
    """Miles by fuel and source type. Refueling, and each process and emissions type, repeat them: they count once."""
    rows = batch.table("periods", *_CELL, "scc", "emissions_type", "activity", "activity_unit")
    per_unit = pl.col("activity_unit").replace_strict(_MILES, default=None, return_dtype=pl.Float64)
    rows = rows.with_columns(miles=pl.col("activity") * per_unit).filter(_DRIVING, pl.col("miles").is_finite())
    return (
        rows.group_by(*_CELL, "scc", "emissions_type", maintain_order=True)
        .agg(pl.sum("miles"))
        .group_by(*_CELL, road=pl.col("scc").str.head(8), maintain_order=True)
        .agg(pl.max("miles"))
        .group_by(*_CELL, vehicle=pl.col("road").str.head(6), maintain_order=True)
        .agg(pl.sum("miles"))
    )


@attrs.frozen
class Spread:
    """Counties and their rates, lowest first. `reach` is how far from the median is usual; None for too few."""

    ranked: list[tuple[str, float]]
    median: float
    reach: float | None

    def stands_out(self, rate: float) -> bool:
        return self.reach is not None and abs(rate - self.median) > self.reach

    @property
    def outliers(self) -> list[tuple[str, float]]:
        """The farthest first."""
        return sorted(
            (pair for pair in self.ranked if self.stands_out(pair[1])), key=lambda p: -abs(p[1] - self.median)
        )


def spread_of(rates: Mapping[str, float]) -> Spread:
    middle = median(rates.values())
    deviation = _MAD_TO_DEVIATION * median(abs(rate - middle) for rate in rates.values())
    reach = max(DEVIATIONS * deviation, LEAST_SHARE * abs(middle)) if len(rates) >= FEWEST_COUNTIES else None
    return Spread(sorted(rates.items(), key=lambda pair: (pair[1], pair[0])), middle, reach)
