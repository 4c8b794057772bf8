"""Finds a defect that EPA has published for the version of MOVES that made a run, where the run can have met it."""

from itertools import compress

import polars as pl

from moves_etl import Context, Dataset, NotApplicable, check
from moves_etl.domain.sccs import nonroad_fuel_of
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.checks.published_defects import DEFECTS, Defect
from moves_etl_movesdb.shape import MOVES_OUTPUT

_FACTS = {
    **dict.fromkeys(("run", "version", "domain", "aggregated_by"), pl.String()),
    **dict.fromkeys(("county_count", "year_count"), pl.Int64()),
    **dict.fromkeys(("on_linux", "has_link_zero"), pl.Boolean()),
    **dict.fromkeys(("months", "days"), pl.List(pl.Int64())),
}
_VEHICLE = ("source_type", "fuel_type", "road_type", "scc")
_KIND = ("run", "model", "state", "county", "year", "pollutant_id", "process", *_VEHICLE)
_DISTANCE = 1
# A type of activity is as wrong as the emissions of this process: running, hotelling or starts.
_PROCESS_OF_ACTIVITY = {_DISTANCE: 1, 4: 1, 3: 90, 13: 91, 14: 93, 15: 90, 7: 2}


def _is_affected(defect: Defect) -> pl.Expr:
    return pl.col("version").str.contains(rf"(?i)^MOVES ?(?:{defect.versions})") & defect.only_runs


def _kinds_of(data: Dataset) -> pl.DataFrame:
    """The rows that the defects' conditions are on. The activity serves where a batch has no emissions."""
    rows = data.table("emissions", *_KIND, "month", "day", "quantity")
    activity = data.table("activity", *_KIND, "month", "day", "activity_id", "quantity")
    if rows.is_empty():
        process = pl.col("activity_id").replace_strict(_PROCESS_OF_ACTIVITY, default=None, return_dtype=pl.Int64)
        rows = activity.with_columns(process=process).drop_nulls("process")
    times = (
        group_rows(rows, ["run", "month", "day"])
        .group_by("run")
        .agg(
            month_count=pl.col("month").replace(0, None).drop_nulls().n_unique(),
            day_count=pl.col("day").replace(0, None).drop_nulls().n_unique(),
        )
    )
    fleet = ["run", "source_type"]
    miles = group_rows(activity.filter(activity_id=_DISTANCE), fleet, pl.max("quantity").alias("miles"))
    kinds = group_rows(rows, _KIND, pl.max("quantity")).join(times, "run").join(miles, fleet, how="left")
    return kinds.with_columns(
        fuel_type=pl.coalesce("fuel_type", nonroad_fuel_of(pl.col("scc"))),
        emits=pl.col("quantity") > 0,
    )


def _find_defects(data: Dataset, context: Context) -> Dataset:
    """The defects that each run of a batch can have met."""
    runs = data.table("runs", *_FACTS).select(*_FACTS).cast(_FACTS).drop_nulls("version")  # type: ignore[arg-type]
    affected = runs.select(_is_affected(defect).any().alias(str(at)) for at, defect in enumerate(DEFECTS)).row(0)
    possible = list(compress(DEFECTS, affected))
    if not possible:
        return Dataset(data.shape, {"runs": data["runs"]})
    # A run's `months` and `days` are null unless a RunSpec or MOVES's own warning says that some were left out.
    rows = (
        _kinds_of(data)
        .join(runs, "run")
        .with_columns(
            lacks_months=pl.col("months").is_not_null() | pl.col("month_count").is_between(1, 11),
            has_both_days=pl.col("days").is_null() & (pl.col("day_count") != 1),
        )
    )
    found = pl.concat(
        rows.with_columns(is_certain=defect.is_certain)
        .filter(_is_affected(defect), defect.met_by, model=defect.model)
        .select("run", "version", "is_certain", reference=pl.lit(defect.reference), effect=pl.lit(defect.effect))
        .unique()
        for defect in possible
    )
    return Dataset(data.shape, {"runs": data["runs"], "emissions": found})


@check(
    "moves.version-defect",
    "No published defect of MOVES bears on the runs",
    shape=MOVES_OUTPUT.name,
    table="runs",
    message="Run {run} was made by {version}, which {effect} ({reference} in USEPA/EPA_MOVES_Model).",
    remedy="Read the report. If it applies, run again in the current version of MOVES. "
    "If not, --waive moves.version-defect.",
    shrink=_find_defects,
)
def version_defect(data: Dataset, context: Context) -> pl.DataFrame:
    """Some versions of MOVES give wrong totals for some kinds of run, and log nothing. It blocks where such a run is
    sure to be wrong, and warns where that depends on inputs which the output does not show."""
    if not data.table("runs", "version")["version"].count():
        raise NotApplicable
    if (found := data.table("emissions")).is_empty():
        return found
    level = pl.when(pl.col("is_certain").any()).then(pl.lit("critical")).otherwise(pl.lit("warning"))
    return found.group_by("run", "version", "reference", "effect").agg(level=level).sort("level", "run", "effect")
