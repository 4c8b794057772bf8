"""Each county's activity: that which was given, less what point sources report, and shared out from its state."""

from __future__ import annotations

import polars as pl

from moves_etl import Context, InputError
from moves_etl.domain.codes.lists import code_list
from moves_etl.domain.quantities import ratio
from moves_etl.tables.declared.rows import refuse
from moves_etl_nonpoint.shape import NO_WEIGHT, POINT_EXCEEDS, UNMATCHED, problems

_IS_STATE = pl.col("county").is_null()
_CELL = pl.format("SCC {} in {}", "scc", pl.coalesce("county", "state"))


def by_county(
    activity: pl.DataFrame, point: pl.DataFrame | None, shares: pl.DataFrame | None, context: Context
) -> tuple[pl.DataFrame, list[pl.DataFrame]]:
    """The rows with their `gross` activity and the `activity` that is left of it, and the problems on the way."""
    activity = activity.with_columns(gross="activity")
    activity, faults = (activity, []) if point is None else _less_point(activity, point)
    states = activity.filter(_IS_STATE)
    if shares is None:
        refuse(states, _IS_STATE, "a state's activity needs its counties' shares. Pass --set calculate.shares=FILE.")
        return activity, faults
    if states.is_empty():
        words = pl.lit("All the activity is by county, so these weights share out nothing.")
        return activity, [*faults, problems(UNMATCHED, shares.head(1).drop("county", "scc"), words)]
    shared, of_shares = _shared_out(states, shares, context)
    return pl.concat([activity.filter(~_IS_STATE), shared], how="diagonal"), [*faults, *of_shares]


def _less_point(activity: pl.DataFrame, point: pl.DataFrame) -> tuple[pl.DataFrame, list[pl.DataFrame]]:
    """A county's point sources come off its own activity, or else off its state's."""
    targets = activity.select("state", "scc", "county", target="row", unit="activity_unit")
    whole = point.join(targets.filter(_IS_STATE).drop("county"), ["state", "scc"], maintain_order="left")
    own = point.join(targets, ["state", "scc", "county"], maintain_order="left")
    matched = pl.concat([whole, own], how="diagonal")
    idle = point.join(matched, "row", how="anti", maintain_order="left")
    unplaced = idle.filter(_IS_STATE).join(targets, ["state", "scc"], how="semi")
    refuse(
        unplaced, _IS_STATE, "the activity of SCC {scc} is by county, and this is a whole state's. Give its counties."
    )
    matched = matched.with_columns(amount=pl.col("activity") * ratio(matched, "activity_unit", "unit"))
    refuse(
        matched, pl.col("amount").is_null(), "{activity_unit} cannot be subtracted from {unit}. Convert one of them."
    )
    sums = matched.group_by(row="target").agg(pl.sum("amount"))
    rows = activity.join(sums, "row", how="left", maintain_order="left")
    over = rows.filter(pl.col("amount") > pl.col("gross") * (1 + 1e-9))
    amounts = (pl.col(name).round_sig_figs(8) for name in ("amount", "gross"))
    excess = pl.format("Point sources report {} of the {} {} of {}.", *amounts, "activity_unit", _CELL)
    unplaced_words = pl.format("There is no activity of {} to subtract this point source from.", _CELL)
    faults = [problems(UNMATCHED, idle.filter(pl.col("activity") > 0), unplaced_words)]
    faults.append(problems(POINT_EXCEEDS, over, excess))
    net = (pl.col("gross") - pl.col("amount").fill_null(0)).clip(0)
    return rows.with_columns(activity=net).drop("amount"), faults


def _shared_out(
    states: pl.DataFrame, shares: pl.DataFrame, context: Context
) -> tuple[pl.DataFrame, list[pl.DataFrame]]:
    """An SCC that has weights of its own in a state takes only those."""
    label, cell, weights = shares["source"][0], ["state", "scc"], shares["state", "scc", "county", "weight"]
    states, own = states.drop("county"), weights.drop_nulls("scc")
    general = weights.filter(pl.col("scc").is_null()).drop("scc")
    rows = pl.concat(
        [
            states.join(own, cell, maintain_order="left_right"),
            states.join(own, cell, how="anti", maintain_order="left").join(
                general, "state", maintain_order="left_right"
            ),
        ]
    ).with_columns(total=pl.sum("weight").over(cell))
    if (lost := states.join(rows.filter(pl.col("total") > 0), cell, how="anti", maintain_order="left")).height:
        raise InputError(
            f"{label} has no weights above 0 for SCC {lost['scc'][0]} in state {lost['state'][0]}. Add them."
        )
    # Weights of a mistyped SCC leave the right one to the general weights.
    with_general_weights = states.join(own, cell, how="anti")
    idle = shares.drop_nulls("scc").join(states, cell, how="anti", maintain_order="left")
    idle = idle.join(with_general_weights, "state", how="semi", maintain_order="left")
    idle_words = pl.format("No activity of state {} is of SCC {}, which has weights of its own.", "state", "scc")
    absent_words = pl.format("County {} ({}) has no weight, so the others would get its share.", "county", "name")
    faults = [
        problems(UNMATCHED, idle.unique(cell, keep="first", maintain_order=True), idle_words),
        problems(NO_WEIGHT, _without_weight(rows, context).with_columns(source=pl.lit(label)), absent_words),
    ]
    shared = pl.col("gross", "activity") * pl.col("weight") / pl.col("total")
    return rows.with_columns(shared).drop("weight", "total"), faults


def _without_weight(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    """The counties of the shared states that have no row. Weights may be of a state's counties before a change."""
    counties = code_list(context, "county").select("name", "last_year", county="code", state=pl.col("code").str.head(2))
    retired = counties.drop_nulls("last_year").join(rows, "county", how="semi")
    active = counties.filter(pl.col("last_year").is_null(), ~pl.col("county").str.contains("(000|777)$"))
    due = active.join(rows, "state", how="semi").join(retired, "state", how="anti")
    return due.join(rows, "county", how="anti").sort("county")
