"""Totals: the last sum, to the inventory's own cells or to the columns of a planning table."""

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Transform, merge_cells, option
from moves_etl.domain.dimensions import DIMENSION_NAMES, NEVER_SUMMED
from moves_etl.domain.fields import fold
from moves_etl_inventory.components import with_state

_COLUMNS = (
    "state", "county", "tribe", "area", "scc", "emissions_type", "year", "period", "pollutant", "model", "run",
    *DIMENSION_NAMES, "pollutant_id", "month", "day", "hour",
)  # fmt: skip
_SPELLINGS = {fold(name + ending): name for ending in ("id", "") for name in _COLUMNS}
_SPELLINGS |= {"pollutantid": "pollutant_id", "fuel": "fuel_type", "road": "road_type", "movesrunid": "run"}
_BROKEN_OUT = set(_COLUMNS) - {"tribe", "area", "emissions_type", "year", "period", "pollutant", "county", "state"}
_SOURCES = {
    "area": "Give each county its area in a crosswalk with the columns county and to_area.",
    "emissions_type": "Pass --set scc.emissions_types=true.",
    **dict.fromkeys(("month", "day", "hour"), "Use --periods monthly for months, or --periods as-run."),
}


@attrs.frozen(kw_only=True)
class Totals(Transform):
    """Sums to the inventory's cells or, for a planning table, by chosen columns.

    Year, period, pollutant and unit are always kept apart.
    """

    name = "totals"
    by: tuple[str, ...] = option(
        (), "The columns to keep, such as area, county, year or road_type. MOVES's names work too."
    )

    def __attrs_post_init__(self) -> None:
        if unknown := [word for word in self.by if fold(word) not in _SPELLINGS]:
            raise ValueError(f"cannot total by {unknown[0]!r}. Choose from: {', '.join(_COLUMNS)}.")

    def needs(self) -> list[str]:
        return list(dict.fromkeys(_SPELLINGS[fold(word)] for word in self.by))

    def gives(self, shape: str) -> str:
        return "totals" if self.by else shape

    def gathers(self) -> bool:
        return bool(self.by) and "county" not in self.needs()

    def shrink(self, data: Dataset, context: Context) -> Dataset:
        rows = data.table("emissions", "county", "period", "pollutant", "emissions", "unit")
        rows = with_state(rows) if "state" in self.needs() else rows
        years = data.table("header", "year")["year"].drop_nulls().unique()
        if "year" not in rows.columns and years.len():
            if years.len() > 1:
                raise InputError("The sources are of several years, which are never added up. Convert one at a time.")
            rows = rows.with_columns(year=years[0])
        return Dataset(data.shape, {"emissions": self._summed(rows, context)})

    def apply(self, data: Dataset, context: Context) -> Dataset:
        if not self.by:
            merged = merge_cells(data, context)
            if "activity" not in data or not (kept := context.needs & {"road_type"} & set(data["activity"].columns)):
                return merged
            return merged.replace(
                **merge_cells(Dataset(data.shape, {"activity": data["activity"]}), context, kept).tables
            )
        rows = self._summed(data["emissions"], context) if self.gathers() else self.shrink(data, context)["emissions"]
        return Dataset("totals", {"emissions": rows}, data.meta)

    def _summed(self, rows: pl.DataFrame, context: Context) -> pl.DataFrame:
        for column in self.needs():
            if column not in rows.columns:
                remedy = _SOURCES.get(column, "Total by it straight from MOVES output.")
                raise InputError(f"The inventory has no {column} to total by. {remedy}")
            if column in _BROKEN_OUT and rows[column].has_nulls():
                context.notice(
                    f"--by {column}: emissions that are not broken out by it are totaled under an empty {column}. "
                    "Select it under Output Emissions Detail in MOVES."
                )
        cell = list(
            dict.fromkeys([*self.needs(), *(c for c in NEVER_SUMMED if c in rows.columns), "period", "pollutant"])
        )
        rows = rows.select(*cell, "emissions", "unit", *{"scope"}.intersection(rows.columns))
        return merge_cells(Dataset("inventory", {"emissions": rows}), context, cell)["emissions"]
