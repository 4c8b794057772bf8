"""Compares the emissions of two inventories, cell by cell."""

from __future__ import annotations

import attrs
import polars as pl

from moves_etl.model.masses import tons_per


@attrs.frozen(eq=False)
class Difference:
    """What differs. Amounts are in short tons, or in their own `unit` where they are no mass.

    `cells` has the keys, `unit`, `old`, `new`, `change` and `kind` (added, removed or changed), the largest change
    first. `totals` has `pollutant`, `period`, `unit`, `old`, `new`, `change` and `percent`, for every pollutant.
    `compared` counts the cells of either side.
    """

    cells: pl.DataFrame
    totals: pl.DataFrame
    compared: int


KEYS = ("county", "tribe", "scc", "emissions_type", "period", "pollutant")


def compare(old: pl.DataFrame, new: pl.DataFrame, *, tolerance: float = 1e-6) -> Difference:
    """Compare two `emissions` tables. Amounts are equal where they differ by at most `tolerance` of the larger."""
    keys = [key for key in KEYS if key in old.columns and key in new.columns]

    def summed(rows: pl.DataFrame, name: str) -> pl.DataFrame:
        rows = rows.with_columns(
            emissions=pl.col("emissions") * tons_per().fill_null(1.0),
            unit=pl.when(tons_per().is_not_null()).then(pl.lit("TON")).otherwise("unit"),
        )
        return rows.group_by(*keys, "unit").agg(pl.sum("emissions").alias(name))

    both = summed(old, "old").join(summed(new, "new"), [*keys, "unit"], how="full", nulls_equal=True, coalesce=True)
    change = pl.col("new").fill_null(0) - pl.col("old").fill_null(0)
    kind = (
        pl.when(pl.col("old").is_null())
        .then(pl.lit("added"))
        .when(pl.col("new").is_null())
        .then(pl.lit("removed"))
        .when(change.abs() > tolerance * pl.max_horizontal(pl.col("old").abs(), pl.col("new").abs()))
        .then(pl.lit("changed"))
    )
    cells = both.with_columns(change=change, kind=kind).drop_nulls("kind")
    totals = both.sort(keys).group_by("pollutant", "period", "unit").agg(pl.sum("old", "new"))
    totals = totals.with_columns(change=change, percent=pl.when(pl.col("old") != 0).then(100 * change / pl.col("old")))
    return Difference(cells.sort(-pl.col("change").abs(), *keys), totals.sort("pollutant", "period"), both.height)
