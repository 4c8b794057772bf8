"""Checks of how the runs were set up: their scale, units, version, aggregation, counties and years."""

from collections.abc import Callable

import polars as pl

from moves_etl import Context, Dataset, NotApplicable
from moves_etl.domain.dimensions import TIMES
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.checks import moves_check
from moves_etl_movesdb.runs.columns import IS_ONROAD
from moves_etl_movesdb.runs.facts import IS_DEFAULT_SCALE, IS_NONROAD_RUN
from moves_etl_movesdb.runs.ids import DISTANCE

_IS_AVERAGED = (pl.col("month") == 0) | (pl.col("day") == 0) | ((pl.col("hour") == 0) & IS_ONROAD)


@moves_check(
    "moves.rates",
    "No run is a Rates run",
    table="runs",
    message="Run {run} calculated emission rates. The rows that it left in movesoutput are not an inventory.",
    remedy="Multiply its rates by your own miles with --activity, choose Inventory on the Scale panel in MOVES, "
    "or leave this run out with --runs.",
)
def rates(data: Dataset, context: Context) -> pl.DataFrame:
    """A Rates run can leave rows in movesoutput, made from stand-in activity."""
    return data["runs"].filter(pl.col("scale").str.contains("(?i)^(rates|meso)"))


@moves_check(
    "moves.unit-conflict",
    "Units are stated one way",
    table="runs",
    message="Run {run}: {conflict}.",
    remedy="Drop the flag, or take away the RunSpec, that is not of this run. "
    "If the first that is named is right, --waive moves.unit-conflict uses it.",
)
def unit_conflict(data: Dataset, context: Context) -> pl.DataFrame:
    """Where a table's own columns, movesrun, the RunSpec and the flags disagree, any of them could be the true one."""
    return data["runs"].filter(pl.col("conflict").is_not_null())


@moves_check(
    "moves.unit-columns",
    "A table's own units are those of its run",
    table="runs",
    message="Run {run}: {column_conflict}.",
    remedy="If the amounts were converted to the unit in the table's column, --waive moves.unit-columns uses that. "
    "Otherwise correct the column.",
)
def unit_columns(data: Dataset, context: Context) -> pl.DataFrame:
    """Where a column such as massUnits differs from movesrun or the RunSpec, either could be the true one."""
    return data.table("runs", "column_conflict").drop_nulls("column_conflict")


def _shrink_to_miles_without_unit(data: Dataset, context: Context) -> Dataset:
    """The runs, and as their activity each county for which a run has distances and no unit."""
    runs = data.table("runs", "has_miles")
    runs_without_unit = runs.filter(pl.col("distance_unit").is_null())
    activity = data.table("activity", "run", "county", "activity_id").select("run", "county", "activity_id")
    distances = activity.filter(activity_id=DISTANCE) if runs_without_unit.height else activity.clear()
    places = distances.select("run", "county").unique(maintain_order=True).join(runs_without_unit, "run", how="semi")
    return Dataset(data.shape, {"runs": runs, "activity": places})


@moves_check(
    "moves.distance-unit",
    "Distances have a unit",
    table="activity",
    message="Run {run} states no distance unit, so its miles are left out.",
    remedy="Pass --distance-unit mi or km.",
    shrink=_shrink_to_miles_without_unit,
    across_reads=True,
)
def distance_unit(data: Dataset, context: Context) -> pl.DataFrame:
    """A unit is never guessed. It blocks where other runs have miles, whose sum would pass for all of them."""
    others_have_miles = data["runs"].drop_nulls("distance_unit")["has_miles"].any()
    return data["activity"].with_columns(level=pl.lit("critical" if others_have_miles else "warning"))


@moves_check(
    "moves.default-scale",
    "Runs use the agency's own inputs",
    table="runs",
    level="warning",
    message="Run {run} is at Default scale, which shares national averages out among counties.",
    remedy="For a regulatory inventory, run at County scale with a county input database.",
)
def default_scale(data: Dataset, context: Context) -> pl.DataFrame:
    """Onroad output at Default (National) scale rests on no local data. Nonroad has no other scale."""
    return data["runs"].filter(IS_DEFAULT_SCALE, ~IS_NONROAD_RUN)


