"""Finds the controls and factors that apply to nothing, as a mistyped code makes them."""

from __future__ import annotations

import polars as pl

from moves_etl import Context
from moves_etl.domain.names import pollutant_name
from moves_etl.domain.wording import some
from moves_etl_nonpoint.checks import UNMATCHED, list_problems
from moves_etl_nonpoint.controls import list_controlling_pollutants
from moves_etl_nonpoint.places import split_by_place

_SCC_AND_PLACE = pl.concat_str("scc", pl.coalesce("county", "state"), separator=" in ", ignore_nulls=True)


def find_unmatched_controls(
    controls: pl.DataFrame, factors: pl.DataFrame, activity: pl.DataFrame, context: Context
) -> pl.DataFrame:
    controllable = factors.join(list_controlling_pollutants(factors["pollutant"], context), "pollutant")
    controllable = controllable.select("scc", pollutant="controlled_as")
    without_factor = controls.join(controllable, ["scc", "pollutant"], how="anti").sort("row")
    without_activity = _find_rules_without_activity(controls.join(without_factor, "row", how="anti"), activity)
    no_factor = pl.format("There is no factor for {} of SCC {} to apply this control to.", "name", "scc")
    no_activity = pl.format("There is no activity of SCC {} to apply this control to.", _SCC_AND_PLACE)
    return pl.concat(
        [
            list_problems(UNMATCHED, _name_pollutants(without_factor), no_factor),
            list_problems(UNMATCHED, without_activity, no_activity),
        ]
    )


def find_mistyped_factors(factors: pl.DataFrame, activity: pl.DataFrame, context: Context) -> pl.DataFrame:
    """A table of factors may hold more than the job uses, which gets a note. Only a likely typo is a problem."""
    unused = _find_rules_without_activity(factors, activity)
    if unused.height:
        sccs = some(unused.select(_SCC_AND_PLACE).to_series().unique().sort())
        context.notice(f"{factors['source'][0]}: there is no activity for the factors of SCC {sccs}.")
    corrections = _guess_corrections(factors, activity)
    mistyped = unused.filter(pl.col("scc").is_in(list(corrections)))
    mistyped = mistyped.with_columns(correction=pl.col("scc").replace(corrections))
    message = pl.format(
        "SCC {} has no activity, and {} has no factor for {}. Is that one meant?", "scc", "correction", "name"
    )
    return list_problems(UNMATCHED, _name_pollutants(mistyped), message)


def _guess_corrections(factors: pl.DataFrame, activity: pl.DataFrame) -> dict[str, str]:
    """An unused SCC is a typo of a used one if the codes are nearly alike and they have no pollutant in common."""
    pollutants = {scc: set(codes) for scc, codes in factors.group_by("scc").agg("pollutant").rows()}
    used_sccs = sorted(pollutants.keys() & set(activity["scc"].unique()))
    corrections = {}
    for unused_scc in pollutants.keys() - set(used_sccs):
        for used_scc in used_sccs:
            if pollutants[unused_scc].isdisjoint(pollutants[used_scc]) and _differ_by_a_typo(unused_scc, used_scc):
                corrections[unused_scc] = used_scc
    return corrections


def _differ_by_a_typo(code: str, other_code: str) -> bool:
    """Whether two codes differ in one digit, or in the order of two."""
    differences = sum(digit != other_digit for digit, other_digit in zip(code, other_code, strict=False))
    return differences == 1 or (differences == 2 and sorted(code) == sorted(other_code))


def _find_rules_without_activity(rules: pl.DataFrame, activity: pl.DataFrame) -> pl.DataFrame:
    unmatched = [rules.clear()]
    for place_rules, place_columns in split_by_place(rules):
        if place_rules.height:
            key = [*place_columns, "scc"]
            unmatched.append(place_rules.join(activity[key].unique(), key, how="anti"))
    return pl.concat(unmatched).sort("row")


def _name_pollutants(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(name=pl.Series([pollutant_name(code) for code in rows["pollutant"]], dtype=pl.String))
