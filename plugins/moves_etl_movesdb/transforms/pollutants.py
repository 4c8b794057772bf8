"""Pollutant mapping: MOVES's IDs become EIS codes."""

import attrs
import polars as pl

from moves_etl import Context, Dataset, Transform, option
from moves_etl.domain import species
from moves_etl_movesdb.transforms.grouping import sum_by
from moves_etl_movesdb.transforms.shape import MOVES_TOTALS

_REASONS = {
    "request": "EIS takes this species from EPA only",
    "part": "no EIS pollutant: a part, a sum or a precursor of others",
    "energy": "energy, not an emission",
    "fuel": "fuel burned, not an emission",
    "moles": "a chemical mechanism species, in moles",
    "unknown": "an unknown pollutant ID",
}


@attrs.frozen(kw_only=True)
class Pollutants(Transform):
    """Maps MOVES pollutants to EIS codes, adding the parts of PM, mercury and each PAH."""

    name = "pollutants"
    takes = (MOVES_TOTALS.name,)
    include: tuple[str, ...] = option(
        (), "What to keep besides: EC, OC, SO4, NO3, or MOVES IDs, which become MOVES-ID."
    )

    def __attrs_post_init__(self) -> None:
        codes = set(species.species()["code"].drop_nulls())
        if unknown := [word for word in self._included() if not word.isdecimal() and word not in codes]:
            raise ValueError(f"include {unknown[0]!r} is neither a MOVES pollutant ID nor EC, OC, SO4 or NO3.")

    def _included(self) -> list[str]:
        return [word.upper().removeprefix("MOVES-") for word in self.include]

    def splits_by(self) -> str:
        return "month"

    def apply(self, data: Dataset, context: Context) -> Dataset:
        ids = data["emissions"].select(pl.col("pollutant_id").unique())
        asked = species.code().is_in(self._included()) | pl.col("pollutant_id").cast(pl.String).is_in(self._included())
        asked |= context.summarizes
        ids = ids.with_columns(
            pollutant=species.code(), use=pl.when(asked).then(pl.lit("report")).otherwise(species.use())
        )
        rows = data["emissions"].join(ids, on="pollutant_id", nulls_equal=True, maintain_order="left")
        for use in sorted(set(ids["use"]) - {"report"}):
            context.drop(rows.filter(use=use), _REASONS[use])
        kept = rows.filter(use="report")
        return data.replace(emissions=sum_by(kept, "emissions", {"use"} | ({"pollutant_id"} - context.needs)))
