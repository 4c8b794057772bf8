"""Each county's activity: that which was given, less what point sources report, and shared out from its state."""

from __future__ import annotations

import polars as pl

from moves_etl import Context, InputError
from moves_etl.domain.codes.lists import code_list
from moves_etl.domain.quantities import unit_ratio
from moves_etl.tables.declared.rows import SOURCE_AND_LINE, refuse_row
from moves_etl_nonpoint.checks import NO_WEIGHT, POINT_EXCEEDS, UNMATCHED, list_problems

Problems = list[pl.DataFrame]
_IS_STATE = pl.col("county").is_null()
_STATE_SCC = ["state", "scc"]
_SCC_AND_PLACE = pl.format("SCC {} in {}", "scc", pl.coalesce("county", "state"))
_ROUNDING = 1e-9


def compute_county_activity(
    activity: pl.DataFrame, point: pl.DataFrame | None, shares: pl.DataFrame | None, context: Context
) -> tuple[pl.DataFrame, Problems]:
    """The rows with their `gross` activity and the `activity` that point sources leave, and the problems found.

    For `explain` they keep their `given_activity`, and any `point_activity` and `share`, with the places of those.
    """
    activity = activity.with_columns(gross="activity", given_activity="activity")
    problems: Problems = []
    if point is not None:
        activity, problems = _subtract_point_sources(activity, point)
    state_rows = activity.filter(_IS_STATE)
    if shares is None:
        refuse_row(
            activity, _IS_STATE, "a state's activity needs its counties' shares. Pass --set calculate.shares=FILE."
        )
    elif state_rows.is_empty():
        message = pl.lit("All the activity is by county, so these weights share out nothing.")
        problems.append(list_problems(UNMATCHED, shares.head(1).drop("county", "scc"), message))
    else:
        shared_rows = _share_among_counties(state_rows, shares)
        problems.append(_find_unused_weights(state_rows, shares))
        problems.append(_find_counties_without_weights(shared_rows, shares["source"][0], context))
        activity = pl.concat([activity.filter(~_IS_STATE), shared_rows], how="diagonal")
    return activity, problems


def _subtract_point_sources(activity: pl.DataFrame, point: pl.DataFrame) -> tuple[pl.DataFrame, Problems]:
    matched_points = _match_point_sources(activity, point)
    unmatched_points = point.join(matched_points, "row", how="anti", maintain_order="left")
    refuse_row(
        unmatched_points.join(activity, _STATE_SCC, how="semi", maintain_order="left"),
        _IS_STATE,
        "the activity of SCC {scc} is by county, and this is a whole state's. Give its counties.",
    )
    rows = activity.join(_sum_point_sources(matched_points), "row", how="left", maintain_order="left")
    unmatched_message = pl.format("There is no activity of {} to subtract this point source from.", _SCC_AND_PLACE)
    excess_message = pl.format(
        "Point sources report {} of the {} {} of {}.",
        pl.col("point_activity").round_sig_figs(8),
        pl.col("gross").round_sig_figs(8),
        "activity_unit",
        _SCC_AND_PLACE,
    )
    exceeded_rows = rows.filter(pl.col("point_activity") > pl.col("gross") * (1 + _ROUNDING))
    problems = [
        list_problems(UNMATCHED, unmatched_points.filter(pl.col("activity") > 0), unmatched_message),
        list_problems(POINT_EXCEEDS, exceeded_rows, excess_message),
    ]
    remainder = (pl.col("gross") - pl.col("point_activity").fill_null(0)).clip(0)
    return rows.with_columns(activity=remainder), problems


def _match_point_sources(activity: pl.DataFrame, point: pl.DataFrame) -> pl.DataFrame:
    """A county's point sources come off its own activity, or else off its state's. Gives each its `target_row`."""
    targets = activity.select(*_STATE_SCC, "county", target_row="row", target_unit="activity_unit")
    in_states = point.join(targets.filter(_IS_STATE).drop("county"), _STATE_SCC, maintain_order="left")
    in_counties = point.join(targets, [*_STATE_SCC, "county"], maintain_order="left")
    return pl.concat([in_states, in_counties], how="diagonal")


