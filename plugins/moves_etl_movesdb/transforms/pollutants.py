"""Pollutant mapping: MOVES's IDs become EIS codes."""

import attrs
import polars as pl

from moves_etl import Context, Dataset, Transform, option
from moves_etl.domain import species
from moves_etl_movesdb.transforms.grouping import sum_by
from moves_etl_movesdb.transforms.shape import MOVES_TOTALS

_REASONS_TO_DROP = {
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
        for word in self._included:
            if not word.isdecimal() and word not in codes:
                raise ValueError(f"include {word!r} is neither a MOVES pollutant ID nor EC, OC, SO4 or NO3.")

    @property
    def _included(self) -> list[str]:
        """EIS codes, and MOVES's IDs as text."""
        return [word.upper().removeprefix("MOVES-") for word in self.include]

    def splits_by(self) -> str:
        return "month"

    def apply(self, data: Dataset, context: Context) -> Dataset:
        ids = self.map_ids(data["emissions"], context)
        rows = data["emissions"].join(ids, "pollutant_id", nulls_equal=True, maintain_order="left")
        for use in sorted(set(ids["use"]) - {"report"}):
            context.drop(rows.filter(use=use), _REASONS_TO_DROP[use])
        summed_columns = {"use"} | ({"pollutant_id"} - context.needs)
        return data.replace(emissions=sum_by(rows.filter(use="report"), "emissions", summed_columns))

    def map_ids(self, emissions: pl.DataFrame, context: Context) -> pl.DataFrame:
        """Each `pollutant_id`, with its `pollutant` and its `use`."""
        ids = emissions.select(pl.col("pollutant_id").unique())
        return ids.with_columns(pollutant=species.pollutant_code(), use=self._choose_use(context))

    def _choose_use(self, context: Context) -> pl.Expr:
        """`report` for each pollutant that is kept. A summary keeps them all."""
        if context.summarizes:
            return pl.lit("report")
        id_as_text = pl.col("pollutant_id").cast(pl.String)
        is_included = species.pollutant_code().is_in(self._included) | id_as_text.is_in(self._included)
        return pl.when(is_included).then(pl.lit("report")).otherwise(species.pollutant_use())
