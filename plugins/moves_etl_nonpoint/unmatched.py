"""Finds the controls and factors that apply to nothing, as a mistyped code makes them."""

from __future__ import annotations

import polars as pl

from moves_etl import Context
from moves_etl.domain.wording import some
from moves_etl_nonpoint.controls import controlling_pollutants
from moves_etl_nonpoint.places import PROCESS
from moves_etl_nonpoint.shape import UNMATCHED, problems


def _without_activity(rules: pl.DataFrame, activity: pl.DataFrame) -> pl.DataFrame:
    has_county, has_state = pl.col("county").is_not_null(), pl.col("state").is_not_null()
    by_place = ((has_county, PROCESS), (~has_county & has_state, ["state", "scc"]), (~has_state, ["scc"]))
    parts = [(rules.filter(own), on) for own, on in by_place]
    return pl.concat(own.join(activity[on].unique(), on, how="anti") if own.height else own for own, on in parts).sort(
        "row"
    )


def unmatched_controls(
    controls: pl.DataFrame, factors: pl.DataFrame, activity: pl.DataFrame, context: Context
) -> pl.DataFrame:
    controllable = factors.join(controlling_pollutants(factors["pollutant"], context), "pollutant")
    idle = controls.join(controllable, left_on=["scc", "pollutant"], right_on=["scc", "controlled_as"], how="anti")
    elsewhere = _without_activity(controls.join(idle, "row", how="anti"), activity)
    place = pl.concat_str(pl.lit(" in "), pl.coalesce("county", "state")).fill_null("")
    no_factor = pl.format("There is no factor for {} of SCC {} to apply this control to.", "pollutant", "scc")
    no_activity = pl.format("There is no activity of SCC {}{} to apply this control to.", "scc", place)
    return pl.concat([problems(UNMATCHED, idle.sort("row"), no_factor), problems(UNMATCHED, elsewhere, no_activity)])


def mistyped_factors(factors: pl.DataFrame, activity: pl.DataFrame, context: Context) -> pl.DataFrame:
    """A library may hold more than is used. But an idle SCC that is one slip from a used one, and has only the
    pollutants which that one lacks, is that one mistyped."""
    idle = _without_activity(factors, activity)
    if idle.height:
        cells = idle.select(pl.concat_str("scc", pl.coalesce("county", "state"), separator=" in ", ignore_nulls=True))
        named = some(cells.to_series().unique().sort())
        context.notice(f"{factors['source'][0]}: there is no activity for the factors of SCC {named}.")
    pollutants = {scc: set(codes) for scc, codes in factors.group_by("scc").agg("pollutant").rows()}
    used = sorted(set(activity["scc"].unique()) & pollutants.keys())
    meant = {
        scc: other
        for scc in pollutants.keys() - set(used)
        for other in used
        if pollutants[scc].isdisjoint(pollutants[other]) and _is_one_slip(scc, other)
    }
    rows = idle.filter(pl.col("scc").is_in(list(meant))).with_columns(meant=pl.col("scc").replace(meant))
    words = pl.format(
        "SCC {} has no activity, and {} has no factor for {}. Is that one meant?", "scc", "meant", "pollutant"
    )
    return problems(UNMATCHED, rows, words)


def _is_one_slip(one: str, other: str) -> bool:
    """Whether two codes differ in one digit, or in the order of two."""
    differing = sum(a != b for a, b in zip(one, other, strict=False))
    return differing == 1 or (differing == 2 and sorted(one) == sorted(other))
