"""Each county's activity: that which was given, less what point sources report, and shared out from its state."""

from __future__ import annotations

import polars as pl

from moves_etl import Context, InputError
from moves_etl_eis.calculate.tables import refuse
from moves_etl_eis.codes.reference import code_list
from moves_etl_eis.quantities import ratio

_NAMED = 8
_IS_STATE = pl.col("county").is_null()


def some(names: list[str]) -> str:
    return ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED:,} more" if names[_NAMED:] else "")


def by_county(
    activity: pl.DataFrame, point: pl.DataFrame | None, shares: pl.DataFrame | None, context: Context
) -> pl.DataFrame:
    """With the `gross` activity, and the `activity` that is left of it."""
    both = _IS_STATE & (pl.len().over("state", "scc") > 1)
    refuse(activity, both, "SCC {scc} has activity for the state and for its counties too. Keep one or the other.")
    activity = activity.with_columns(gross="activity")
    activity = activity if point is None else _less_point(activity, point, context)
    states = activity.filter(_IS_STATE)
    if shares is None:
        refuse(states, _IS_STATE, "a state's activity needs its counties' shares. Pass --set calculate.shares=FILE.")
        return activity
    if states.is_empty():
        context.notice(f"{shares['source'][0]} has no effect: no activity is a whole state's.")
        return activity
    return pl.concat([activity.filter(~_IS_STATE), _shared_out(states, shares, context)], how="diagonal")


def _less_point(activity: pl.DataFrame, point: pl.DataFrame, context: Context) -> pl.DataFrame:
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
    if idle.height:
        cells = idle.select(pl.format("{} in {}", "scc", pl.coalesce("county", "state"))).to_series()
        context.notice(f"{point['source'][0]}: there is no activity to subtract from for {some(cells.to_list())}.")
    matched = matched.with_columns(amount=pl.col("activity") * ratio(matched, "activity_unit", "unit"))
    refuse(
        matched, pl.col("amount").is_null(), "{activity_unit} cannot be subtracted from {unit}. Convert one of them."
    )
    sums = matched.group_by(row="target").agg(pl.sum("amount"))
    rows = activity.join(sums, "row", how="left", maintain_order="left")
    if (over := rows.filter(pl.col("amount") > pl.col("gross") * (1 + 1e-9))).height:
        cells = over.select(pl.format("{} in {}", "scc", pl.coalesce("county", "state"))).to_series()
        context.notice(
            f"Point sources report more than all the activity of {some(cells.to_list())}, which leaves zero."
        )
    return rows.with_columns(activity=(pl.col("gross") - pl.col("amount").fill_null(0)).clip(0)).drop("amount")


def _shared_out(states: pl.DataFrame, shares: pl.DataFrame, context: Context) -> pl.DataFrame:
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
    if (idle := own.join(states, cell, how="anti")).height:
        context.notice(f"{label}: no state's activity is of SCC {some(idle['scc'].unique().sort().to_list())}.")
    active = code_list(context, "county").filter(
        pl.col("last_year").is_null(), ~pl.col("code").str.contains("(000|777)$")
    )
    absent = active.filter(
        pl.col("code").str.head(2).is_in(states["state"].implode()), ~pl.col("code").is_in(rows["county"].implode())
    )
    if absent.height:
        context.notice(
            f"{label} has no weight for county {some(absent['code'].to_list())}, so the others get all the state's."
        )
    return rows.with_columns(pl.col("gross", "activity") * pl.col("weight") / pl.col("total")).drop("weight", "total")
