"""Units: each run's own mass and distance units become the inventory's."""

from typing import Literal

import attrs
import polars as pl

from moves_etl import Context, Dataset, Transform, option, tons_per
from moves_etl.domain.units import MILES_PER_KM
from moves_etl_movesdb.transforms.shape import MOVES_TOTALS

_Mass = Literal["TON", "LB", "KG", "G"]


@attrs.frozen(kw_only=True)
class Units(Transform):
    """Converts masses to short tons, or another unit, and kilometers to miles."""

    name = "units"
    takes = (MOVES_TOTALS.name, "inventory")
    mass: _Mass = option("TON", "The unit of the emissions.")
    toxics: _Mass | None = option(None, "Another unit for air toxics, the pollutants whose code is a number.")

    def splits_by(self) -> str:
        return "month"

    def apply(self, data: Dataset, context: Context) -> Dataset:
        toxic = pl.col("pollutant").str.contains(r"^\d+$")
        wanted = pl.when(toxic).then(pl.lit(self.toxics or self.mass)).otherwise(pl.lit(self.mass))
        target = pl.when(tons_per().is_not_null()).then(wanted).otherwise("unit")
        emissions = data.table("emissions", "county", "scc", "period", "pollutant", "emissions", "unit").with_columns(
            emissions=pl.col("emissions") * (tons_per() / tons_per(target)).fill_null(1.0), unit=target
        )
        if data.shape == "inventory":
            return data.replace(emissions=emissions)
        activity = data["activity"].with_columns(
            quantity=pl.col("quantity") * pl.when(unit="KM").then(MILES_PER_KM).otherwise(1.0),
            unit=pl.col("unit").replace("KM", "MILE"),
        )
        return data.replace(emissions=emissions, activity=activity)
