"""Tells a summary's footer which MOVES made each year, and what each period is made of."""

import polars as pl

from moves_etl import Context, Dataset
from moves_etl.domain.periods import WEEKDAY
from moves_etl.domain.shape_names import PERIODS_USED, VERSIONS_USED
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.runs.calendar import Calendar, Period
from moves_etl_movesdb.runs.names import name_months


def note_methods(data: Dataset, calendar: Calendar, context: Context) -> None:
    years = group_rows(data["emissions"], ["run", "year"]).join(data.table("runs", "version"), "run")
    context.note(VERSIONS_USED, years.select("version", "year", scenario=pl.lit(context.scenario, pl.String)))
    methods = [(period.code, _describe_period(period, calendar)) for period in calendar.periods]
    context.note(PERIODS_USED, pl.DataFrame(methods, {"period": pl.String, "method": pl.String}, orient="row"))


def _describe_period(period: Period, calendar: Calendar) -> str:
    if not period.is_mean:
        kind = "total"
    elif period.has_both_day_types:
        kind = "mean day"
    else:
        kind = "mean weekday" if WEEKDAY in period.days else "mean weekend day"
    modeled_months = {calendar.get_modeled_month(month) for month in period.months}
    mapped = (
        f", mapped to {name_months(modeled_months)} where they did not run"
        if modeled_months != set(period.months)
        else ""
    )
    return f"the {kind} of {name_months(period.months)}{mapped}"
