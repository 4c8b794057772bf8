"""The periods that a job asks for, and the gaps that the runs leave in them. Several checks depend on these."""

import polars as pl

from moves_etl import Context, Dataset, NotApplicable
from moves_etl.tables.batches import per_batch
from moves_etl_movesdb.runs.calendar import Calendar
from moves_etl_movesdb.runs.gaps import find_process_gaps
from moves_etl_movesdb.runs.weights import split_by_month_map
from moves_etl_movesdb.transforms.periods import Periods


def is_as_run(data: Dataset, context: Context) -> bool:
    return context.options(Periods).leaves_as_run(data)


def makes_annual_total(data: Dataset, context: Context) -> bool:
    if is_as_run(data, context):
        return (data["runs"]["time_step"] == "Year").any()
    return context.options(Periods).calendar.spans_year


def split_by_calendar(data: Dataset, context: Context) -> list[tuple[Dataset, Calendar]]:
    """The batch in parts, each with its own calendar. A check that calls this does not apply to output left as run."""
    if is_as_run(data, context):
        raise NotApplicable
    return split_by_month_map(data, context.options(Periods).calendar)


@per_batch
def find_period_gaps(data: Dataset, context: Context) -> pl.DataFrame:
    return pl.concat(find_process_gaps(part, calendar) for part, calendar in split_by_calendar(data, context))
