"""SCC aggregation: fuels, source types, roads and processes become source classification codes."""

from typing import Literal

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Transform, option
from moves_etl.domain.sccs import SMOKE_GROUPS, STAGE_TWO
from moves_etl.domain.vehicles import EVAPORATION, GASOLINE, REFUELING
from moves_etl_movesdb.transforms.grouping import sum_by
from moves_etl_movesdb.transforms.shape import MOVES_TOTALS

VEHICLE = ("fuel_type", "source_type", "road_type")
_TYPES = {"X": (1, 2, 15, 16, 17, 90, 91), "E": EVAPORATION, "R": REFUELING, "B": (9,), "T": (10,)}
_STAGE_TWO_ENDS = {"total": ("00", "00"), "uncontrolled": ("01", "03"), "controlled": ("02", "03")}
_DETAIL = {*VEHICLE, "process", "sector"}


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

    def code(self, fuel: int | None, source: int | None, road: int | None, process: int | None) -> str | None:
        if fuel is None:
            return None
        if self.scheme in ("nei", "stage2") and process in REFUELING:
            if self.scheme == "stage2" and fuel == GASOLINE:
                return STAGE_TWO + _STAGE_TWO_ENDS[self.stage2][REFUELING.index(process)]
            return f"22{fuel:02}000062"
        if source is None:
            return None
        if self.scheme == "smoke":
            process = next((group for group, members in SMOKE_GROUPS.items() if process in members), process)
        ending = "0080" if self.scheme in ("nei", "stage2") else f"{road or 0:02}{process or 0:02}"
        return f"22{fuel:02}{source:02}{ending}"

    def splits_by(self) -> str:
        return "month"

    def apply(self, data: Dataset, context: Context) -> Dataset:
        emissions = self._coded(data.table("emissions", "process"))
        if self.emissions_types:
            emissions = _typed(emissions)
        # An activity row's own SCC carries a stand-in process, so it is built again without one.
        activity = self._coded(data.table("activity", "process")).drop("process")
        return data.replace(emissions=sum_by(emissions, "emissions", _DETAIL - context.needs), activity=activity)

    def _coded(self, rows: pl.DataFrame) -> pl.DataFrame:
        ids = [*VEHICLE, "process"]
        kinds = rows.select(ids).unique()
        kinds = kinds.with_columns(built=pl.Series([self.code(*kind) for kind in kinds.iter_rows()], dtype=pl.String))
        coded = rows.join(kinds, on=ids, how="left", nulls_equal=True, maintain_order="left")
        return coded.with_columns(scc=pl.when(model="onroad").then("built").otherwise("scc")).drop("built")


def _typed(rows: pl.DataFrame) -> pl.DataFrame:
    types = {process: letter for letter, processes in _TYPES.items() for process in processes}
    rows = rows.with_columns(emissions_type=pl.col("process").replace_strict(types, default=None))
    if (untyped := rows.filter(pl.col("emissions_type").is_null())).height:
        raise InputError(
            f"County {untyped['county'][0]} has emissions of process {untyped['process'][0] or 'not broken out'}, "
            "which has no emissions type. Select Emission Process under Output Emissions Detail in MOVES, "
            "or leave scc.emissions_types off."
        )
    return rows
