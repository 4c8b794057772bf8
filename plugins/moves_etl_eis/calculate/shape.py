"""A calculation before its reductions, its check, and the transform that makes an inventory of it."""

import attrs
import polars as pl

from moves_etl import INVENTORY, Context, Dataset, Shape, Transform, check

CALCULATION = Shape(
    name="calculation",
    tables=INVENTORY.tables,
    content=("periods",),
    route=("reductions",),
    mass=INVENTORY.mass,
)


@attrs.frozen
class Reductions(Transform):
    """Takes point sources and then controls off calculated emissions, and enters each in the ledger.

    As read, `emissions` is all the activity times its factor, `net` the same without point sources, and `kept` the
    share that controls leave.
    """

    name = "reductions"
    takes = (CALCULATION.name,)

    def gives(self, shape: str) -> str:
        return INVENTORY.name

    def apply(self, data: Dataset, context: Context) -> Dataset:
        rows = data["emissions"]
        steps = {"subtracted for point sources": pl.col("net"), "removed by controls": pl.col("net") * pl.col("kept")}
        for reason, amount in steps.items():
            if (changed := rows.filter(pl.col("emissions") != amount)).height:
                context.change(changed, changed.with_columns(emissions=amount), reason)
                rows = rows.with_columns(emissions=amount)
        periods = data["periods"].join(
            rows, ["county", "scc"], how="semi", maintain_order="left"
        )  # the rest was waived
        tables = {"emissions": rows.drop("net", "kept"), "periods": periods}
        return Dataset(INVENTORY.name, {**data.tables, **tables}, data.meta)


@check(
    "calculate.no-factor",
    "All activity has an emission factor",
    message="SCC {scc} has activity and no factor, so it would add nothing.",
    remedy="Add its factors, or delete its activity.",
    shape=CALCULATION.name,
    table="periods",
)
def no_factor(data: Dataset, context: Context) -> pl.DataFrame:
    """Activity that no factor applies to would leave the inventory too low, with no sign of it."""
    periods, emissions = (data.table(name, "county", "scc") for name in ("periods", "emissions"))
    return periods.join(emissions, ["county", "scc"], how="anti", maintain_order="left")
