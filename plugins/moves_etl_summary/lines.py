"""Works out a summary's lines: each measure in each cell, subtotal and total. A ratio is always one of two sums."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import polars as pl

from moves_etl.domain.dimensions import TIMES
from moves_etl.domain.labels import LABELS, join_labels
from moves_etl.domain.periods import period_order
from moves_etl.domain.vehicles import OFF_NETWORK
from moves_etl_summary.columns import EMISSIONS_ONLY, PLACE
from moves_etl_summary.keys import Keys
from moves_etl_summary.measures.measure import Measure
from moves_etl_summary.planning.baselines import Baselines, select_base_year
from moves_etl_summary.shape import BASIS
from moves_etl_summary.wording import name_labeled_sources

_PLACES = ("year", "period", "area", "state", "county", "category")


@attrs.frozen(eq=False)
class Fallbacks:
    """For cells with no miles: the `traffic` of a project's links, and whether road type 1 takes all the roads'."""

    traffic: pl.DataFrame | None = None
    off_network_miles: bool = False


def compute_lines(measures: Sequence[Measure], keys: Keys, fallbacks: Fallbacks, *, with_totals: bool) -> pl.DataFrame:
    """A line's `level` is how many of the nested columns it has, and `is_total` says that it adds over `across`."""
    groupings = _list_groupings(keys) if with_totals else [(len(keys.nested), False)]
    lines = []
    for measure in measures:
        for level, is_total in groupings:
            columns = [*keys.fixed, *keys.nested[:level]]
            if not is_total:
                columns += keys.totaled_across
            values = _compute_values(measure, columns, fallbacks)
            lines.append(values.with_columns(level=pl.lit(level), is_total=is_total, measure=pl.lit(measure.code)))
    return pl.concat(lines, how="diagonal_relaxed")


def _list_groupings(keys: Keys) -> list[tuple[int, bool]]:
    """The `level` and `is_total` of each kind of line, from the cells to the grand total."""
    groupings = []
    for level in reversed(range(len(keys.nested) + 1)):
        groupings.append((level, False))
        if keys.totaled_across:
            groupings.append((level, True))
    return groupings


def _compute_values(measure: Measure, columns: Sequence[str], fallbacks: Fallbacks) -> pl.DataFrame:
    """A measure's `value`, `credit`, labels and `unit`, by these columns."""
    absent_columns = [name for name in (*columns, "credit") if name not in measure.rows.columns]
    rows = measure.rows.with_columns(pl.lit(None).alias(name) for name in absent_columns)
    is_per_mile = measure.unit.endswith("/mile")
    if measure.per is not None and is_per_mile and fallbacks.traffic is not None and "link" not in columns:
        rows = _keep_links_with_miles(rows, measure.per)
    bases = [join_labels(BASIS)] if BASIS in rows.columns and rows[BASIS].count() else []
    credits = pl.col(r"^credit( \d+)?$").cast(pl.Float64).sum()
    sums = rows.group_by(columns, maintain_order=True).agg(_sum_amounts().alias("value"), credits, *bases)
    for label in LABELS:
        if label in rows.columns and rows[label].count():
            labels = name_labeled_sources(rows, columns, label)
            sums = sums.join(labels, columns, how="left", nulls_equal=True, maintain_order="left")
    sums = sums.with_columns(unit=pl.lit(measure.unit))
    if measure.per is None:
        return sums
    return _divide(sums, measure.per, columns, fallbacks if is_per_mile else attrs.evolve(fallbacks, traffic=None))


def _keep_links_with_miles(rows: pl.DataFrame, miles: pl.DataFrame) -> pl.DataFrame:
    """What idles on a link without miles is no part of the other links' grams per mile. Its cells stay, as zeros."""
    key = [*PLACE, "link"]
    links = miles.filter(pl.col("amount").fill_null(1) > 0).select(*key, has_miles=True).unique()
    rows = rows.join(links, key, how="left", nulls_equal=True, maintain_order="left")
    counts = pl.col("has_miles").is_not_null() | pl.col("link").is_null()
    return rows.with_columns(pl.col("amount", "credit") * counts.cast(pl.Float64)).drop("has_miles")


def _sum_amounts() -> pl.Expr:
    """One unknown part makes the total unknown."""
    return pl.when(~pl.col("amount").has_nulls()).then(pl.sum("amount"))


