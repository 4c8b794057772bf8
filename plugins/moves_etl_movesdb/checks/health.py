"""Checks of each run's health. How runs fit together in time is checked beside the time weighting."""

from collections.abc import Callable
from functools import partial

import polars as pl

from moves_etl import Check, Context, Dataset, NotApplicable, check
from moves_etl.domain import catalog
from moves_etl.domain.output_tables import SATURATED
from moves_etl.tables.grouping import group_rows
from moves_etl.tables.moves.messages import PARTIAL, is_error, whole_messages
from moves_etl_movesdb.shape import MOVES_OUTPUT

row_check = partial(check, shape=MOVES_OUTPUT.name)
run_check = partial(row_check, table="runs")
_SMALL_IDS = ("year", "iteration", "pollutant_id", "activity_id", "process", "source_type", "fuel_type", "road_type")
_LARGEST = dict.fromkeys((*_SMALL_IDS, "sector", "model_year", "reg_class"), 65535) | {"quantity": SATURATED}
_KINDS = (("emissions", "pollutant_id", "pollutantID"), ("activity", "activity_id", "activityTypeID"))
_RETROFITS, _ENGINE_AVERAGES = (10, 11), (9, 12)  # activity types of nonroad output
_RERUN = "Run it again in MOVES, and leave this run out with --runs."


@run_check(
    "moves.unfinished",
    "Every run finished",
    message="Run {run} did not finish: it expected {expected_files} result files and retrieved {retrieved_files}.",
    remedy=_RERUN,
)
def unfinished(data: Dataset, context: Context) -> pl.DataFrame:
    """In movesrun, expectedDONEFiles must be filled in and equal retrievedDONEFiles."""
    if data["runs"]["finished"].is_null().all():
        raise NotApplicable
    return data["runs"].filter(~pl.col("finished"))


@run_check(
    "moves.stand-in",
    "The emissions come from movesoutput",
    message="{source} has tables of MOVES but no movesoutput. {stand_in} has its columns, and may be an old copy.",
    remedy="Put movesoutput back. If the other table is the run's output, rename it to movesoutput, "
    "or --waive moves.stand-in.",
)
def stand_in(data: Dataset, context: Context) -> pl.DataFrame:
    """A backup that outlives movesoutput, as while a database is reloaded, would pass for today's run."""
    rows = data.table("runs", "source", "stand_in").drop_nulls("stand_in")
    return rows.unique("source", keep="first", maintain_order=True)


@run_check("moves.empty-run", "Every run has output", message="Run {run} has no emissions rows.", remedy=_RERUN)
def empty_run(data: Dataset, context: Context) -> pl.DataFrame:
    """A run without emissions may be a lost part of a split run."""
    runs = data["runs"]
    empty = runs.filter(pl.sum("rows").over("log", "run_id") == 0)  # exports of single runs may share movesrun
    replaced = runs.select("log", run_id="replaces").drop_nulls().explode("run_id")
    return empty.join(replaced, on=["log", "run_id"], how="anti", maintain_order="left")


@row_check("moves.errors", "MOVES logged no error", table="errors", remedy=f"Fix its cause. {_RERUN}")
def errors(data: Dataset, context: Context) -> pl.DataFrame:
    """After an error, totals can look right and be wrong. MOVES's messages are known by their text. An unknown one is
    an error unless it says that it is a warning."""
    return _logged(data, is_error)


@row_check(
    "moves.warnings", "MOVES logged no warning", table="errors", level="warning", remedy="Judge whether it matters."
)
def warnings(data: Dataset, context: Context) -> pl.DataFrame:
    """Shows the warnings in moveserror. Those about months, days, hours and roads go to the checks of coverage."""
    return _logged(data, lambda message: not is_error(message) and not PARTIAL.search(message))


def _logged(data: Dataset, wanted: Callable[[str], bool]) -> pl.DataFrame:
    messages: list[tuple[str, str]] = whole_messages(
        data.table("errors", "run", "message")["run", "message"].iter_rows()
    )
    found = [(run, f"Run {run}: {message}") for run, message in messages if wanted(message)]
    return pl.DataFrame(found, {"run": pl.String, "message": pl.String}, orient="row")


@run_check(
    "moves.rates",
    "No run is a Rates run",
    message="Run {run} calculated emission rates. The rows that it left in movesoutput are not an inventory.",
    remedy="Multiply its rates by your own miles with --activity, choose Inventory on the Scale panel in MOVES, "
    "or leave this run out with --runs.",
)
def rates(data: Dataset, context: Context) -> pl.DataFrame:
    """A Rates run can leave rows in movesoutput, made from stand-in activity."""
    return data["runs"].filter(pl.col("scale").str.contains("(?i)^(rates|meso)"))


