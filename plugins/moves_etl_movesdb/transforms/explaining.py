"""Tells `explain` the weighted rows of its cell, in groups that a person can read."""

from collections.abc import Callable, Iterable

import polars as pl

from moves_etl import Context, read_table, tons_per
from moves_etl.domain import catalog, species
from moves_etl.domain.periods import MONTH_NAMES
from moves_etl.domain.wording import list_spans
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.runs.calendar import Calendar
from moves_etl_movesdb.transforms.period_options import MONTH_MAP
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


def explain_rows(weighted_rows: pl.DataFrame, context: Context, calendar: Calendar | None = None) -> None:
    """Each row has its `weight`, its `unit`, and its `quantity` before and its `weighted` amount after the weight."""
    rows = context.select_explained(weighted_rows).drop_nulls("weighted")
    groups = group_rows(rows, _GROUP, pl.sum("rows", "quantity", "weighted")).sort(_GROUP)
    groups = groups.join(_describe_month_map(calendar), ["period", "month"], how="left", maintain_order="left")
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
            stands_for="stands_for",
            month_map="month_map",
            day_type=_name_ids("day", dict(catalog.names("dayID"))),
            rows="rows",
            unit="unit",
            amount="quantity",
            weight="weight",
            to_tons=to_tons,
            tons=pl.col("weighted") * to_tons,
        )
    )


def _describe_month_map(calendar: Calendar | None) -> pl.DataFrame:
    """For each period and modeled month, the months that it stands for there, and the map's lines that say so."""
    schema = {"period": pl.String, "month": pl.Int64, "stands_for": pl.String, "month_map": pl.String}
    if calendar is None or calendar.month_map_file is None:
        return pl.DataFrame(schema=schema)
    table = read_table(calendar.month_map_file, MONTH_MAP)
    lines = {
        (int(month), int(modeled)): line for month, modeled, line in table["month", "modeled_month", "line"].rows()
    }
    rows = []
    for period in calendar.periods:
        for modeled in set(map(calendar.get_modeled_month, period.months)):
            months = [month for month in period.months if calendar.get_modeled_month(month) == modeled]
            if months != [modeled]:
                used_lines = _join_spans((lines[month, modeled] for month in months if (month, modeled) in lines), str)
                names = _join_spans(months, lambda month: MONTH_NAMES[month - 1][:3])
                rows.append((period.code, modeled, names, f"{table['source'][0]}:{used_lines}"))
    return pl.DataFrame(rows, schema, orient="row")


def _join_spans(numbers: Iterable[int], name: Callable[[int], str]) -> str:
    """Such as `2-4,11`."""
    return ",".join(list_spans(numbers, name, "-"))


def _name_ids(column: str, names: dict[int, str | None]) -> pl.Expr:
    """Such as `Running Exhaust (1)`. Null where the rows are not broken out by the column."""
    labels = {id: f"{name} ({id})" for id, name in names.items() if name}
    ids = pl.col(column).replace(0, None)
    return ids.replace_strict(labels, default=ids.cast(pl.String), return_dtype=pl.String)
