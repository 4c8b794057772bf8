"""MOVES's pollutants: the EIS code of each, and what it measures."""

from functools import cache
from pathlib import Path

import polars as pl

FILE = Path(__file__).with_name("species.csv")
_MOLES = (1000, 3999)  # the IDs of the chemical mechanisms' species


@cache
def species() -> pl.DataFrame:
    return pl.read_csv(FILE.read_bytes(), comment_prefix="#", infer_schema=False).cast({"pollutant_id": pl.Int64})


@cache
def reported_codes() -> dict[int, str]:
    """The EIS code of each pollutant that an agency reports."""
    return dict(species().filter(use="report")["pollutant_id", "code"].iter_rows())


@cache
def _titles() -> dict[int, str]:
    is_own_code = (pl.len().over("code") == 1) & ~pl.col("code").str.contains(r"^\d")
    return dict(species().select("pollutant_id", pl.coalesce(pl.when(is_own_code).then("code"), "name")).iter_rows())


def pollutant_title(id: int) -> str | None:
    """For a message: NOX, but Benzene and PM10 Brakewear."""
    return _titles().get(id)


def _lookup(column: str) -> pl.Expr:
    return pl.col("pollutant_id").replace_strict(species()["pollutant_id"], species()[column], default=None)


def pollutant_use() -> pl.Expr:
    """report, request, part, energy, fuel, moles or unknown."""
    other = pl.when(pl.col("pollutant_id").is_between(*_MOLES)).then(pl.lit("moles")).otherwise(pl.lit("unknown"))
    return pl.coalesce(_lookup("use"), other)


def pollutant_code() -> pl.Expr:
    """The EIS code, or MOVES-ID for a pollutant that has none."""
    return pl.coalesce(_lookup("code"), pl.format("MOVES-{}", "pollutant_id"))