@moves_check(
    "moves.versions",
    "Runs come from one version of MOVES",
    table="runs",
    level="warning",
    message="{version} made {count} of the runs, {run} among them.",
    remedy="Run all of them in one version. A submission names the newest.",
    shrink=lambda data, context: Dataset(data.shape, {"runs": data["runs"]}),
    across_reads=True,
)
def versions(data: Dataset, context: Context) -> pl.DataFrame:
    """Emission rates change from one version to the next."""
    by_version = (
        data["runs"].drop_nulls("version").unique("run", maintain_order=True).group_by("version", maintain_order=True)
    )
    counts = by_version.agg(pl.first("run"), count=pl.len())
    return counts if counts.height > 1 else counts.clear()


def _shrink_emissions(*columns: str, where: pl.Expr | None = None) -> Callable[[Dataset, Context], Dataset]:
    """A `shrink` that keeps only the distinct runs and values of these columns, among the rows that meet `where`."""

    def shrink(data: Dataset, context: Context) -> Dataset:
        rows = data.table("emissions", "run", "model", *TIMES, *columns)
        if where is not None:
            rows = rows.filter(where)
        distinct = group_rows(rows.select("run", *columns), ["run", *columns])
        return data.replace(emissions=distinct, activity=distinct.clear())

    return shrink


@moves_check(
    "moves.pre-aggregated",
    "Runs were calculated hour by hour",
    level="warning",
    message="Run {run} averaged its inputs over time before it calculated, which loses the effect of temperature.",
    remedy="Set Time Aggregation to Hour under Advanced Features in MOVES.",
    shrink=_shrink_emissions(where=_IS_AVERAGED),
)
def pre_aggregated(data: Dataset, context: Context) -> pl.DataFrame:
    """Pre-aggregation shows in the RunSpec, or as a month, day or hour of 0 in hourly or daily output."""
    has_averaged_rows = pl.col("run").is_in(data["emissions"]["run"].implode())
    rows_show_it = has_averaged_rows & pl.col("time_step").is_in(["Hour", "Day"])
    runspec_shows_it = ~IS_NONROAD_RUN & (pl.col("aggregated_by").str.to_lowercase() != "hour")
    return data["runs"].filter(rows_show_it | runspec_shows_it)


@moves_check(
    "moves.no-county",
    "Every row has a county",
    message="Run {run} has state or national totals, with no county.",
    remedy="Select counties in MOVES, with County as the geographic output detail. "
    "For a table, --waive moves.no-county.",
    shrink=_shrink_emissions("county", where=pl.col("county").is_null()),
)
def no_county(data: Dataset, context: Context) -> pl.DataFrame:
    """EIS takes emissions by county."""
    if context.summarizes and "county" not in context.needs:
        raise NotApplicable
    return data["emissions"]


@moves_check(
    "moves.years",
    "The runs are of one year",
    message="Year {year} is in {runs}.",
    remedy="Choose one with --year. For a table of several years, add year to --by.",
    shrink=_shrink_emissions("year"),
)
def years(data: Dataset, context: Context) -> pl.DataFrame:
    """Years are never added up, and a submission holds one."""
    if "year" in context.needs:
        raise NotApplicable
    return _list_runs_if_several(data["emissions"], "year")


@moves_check(
    "moves.iterations",
    "The runs have one iteration",
    message="Iteration {iteration} is in {runs}.",
    remedy="Choose one with --set moves.iteration=N.",
    shrink=_shrink_emissions("iteration"),
)
def iterations(data: Dataset, context: Context) -> pl.DataFrame:
    """Each iteration of an uncertainty run repeats the whole inventory."""
    return _list_runs_if_several(data["emissions"], "iteration")


def _list_runs_if_several(rows: pl.DataFrame, column: str) -> pl.DataFrame:
    """Each value of the column with its first `runs`, if there is more than one value."""
    values = rows.group_by(column).agg(runs=pl.col("run").unique(maintain_order=True).head(5)).sort(column)
    return values if values.height > 1 else values.clear()
