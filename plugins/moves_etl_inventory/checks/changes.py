"""Checks of an export against the last good one.

Each loss is reported once, by the widest of year, county, period, pollutant and SCC that has gone.
"""

import polars as pl

from moves_etl import Context, Dataset, NotApplicable, check
from moves_etl.domain.sccs import scc_model
from moves_etl_inventory.checks.change_wording import (
    describe_lost_codes,
    describe_moves,
    name_scenario,
    pick_examples,
    sort_by_pollutant,
)
from moves_etl_inventory.checks.last_export import (
    PLACE,
    PLACE_AND_PERIOD,
    Change,
    choose_level,
    compare_totals,
    find_lost_rows,
    floor_tons,
    get_last_emissions,
    get_old_and_new_totals,
    list_years,
    shrink_to_lost_sccs,
    shrink_to_totals,
)
from moves_etl_inventory.records import list_problems

_SCC_CAUSES = {
    "onroad": "Check that its source is whole and, in MOVES, the vehicles, fuels and processes of the RunSpec.",
    "nonroad": "Check that its source is whole and, in MOVES, the sectors and fuels of the RunSpec.",
}


def _write_remedy(id: str, cause: str) -> str:
    return f"{cause} If the change is meant, accept it once with `moves-etl run PIPELINE.toml --waive {id}`."


@check(
    "change.percent",
    "Totals are near those of the last export",
    remedy=_write_remedy(
        "change.percent", "Look at the runs that are new. `moves-etl diff` of the two outputs lists the cells."
    ),
    shrink=shrink_to_totals,
    options=Change,
)
def percent(data: Dataset, context: Context) -> pl.DataFrame:
    """Each pollutant's total for a period, overall and in each county, moves by no more than change.block_percent, and
    so do the activity and a summary's own totals. Past change.warn_percent it warns. A total that leaves zero, or
    becomes unknown, is past any percentage."""
    limits = context.options(Change)
    warns, blocks = _moves_past(limits.warn_percent, context), _moves_past(limits.block_percent, context)
    moved = compare_totals(*get_old_and_new_totals(data, context)).filter(warns | blocks)
    return describe_moves(moved.with_columns(choose_level(context, blocks=blocks)), context)


def _moves_past(limit_percent: float | None, context: Context) -> pl.Expr:
    if limit_percent is None:
        return pl.lit(False)
    change = (pl.col("new") - pl.col("old")).abs()
    limit = pl.col("old").abs() * (limit_percent / 100 + 1e-12)  # the last bits of a sum decide nothing
    return change.is_nan() | ((change > limit) & (change > floor_tons(context)))


@check(
    "change.county",
    "No county has gone since the last export",
    message="The last export had {where}, with {size}, and this one has no emissions for it{in_year}.",
    remedy=_write_remedy("change.county", "Put its source back."),
    shrink=shrink_to_totals,
)
def county(data: Dataset, context: Context) -> pl.DataFrame:
    """Each county and tribe that had emissions in the last good export has some in this one, in each year."""
    old, new = get_old_and_new_totals(data, context)
    lost = find_lost_rows(old, new, *PLACE, within=["year"]).with_columns(choose_level(context))
    places = pick_examples(lost, PLACE, context).drop("period", "pollutant")
    return places.with_columns(in_year=pl.format(" in {}", "year").fill_null(""))


@check(
    "change.period",
    "No period has gone since the last export",
    message="The period {when} has gone from {where} since the last export, which had {size}.",
    remedy=_write_remedy(
        "change.period", "Check the months that were run, and the periods that the pipeline asks for."
    ),
    shrink=shrink_to_totals,
)
def period(data: Dataset, context: Context) -> pl.DataFrame:
    """Each county still has the periods that it had in the last good export."""
    old, new = get_old_and_new_totals(data, context)
    lost = find_lost_rows(old, new, "period", within=["year", *PLACE]).with_columns(choose_level(context))
    return describe_lost_codes(lost, "period", new["period"], context)


@check(
    "change.pollutant",
    "No pollutant has gone since the last export",
    message="{pollutant_name} has gone from {where} since the last export, which had {size}.",
    remedy=_write_remedy(
        "change.pollutant", "Check that the source is whole, and the pollutants of its RunSpec or its factors."
    ),
    shrink=shrink_to_totals,
)
def pollutant(data: Dataset, context: Context) -> pl.DataFrame:
    """Each county still has the pollutants that it had in the last good export, in each year and period."""
    old, new = get_old_and_new_totals(data, context)
    lost = find_lost_rows(old, new, "pollutant", within=PLACE_AND_PERIOD).with_columns(choose_level(context))
    return sort_by_pollutant(describe_lost_codes(lost, "pollutant", new["pollutant"], context))


