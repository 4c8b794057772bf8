"""Units: each run's own mass and distance units become the inventory's."""

from typing import Literal

import attrs
import polars as pl

from moves_etl import Context, Dataset, Transform, option, tons_per
from moves_etl_movesdb.runs.facts import miles_per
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
        is_toxic = pl.col("pollutant").str.contains(r"^\d+$")
        mass_unit = pl.when(is_toxic).then(pl.lit(self.toxics or self.mass)).otherwise(pl.lit(self.mass))
        is_mass = tons_per().is_not_null()
        new_unit = pl.when(is_mass).then(mass_unit).otherwise("unit")
        factor = (tons_per() / tons_per(new_unit)).fill_null(1.0)
        emissions = data.table("emissions", "county", "scc", "period", "pollutant", "emissions", "unit")
        emissions = emissions.with_columns(emissions=pl.col("emissions") * factor, unit=new_unit)
        if data.shape == "inventory":
            return data.replace(emissions=emissions)
        activity = data["activity"].with_columns(
            quantity=pl.col("quantity") * miles_per("unit"), unit=pl.col("unit").replace("KM", "MILE")
        )
        return data.replace(emissions=emissions, activity=activity)
