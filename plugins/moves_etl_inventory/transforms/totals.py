"""Totals: the last sum, to the inventory's own cells or to the columns of a planning table."""

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Transform, merge_cells, option
from moves_etl.domain.dimensions import DIMENSION_NAMES, NEVER_SUMMED, TIMES
from moves_etl.domain.fields import fold
from moves_etl.domain.plugin_dimensions import declared_dimensions
from moves_etl_inventory.records import add_state, list_header_years

_COLUMNS = (
    "state", "county", "tribe", "area", "scc", "emissions_type", "year", "period", "pollutant", "model", "run",
    *DIMENSION_NAMES, "pollutant_id", *TIMES,
)  # fmt: skip
_SPELLINGS = {fold(name + ending): name for ending in ("id", "") for name in _COLUMNS}
_SPELLINGS |= {"pollutantid": "pollutant_id", "fuel": "fuel_type", "road": "road_type", "movesrunid": "run"}
# An empty value of any other column means that MOVES did not break it out.
_MAY_BE_EMPTY = ("state", "county", "tribe", "area", "emissions_type", "year", "period", "pollutant")
_HOW_TO_GET = {
    "area": "Give each county its area in a crosswalk with the columns county and to_area.",
    "emissions_type": "Pass --set scc.emissions_types=true.",
    **dict.fromkeys(TIMES, "Use --periods monthly for months, or --periods as-run."),
}


@attrs.frozen(kw_only=True)
class Totals(Transform):
    """Sums to the inventory's cells or, for a planning table, by chosen columns.

    Year, period, pollutant and unit are always kept apart.
    """

    name = "totals"
    sums_detail = True
    by: tuple[str, ...] = option(
        (), "The columns to keep, such as area, county, year or road_type. MOVES's names work too."
    )

    def __attrs_post_init__(self) -> None:
        if unknown := [word for word in self.by if fold(word) not in _list_spellings()]:
            raise ValueError(
                f"cannot total by {unknown[0]!r}. Choose from: {', '.join([*_COLUMNS, *declared_dimensions()])}."
            )

    def needs(self) -> list[str]:
        return list(dict.fromkeys(_list_spellings()[fold(word)] for word in self.by))

    def gives(self, shape: str) -> str:
        return "totals" if self.by else shape

    def gathers(self) -> bool:
        return bool(self.by) and "county" not in self.needs()

    def shrink(self, data: Dataset, context: Context) -> Dataset:
        rows = data.table("emissions", "county", "period", "pollutant", "emissions", "unit")
        if "state" in self.needs():
            rows = add_state(rows)
        years = list_header_years(data)
        if years and "year" not in rows.columns:
            if len(years) > 1:
                raise InputError("The sources are of several years, which are never added up. Convert one at a time.")
            rows = rows.with_columns(year=years[0])
        return Dataset(data.shape, {"emissions": self._sum_by_columns(rows, context)})

    def apply(self, data: Dataset, context: Context) -> Dataset:
        if not self.by:
            return _sum_to_cells(data, context)
        # Where the counties are gathered, each batch has been shrunk already, and their sums are left to add.
        if self.gathers():
            rows = self._sum_by_columns(data["emissions"], context)
        else:
            rows = self.shrink(data, context)["emissions"]
        return Dataset("totals", {"emissions": rows}, data.meta)

    def _sum_by_columns(self, rows: pl.DataFrame, context: Context) -> pl.DataFrame:
        for column in self.needs():
            _require_column(rows, column, context)
        never_summed = [column for column in NEVER_SUMMED if column in rows.columns]
        keys = list(dict.fromkeys([*self.needs(), *never_summed, "period", "pollutant"]))
        labels = ["scope"] if "scope" in rows.columns else []
        rows = rows.select(*keys, "emissions", "unit", *labels)
        return merge_cells(Dataset("inventory", {"emissions": rows}), context, keys)["emissions"]


def _list_spellings() -> dict[str, str]:
    return _SPELLINGS | {fold(name): name for name in declared_dimensions()}


def _sum_to_cells(data: Dataset, context: Context) -> Dataset:
    """Declared dimensions stay. The activity keeps its road types, if a later step needs them."""
    merged = merge_cells(data, context, declared_dimensions())
    if "road_type" not in context.needs or "road_type" not in data.table("activity").columns:
        return merged
    by_road = merge_cells(
        Dataset(data.shape, {"activity": data["activity"]}), context, {"road_type", *declared_dimensions()}
    )
    return merged.replace(**by_road.tables)


def _require_column(rows: pl.DataFrame, column: str, context: Context) -> None:
    if column not in rows.columns:
        remedy = _HOW_TO_GET.get(column, "Total by it straight from MOVES output.")
        if column in declared_dimensions():
            remedy = "Add the transform of its plugin that makes it, with --transform."
        raise InputError(f"The inventory has no {column} to total by. {remedy}")
    if column in declared_dimensions() and rows[column].has_nulls():
        context.notice(f"--by {column}: emissions that have no {column} are totaled under an empty one.")
    elif column not in _MAY_BE_EMPTY and rows[column].has_nulls():
        context.notice(
            f"--by {column}: emissions that are not broken out by it are totaled under an empty {column}. "
            "Select it under Output Emissions Detail in MOVES."
        )
