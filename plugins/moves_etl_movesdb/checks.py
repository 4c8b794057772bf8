"""Checks of each run's health. How runs fit together in time is checked beside the time weighting."""

from collections.abc import Callable
from functools import partial

import polars as pl

from moves_etl import Check, Context, Dataset, NotApplicable, check
from moves_etl_movesdb.runs import PARTIAL_TIME, WARNING
from moves_etl_movesdb.shape import MOVES_OUTPUT
from moves_etl_movesdb.sums import firsts_of

row_check = partial(check, shape=MOVES_OUTPUT.name)
run_check = partial(row_check, table="runs")
_RERUN = "Run it again in MOVES, and leave this run out with --runs."
_IS_WARNING = pl.col("message").str.contains(WARNING)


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


@row_check("moves.errors", "MOVES logged no error", table="errors", remedy=f"Mend its cause. {_RERUN}")
def errors(data: Dataset, context: Context) -> pl.DataFrame:
    """A row of moveserror that does not start with "Warning" is an error, after which totals can look right and be
    wrong."""
    return _logged(data, ~_IS_WARNING)


@row_check(
    "moves.warnings", "MOVES logged no warning", table="errors", level="warning", remedy="Judge whether it matters."
)
def warnings(data: Dataset, context: Context) -> pl.DataFrame:
    """Shows the warnings in moveserror. Those about months, days and hours go to the checks of time coverage."""
    return _logged(data, _IS_WARNING & ~pl.col("message").str.contains(PARTIAL_TIME))


def _logged(data: Dataset, which: pl.Expr) -> pl.DataFrame:
    return (
        data.table("errors", "run", "message")
        .filter(which)
        .with_columns(message=pl.format("Run {}: {}", "run", "message"))
    )


@run_check(
    "moves.rates",
    "No run is a Rates run",
    message="Run {run} calculated emission rates. The rows that it left in movesoutput are no inventory.",
    remedy="Multiply its rates by your own miles with --activity, choose Inventory on the Scale panel in MOVES, "
    "or leave this run out with --runs.",
)
def rates(data: Dataset, context: Context) -> pl.DataFrame:
    """A Rates run can leave rows in movesoutput, made from stand-in activity."""
    return data["runs"].filter(pl.col("scale").str.contains("(?i)^(rates|meso)"))


@run_check(
    "moves.unit-conflict",
    "Units are stated one way",
    level="warning",
    message="Run {run}: {conflict}. The first is used.",
    remedy="Check that the RunSpec and the flags belong to this source.",
)
def unit_conflict(data: Dataset, context: Context) -> pl.DataFrame:
    """movesrun comes before a RunSpec, and a RunSpec before a flag. This shows where they disagree."""
    return data["runs"].filter(pl.col("conflict").is_not_null())


@row_check(
    "moves.distance-unit",
    "Distances have a unit",
    level="warning",
    table="activity",
    message="Run {run} states no distance unit, so its miles are left out.",
    remedy="Pass --distance-unit mi or km.",
)
def distance_unit(data: Dataset, context: Context) -> pl.DataFrame:
    """A unit is never guessed."""
    unknown = data["runs"].filter(pl.col("distance_unit").is_null())
    distances = data.table("activity", "run", "county", "activity_id").filter(activity_id=1)
    return distances.select("run", "county").unique(maintain_order=True).join(unknown, on="run", how="semi")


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
        rows = rows[firsts_of(rows, rows.columns)]  # most repeat the one before, which is quicker to see than to hash
        return data.replace(emissions=rows.unique(maintain_order=True), activity=rows.clear())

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


def _quantities(data: Dataset, which: pl.Expr, value: pl.Expr) -> pl.DataFrame:
    found = []
    for table, id, word in (("emissions", "pollutant_id", "pollutant"), ("activity", "activity_id", "activity type")):
        rows = data.table(table, "run", "county", id, "nulls", "non_finite", "minimum").filter(which)
        groups = rows.group_by("run", "county", id, maintain_order=True).agg(value=value)
        found.append(groups.select("run", "county", "value", what=pl.format(word + " {}", id)))
    return pl.concat(found, how="vertical_relaxed")


@row_check(
    "moves.null-quantity",
    "Every row has a quantity",
    level="warning",
    message="Run {run} has {value} row(s) of {what} with no quantity. They add nothing to the totals.",
    remedy="Look for a gap in the run's inputs, such as fuels or temperatures.",
)
def null_quantity(data: Dataset, context: Context) -> pl.DataFrame:
    """A NULL is counted and left out. It never becomes a zero."""
    return _quantities(data, pl.col("nulls") > 0, pl.sum("nulls"))


@row_check(
    "moves.negative",
    "No quantity is negative",
    message="Run {run} has a negative quantity of {what}, as low as {value}.",
    remedy="Find the input that causes it. To add such rows as they are, --waive moves.negative.",
)
def negative(data: Dataset, context: Context) -> pl.DataFrame:
    """Looks at each row, since a sum can hide a negative one."""
    return _quantities(data, pl.col("minimum") < 0, pl.min("minimum"))


@row_check(
    "moves.non-finite",
    "Every quantity is finite",
    message="Run {run} has {value} row(s) of {what} that are NaN or infinite.",
    remedy="Export the table again, or mend the run. To leave such rows out, --waive moves.non-finite.",
)
def non_finite(data: Dataset, context: Context) -> pl.DataFrame:
    """NaN and infinity are no amounts."""
    return _quantities(data, pl.col("non_finite") > 0, pl.sum("non_finite"))


CHECKS = [item for item in list(globals().values()) if isinstance(item, Check)]
