"""Finds a defect that EPA has published for the version of MOVES that made a run, where the run can have met it.

Each is a report in the issue tracker of USEPA/EPA_MOVES_Model. The versions are those between it and its fix.
"""

from collections.abc import Collection

import attrs
import polars as pl

from moves_etl import Context, Dataset, NotApplicable, check, group_rows
from moves_etl_movesdb.shape import MOVES_OUTPUT

_DOMAIN = pl.col("domain").str.to_lowercase()
_DEFAULT_SCALE = _DOMAIN.str.contains("^(default|national)")
_AGGREGATED_BY = pl.col("aggregated_by").str.to_lowercase()
_HOTELLING = (17, 90, 91)


def _may_hold(column: str, ids: Collection[int]) -> pl.Expr:
    """A column that is not broken out may hold any ID."""
    return (pl.col(column).is_in(ids) | pl.col(column).is_null()).any().over("run")


@attrs.frozen(eq=False)
class _Defect:
    report: int
    versions: str
    met_by: pl.Expr
    effect: str
    is_certain: bool = False  # else it depends on what the output does not show


_HOTELS = _may_hold("process", _HOTELLING) & _may_hold("source_type", [62])
_DEFECTS = (
    _Defect(23, r"3\.0\.[01]", _DEFAULT_SCALE & (pl.col("county_count") > 1) & _HOTELS,
            "gives every county of a Default scale run the first county's hotelling", is_certain=True),
    _Defect(37, r"3\.0\.[0-2]", (_DOMAIN == "project") & _may_hold("pollutant_id", [106, 116]),
            "can overstate brake wear several times at Project scale, in runs of five or more source types"),
    _Defect(42, r"3\.0\.[0-2]", _DEFAULT_SCALE & (pl.col("year_count") > 1),
            "loses hotelling and spillage in all but the last year of a Default scale run", is_certain=True),
    _Defect(54, r"3\.\d", (_AGGREGATED_BY == "year") & _HOTELS,
            "makes hotelling 12 times too high under annual pre-aggregation, where hotelling inputs are given without "
            "hotellingMonthAdjust"),
    _Defect(60, r"3\.\d|4\.0\.0", (_DOMAIN == "single") & (_AGGREGATED_BY != "hour") & ~_may_hold("source_type", [21]),
            "weights time wrongly in a pre-aggregated County scale run without passenger cars", is_certain=True),
    _Defect(81, r"4\.0\.[01]|5\.0\.0", pl.col("on_linux") & _may_hold("process", [91, 93]) & _HOTELS,
            "miscalculates auxiliary and shore power when it runs on Linux"),
)  # fmt: skip
_FACTS = ("run", "version", "domain", "aggregated_by", "county_count", "year_count", "on_linux")


def _kinds(data: Dataset, context: Context) -> Dataset:
    columns = ["run", "model", "pollutant_id", "process", "source_type"]
    kinds = group_rows(data.table("emissions", *columns), columns).filter(model="onroad")
    return Dataset(data.shape, {"emissions": kinds, "runs": data["runs"]})


@check(
    "moves.version-defect",
    "No published defect of MOVES bears on the runs",
    shape=MOVES_OUTPUT.name,
    table="runs",
    message="Run {run} was made by {version}, which {effect} (report {report} in USEPA/EPA_MOVES_Model).",
    remedy="Read the report. If it applies, run again in the current version of MOVES. "
    "If not, --waive moves.version-defect.",
    shrink=_kinds,
)
def version_defect(data: Dataset, context: Context) -> pl.DataFrame:
    """Some versions of MOVES give wrong totals for some kinds of run, and log nothing. It blocks where such a run is
    sure to be wrong, and warns where that depends on inputs which the output does not show."""
    types = {"county_count": pl.Int64, "year_count": pl.Int64, "on_linux": pl.Boolean}
    runs = data.table("runs", *_FACTS).select(_FACTS).cast(types).drop_nulls("version")  # type: ignore[arg-type]
    if runs.is_empty():
        raise NotApplicable
    rows, versions = data["emissions"].join(runs, on="run", maintain_order="left"), runs["version"]
    found = [
        rows.filter(pl.col("version").str.contains(pattern), defect.met_by)
        .select("run", "version", effect=pl.lit(defect.effect), report=defect.report)
        .with_columns(level=pl.lit("critical" if defect.is_certain else "warning"))
        .unique(maintain_order=True)
        for defect in _DEFECTS
        if versions.str.contains(pattern := rf"(?i)^MOVES ?(?:{defect.versions})").any()
    ]
    return pl.concat(found) if found else pl.DataFrame()
