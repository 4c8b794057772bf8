"""Activity: gives each SCC its miles or hours, and so completes the inventory."""

import attrs
import polars as pl

from moves_etl import Context, Dataset, Transform, option
from moves_etl.domain.sccs import nonroad_fuel_of, vehicles_of
from moves_etl_movesdb.runs.shared_activity import DISTANCE, MEASURES, SOURCE_HOURS
from moves_etl_movesdb.transforms.grouping import sum_by
from moves_etl_movesdb.transforms.scc import VEHICLE
from moves_etl_movesdb.transforms.shape import MOVES_TOTALS

# EIS material codes of MOVES's fuels. 23 and 24 are nonroad and marine diesel.
_MATERIALS = {1: "127", 2: "44", 3: "209", 4: "178", 5: "79", 9: "828", 23: "44", 24: "44"}


@attrs.frozen(kw_only=True)
class Activity(Transform):
    """Adds each SCC's throughput: million miles onroad, and source hours nonroad."""

    name = "activity"
    takes = (MOVES_TOTALS.name,)
    include: bool = option(True, "Whether to report activity at all.")

    def gives(self, shape: str) -> str:
        return "inventory"

    def apply(self, data: Dataset, context: Context) -> Dataset:
        emissions = data["emissions"]
        tables = {"emissions": emissions.drop({"model"} - context.needs), "header": data["header"]}
        if self.include:
            away = {*VEHICLE, "sector", "model"} - context.needs
            activity = data["activity"].drop("unit")
            periods = _throughput(activity.drop("fleet", strict=False), emissions)
            if periods.is_empty() and activity.filter(activity_id=DISTANCE).height and emissions["scc"].count():
                context.notice(
                    "The miles are left out: the activity is not broken out by the SCCs' fuels and source types."
                )
            tables["periods"] = sum_by(periods, "activity", away)
            measured = activity.with_columns(
                measure=pl.col("activity_id").replace_strict(MEASURES, return_dtype=pl.String)
            )
            tables["activity"] = sum_by(measured, "quantity", away | {"activity_id"})
        return Dataset("inventory", tables, data.meta)


def _throughput(activity: pl.DataFrame, emissions: pl.DataFrame) -> pl.DataFrame:
    miles = _miles_by_scc(activity.filter(model="onroad", activity_id=DISTANCE).drop("scc"), emissions["scc"])
    hours = activity.filter(model="nonroad", activity_id=SOURCE_HOURS)
    fuel = pl.coalesce("fuel_type", nonroad_fuel_of(pl.col("scc")))
    onroad = pl.col("model") == "onroad"
    rows = pl.concat([miles, hours], how="diagonal").with_columns(
        activity=pl.col("quantity") / pl.when(onroad).then(1e6).otherwise(1.0),
        activity_unit=pl.when(onroad).then(pl.lit("E6MILE")).otherwise(pl.lit("HR")),
        activity_type=pl.lit("I"),
        material=fuel.replace_strict(_MATERIALS, default=None, return_dtype=pl.String),
    )
    cell = ["county", "year", "period", "scc"]
    reported = emissions.select(*cell, *{"emissions_type"} & set(emissions.columns)).unique(maintain_order=True)
    rows = rows.drop_nulls("scc").drop("quantity", "activity_id")
    return rows.join(reported, on=cell, nulls_equal=True, maintain_order="left_right")


def _miles_by_scc(miles: pl.DataFrame, sccs: pl.Series) -> pl.DataFrame:
    """The miles once for each SCC that they belong to: a refueling SCC takes all those of its fuel."""
    kinds = miles.select(VEHICLE).unique().rows()
    covers = {scc: vehicles for scc in sccs.drop_nulls().unique().sort() if (vehicles := vehicles_of(scc))}
    pairs = [
        (*kind, scc)
        for scc, vehicles in covers.items()
        for kind in kinds
        if all(wanted in (None, held) for wanted, held in zip(vehicles, kind, strict=True))
    ]
    belonging = pl.DataFrame(pairs, {**miles.select(VEHICLE).schema, "scc": pl.String()}, orient="row")
    return miles.join(belonging, on=VEHICLE, nulls_equal=True, maintain_order="left_right")
