"""MOVES's pollutants: the EIS code of each, and what it measures."""

from functools import cache
from pathlib import Path

import polars as pl

FIRST_MOLES = 1000  # chemical mechanism species are in moles


@cache
def species() -> pl.DataFrame:
    return pl.read_csv(
        Path(__file__).with_name("pollutants.csv").read_bytes(), comment_prefix="#", infer_schema=False
    ).cast({"pollutant_id": pl.Int64})


def _lookup(column: str) -> pl.Expr:
    return pl.col("pollutant_id").replace_strict(species()["pollutant_id"], species()[column], default=None)


def use() -> pl.Expr:
    """report, request, part, energy, fuel, moles or unknown."""
    other = pl.when(pl.col("pollutant_id") >= FIRST_MOLES).then(pl.lit("moles")).otherwise(pl.lit("unknown"))
    return pl.coalesce(_lookup("use"), other)


def code() -> pl.Expr:
    """The EIS code, or MOVES-ID for a pollutant that has none."""
    return pl.coalesce(_lookup("code"), pl.format("MOVES-{}", "pollutant_id"))


def name() -> pl.Expr:
    return _lookup("name")
