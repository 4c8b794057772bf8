"""A calculation before its reductions, its checks, and the transform that makes an inventory of it."""

import attrs
import polars as pl

from moves_etl import INVENTORY, Check, Context, Dataset, Shape, Transform, check

CALCULATION = Shape(
    name="calculation",
    tables=INVENTORY.tables,
    content=("periods",),
    route=("reductions",),
    mass=INVENTORY.mass,
)
UNMATCHED, POINT_EXCEEDS, NO_WEIGHT = "calculate.unmatched", "calculate.point-exceeds", "calculate.no-weight"


def problems(id: str, rows: pl.DataFrame, message: pl.Expr) -> pl.DataFrame:
    """Rows of a user's table as findings of a check, for the table `problems`."""
    place = (name for name in ("county", "scc", "source", "line") if name in rows.columns)
    return rows.with_columns(check=pl.lit(id), message=message).select("check", "message", *place)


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
        others = {name: table for name, table in data.tables.items() if name != "problems"}
        return Dataset(INVENTORY.name, others | tables, data.meta)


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


def _reported(id: str, name: str, description: str, remedy: str) -> Check:
    def find(data: Dataset, context: Context) -> pl.DataFrame:
        return data.table("problems", "check", "message").filter(check=pl.lit(id))

    return Check(
        id=id, name=name, find=find, description=description, remedy=remedy, shape=CALCULATION.name, table="header"
    )


CHECKS = [
    no_factor,
    _reported(
        UNMATCHED,
        "Every control, point source and weight applies",
        "A row with a mistyped code applies to nothing, and leaves another total without its control, its "
        "subtraction or its own weights.",
        f"Correct the row's codes, or delete it. If the table covers more than this job, --waive {UNMATCHED}.",
    ),
    _reported(
        POINT_EXCEEDS,
        "Point sources are at most the activity",
        "Point sources are a part of the activity. Where they are more, one of the two is wrong.",
        f"Check both amounts and their units. To report zero there, --waive {POINT_EXCEEDS}.",
    ),
    _reported(
        NO_WEIGHT,
        "Every county of a shared state has a weight",
        "The share of a county that the weights lack would go to the other counties.",
        "Add its weight, or 0 if it gets none.",
    ),
]
