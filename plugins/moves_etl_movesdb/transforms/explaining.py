"""Tells `explain` the weighted rows of its cell, in groups that a person can read."""

import polars as pl

from moves_etl import Context, tons_per
from moves_etl.domain import catalog, species
from moves_etl.domain.periods import MONTH_NAMES
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.transforms.pollutants import Pollutants
from moves_etl_movesdb.transforms.scc import Scc

_GROUP = ("county", "period", "year", "run", "pollutant_id", "process", "month", "day", "unit", "weight")


def select_explained_rows(emissions: pl.DataFrame, context: Context) -> pl.DataFrame:
    """The rows that the later steps will put in the cell. Those steps' own methods say which they are."""
    rows = context.select_explained(emissions.drop("scc").with_row_index())
    if rows.is_empty():
        return emissions.clear()
    ids = context.options(Pollutants).map_ids(rows, context).filter(use="report")
    rows = rows.filter(pl.col("pollutant_id").is_in(context.select_explained(ids)["pollutant_id"].implode()))
    return context.select_explained(context.options(Scc).replace_onroad_sccs(emissions[rows["index"]]))


def explain_rows(weighted_rows: pl.DataFrame, context: Context) -> None:
    """Each row has its `weight`, its `unit`, and its `quantity` before and its `weighted` amount after the weight."""
    rows = context.select_explained(weighted_rows).drop_nulls("weighted")
    groups = group_rows(rows, _GROUP, pl.sum("rows", "quantity", "weighted")).sort(_GROUP)
    to_tons = tons_per().fill_null(1.0)
    context.explain(
        groups.select(
            "county",
            "period",
            "year",
            "run",
            moves_pollutant=_name_ids(
                "pollutant_id", {id: species.pollutant_title(id) for id in groups["pollutant_id"]}
            ),
            process=_name_ids("process", dict(catalog.names("processID"))),
            month=pl.col("month").replace_strict(dict(enumerate(MONTH_NAMES, 1)), default=None, return_dtype=pl.String),
            day_type=_name_ids("day", dict(catalog.names("dayID"))),
            rows="rows",
            unit="unit",
            amount="quantity",
            weight="weight",
            to_tons=to_tons,
            tons=pl.col("weighted") * to_tons,
        )
    )


def _name_ids(column: str, names: dict[int, str | None]) -> pl.Expr:
    """Such as `Running Exhaust (1)`. Null where the rows are not broken out by the column."""
    labels = {id: f"{name} ({id})" for id, name in names.items() if name}
    ids = pl.col(column).replace(0, None)
    return ids.replace_strict(labels, default=ids.cast(pl.String), return_dtype=pl.String)
