"""Checks of reporting periods and their activity."""

from __future__ import annotations

import polars as pl

from moves_etl import Check, Context, Dataset, NotApplicable
from moves_etl.domain.codes.lists import look_up
from moves_etl.domain.periods import MONTH_CODES, PARTIAL
from moves_etl_eis.categories import (
    SEASON_POLLUTANTS,
    is_out_of_season,
)
from moves_etl_eis.checks.factory import (
    NO_FINDINGS,
    CheckFactory,
    is_given,
    stack_findings,
)
from moves_etl_eis.checks.masses import add_tons, exceeds
from moves_etl_eis.components import (
    ROUTINE,
    SOURCE_AND_LINE,
    component_rows,
    key_columns,
)
from moves_etl_eis.header import data_origin
from moves_etl_eis.joins import drop_matching, inner_join
from moves_etl_eis.profiles import AFTER_2008, NONPOINT, NONPOINT_2008, NONPOINT_AFTER_2008
from moves_etl_eis.wording import name_codes

period = CheckFactory("periods")
record = CheckFactory("emissions")
_PERIOD = pl.col("period")
IS_ROUTINE = pl.col("operating_type").fill_null(ROUTINE) == ROUTINE
_ADD_ACTIVITY = "In MOVES, select Distance Traveled under General Output, and export movesactivityoutput too."
_FEWEST_DAYS_IN_YEAR = 300
_ICI_COMBUSTION = "^210[23]"  # the NEI plans of 2020 and 2023 require its activity
# For the periods that moves-etl itself makes, and that EIS does not have.
_REMEDY_FOR_OUR_PERIODS = (
    pl.when(_PERIOD == "AS-RUN")
    .then(pl.lit("EIS takes no hours or days as run. Pass --periods annual, or write a table such as a .csv."))
    .when(_PERIOD.str.ends_with(PARTIAL))
    .then(
        pl.lit(
            "The runs cover only part of this period. Run the missing months, days and hours, say which months "
            "stand for the rest with --month-map FILE, or write a table such as a .csv."
        )
    )
)


def _find_periods_without(data: Dataset, context: Context, field: str) -> pl.DataFrame:
    """The periods that lack a part of their activity. That is critical only where the SCC requires activity.

    A period with no activity at all is one fault, for 563. The list of 2008 names each part that it lacks.
    """
    is_2008 = context.profile == NONPOINT_2008
    rows = component_rows(data, "periods", field, "activity")
    if field != "activity" and not is_2008:
        rows = rows.filter(is_given(rows, "activity"))
    scc_needs_activity = look_up(context, "scc", "needs_activity") | pl.col("scc").str.contains(_ICI_COMBUSTION)
    is_required = scc_needs_activity.fill_null(False) | is_2008
    return rows.filter(~is_given(rows, field)).with_columns(level=pl.when(~is_required).then(pl.lit("warning")))


def _require_activity(id: int, field: str, label: str, example: str) -> Check:
    def find(data: Dataset, context: Context) -> pl.DataFrame:
        if context.profile == "nonroad":
            raise NotApplicable
        rows = _find_periods_without(data, context, field)
        return rows.with_columns(remedy=pl.lit(_ADD_ACTIVITY)) if data_origin(data) == "moves" else rows

    return period.make_check(
        id,
        f"The {label} is given",
        find,
        f"The {label} is missing.",
        f"Give it, such as {example}.",
        field=field,
        description=f"A reporting period needs its {label}, except in Nonroad. This is critical under nonpoint-2008 "
        "and for the SCCs that EPA marks as requiring activity, with those of industrial and commercial combustion. "
        "It is a warning elsewhere. Except under nonpoint-2008, a period with no activity is named by 563 alone.",
    )


def _find_incomplete_periods(data: Dataset, context: Context) -> pl.DataFrame:
    """A reporting period needs emissions and activity. Except under nonpoint-2008, 563 alone names missing activity."""
    key = key_columns(data, "periods")
    no_emissions = drop_matching(component_rows(data, "periods"), component_rows(data, "emissions"), key)
    remedy = pl.lit("Add its emissions, or remove it.")
    findings = [no_emissions.with_columns(lacking=pl.lit("emissions"), remedy=remedy)]
    if context.profile == NONPOINT_2008:
        no_activity = drop_matching(_find_periods_without(data, context, "activity"), no_emissions, key)
        remedy = pl.lit(_ADD_ACTIVITY if data_origin(data) == "moves" else None, pl.String)
        findings.append(no_activity.with_columns(lacking=pl.lit("activity"), remedy=remedy))
    return stack_findings(findings)


