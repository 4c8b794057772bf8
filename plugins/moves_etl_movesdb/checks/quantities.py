"""Checks of numbers that are no amounts: empty, negative, infinite, or cut to the size of their column."""

from collections.abc import Callable
from typing import Any

import polars as pl

from moves_etl import Context, Dataset
from moves_etl.domain import catalog
from moves_etl.domain.output_tables import SATURATED
from moves_etl_movesdb.checks import moves_check
from moves_etl_movesdb.runs.columns import MAIN_DIMENSIONS
from moves_etl_movesdb.runs.ids import HORSEPOWER, LOAD_FACTOR

# For each table, the column that says what its quantity is of: our name, and MOVES's.
_ID_COLUMNS = {"emissions": ("pollutant_id", "pollutantID"), "activity": ("activity_id", "activityTypeID")}
_RETROFITS = (10, 11)  # types of nonroad activity
_SMALL_ID_COLUMNS = ("year", "iteration", "pollutant_id", "activity_id", *MAIN_DIMENSIONS, "model_year", "reg_class")
_LARGEST_SMALL_ID = 65535


@moves_check(
    "moves.null-quantity",
    "Every row has a quantity",
    message="Run {run} has {value} row(s) of {what} with no quantity.",
    remedy="Look for a gap in the run's inputs, such as fuels or temperatures, or export the table again. "
    "To leave such rows out, --waive moves.null-quantity.",
)
def null_quantity(data: Dataset, context: Context) -> pl.DataFrame:
    """A NULL amount or rate never becomes a zero. It only warns in a type of activity that the job has no use for."""
    findings = _find_faulty_rows(data, "nulls", lambda counts: counts > 0, pl.sum("nulls"))
    if findings.is_empty():
        return findings
    unused_types = _RETROFITS if context.summarizes else (*_RETROFITS, HORSEPOWER, LOAD_FACTOR)
    is_unused = pl.col("activity_id").is_in(unused_types)
    return findings.with_columns(
        level=pl.when(is_unused).then(pl.lit("warning")),
        remedy=pl.when(is_unused).then(pl.lit("No number of this job depends on it.")),
    )


@moves_check(
    "moves.negative",
    "No quantity is negative",
    message="Run {run} has a negative quantity of {what}, as low as {value}.",
    remedy="Find the input that causes it. To add such rows as they are, --waive moves.negative.",
)
def negative(data: Dataset, context: Context) -> pl.DataFrame:
    """Looks at each row, since a sum can hide a negative one."""
    return _find_faulty_rows(data, "minimum", lambda minimums: minimums < 0, pl.min("minimum"))


@moves_check(
    "moves.non-finite",
    "Every quantity is finite",
    message="Run {run} has {value} row(s) of {what} that are NaN or infinite.",
    remedy="Export the table again, or fix the run. To leave such rows out, --waive moves.non-finite.",
)
def non_finite(data: Dataset, context: Context) -> pl.DataFrame:
    """NaN and infinity are not amounts."""
    return _find_faulty_rows(data, "non_finite", lambda counts: counts > 0, pl.sum("non_finite"))


@moves_check(
    "moves.saturated",
    "No number is the largest that its column holds",
    message="Run {run} has {column} {value}, which is what a server stores of any number too large for the column.",
    remedy="Find the input or the import that gave the number, and run or export again.",
)
def saturated(data: Dataset, context: Context) -> pl.DataFrame:
    """A server that is not strict stores 65535 of too large an ID, and 3.4e38 of too large an amount."""
    findings = []
    for table in _ID_COLUMNS:
        rows = data.table(table, "run", "county")
        for column in rows.columns:
            for run, county, value in _find_saturated_values(rows, column):
                findings.append((run, county, column, f"{value:g}"))
    schema = dict.fromkeys(("run", "county", "column", "value"), pl.String)
    return pl.DataFrame(findings, schema, orient="row").sort(pl.all())


def _find_faulty_rows(
    data: Dataset, statistic: str, is_faulty: Callable[[pl.Series], pl.Series], value: pl.Expr
) -> pl.DataFrame:
    """A finding for each run, county and pollutant or type of activity in which one of the ROW_STATISTICS is faulty."""
    findings = []
    for table, (id_column, moves_column) in _ID_COLUMNS.items():
        rows = data.table(table, "run", "county", id_column, statistic)
        faults = is_faulty(rows[statistic])
        if not faults.any():
            continue
        groups = rows.filter(faults).group_by("run", "county", id_column, maintain_order=True).agg(value=value)
        unnamed = pl.format(moves_column + " {}", id_column)
        name = pl.col(id_column).replace_strict(dict(catalog.names(moves_column)), default=unnamed)
        activity_id = pl.col(id_column) if table == "activity" else pl.lit(None, pl.Int64)
        findings.append(groups.select("run", "county", "value", what=name, activity_id=activity_id))
    return pl.concat(findings, how="vertical_relaxed") if findings else pl.DataFrame()


def _find_saturated_values(rows: pl.DataFrame, column: str) -> list[tuple[Any, ...]]:
    """The run, the county and the first saturated value of each that has one."""
    if column == "quantity":
        is_saturated = (rows[column] >= SATURATED) & rows[column].is_not_nan()
    elif column in _SMALL_ID_COLUMNS:
        is_saturated = rows[column] == _LARGEST_SMALL_ID
    else:
        return []
    if not is_saturated.any():
        return []
    return rows.filter(is_saturated).select("run", "county", column).unique(["run", "county"], keep="first").rows()
