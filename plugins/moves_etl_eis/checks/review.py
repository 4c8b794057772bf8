"""What EPA's review looks for once EIS has taken a nonpoint file: gaps and outliers."""

from __future__ import annotations

import attrs
import polars as pl

from moves_etl import Check, Context, Dataset, NotApplicable
from moves_etl.domain.quantities import measure_of
from moves_etl.tables.batches import per_batch
from moves_etl_eis.checks.masses import weighed
from moves_etl_eis.checks.rules import Find, Rules
from moves_etl_eis.components import rows_of
from moves_etl_eis.profiles import LATER_NONPOINT

record = Rules("emissions", LATER_NONPOINT)
_MOST = 0.8
_FEWEST_COUNTIES, _TIMES_THE_NEXT, _TIMES_THE_RATE = 5, 25, 10
_CELL = ("state", "scc", "pollutant")


@per_batch
def _annual(data: Dataset, context: Context) -> Dataset:
    """The counties' annual totals and their activity, in few bytes: all of a nation's are held at once."""
    cell = ["county", "scc"]
    rows = (
        rows_of(data, "emissions", "pollutant", "emissions", "unit").filter(period="A").drop_nulls([*cell, "pollutant"])
    )
    periods = rows_of(data, "periods", "activity", "activity_unit").filter(period="A").drop_nulls("activity_unit")
    measures = {unit: measure_of(unit) for unit in periods["activity_unit"].unique()}
    kind, size = (
        pl.col("activity_unit").replace_strict(
            {unit: own[at] for unit, own in measures.items()}, default=None, return_dtype=dtype
        )
        for at, dtype in enumerate((pl.String, pl.Float64))
    )
    activity = periods.select(*cell, kind=kind, amount=pl.col("activity") * size).unique(cell, keep="none")
    rows = weighed(rows, context).join(activity, cell, how="left", maintain_order="left")
    rate = pl.when(pl.col("amount") > 0).then(pl.col("tons") / pl.col("amount"))
    rows = rows.select(*cell, "pollutant", "kind", "tons", state=pl.col("county").str.head(2), rate=rate)
    return Dataset(data.shape, {"emissions": rows.cast({pl.String: pl.Categorical, pl.Float64: pl.Float32})})


def _gaps(rows: pl.DataFrame, group: list[str], member: str) -> pl.DataFrame:
    """The counties of each group that lack a member which all the others have, or four in five of them."""
    if rows.is_empty():
        raise NotApplicable
    counties = rows.select(*group, "county").unique(maintain_order=True)
    held = rows.group_by(*group, member, maintain_order=True).agg(held=pl.col("county").n_unique())
    held = held.join(counties.group_by(group).agg(total=pl.len()), group, maintain_order="left")
    count, total = pl.col("held"), pl.col("total")
    usual = held.filter(count >= 2, count < total, (count == total - 1) | (count >= _MOST * total))
    due = usual.join(counties, group, maintain_order="left_right")
    on = [*group, member, "county"]
    return due.join(rows.join(usual, on[:-1], how="semi"), on, how="anti", maintain_order="left").cast(
        {pl.Categorical: pl.String}
    )


def _missing_county(data: Dataset, context: Context) -> pl.DataFrame:
    """A county should have an SCC that all its state's other counties in the file have, or four in five of them."""
    return _gaps(data["emissions"], ["state"], "scc")


def _missing_pollutant(data: Dataset, context: Context) -> pl.DataFrame:
    """Under one SCC, a county should have a pollutant that all its state's other counties have, or four in five."""
    return _gaps(data["emissions"], ["state", "scc"], "pollutant")


def _outliers(data: Dataset, context: Context) -> pl.DataFrame:
    """Among five or more counties of a state, no total should be 25 times the next largest, and none for a unit of
    activity ten times, or a tenth of, the median."""
    rows, tons, rate = data["emissions"], pl.col("tons"), pl.col("rate")
    if rows.is_empty():
        raise NotApplicable
    rows = rows.filter(tons > 0)
    groups = rows.group_by(_CELL).agg(count=pl.len(), next=tons.top_k(2).min(), largest=tons.max())
    groups = groups.filter(pl.col("count") >= _FEWEST_COUNTIES, pl.col("largest") > _TIMES_THE_NEXT * pl.col("next"))
    large = rows.join(groups, _CELL, maintain_order="left").filter(tons == pl.col("largest"))
    large = large.with_columns(times=tons / pl.col("next"), of=pl.lit("that of the next largest county"))
    alike = [*_CELL, "kind"]
    groups = rows.group_by(alike).agg(count=rate.count(), usual=rate.median(), low=rate.min(), high=rate.max())
    groups = groups.filter(pl.col("count") >= _FEWEST_COUNTIES, pl.col("high") > _TIMES_THE_RATE * pl.col("low"))
    odd = rows.join(groups, alike, maintain_order="left").with_columns(
        times=rate / pl.col("usual"), of=pl.lit("the median county's for the same activity")
    )
    odd = odd.filter(~pl.col("times").is_between(1 / _TIMES_THE_RATE, _TIMES_THE_RATE))
    found = pl.concat([odd, large], how="diagonal_relaxed").cast({pl.Categorical: pl.String})
    return found.unique(["county", "scc", "pollutant"], keep="first", maintain_order=True)


def _of_counties(id: str, name: str, find: Find, message: str, remedy: str) -> Check:
    return attrs.evolve(record.rule(id, name, find, message, remedy, level="warning"), gathers=True, shrink=_annual)


CHECKS = [
    _of_counties(
        "eis.missing-county",
        "No county lacks an SCC that the others have",
        _missing_county,
        "County {county} has no SCC {scc}, which {held} of its state's {total} counties here have.",
        "Add it, with 0 if the county has no such source. Otherwise EPA may fill in its own estimate.",
    ),
    _of_counties(
        "eis.missing-pollutant",
        "No county lacks a pollutant that the others have",
        _missing_pollutant,
        "County {county} has no {pollutant} under SCC {scc}, which {held} of the {total} counties with it have.",
        "Add it, with 0 if none is emitted.",
    ),
    _of_counties(
        "eis.outlier",
        "No county is far from the others",
        _outliers,
        "{pollutant} is {tons:.6g} tons, {times:.3g} times {of}.",
        "Check the county's activity, factor and units.",
    ),
]