@run_check(
    "moves.unit-conflict",
    "Units are stated one way",
    message="Run {run}: {conflict}.",
    remedy="Drop the flag, or take away the RunSpec, that is not of this run. "
    "If the first that is named is right, --waive moves.unit-conflict uses it.",
)
def unit_conflict(data: Dataset, context: Context) -> pl.DataFrame:
    """Where a table's own columns, movesrun, the RunSpec and the flags disagree, any of them could be the true one."""
    return data["runs"].filter(pl.col("conflict").is_not_null())


@run_check(
    "moves.unit-columns",
    "A table's own units are those of its run",
    message="Run {run}: {column_conflict}.",
    remedy="If the amounts were converted to the unit in the table's column, --waive moves.unit-columns uses that. "
    "Otherwise correct the column.",
)
def unit_columns(data: Dataset, context: Context) -> pl.DataFrame:
    """Where a column such as massUnits differs from movesrun or the RunSpec, either could be the true one."""
    return data.table("runs", "column_conflict").drop_nulls("column_conflict")


@row_check(
    "moves.distance-unit",
    "Distances have a unit",
    table="activity",
    message="Run {run} states no distance unit, so its miles are left out.",
    remedy="Pass --distance-unit mi or km.",
)
def distance_unit(data: Dataset, context: Context) -> pl.DataFrame:
    """A unit is never guessed. It blocks where other runs have miles, whose sum would pass for all of them."""
    unknown = data["runs"].filter(pl.col("distance_unit").is_null())
    if unknown.is_empty():
        return unknown
    distances = data.table("activity", "run", "county", "activity_id").filter(activity_id=1)
    is_partial = data.table("runs", "has_miles").drop_nulls("distance_unit")["has_miles"].any()
    found = distances.select("run", "county").unique(maintain_order=True).join(unknown, on="run", how="semi")
    return found.with_columns(level=pl.lit("critical" if is_partial else "warning"))


@run_check(
    "moves.default-scale",
    "Runs use the agency's own inputs",
    level="warning",
    message="Run {run} is at Default scale, which shares national averages out among counties.",
    remedy="For a regulatory inventory, run at County scale with a county input database.",
)
def default_scale(data: Dataset, context: Context) -> pl.DataFrame:
    """Onroad output at Default (National) scale rests on no local data. Nonroad has no other scale."""
    nonroad = pl.col("models").str.to_lowercase().eq_missing("nonroad")
    return data["runs"].filter(pl.col("domain").str.contains("(?i)^(default|national)") & ~nonroad)


@run_check(
    "moves.versions",
    "Runs come from one version of MOVES",
    level="warning",
    message="{version} made {count} of the runs, {run} among them.",
    remedy="Run all of them in one version. A submission names the newest.",
)
def versions(data: Dataset, context: Context) -> pl.DataFrame:
    """Emission rates change from one version to the next."""
    found = (
        data["runs"].drop_nulls("version").group_by("version", maintain_order=True).agg(pl.first("run"), count=pl.len())
    )
    return found if found.height > 1 else found.clear()


def _distinct(*columns: str, where: pl.Expr | None = None) -> Callable[[Dataset, Context], Dataset]:
    def shrink(data: Dataset, context: Context) -> Dataset:
        rows = data.table("emissions", "run", "model", "month", "day", "hour", *columns)
        rows = (rows if where is None else rows.filter(where))[["run", *columns]]
        return data.replace(emissions=group_rows(rows, rows.columns), activity=rows.clear())

    return shrink


_AVERAGED = (pl.col("month") == 0) | (pl.col("day") == 0) | ((pl.col("hour") == 0) & (pl.col("model") == "onroad"))


@row_check(
    "moves.pre-aggregated",
    "Runs were calculated hour by hour",
    level="warning",
    message="Run {run} averaged its inputs over time before it calculated, which loses the effect of temperature.",
    remedy="Set Time Aggregation to Hour under Advanced Features in MOVES.",
    shrink=_distinct(where=_AVERAGED),
)
def pre_aggregated(data: Dataset, context: Context) -> pl.DataFrame:
    """Pre-aggregation shows in the RunSpec, or as a month, day or hour of 0 in hourly or daily output."""
    in_rows = pl.col("run").is_in(data["emissions"]["run"].implode()) & pl.col("time_step").is_in(["Hour", "Day"])
    onroad = pl.col("models").str.to_lowercase().ne_missing("nonroad")
    return data["runs"].filter(in_rows | (onroad & (pl.col("aggregated_by").str.to_lowercase() != "hour")))