def _sum_point_sources(matched_points: pl.DataFrame) -> pl.DataFrame:
    """The `point_activity` of each `row` of activity, in that row's unit."""
    converted = pl.col("activity") * unit_ratio(matched_points, "activity_unit", "target_unit")
    rows = matched_points.with_columns(point_activity=converted)
    message = "{activity_unit} cannot be subtracted from {target_unit}. Convert one of them."
    refuse_row(rows, pl.col("point_activity").is_null(), message)
    return rows.group_by(row="target_row").agg(pl.sum("point_activity"), point_places=SOURCE_AND_LINE.str.join(", "))


def _share_among_counties(state_rows: pl.DataFrame, shares: pl.DataFrame) -> pl.DataFrame:
    """An SCC that has weights of its own in a state takes only those. Any other takes the weights that have no SCC."""
    state_rows = state_rows.drop("county")
    weights = shares.select(*_STATE_SCC, "county", "weight", share_place=SOURCE_AND_LINE)
    scc_weights = weights.drop_nulls("scc")
    general_weights = weights.filter(pl.col("scc").is_null()).drop("scc")
    by_scc_weights = state_rows.join(scc_weights, _STATE_SCC, maintain_order="left_right")
    other_rows = state_rows.join(scc_weights, _STATE_SCC, how="anti", maintain_order="left")
    by_general_weights = other_rows.join(general_weights, "state", maintain_order="left_right")
    rows = pl.concat([by_scc_weights, by_general_weights]).with_columns(total=pl.sum("weight").over(_STATE_SCC))
    unshared_rows = state_rows.join(rows.filter(pl.col("total") > 0), _STATE_SCC, how="anti", maintain_order="left")
    if unshared_rows.height:
        state, scc = unshared_rows[_STATE_SCC].row(0)
        raise InputError(f"{shares['source'][0]} has no weights above 0 for SCC {scc} in state {state}. Add them.")
    weight, total = pl.col("weight"), pl.col("total")
    return rows.with_columns(pl.col("gross", "activity") * weight / total, share=weight / total).drop("weight", "total")


def _find_unused_weights(state_rows: pl.DataFrame, shares: pl.DataFrame) -> pl.DataFrame:
    """The weights of a mistyped SCC would leave the right one to the general weights."""
    scc_weights = shares.drop_nulls("scc")
    rows_with_general_weights = state_rows.join(scc_weights, _STATE_SCC, how="anti")
    unused = scc_weights.join(state_rows, _STATE_SCC, how="anti", maintain_order="left")
    unused = unused.join(rows_with_general_weights, "state", how="semi", maintain_order="left")
    message = pl.format("No activity of state {} is of SCC {}, which has weights of its own.", "state", "scc")
    return list_problems(UNMATCHED, unused.unique(_STATE_SCC, keep="first", maintain_order=True), message)


def _find_counties_without_weights(shared_rows: pl.DataFrame, file: str, context: Context) -> pl.DataFrame:
    """A state whose weights are of its former counties, as Connecticut's may be, is not held to its present ones."""
    counties = code_list(context, "county").select("name", "last_year", county="code", state=pl.col("code").str.head(2))
    weighted_former_counties = counties.drop_nulls("last_year").join(shared_rows, "county", how="semi")
    is_real_county = ~pl.col("county").str.contains("(000|777)$")  # a whole state, and portable facilities
    expected = counties.filter(pl.col("last_year").is_null(), is_real_county).join(shared_rows, "state", how="semi")
    expected = expected.join(weighted_former_counties, "state", how="anti")
    missing = expected.join(shared_rows, "county", how="anti").sort("county").with_columns(source=pl.lit(file))
    message = pl.format("County {} ({}) has no weight, so the others would get its share.", "county", "name")
    return list_problems(NO_WEIGHT, missing, message)