def _divide(sums: pl.DataFrame, activity: pl.DataFrame, columns: Sequence[str], fallbacks: Fallbacks) -> pl.DataFrame:
    """Divide each line by its activity. Where that is zero or unknown, the line has no value."""
    keys = [column for column in columns if column not in EMISSIONS_ONLY]
    divisor = _look_up_activity(sums, activity, keys)
    unit = pl.col("unit")
    if fallbacks.off_network_miles and "road_type" in keys:
        on_all_roads = _look_up_activity(sums, activity, [key for key in keys if key not in ("road_type", "link")])
        divisor = pl.when(road_type=OFF_NETWORK).then(on_all_roads).otherwise(divisor)
    if fallbacks.traffic is not None and "link" in keys and "hour" in keys:
        traffic = _look_up_activity(sums, fallbacks.traffic, keys)
        is_idling = (divisor.fill_null(0) <= 0) & (traffic > 0) & pl.col("hour").is_not_null()
        divisor = pl.when(is_idling).then(traffic).otherwise(divisor)
        unit = pl.when(is_idling).then(unit.str.replace("/mile", "/vehicle-hour")).otherwise(unit)
    return sums.with_columns(pl.col("value", "credit") / pl.when(divisor > 0).then(divisor), unit=unit, divisor=divisor)


def _look_up_activity(lines: pl.DataFrame, activity: pl.DataFrame, keys: Sequence[str]) -> pl.Expr:
    """The activity of each line. A population that has no time holds at every time."""
    has_no_time = pl.all_horizontal(pl.col(*TIMES).is_null())
    at_this_time = _look_up_sums(lines, activity.filter(~has_no_time), keys)
    at_every_time = _look_up_sums(lines, activity.filter(has_no_time), [key for key in keys if key not in TIMES])
    return at_this_time + at_every_time


def _look_up_sums(lines: pl.DataFrame, activity: pl.DataFrame, keys: Sequence[str]) -> pl.Expr:
    """For each line, the sum of the activity that has its keys: 0 if there is none, and null if a part is unknown."""
    sums = activity.group_by(keys, maintain_order=True).agg(amount=_sum_amounts(), count=pl.len())
    matches = lines.select(keys).join(sums, keys, "left", nulls_equal=True, maintain_order="left")
    return pl.when(pl.lit(matches["count"]).is_null()).then(0.0).otherwise(pl.lit(matches["amount"]))


def add_changes(
    lines: pl.DataFrame, keys: Keys, baselines: Baselines, additive_measures: Sequence[str]
) -> pl.DataFrame:
    """Add each line's `change` and `percent` from the baseline scenario, or else from the baseline year.

    Of an additive measure, a cell that only one scenario has is zero in the other. That holds only within a place
    that both have: a scenario that lacks a whole county or measure says nothing of it.
    """
    if baselines.year and not baselines.scenario:
        base_lines, differing_keys = select_base_year(lines, baselines.year)
    else:
        base_lines, differing_keys = lines.filter(scenario=pl.lit(baselines.scenario)), ["scenario"]
        if "year" in keys.all and base_lines["year"].n_unique() == 1:  # every year is compared with that base year
            differing_keys.append("year")
    cell_key = [key for key in keys.all if key not in differing_keys] + ["level", "is_total", "measure", "unit"]
    place_columns = [name for name in ("scenario", *_PLACES, "level", "is_total", "measure") if name in lines.columns]
    place_key = [name for name in place_columns if name in cell_key]
    is_additive = pl.col("measure").is_in(additive_measures)
    places = lines.filter(is_additive).select(place_columns).unique(maintain_order=True)

    expected_cells = places.join(base_lines.select(cell_key), place_key, nulls_equal=True, maintain_order="left_right")
    lost_cells = expected_cells.join(lines, expected_cells.columns, how="anti", nulls_equal=True, maintain_order="left")
    lines = pl.concat([lines, lost_cells.with_columns(value=0.0, credit=0.0)], how="diagonal")

    base_places = base_lines.filter(is_additive).select(*place_key, base_default=0.0).unique()
    base_cells = base_lines.select(*cell_key, base_value="value", in_base=True)
    lines = lines.join(base_places, place_key, how="left", nulls_equal=True, maintain_order="left")
    lines = lines.join(base_cells, cell_key, how="left", nulls_equal=True, maintain_order="left")
    base_value = pl.when("in_base").then("base_value").otherwise("base_default")
    change = pl.col("value") - base_value
    percent = pl.when(base_value != 0).then(100 * change / base_value)
    return lines.with_columns(change=change, percent=percent).drop("base_value", "in_base", "base_default")


def sort_lines(lines: pl.DataFrame, keys: Keys, measures: Sequence[Measure], scenarios: Sequence[str]) -> pl.DataFrame:
    """Each subtotal comes after its parts. Scenarios and measures stay in the user's order."""
    value_orders = {
        "scenario": scenarios,
        "period": sorted(lines["period"].unique(), key=period_order),
        "measure": [measure.code for measure in measures],
    }

    def rank(column: str) -> pl.Expr:
        return pl.col(column).cast(pl.Enum(value_orders[column])) if column in value_orders else pl.col(column)

    order = [rank(column) for column in keys.fixed]
    for position, column in enumerate(keys.nested):
        adds_over_column = pl.col("level") <= position
        order += [adds_over_column, rank(column)]
    order += [rank(column) for column in ("is_total", *keys.totaled_across, "measure")]
    return lines.sort(order, nulls_last=True, maintain_order=True)