@row_check(
    "moves.no-county",
    "Every row has a county",
    message="Run {run} has state or national totals, with no county.",
    remedy="Select counties in MOVES, with County as the geographic output detail. "
    "For a table, --waive moves.no-county.",
    shrink=_distinct("county", where=pl.col("county").is_null()),
)
def no_county(data: Dataset, context: Context) -> pl.DataFrame:
    """EIS takes emissions by county."""
    if context.summarizes and "county" not in context.needs:
        raise NotApplicable
    return data["emissions"]


@row_check(
    "moves.years",
    "The runs are of one year",
    message="Year {year} is in {runs}.",
    remedy="Choose one with --year. For a table of several years, add year to --by.",
    shrink=_distinct("year"),
)
def years(data: Dataset, context: Context) -> pl.DataFrame:
    """Years are never added up, and a submission holds one."""
    if "year" in context.needs:
        raise NotApplicable
    return _several(data["emissions"], "year")


@row_check(
    "moves.iterations",
    "The runs have one iteration",
    message="Iteration {iteration} is in {runs}.",
    remedy="Choose one with --set moves.iteration=N.",
    shrink=_distinct("iteration"),
)
def iterations(data: Dataset, context: Context) -> pl.DataFrame:
    """Each iteration of an uncertainty run repeats the whole inventory."""
    return _several(data["emissions"], "iteration")


def _several(rows: pl.DataFrame, column: str) -> pl.DataFrame:
    found = rows.group_by(column).agg(runs=pl.col("run").unique(maintain_order=True).head(5)).sort(column)
    return found if found.height > 1 else found.clear()


def _quantities(data: Dataset, column: str, is_odd: Callable[[pl.Series], pl.Series], value: pl.Expr) -> pl.DataFrame:
    found = []
    for table, id, column_of_ids in _KINDS:
        rows = data.table(table, "run", "county", id, column)
        if (odd := is_odd(rows[column])).any():
            groups = rows.filter(odd).group_by("run", "county", id, maintain_order=True).agg(value=value)
            unnamed = pl.format(column_of_ids + " {}", id)
            what = pl.col(id).replace_strict(dict(catalog.names(column_of_ids)), default=unnamed)
            activity_id = pl.col(id) if table == "activity" else pl.lit(None, pl.Int64)
            found.append(groups.select("run", "county", "value", what=what, activity_id=activity_id))
    return pl.concat(found, how="vertical_relaxed") if found else pl.DataFrame()


@row_check(
    "moves.null-quantity",
    "Every row has a quantity",
    message="Run {run} has {value} row(s) of {what} with no quantity.",
    remedy="Look for a gap in the run's inputs, such as fuels or temperatures, or export the table again. "
    "To leave such rows out, --waive moves.null-quantity.",
)
def null_quantity(data: Dataset, context: Context) -> pl.DataFrame:
    """A NULL amount or rate never becomes a zero. It only warns in a type of activity that the job has no use for."""
    found = _quantities(data, "nulls", lambda count: count > 0, pl.sum("nulls"))
    if found.is_empty():
        return found
    is_unused = pl.col("activity_id").is_in(_RETROFITS if context.summarizes else _RETROFITS + _ENGINE_AVERAGES)
    return found.with_columns(
        level=pl.when(is_unused).then(pl.lit("warning")),
        remedy=pl.when(is_unused).then(pl.lit("No number of this job depends on it.")),
    )


@row_check(
    "moves.negative",
    "No quantity is negative",
    message="Run {run} has a negative quantity of {what}, as low as {value}.",
    remedy="Find the input that causes it. To add such rows as they are, --waive moves.negative.",
)
def negative(data: Dataset, context: Context) -> pl.DataFrame:
    """Looks at each row, since a sum can hide a negative one."""
    return _quantities(data, "minimum", lambda least: least < 0, pl.min("minimum"))


@row_check(
    "moves.non-finite",
    "Every quantity is finite",
    message="Run {run} has {value} row(s) of {what} that are NaN or infinite.",
    remedy="Export the table again, or fix the run. To leave such rows out, --waive moves.non-finite.",
)
def non_finite(data: Dataset, context: Context) -> pl.DataFrame:
    """NaN and infinity are not amounts."""
    return _quantities(data, "non_finite", lambda count: count > 0, pl.sum("non_finite"))


