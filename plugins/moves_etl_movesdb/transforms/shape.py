"""The shape between MOVES output and an inventory: weighted to periods, and still in MOVES's own terms."""

import polars as pl

from moves_etl import Shape, TableShape
from moves_etl.domain import species

MOVES_OUTPUT = "moves-output"
_KEY = ("county", "year", "period", "model", "scc")


def _mass(rows: pl.DataFrame) -> pl.DataFrame:
    named = "pollutant" if "pollutant" in rows.columns else "pollutant_id"
    amount = pl.col("emissions")  # one NaN must not take its whole account out of the ledger
    groups = rows.group_by(named, "period", "unit", *{"year"}.intersection(rows.columns), maintain_order=True)
    totals = groups.agg(amount.filter(amount.is_finite()).sum())
    return totals if named == "pollutant" else totals.with_columns(pollutant=species.code())


MOVES_TOTALS = Shape(
    name="moves-totals",
    tables={
        "emissions": TableShape(key=_KEY, required=(*_KEY, "emissions", "unit")),
        "activity": TableShape(key=_KEY, required=(*_KEY, "activity_id", "quantity", "unit")),
        "header": TableShape(shared=True),
    },
    content=("emissions",),
    route=("pollutants", "units", "scc", "activity", "totals"),
    mass=_mass,
)
