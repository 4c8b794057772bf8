"""Activity: gives each SCC its miles or hours, and so completes the inventory."""

import attrs
import polars as pl

from moves_etl import Context, Dataset, Transform, option
from moves_etl.domain.sccs import VEHICLE_DIGITS, nonroad_fuel, parse_vehicles
from moves_etl_movesdb.runs.columns import FLEET_DIMENSIONS, IS_ONROAD
from moves_etl_movesdb.runs.ids import DISTANCE, MEASURES, SOURCE_HOURS
from moves_etl_movesdb.transforms.grouping import sum_by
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
        if not self.include:
            return Dataset("inventory", tables, data.meta)
        activity = data["activity"].drop("unit")
        throughput = _list_throughput(activity.drop("fleet", strict=False), emissions)
        if throughput.is_empty() and DISTANCE in activity["activity_id"] and emissions["scc"].count():
            context.notice(
                "The miles are left out: the activity is not broken out by the SCCs' fuels and source types."
            )
        summed_columns = {*FLEET_DIMENSIONS, "model"} - context.needs
        measure = pl.col("activity_id").replace_strict(MEASURES, return_dtype=pl.String)
        tables["periods"] = sum_by(throughput, "activity", summed_columns)
        tables["activity"] = sum_by(
            activity.with_columns(measure=measure), "quantity", {*summed_columns, "activity_id"}
        )
        return Dataset("inventory", tables, data.meta)


def _list_throughput(activity: pl.DataFrame, emissions: pl.DataFrame) -> pl.DataFrame:
    """The miles or hours of each SCC and period that has emissions, in EIS's columns."""
    miles = _assign_miles_to_sccs(activity.filter(model="onroad", activity_id=DISTANCE).drop("scc"), emissions["scc"])
    hours = activity.filter(model="nonroad", activity_id=SOURCE_HOURS)
    fuel = pl.coalesce("fuel_type", nonroad_fuel(pl.col("scc")))
    rows = pl.concat([miles, hours], how="diagonal").with_columns(
        activity=pl.col("quantity") / pl.when(IS_ONROAD).then(1e6).otherwise(1.0),
        activity_unit=pl.when(IS_ONROAD).then(pl.lit("E6MILE")).otherwise(pl.lit("HR")),
        activity_type=pl.lit("I"),
        material=fuel.replace_strict(_MATERIALS, default=None, return_dtype=pl.String),
    )
    rows = rows.drop_nulls("scc").drop("quantity", "activity_id")
    keys = ["county", "year", "period", "scc"]
    # Each emissions type of an SCC is a process of its own in EIS, and carries all the SCC's activity.
    types = ["emissions_type"] if "emissions_type" in emissions.columns else []
    reported = emissions.select(*keys, *types).unique(maintain_order=True)
    return rows.join(reported, keys, nulls_equal=True, maintain_order="left_right")


def _assign_miles_to_sccs(miles: pl.DataFrame, sccs: pl.Series) -> pl.DataFrame:
    """The miles once for each SCC that they belong to: a refueling SCC takes all those of its fuel."""
    vehicles = miles.select(VEHICLE_DIGITS).unique()
    vehicle_ids = vehicles.rows()
    pairs = []
    for scc in sccs.drop_nulls().unique().sort():
        if scc_ids := parse_vehicles(scc):
            pairs += [(*ids, scc) for ids in vehicle_ids if _covers(scc_ids, ids)]
    sccs_by_vehicle = pl.DataFrame(pairs, {**vehicles.schema, "scc": pl.String()}, orient="row")
    return miles.join(sccs_by_vehicle, VEHICLE_DIGITS, nulls_equal=True, maintain_order="left_right")


def _covers(scc_ids: tuple[int | None, ...], vehicle_ids: tuple[int | None, ...]) -> bool:
    return all(scc_id is None or scc_id == id for scc_id, id in zip(scc_ids, vehicle_ids, strict=True))
