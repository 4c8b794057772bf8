"""Works out a summary's lines: each measure in each cell, subtotal and total. A ratio is always one of two sums."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import polars as pl

from moves_etl.domain.dimensions import TIMES
from moves_etl.domain.labels import LABELS, joined_labels
from moves_etl_summary.columns import UNCOUNTED
from moves_etl_summary.measures import Measure

_OFF_NETWORK = 1
_PLACES = ("year", "period", "area", "state", "county", "category")


@attrs.frozen
class Keys:
    """No line adds over the `fixed` columns. The `nested` ones have subtotals, and `across` may have a total."""

    fixed: Sequence[str]
    nested: Sequence[str]
    across: str | None = None

    @property
    def totaled_across(self) -> list[str]:
        return [self.across] if self.across and self.across not in (*self.fixed, "measure") else []

    @property
    def all(self) -> list[str]:
        return [*self.fixed, *self.nested, *self.totaled_across]


@attrs.frozen(eq=False)
class Fallbacks:
    """For cells with no miles: the `traffic` of a project's links, and whether road type 1 takes all the roads'."""

    traffic: pl.DataFrame | None = None
    off_network_miles: bool = False


def lines_of(measures: Sequence[Measure], keys: Keys, fallbacks: Fallbacks, *, with_totals: bool) -> pl.DataFrame:
    """A line's `level` is how many of the nested columns it has, and `is_total` says that it adds over `across`."""
    groupings = [(len(keys.nested), False)]
    if with_totals:
        levels, totals = range(len(keys.nested), -1, -1), (False, True)[: 1 + len(keys.totaled_across)]
        groupings = [(level, is_total) for level in levels for is_total in totals]
    lines = []
    for measure in measures:
        for level, is_total in groupings:
            own = [*keys.fixed, *keys.nested[:level], *([] if is_total else keys.totaled_across)]
            values = _values(measure, own, fallbacks)
            lines.append(values.with_columns(level=pl.lit(level), is_total=is_total, measure=pl.lit(measure.code)))
    return pl.concat(lines, how="diagonal_relaxed")


def _total(rows: pl.DataFrame, keys: Sequence[str], name: str, *others: pl.Expr) -> pl.DataFrame:
    """One unknown part makes the total unknown."""
    amount = pl.when(~pl.col("amount").has_nulls()).then(pl.sum("amount")).alias(name)
    return rows.group_by(keys, maintain_order=True).agg(amount, *others)


def _values(measure: Measure, keys: Sequence[str], fallbacks: Fallbacks) -> pl.DataFrame:
    rows = measure.rows.with_columns(
        pl.lit(None).alias(name) for name in (*keys, "credit") if name not in measure.rows.columns
    )
    labels = [joined_labels(name) for name in LABELS if name in rows.columns and rows[name].count()]
    found = _total(rows, keys, "value", pl.col("credit").cast(pl.Float64).sum(), *labels)
    found = found.with_columns(unit=pl.lit(measure.unit))
    if measure.per is None:
        return found
    shared = [key for key in keys if key not in UNCOUNTED]
    per, unit = _activity(found, measure.per, shared), pl.col("unit")
    if fallbacks.off_network_miles and "road_type" in keys:
        everywhere = _activity(found, measure.per, [key for key in shared if key not in ("road_type", "link")])
        per = pl.when(road_type=_OFF_NETWORK).then(everywhere).otherwise(per)
    if fallbacks.traffic is not None and {"link", "hour"} <= set(keys) and measure.unit.endswith("/mile"):
        traffic = _activity(found, fallbacks.traffic, shared)
        idles = (per.fill_null(0) <= 0) & (traffic > 0) & pl.col("hour").is_not_null()
        per = pl.when(idles).then(traffic).otherwise(per)
        unit = pl.when(idles).then(unit.str.replace("/mile", "/vehicle-hour")).otherwise(unit)
    return found.with_columns((pl.col("value", "credit") / pl.when(per > 0).then(per)), unit=unit)


def _activity(cells: pl.DataFrame, activity: pl.DataFrame, keys: Sequence[str]) -> pl.Expr:
    """The activity of each cell. A population that has no time holds at every time."""
    untimed = pl.all_horizontal(pl.col(*TIMES).is_null())
    parts = (activity.filter(~untimed), keys), (activity.filter(untimed), [key for key in keys if key not in TIMES])
    found = [
        cells.select(own).join(_total(rows, own, "per", pl.len()), own, "left", nulls_equal=True, maintain_order="left")
        for rows, own in parts
    ]
    timed, stock = (pl.when(pl.lit(part["len"]).is_null()).then(0.0).otherwise(pl.lit(part["per"])) for part in found)
    return timed + stock


def with_change(lines: pl.DataFrame, keys: Keys, baseline: str, summed: Sequence[str]) -> pl.DataFrame:
    """With `change` and `percent`. Of the `summed` measures, a cell that only one side has is zero on the other."""
    cell = [*(key for key in keys.all if key != "scenario"), "level", "is_total", "measure", "unit"]
    base = lines.filter(scenario=baseline)
    if "year" in cell and base["year"].n_unique() == 1:  # a base year
        cell.remove("year")
    # A side that lacks a whole place or measure says nothing of it.
    place = [name for name in (*_PLACES, "level", "is_total", "measure") if name in lines.columns]
    common = [name for name in place if name in cell]
    held = lines.filter(pl.col("measure").is_in(summed)).select("scenario", *place).unique(maintain_order=True)
    due = held.join(base.select(cell), common, nulls_equal=True, maintain_order="left_right")
    gone = due.join(lines, due.columns, how="anti", nulls_equal=True, maintain_order="left")
    lines = pl.concat([lines, gone.with_columns(value=0.0, credit=0.0)], how="diagonal")
    zeros = held.filter(scenario=baseline).select(*common, zero=0.0).unique()
    lines = lines.join(zeros, common, how="left", nulls_equal=True, maintain_order="left")
    known = base.select(*cell, before="value", found=True)
    lines = lines.join(known, cell, how="left", nulls_equal=True, maintain_order="left")
    before = pl.when("found").then("before").otherwise("zero")
    change = pl.col("value") - before
    percent = pl.when(before != 0).then(100 * change / before)
    return lines.with_columns(change=change, percent=percent).drop("before", "found", "zero")


def with_budgets(lines: pl.DataFrame, budgets: pl.DataFrame) -> pl.DataFrame:
    """With `budget` and `margin` on the lines that are a whole area's total."""
    on = [name for name in ("area", "year", "period", "measure") if name in budgets.columns]
    lines = lines.join(budgets.drop("place"), on, how="left", maintain_order="left")
    whole = (pl.col("level") == 0) & (pl.col("is_total") == pl.col("is_total").any())
    lines = lines.with_columns(pl.when(whole).then(name) for name in ("budget", "budget_year"))
    return lines.with_columns(margin=pl.col("budget") - pl.col("value"))
