"""Finds a defect that EPA has published for the version of MOVES that made a run, where the run can have met it."""

import polars as pl

from moves_etl import Context, Dataset, NotApplicable
from moves_etl.domain.sccs import VEHICLE_DIGITS, nonroad_fuel
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.checks import moves_check
from moves_etl_movesdb.checks.published_defects import DEFECTS, Defect
from moves_etl_movesdb.runs.columns import MONTH_AND_DAY, PLACE_AND_RUN, SERIES
from moves_etl_movesdb.runs.facts import list_versions, select_versions
from moves_etl_movesdb.runs.ids import (
    AUXILIARY_POWER,
    DISTANCE,
    EXTENDED_IDLE,
    EXTENDED_IDLE_HOURS,
    RUNNING,
    SHORE_POWER,
    START,
    STARTS,
)

_FACTS = pl.Schema(
    dict.fromkeys(("run", "version", "domain", "aggregated_by"), pl.String())
    | dict.fromkeys(("county_count", "year_count"), pl.Int64())
    | dict.fromkeys(("on_linux", "has_link_zero"), pl.Boolean())
    | dict.fromkeys(("months", "days"), pl.List(pl.Int64()))
)
_KEYS = (*PLACE_AND_RUN, "state", *SERIES, *VEHICLE_DIGITS, "scc")
# A type of activity is as wrong as the emissions of this process.
_PROCESS_OF_ACTIVITY = {
    DISTANCE: RUNNING,
    EXTENDED_IDLE_HOURS: EXTENDED_IDLE,
    4: RUNNING,  # operating hours
    STARTS: START,
    13: AUXILIARY_POWER,
    14: SHORE_POWER,
    15: EXTENDED_IDLE,  # hotelling with the engine off
}


def _find_defects(data: Dataset, context: Context) -> Dataset:
    """A batch cut down to its runs and, in the place of its emissions, the defects that each run can have met."""
    runs = data.table("runs", *_FACTS).select(*_FACTS).cast(_FACTS)
    versions = list_versions(runs)
    candidates = [defect for defect in DEFECTS if _has_affected_run(defect, runs, versions)]
    if not candidates:
        return Dataset(data.shape, {"runs": data["runs"]})
    # A run's `months` and `days` are null unless a RunSpec or MOVES's own warning says that some were left out.
    rows = _summarize_output(data).join(runs, "run")
    rows = rows.with_columns(
        lacks_months=pl.col("months").is_not_null() | pl.col("month_count").is_between(1, 11),
        has_both_days=pl.col("days").is_null() & (pl.col("day_count") != 1),
    )
    defects = pl.concat(_list_runs_that_meet(defect, rows, versions) for defect in candidates)
    return Dataset(data.shape, {"runs": data["runs"], "emissions": defects})


def _has_affected_run(defect: Defect, runs: pl.DataFrame, versions: list[str]) -> bool:
    if not select_versions(versions, defect.releases):
        return False
    return runs.filter(_is_affected(defect, versions)).height > 0


def _is_affected(defect: Defect, versions: list[str]) -> pl.Expr:
    return pl.col("version").is_in(select_versions(versions, defect.releases)) & defect.only_runs


def _summarize_output(data: Dataset) -> pl.DataFrame:
    """The rows that the defects' conditions are on. The activity serves where a batch has no emissions."""
    rows = data.table("emissions", *_KEYS, *MONTH_AND_DAY, "quantity")
    activity = data.table("activity", *_KEYS, *MONTH_AND_DAY, "activity_id", "quantity")
    if rows.is_empty():
        process = pl.col("activity_id").replace_strict(_PROCESS_OF_ACTIVITY, default=None, return_dtype=pl.Int64)
        rows = activity.with_columns(process=process).drop_nulls("process")
    counts = pl.col(MONTH_AND_DAY).replace(0, None).drop_nulls().n_unique().name.suffix("_count")
    time_counts = group_rows(rows, ["run", *MONTH_AND_DAY]).group_by("run").agg(counts)
    miles = group_rows(activity.filter(activity_id=DISTANCE), ["run", "source_type"], pl.max("quantity").alias("miles"))
    summary = group_rows(rows, _KEYS, pl.max("quantity")).join(time_counts, "run")
    return summary.join(miles, ["run", "source_type"], how="left").with_columns(
        fuel_type=pl.coalesce("fuel_type", nonroad_fuel(pl.col("scc"))),
        emits=pl.col("quantity") > 0,
    )


def _list_runs_that_meet(defect: Defect, rows: pl.DataFrame, versions: list[str]) -> pl.DataFrame:
    rows = rows.with_columns(is_certain=defect.is_certain)
    rows = rows.filter(_is_affected(defect, versions), defect.met_by, model=defect.model)
    words = {"reference": pl.lit(defect.reference), "effect": pl.lit(defect.effect)}
    return rows.select("run", "version", "is_certain", **words).unique()


@moves_check(
    "moves.version-defect",
    "No published defect of MOVES bears on the runs",
    table="runs",
    message="Run {run} was made by {version}, which {effect} ({reference} in USEPA/EPA_MOVES_Model).",
    remedy="Read the report. If it applies, run again in the current version of MOVES. "
    "If not, --waive moves.version-defect.",
    shrink=_find_defects,
)
def version_defect(data: Dataset, context: Context) -> pl.DataFrame:
    """Some versions of MOVES give wrong totals for some kinds of run, and log nothing. It blocks where such a run is
    sure to be wrong, and warns where that depends on inputs which the output does not show."""
    if not list_versions(data.table("runs")):
        raise NotApplicable
    defects = data.table("emissions")
    if defects.is_empty():
        return defects
    level = pl.when(pl.col("is_certain").any()).then(pl.lit("critical")).otherwise(pl.lit("warning"))
    return defects.group_by("run", "version", "reference", "effect").agg(level=level).sort("level", "run", "effect")
