"""How an inventory states VMT. It repeats the miles of one vehicle on one road under the SCC of each process."""

import polars as pl

from moves_etl.domain.sccs import ONROAD_DIGITS

MILES_PER_UNIT = {"MILE": 1.0, "E3MILE": 1e3, "E6MILE": 1e6}


def activity_in_miles() -> pl.Expr:
    """The column `activity` in miles. Null where `activity_unit` is no unit of VMT."""
    miles_per_unit = pl.col("activity_unit").replace_strict(MILES_PER_UNIT, default=None, return_dtype=pl.Float64)
    return pl.col("activity") * miles_per_unit


def vehicle_digits(scc: pl.Expr) -> pl.Expr:
    """The start of an onroad SCC, which gives its fuel and source type."""
    return scc.str.head(ONROAD_DIGITS["road_type"])


def vehicle_and_road_digits(scc: pl.Expr) -> pl.Expr:
    """An onroad SCC without its process."""
    return scc.str.head(ONROAD_DIGITS["process"])
