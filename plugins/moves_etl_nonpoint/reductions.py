"""A calculation before its reductions, and the transform that makes an inventory of it."""

import attrs
import polars as pl

from moves_etl import INVENTORY, Context, Dataset, Shape, Transform
from moves_etl_nonpoint.places import PROCESS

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
        emissions = _reduce_to(data["emissions"], pl.col("net"), "subtracted for point sources", context)
        emissions = _reduce_to(emissions, pl.col("net") * pl.col("kept"), "removed by controls", context)
        # Activity with no emissions is left only where calculate.no-factor was waived.
        periods = data["periods"].join(emissions, PROCESS, how="semi", maintain_order="left")
        tables = {name: table for name, table in data.tables.items() if name != "problems"}
        tables |= {"emissions": emissions.drop("net", "kept"), "periods": periods}
        return Dataset(INVENTORY.name, tables, data.meta)


def _reduce_to(emissions: pl.DataFrame, amount: pl.Expr, reason: str, context: Context) -> pl.DataFrame:
    changed_rows = emissions.filter(pl.col("emissions") != amount)
    if changed_rows.is_empty():
        return emissions
    context.change(changed_rows, changed_rows.with_columns(emissions=amount), reason)
    return emissions.with_columns(emissions=amount)
