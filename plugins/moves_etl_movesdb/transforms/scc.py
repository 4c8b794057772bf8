"""SCC aggregation: fuels, source types, roads and processes become source classification codes."""

from typing import Literal

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Transform, option
from moves_etl.domain.sccs import (
    REFUELING_ENDING,
    SMOKE_GROUPS,
    STAGE_TWO,
    STAGE_TWO_ENDINGS,
    VEHICLE_DIGITS,
    build_nei_scc,
    build_onroad_scc,
)
from moves_etl.domain.vehicles import EVAPORATION, GASOLINE, REFUELING
from moves_etl_movesdb.runs.columns import MAIN_DIMENSIONS
from moves_etl_movesdb.transforms.grouping import sum_by
from moves_etl_movesdb.transforms.shape import MOVES_TOTALS

_EMISSIONS_TYPES = {"X": (1, 2, 15, 16, 17, 90, 91), "E": EVAPORATION, "R": REFUELING, "B": (9,), "T": (10,)}
_TYPE_OF_PROCESS = {process: letter for letter, processes in _EMISSIONS_TYPES.items() for process in processes}
_SMOKE_GROUP_OF_PROCESS = {process: group for group, processes in SMOKE_GROUPS.items() for process in processes}


@attrs.frozen(kw_only=True)
class Scc(Transform):
    """Builds onroad SCCs and sums to them. Nonroad SCCs stay as MOVES wrote them."""

    name = "scc"
    takes = (MOVES_TOTALS.name,)
    scheme: Literal["nei", "moves", "smoke", "stage2"] = option("nei", "Whose codes: EIS takes nei only.")
    stage2: Literal["total", "uncontrolled", "controlled"] = option(
        "total",
        "In the stage2 scheme: one code for gasoline refueling, or spillage apart from this kind of displacement.",
    )
    emissions_types: bool = option(False, "Keep exhaust, evaporation, refueling, brake and tire wear apart.")

    def splits_by(self) -> str:
        return "month"

    def apply(self, data: Dataset, context: Context) -> Dataset:
        emissions = self.replace_onroad_sccs(data.table("emissions", "process"))
        if self.emissions_types:
            emissions = _add_emissions_type(emissions)
        emissions = sum_by(emissions, "emissions", set(MAIN_DIMENSIONS) - context.needs)
        # An activity row's own SCC carries a stand-in process, so it is built again without one.
        activity = self.replace_onroad_sccs(data.table("activity", "process")).drop("process")
        return data.replace(emissions=emissions, activity=activity)

    def replace_onroad_sccs(self, rows: pl.DataFrame) -> pl.DataFrame:
        keys = [*VEHICLE_DIGITS, "process"]
        ids = rows.select(keys).unique()
        sccs = pl.Series("onroad_scc", [self._build_scc(*row) for row in ids.iter_rows()], pl.String)
        rows = rows.join(ids.with_columns(sccs), keys, how="left", nulls_equal=True, maintain_order="left")
        return rows.with_columns(scc=pl.when(model="onroad").then("onroad_scc").otherwise("scc")).drop("onroad_scc")

    def _build_scc(
        self, fuel: int | None, source_type: int | None, road: int | None, process: int | None
    ) -> str | None:
        """None where an ID that the SCC needs is not broken out."""
        if fuel is None:
            return None
        has_nei_codes = self.scheme in ("nei", "stage2")
        if has_nei_codes and process in REFUELING:
            if self.scheme == "stage2" and fuel == GASOLINE:
                return STAGE_TWO + STAGE_TWO_ENDINGS[self.stage2][process]
            return build_onroad_scc(fuel, None, None, REFUELING_ENDING)
        if source_type is None:
            return None
        if has_nei_codes:
            return build_nei_scc(fuel, source_type)
        if self.scheme == "smoke" and process in _SMOKE_GROUP_OF_PROCESS:
            return build_onroad_scc(fuel, source_type, road, _SMOKE_GROUP_OF_PROCESS[process])
        return build_onroad_scc(fuel, source_type, road, process)


def _add_emissions_type(rows: pl.DataFrame) -> pl.DataFrame:
    rows = rows.with_columns(emissions_type=pl.col("process").replace_strict(_TYPE_OF_PROCESS, default=None))
    untyped = rows.filter(pl.col("emissions_type").is_null())
    if untyped.height:
        row = untyped.row(0, named=True)
        raise InputError(
            f"County {row['county']} has emissions of process {row['process'] or 'not broken out'}, "
            "which has no emissions type. Select Emission Process under Output Emissions Detail in MOVES, "
            "or leave scc.emissions_types off."
        )
    return rows