@check(
    "change.scc",
    "No SCC has gone since the last export",
    message="SCC {scc} has {what} {where} since the last export, where it had {size}.",
    remedy=_write_remedy("change.scc", "Check that its source is still read, and still has its rows."),
    shrink=shrink_to_lost_sccs,
)
def scc(data: Dataset, context: Context) -> pl.DataFrame:
    """Each county still has the SCCs that it had in the last good export, each with its pollutants and periods. It only
    warns where no more than change.floor_tons went, or where new SCCs make up for it."""
    if context.previous is None:
        raise NotApplicable
    losses = describe_lost_codes(data["lost"], "scc", data["emissions"]["scc"], context)
    remaining = data["emissions"].with_columns(what=pl.lit("lost rows in"))
    losses = losses.join(remaining, [*PLACE, "scc"], how="left", nulls_equal=True, maintain_order="left")
    remedies = {model: _write_remedy("change.scc", cause) for model, cause in _SCC_CAUSES.items()}
    remedy = scc_model(pl.col("scc")).replace_strict(remedies, default=None, return_dtype=pl.String)
    return losses.with_columns(pl.col("what").fill_null("gone from"), remedy=remedy)


@check(
    "change.year",
    "The years are those of the last export",
    message="The last export{scenario} was of {old}, and this one is of {new}.",
    remedy=_write_remedy(
        "change.year", "Put a lost year's source back, or publish each year to a directory of its own."
    ),
    shrink=shrink_to_totals,
)
def year(data: Dataset, context: Context) -> pl.DataFrame:
    """No year of the last good export has gone. It only warns where a year was added, or where one year has taken the
    place of another, since their totals are then still compared."""
    old_years, new_years = list_years(get_last_emissions(context)), list_years(data["emissions"])
    has_several_years = len(old_years) > 1 or len(new_years) > 1
    if not has_several_years and (not old_years or not new_years):
        raise NotApplicable
    if old_years == new_years:
        return pl.DataFrame()
    keeps_old_years = bool(old_years) and set(old_years) <= set(new_years)
    return pl.select(
        choose_level(context, blocks=has_several_years and not keeps_old_years),
        old=pl.lit(_name_years(old_years)),
        new=pl.lit(_name_years(new_years)),
        scenario=pl.lit(name_scenario(context)),
    )


def _name_years(years: list[int]) -> str:
    return ", ".join(map(str, years)) or "no stated year"


@check(
    "change.scenario",
    "No scenario has gone since the last export",
    remedy=_write_remedy("change.scenario", "Put its source back, under the same name."),
)
def scenario(data: Dataset, context: Context) -> pl.DataFrame:
    """Each scenario of the last good export is in this one. One that was renamed cannot be compared."""
    return _list_publisher_problems("change.scenario", data, context)


@check(
    "change.baseline",
    "The last export can be compared with",
    remedy="Restore it from a backup. Or review this run's totals, and make them the baseline with "
    "`moves-etl run PIPELINE.toml --waive change.baseline`.",
)
def baseline(data: Dataset, context: Context) -> pl.DataFrame:
    """Where the folder has had a good export, latest.json names one, and its manifest and .inventory are whole."""
    return _list_publisher_problems("change.baseline", data, context)


@check(
    "change.promoted",
    "The promoted export can be compared with",
    remedy="Restore the files, or make them again with `moves-etl exports promote PIPELINE.toml RUN`.",
)
def promoted(data: Dataset, context: Context) -> pl.DataFrame:
    """The Production files that were promoted last are whole. They show what a resubmission would erase from EIS.
    `exports promote` also stops under this ID, at an export that lacks pollutants of the one promoted before."""
    return _list_publisher_problems("change.promoted", data, context)


def _list_publisher_problems(check_id: str, data: Dataset, context: Context) -> pl.DataFrame:
    """Only the publisher can see these faults. It hands them over as a reader does the problems of a file."""
    problems = list_problems(data, check_id)
    if problems.is_empty() and context.previous is None:
        raise NotApplicable
    return problems.with_columns(choose_level(context))
