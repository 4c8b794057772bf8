"""The shape between MOVES output and an inventory: weighted to periods, and still in MOVES's own terms."""

import polars as pl

from moves_etl import Shape, TableShape
from moves_etl.domain import species

_KEY = ("county", "year", "period", "model", "scc")


def _sum_for_ledger(emissions: pl.DataFrame) -> pl.DataFrame:
    has_codes = "pollutant" in emissions.columns
    keys = ["pollutant" if has_codes else "pollutant_id", "period", "unit"]
    if "year" in emissions.columns:
        keys.append("year")
    amount = pl.col("emissions")
    finite_total = amount.filter(amount.is_finite()).sum()  # one NaN must not take its whole account out of the ledger
    totals = emissions.group_by(keys, maintain_order=True).agg(finite_total)
    return totals if has_codes else totals.with_columns(pollutant=species.pollutant_code())


MOVES_TOTALS = Shape(
    name="moves-totals",
    tables={
        "emissions": TableShape(key=_KEY, required=(*_KEY, "emissions", "unit")),
        "activity": TableShape(key=_KEY, required=(*_KEY, "activity_id", "quantity", "unit")),
        "header": TableShape(shared=True),
    },
    content=("emissions",),
    route=("pollutants", "units", "scc", "activity", "totals"),
    mass=_sum_for_ledger,
    batch_scale=0.25,  # each step copies its wide rows several times, which set the peak of a large job
)
