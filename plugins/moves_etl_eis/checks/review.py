"""What EPA's review looks for once EIS has taken a nonpoint file: gaps and outliers."""

from __future__ import annotations

import polars as pl

from moves_etl import Check, Context, Dataset, NotApplicable
from moves_etl.domain.quantities import measure_column
from moves_etl.tables.batches import per_batch
from moves_etl_eis.checks.factory import (
    CheckFactory,
    Find,
    stack_findings,
)
from moves_etl_eis.checks.masses import add_tons
from moves_etl_eis.components import (
    component_rows,
)
from moves_etl_eis.joins import keep_first
from moves_etl_eis.profiles import NONPOINT_AFTER_2008

record = CheckFactory("emissions", NONPOINT_AFTER_2008)
_USUAL_SHARE = 0.8  # of a state's counties
_FEWEST_COUNTIES = 5
_TIMES_THE_NEXT = 25
_TIMES_THE_MEDIAN = 10
_PEERS = ("state", "scc", "pollutant")  # the records that are compared with each other


@per_batch
def _shrink_to_annual_totals(data: Dataset, context: Context) -> Dataset:
    """The counties' annual `tons` and their `rate` for each unit of a `kind` of activity.

    They take few bytes, since all of a nation's are held at once.
    """
    rows = component_rows(data, "emissions", "pollutant", "emissions", "unit").filter(period="A")
    rows = add_tons(rows.drop_nulls(["county", "scc", "pollutant"]), context)
    rows = rows.join(_measure_annual_activity(data), ["county", "scc"], how="left", maintain_order="left")
    rate = pl.when(pl.col("amount") > 0).then(pl.col("tons") / pl.col("amount"))
    rows = rows.select("county", "scc", "pollutant", "kind", "tons", state=pl.col("county").str.head(2), rate=rate)
    return Dataset(data.shape, {"emissions": rows.cast({pl.String: pl.Categorical, pl.Float64: pl.Float32})})


def _measure_annual_activity(data: Dataset) -> pl.DataFrame:
    """The `kind` and `amount` of activity of each county and SCC that has just one annual period."""
    periods = component_rows(data, "periods", "activity", "activity_unit").filter(period="A")
    periods = periods.drop_nulls("activity_unit")
    kind, size = measure_column(periods, "activity_unit")
    activity = periods.select("county", "scc", kind=kind, amount=pl.col("activity") * size)
    return activity.unique(["county", "scc"], keep="none")


def _find_gaps(rows: pl.DataFrame, group: list[str], column: str) -> pl.DataFrame:
    """The counties that lack a value of `column` which all the others of their group have, or four in five."""
    if rows.is_empty():
        raise NotApplicable
    counties = rows.select(*group, "county").unique(maintain_order=True)
    counts = rows.group_by(*group, column, maintain_order=True).agg(count=pl.col("county").n_unique())
    counts = counts.join(counties.group_by(group).agg(total=pl.len()), group, maintain_order="left")
    count, total = pl.col("count"), pl.col("total")
    is_usual = (count == total - 1) | (count >= _USUAL_SHARE * total)
    usual_values = counts.filter(count >= 2, count < total, is_usual)
    expected = usual_values.join(counties, group, maintain_order="left_right")
    present = rows.join(usual_values, [*group, column], how="semi")
    missing = expected.join(present, [*group, column, "county"], how="anti", maintain_order="left")
    return missing.cast({pl.Categorical: pl.String})


def _find_missing_sccs(data: Dataset, context: Context) -> pl.DataFrame:
    """A county should have an SCC that all its state's other counties in the file have, or four in five of them."""
    return _find_gaps(data["emissions"], ["state"], "scc")


def _find_missing_pollutants(data: Dataset, context: Context) -> pl.DataFrame:
    """Under one SCC, a county should have a pollutant that all its state's other counties have, or four in five."""
    return _find_gaps(data["emissions"], ["state", "scc"], "pollutant")


def _find_outliers(data: Dataset, context: Context) -> pl.DataFrame:
    """Among five or more counties of a state, no total should be 25 times the next largest, and none for a unit of
    activity ten times, or a tenth of, the median."""
    if data["emissions"].is_empty():
        raise NotApplicable
    rows = data["emissions"].filter(pl.col("tons") > 0)
    outliers = stack_findings([_find_odd_rates(rows), _find_outsized_totals(rows)])
    return keep_first(outliers.cast({pl.Categorical: pl.String}), ["county", "scc", "pollutant"])


def _find_outsized_totals(rows: pl.DataFrame) -> pl.DataFrame:
    tons = pl.col("tons")
    groups = rows.group_by(_PEERS).agg(count=pl.len(), second=tons.top_k(2).min(), largest=tons.max())
    groups = groups.filter(pl.col("count") >= _FEWEST_COUNTIES, pl.col("largest") > _TIMES_THE_NEXT * pl.col("second"))
    largest = rows.join(groups, _PEERS, maintain_order="left").filter(tons == pl.col("largest"))
    return largest.with_columns(times=tons / pl.col("second"), basis=pl.lit("that of the next largest county"))


def _find_odd_rates(rows: pl.DataFrame) -> pl.DataFrame:
    key, rate = [*_PEERS, "kind"], pl.col("rate")
    groups = rows.group_by(key).agg(count=rate.count(), median=rate.median(), low=rate.min(), high=rate.max())
    groups = groups.filter(pl.col("count") >= _FEWEST_COUNTIES, pl.col("high") > _TIMES_THE_MEDIAN * pl.col("low"))
    rows = rows.join(groups, key, maintain_order="left")
    rows = rows.with_columns(times=rate / pl.col("median"), basis=pl.lit("the median county's for the same activity"))
    return rows.filter(~pl.col("times").is_between(1 / _TIMES_THE_MEDIAN, _TIMES_THE_MEDIAN))


def _compare_counties(id: str, name: str, find: Find, message: str, remedy: str) -> Check:
    return record.make_check(id, name, find, message, remedy, level="warning", shrink=_shrink_to_annual_totals)


CHECKS = [
    _compare_counties(
        "eis.missing-county",
        "No county lacks an SCC that the others have",
        _find_missing_sccs,
        "County {county} has no SCC {scc}, which {count} of its state's {total} counties here have.",
        "Add it, with 0 if the county has no such source. Otherwise EPA may fill in its own estimate.",
    ),
    _compare_counties(
        "eis.missing-pollutant",
        "No county lacks a pollutant that the others have",
        _find_missing_pollutants,
        "County {county} has no {named_pollutant} under SCC {scc}, which {count} of the {total} counties with it have.",
        "Add it, with 0 if none is emitted.",
    ),
    _compare_counties(
        "eis.outlier",
        "No county is far from the others",
        _find_outliers,
        "{named_pollutant} is {tons:.6g} tons, {times:.3g} times {basis}.",
        "Check the county's activity, factor and units.",
    ),
]