def _find_missing_months(data: Dataset, context: Context) -> pl.DataFrame:
    """A process that reports any month must report all twelve. Except under nonpoint-2008, so must each pollutant."""
    months = component_rows(data, "periods").filter(_PERIOD.is_in(MONTH_CODES))
    if months.is_empty():
        raise NotApplicable
    key = key_columns(data, "processes", copies=False)
    processes = _find_groups_missing_months(months, key)
    if context.profile == NONPOINT_2008:
        return processes
    records = component_rows(data, "emissions", "pollutant").filter(_PERIOD.is_in(MONTH_CODES)).drop_nulls("pollutant")
    pollutants = drop_matching(_find_groups_missing_months(records, [*key, "pollutant"]), processes, key)
    pollutant = name_codes(pollutants, "pollutant")
    message = pl.format("The pollutant {} is reported for some months, but not {}.", pollutant, "missing")
    return stack_findings([processes, pollutants.with_columns(message=message)])


def _find_groups_missing_months(rows: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    """A row for each key that has fewer than twelve months, with the `missing` ones in words."""
    groups = rows.group_by(key, maintain_order=True).agg(pl.col(*SOURCE_AND_LINE).first(), months=_PERIOD.unique())
    groups = groups.filter(pl.col("months").list.len() < len(MONTH_CODES))
    missing_months = [pl.when(~pl.col("months").list.contains(month)).then(pl.lit(month)) for month in MONTH_CODES]
    return groups.with_columns(missing=pl.concat_str(missing_months, separator=", ", ignore_nulls=True))


def _find_without_one_annual(data: Dataset, context: Context) -> pl.DataFrame:
    """Each pollutant of a process needs exactly one annual record of routine emissions. A blank type is routine."""
    key = [*key_columns(data, "processes", copies=False), "pollutant"]
    rows = component_rows(data, "emissions", "pollutant", "operating_type").drop_nulls("pollutant")
    rows = rows.with_columns(is_annual=(_PERIOD == "A") & IS_ROUTINE)
    # The usual file has only annual records, and distinct hashes prove them distinct at little cost.
    if rows["is_annual"].fill_null(False).all() and rows.select(key).hash_rows().n_unique() == rows.height:
        return NO_FINDINGS
    groups = rows.group_by(key, maintain_order=True).agg(pl.col(*SOURCE_AND_LINE).last(), annual=pl.sum("is_annual"))
    remedy = pl.lit("Remove the repeats, or add them up if each is a part of the total.")
    return groups.filter(pl.col("annual") != 1).with_columns(remedy=pl.when(pl.col("annual") > 1).then(remedy))


def _find_overlapping_episodes(data: Dataset, context: Context) -> pl.DataFrame:
    """A pollutant of a process may have one episodic record for any day. Undated episodes count as one day."""
    rows = component_rows(data, "emissions", "pollutant", "start_date", "end_date").filter(_PERIOD == "E")
    if rows.is_empty():
        raise NotApplicable
    key = [*key_columns(data, "processes", copies=False), "pollutant"]
    first_day, last_day = _parse_day("start_date", "end_date"), _parse_day("end_date", "start_date")
    rows = rows.with_columns(first_day=first_day, last_day=last_day).sort("first_day", maintain_order=True)
    end_of_earlier_episodes = pl.col("last_day").cum_max().shift().over(key)
    return rows.filter(pl.col("first_day") <= end_of_earlier_episodes)


def _parse_day(column: str, other_column: str) -> pl.Expr:
    """The date in one column, or else in the other. All rows with neither get the same day."""
    text = pl.coalesce(column, other_column, pl.lit("0001-01-01"))
    return text.str.head(10).str.to_date("%Y-%m-%d", strict=False)


def _limit_season_pollutants(id: int, code: str, season: str) -> Check:
    def find(data: Dataset, context: Context) -> pl.DataFrame:
        return component_rows(data, "emissions", "pollutant").filter(is_out_of_season(code))

    allowed = ", ".join(SEASON_POLLUTANTS[code])
    return record.for_profiles(NONPOINT).make_check(
        id,
        f"The {season} carries only {allowed}",
        find,
        f"The pollutant {{named_pollutant}} is reported for the {season} ({code}), which takes only {allowed}.",
        "Remove this record, and report the pollutant in the annual period (A).",
        field="pollutant",
    )


def _find_high_ozone_days(data: Dataset, context: Context) -> pl.DataFrame:
    """An ozone season day should emit at most a 300th of the year's routine total."""
    rows = component_rows(data, "emissions", "pollutant", "operating_type")
    if "O3D" not in rows["period"]:
        raise NotApplicable
    days = add_tons(rows.filter(_PERIOD == "O3D", IS_ROUTINE), context)
    years = add_tons(rows.filter(_PERIOD == "A", IS_ROUTINE), context)
    if years.is_empty():
        return NO_FINDINGS
    key = [*key_columns(data, "processes", copies=False), "pollutant"]
    days = inner_join(days, years.group_by(key).agg(annual=pl.col("tons").max()), key)
    return days.filter(exceeds(pl.col("tons"), pl.col("annual") / _FEWEST_DAYS_IN_YEAR))


def _find_repeated_periods(data: Dataset, context: Context) -> pl.DataFrame:
    """EIS keeps one period of each kind for a process, so a second block replaces the first or is rejected."""
    return component_rows(data, "periods", "period_copy").drop_nulls("period_copy")


CHECKS = [
    period.for_profiles(AFTER_2008).make_check(
        "eis.repeated-period",
        "A period appears once in its process",
        _find_repeated_periods,
        "The period {named_period} is repeated in one process.",
        "Put all its emissions in one reporting period.",
    ),
    period.for_profiles(AFTER_2008).require_value(
        1569, "period", "reporting period", "Give its code, such as A for annual."
    ),
    period.require_code(
        353,
        "period",
        "reporting period",
        "period",
        "Give A (annual), a month from JAN to DEC, O3D (ozone-season day), 5MN (ozone season) or W (winter).",
        special_remedy=_REMEDY_FOR_OUR_PERIODS,
    ),
    period.for_profiles(NONPOINT_AFTER_2008).require_code(
        366, "operating_type", "operating type", "operating_type", "Give R, U, SU or SD, or leave it out for routine."
    ),
    period.make_check(
        383,
        "The period has activity and emissions",
        _find_incomplete_periods,
        "The period has no {lacking}.",
        "Give the throughput behind the emissions.",
    ),
    _require_activity(563, "activity", "activity", "the miles traveled"),
    _require_activity(564, "activity_unit", "activity's unit", "E6MILE"),
    _require_activity(404, "activity_type", "activity's type", "I for an input"),
    _require_activity(402, "material", "activity's material", "127 for gasoline"),
    period.require_number(394, "activity", "activity"),
    period.require_range(395, "activity", "activity", 0),
    period.require_code(
        397, "activity_unit", "activity's unit", "unit", "Give an EIS unit code, such as E6MILE or HR."
    ),
    period.require_code(
        403, "activity_type", "activity's type", "activity_type", "Give I (input), O (output) or E (existing)."
    ),
    period.require_code(
        566, "material", "activity's material", "material", "Give its number, such as 127 for gasoline."
    ),
    period.require_number(407, "activity_year", "activity's year", whole=True),
    period.require_range(408, "activity_year", "activity's year", 1900, 2050),
    period.limit_length(411, "activity_source", "activity's source", 100),
    period.limit_length(382, "period_comment", "period comment", 400),
    period.make_check(
        550,
        "Months come all twelve together",
        _find_missing_months,
        "The process reports some months, but not {missing}.",
        "Report all twelve, with 0 where nothing was emitted, or report the year alone.",
    ),
    record.make_check(
        809,
        "Each pollutant has one annual record",
        _find_without_one_annual,
        "The pollutant {named_pollutant} has {annual} annual records of routine emissions, "
        "where EIS needs exactly one.",
        "Add the annual total (period A). For MOVES output, include annual in --periods.",
    ),
    record.for_profiles(NONPOINT).make_check(
        810,
        "Episodes do not overlap",
        _find_overlapping_episodes,
        "The pollutant {named_pollutant} has another episode on the day on which this one starts: {start_date}.",
        "Correct the dates, or join the episodes.",
        field="start_date",
    ),
    _limit_season_pollutants(359, "5MN", "ozone season"),
    _limit_season_pollutants(360, "O3D", "ozone season day"),
    _limit_season_pollutants(364, "W", "winter"),
    record.for_profiles(NONPOINT).make_check(
        361,
        "An ozone season day is at most a 300th of the year",
        _find_high_ozone_days,
        "{named_pollutant} is {tons} tons on an ozone season day, more than a 300th of the year's {annual} tons.",
        "Check both totals and their units. If the source does peak in summer, waive this with that reason.",
        field="emissions",
        level="warning",
    ),
]