@row_check(
    "moves.saturated",
    "No number is the largest that its column holds",
    message="Run {run} has {column} {value}, which is what a server stores of any number too large for the column.",
    remedy="Find the input or the import that gave the number, and run or export again.",
)
def saturated(data: Dataset, context: Context) -> pl.DataFrame:
    """A server that is not strict stores 65535 of too large an ID, and 3.4e38 of too large an amount."""
    found = []
    for table in ("emissions", "activity"):
        rows = data.table(table, "run", "county")
        for column in (column for column in rows if column.name in _LARGEST):
            if (most := column.max()) is not None and most >= _LARGEST[column.name]:  # type: ignore[operator]
                full = rows.filter(
                    column >= _LARGEST[column.name] if column.dtype.is_float() else column == 65535
                ).unique(["run", "county"], keep="first")
                found += [(*row[:2], column.name, f"{row[2]:g}") for row in full["run", "county", column.name].rows()]
    return pl.DataFrame(found, dict.fromkeys(("run", "county", "column", "value"), pl.String), orient="row").sort("*")


@run_check(
    "moves.repeated-rows",
    "No run has a row twice",
    remedy="Export the table again, once. Give each scenario a file or a MOVESRunID of its own, and choose one. "
    "If the rows are parts of one total, --waive moves.repeated-rows adds them.",
)
def repeated_rows(data: Dataset, context: Context) -> pl.DataFrame:
    """MOVES writes each key once in a run, in emissions and in activity. A key that comes twice was pasted or loaded
    twice, or belongs to another scenario. Where the table lacks a key column, or the run skipped its final
    aggregation, only you can say that the rows are parts. The activity for a Rates run is held to the same rule."""
    return _faults(data, "repeated")


@run_check(
    "moves.cut-export",
    "No export ends at a row limit",
    remedy="Export the table again with no limit on rows, or read the database itself. "
    "If the table has just so many rows, --waive moves.cut-export.",
)
def cut_export(data: Dataset, context: Context) -> pl.DataFrame:
    """SQL clients and Excel cut a table without a word, at 1,000, 50,000, 65,535, 100,000 or 1,048,575 rows."""
    return _faults(data, "cut")


@run_check(
    "moves.filtered-export",
    "No export was made with a filter",
    remedy="Dump or export the whole tables, and choose with --runs, --year or the filter transform. "
    "If the rows left out are no part of this inventory, --waive moves.filtered-export.",
)
def filtered_export(data: Dataset, context: Context) -> pl.DataFrame:
    """A dump records the WHERE clause or the limit that it was made with, and so does a view."""
    return _faults(data, "filtered")


@run_check(
    "moves.unread-part",
    "No part of the data lies unread",
    remedy="If it is a part, give it the header of the others and join it to them, or name it as a source too. "
    "If it is a copy or belongs to other work, move it away or --waive moves.unread-part.",
)
def unread_part(data: Dataset, context: Context) -> pl.DataFrame:
    """A file, sheet, subfolder or table in the source has the columns of a table that is read, or is a row of numbers
    with no header. What EPA's scripts made, and the inventories and reports of moves-etl, do not count."""
    return _faults(data, "unread")


@run_check(
    "moves.runspec-mismatch",
    "The RunSpecs are those of the runs",
    remedy="Give each run the RunSpec that MOVES ran, and add the output of any run that is missing. "
    "To go without this RunSpec, --waive moves.runspec-mismatch.",
)
def runspec_mismatch(data: Dataset, context: Context) -> pl.DataFrame:
    """Either a RunSpec that you named describes no run, or a run has rows both of counties or years that its RunSpec
    selects and of others. Another county's or year's RunSpec that merely lies beside the rows is no fault."""
    named = _faults(data, "named runspec")
    is_used = pl.col("message").is_null().any()
    # A scenario is checked by itself, and the other RunSpecs may be those of other scenarios.
    unused = named.filter(~(is_used if context.scenarios else is_used.over("runspec")))
    return pl.concat([_faults(data, "runspec"), unused.unique("runspec", keep="first", maintain_order=True)])


def _faults(data: Dataset, kind: str) -> pl.DataFrame:
    if "table_faults" not in data:
        raise NotApplicable
    return data.table("table_faults", "runspec").filter(kind=kind).unique(maintain_order=True)


CHECKS = [item for item in list(globals().values()) if isinstance(item, Check)]
