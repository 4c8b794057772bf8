"""Puts emissions in one unit, so that checks can compare them."""

import polars as pl

from moves_etl import Context
from moves_etl_eis.codes.reference import look_up

_NOISE = 1e-12  # what a change of unit can add to equal masses


def weighed(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    """The records with their short `tons`: null where the total or its unit is unusable, as other checks report."""
    tons = pl.col("emissions") * look_up(context, "unit", "tons")
    return rows.with_columns(tons=pl.when(tons.is_finite()).then(tons))


def exceeds(mass: pl.Expr, limit: pl.Expr) -> pl.Expr:
    return mass > limit + limit.abs() * _NOISE
