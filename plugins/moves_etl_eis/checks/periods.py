"""Checks of reporting periods and their activity."""

from __future__ import annotations

import polars as pl

from moves_etl import Check, Context, Dataset, NotApplicable
from moves_etl.domain.codes.lists import look_up
from moves_etl_eis.categories import SEASON_POLLUTANTS, out_of_season
from moves_etl_eis.checks.masses import exceeds, weighed
from moves_etl_eis.checks.rules import NOTHING, Rules, given
from moves_etl_eis.components import PLACE, keys, rows_of
from moves_etl_eis.header import origin
from moves_etl_eis.profiles import LATER, LATER_NONPOINT, NONPOINT, ORIGINAL

period, record = Rules("periods"), Rules("emissions")
MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
_PERIOD = pl.col("period")
ROUTINE = pl.col("operating_type").fill_null("R") == "R"
_ADD_ACTIVITY = "In MOVES, select Distance Traveled under General Output, and export movesactivityoutput too."
_SUMMER_DAYS = 300
_ICI_COMBUSTION = "^210[23]"  # the NEI plans of 2020 and 2023 require its activity


def _without(data: Dataset, context: Context, field: str) -> pl.DataFrame:
    """The periods that lack a part of their activity. That is critical only where the SCC requires activity.

    A period with no activity at all is one fault, for 563. The list of 2008 names each part that it lacks.
    """
    rows = rows_of(data, "periods", field, "activity")
    if field != "activity" and context.profile != ORIGINAL:
        rows = rows.filter(given(rows, "activity"))
    required = look_up(context, "scc", "needs_activity") | pl.col("scc").str.contains(_ICI_COMBUSTION)
    required = required.fill_null(False) | (context.profile == ORIGINAL)
    return rows.filter(~given(rows, field)).with_columns(level=pl.when(~required).then(pl.lit("warning")))


def _activity_present(id: int, field: str, label: str, example: str) -> Check:
    def find(data: Dataset, context: Context) -> pl.DataFrame:
        if context.profile == "nonroad":
            raise NotApplicable
        rows = _without(data, context, field)
        return rows.with_columns(remedy=pl.lit(_ADD_ACTIVITY)) if origin(data) == "moves" else rows

    return period.rule(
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


def _incomplete(data: Dataset, context: Context) -> pl.DataFrame:
    """A reporting period needs emissions and activity. Except under nonpoint-2008, 563 alone names missing activity."""
    key = keys(data, "periods")
    empty = rows_of(data, "periods").join(
        rows_of(data, "emissions"), key, how="anti", nulls_equal=True, maintain_order="left"
    )
    found = [empty.with_columns(lacking=pl.lit("emissions"), remedy=pl.lit("Add its emissions, or remove it."))]
    if context.profile == ORIGINAL:
        idle = _without(data, context, "activity").join(empty, key, how="anti", nulls_equal=True, maintain_order="left")
        remedy = _ADD_ACTIVITY if origin(data) == "moves" else None
        found.append(idle.with_columns(lacking=pl.lit("activity"), remedy=pl.lit(remedy, pl.String)))
    return pl.concat(found, how="diagonal_relaxed")


def _missing_months(data: Dataset, context: Context) -> pl.DataFrame:
    """A process that reports any month must report all twelve. Except under nonpoint-2008, so must each pollutant."""
    months, key = rows_of(data, "periods").filter(_PERIOD.is_in(MONTHS)), keys(data, "processes", copies=False)
    if months.is_empty():
        raise NotApplicable
    short = _short_of_months(months, key)
    if context.profile == ORIGINAL:
        return short
    records = rows_of(data, "emissions", "pollutant").filter(_PERIOD.is_in(MONTHS)).drop_nulls("pollutant")
    each = _short_of_months(records, [*key, "pollutant"]).join(
        short, key, how="anti", nulls_equal=True, maintain_order="left"
    )
    message = pl.format("The pollutant {} is reported for some months, but not {}.", "pollutant", "missing")
    return pl.concat([short, each.with_columns(message=message)], how="diagonal")


def _short_of_months(rows: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    absent = [pl.when(~pl.col("months").list.contains(month)).then(pl.lit(month)) for month in MONTHS]
    return (
        rows.group_by(key, maintain_order=True)
        .agg(pl.col(*PLACE).first(), months=_PERIOD.unique())
        .filter(pl.col("months").list.len() < len(MONTHS))
        .with_columns(missing=pl.concat_str(absent, separator=", ", ignore_nulls=True))
    )


def _not_one_annual(data: Dataset, context: Context) -> pl.DataFrame:
    """Each pollutant of a process needs exactly one annual record of routine emissions. A blank type is routine."""
    rows = rows_of(data, "emissions", "pollutant", "operating_type").drop_nulls("pollutant")
    rows, key = rows.with_columns(annual=(_PERIOD == "A") & ROUTINE), keys(data, "processes", copies=False)
    if rows["annual"].fill_null(False).all() and rows.select(*key, "pollutant").hash_rows().n_unique() == rows.height:
        return pl.DataFrame()
    return (
        rows.group_by(*key, "pollutant", maintain_order=True)
        .agg(pl.col(*PLACE).last(), pl.col("annual").sum())
        .filter(pl.col("annual") != 1)
        .with_columns(
            remedy=pl.when(pl.col("annual") > 1).then(
                pl.lit("Remove the repeats, or add them up if each is a part of the total.")
            )
        )
    )


def _overlapping_episodes(data: Dataset, context: Context) -> pl.DataFrame:
    """A pollutant of a process may have one episodic record for any day. Undated episodes count as one day."""
    rows = rows_of(data, "emissions", "pollutant", "start_date", "end_date").filter(_PERIOD == "E")
    if rows.is_empty():
        raise NotApplicable
    key = [*keys(data, "processes", copies=False), "pollutant"]
    first, last = (
        pl.coalesce(*dates, pl.lit("0001-01-01")).str.head(10).str.to_date("%Y-%m-%d", strict=False)
        for dates in (("start_date", "end_date"), ("end_date", "start_date"))
    )
    rows = rows.with_columns(first=first, last=last).sort("first", maintain_order=True)
    return rows.filter(pl.col("first") <= pl.col("last").cum_max().shift().over(key))


def _season(id: int, code: str, season: str) -> Check:
    def find(data: Dataset, context: Context) -> pl.DataFrame:
        return rows_of(data, "emissions", "pollutant").filter(out_of_season(code))

    allowed = ", ".join(SEASON_POLLUTANTS[code])
    return record.only(NONPOINT).rule(
        id,
        f"The {season} carries only {allowed}",
        find,
        f"The pollutant {{pollutant}} is reported for the {season} ({code}), which takes only {allowed}.",
        "Remove this record, and report the pollutant in the annual period (A).",
        field="pollutant",
    )


def _high_summer_day(data: Dataset, context: Context) -> pl.DataFrame:
    """An ozone season day should emit at most a 300th of the year's routine total."""
    rows = rows_of(data, "emissions", "pollutant", "operating_type")
    if "O3D" not in rows["period"]:
        raise NotApplicable
    key = [*keys(data, "processes", copies=False), "pollutant"]
    days, years = (weighed(rows.filter(code == _PERIOD, ROUTINE), context) for code in ("O3D", "A"))
    if years.is_empty():
        return NOTHING
    annual = years.group_by(key).agg(annual=pl.col("tons").max())
    return days.join(annual, key, nulls_equal=True, maintain_order="left").filter(
        exceeds(pl.col("tons"), pl.col("annual") / _SUMMER_DAYS)
    )


def _repeated_period(data: Dataset, context: Context) -> pl.DataFrame:
    """EIS keeps one period of each kind for a process, so a second block replaces the first or is rejected."""
    return rows_of(data, "periods", "period_copy").drop_nulls("period_copy")


CHECKS = [
    period.only(LATER).rule(
        "eis.repeated-period",
        "A period appears once in its process",
        _repeated_period,
        "The period {period} is repeated in one process.",
        "Put all its emissions in one reporting period.",
    ),
    period.only(LATER).present(1569, "period", "reporting period", "Give its code, such as A for annual."),
    period.code(
        353,
        "period",
        "reporting period",
        "period",
        "Give A, a month from JAN to DEC, O3D, 5MN or W.",
        advice=pl.when(_PERIOD == "AS-RUN")
        .then(pl.lit("EIS takes no hours or days as run. Pass --periods annual, or write a table such as a .csv."))
        .when(_PERIOD.str.ends_with("-PARTIAL"))
        .then(
            pl.lit(
                "The runs cover only part of this period. Run the missing months, days and hours, say which months "
                "stand for the rest with --month-map FILE, or write a table such as a .csv."
            )
        ),
    ),
    period.only(LATER_NONPOINT).code(
        366, "operating_type", "operating type", "operating_type", "Give R, U, SU or SD, or leave it out for routine."
    ),
    period.rule(
        383,
        "The period has activity and emissions",
        _incomplete,
        "The period has no {lacking}.",
        "Give the throughput behind the emissions.",
    ),
    _activity_present(563, "activity", "activity", "the miles traveled"),
    _activity_present(564, "activity_unit", "activity's unit", "E6MILE"),
    _activity_present(404, "activity_type", "activity's type", "I for an input"),
    _activity_present(402, "material", "activity's material", "127 for gasoline"),
    period.number(394, "activity", "activity"),
    period.within(395, "activity", "activity", 0),
    period.code(397, "activity_unit", "activity's unit", "unit", "Give an EIS unit code, such as E6MILE or HR."),
    period.code(
        403, "activity_type", "activity's type", "activity_type", "Give I (input), O (output) or E (existing)."
    ),
    period.code(566, "material", "activity's material", "material", "Give its number, such as 127 for gasoline."),
    period.number(407, "activity_year", "activity's year", whole=True),
    period.within(408, "activity_year", "activity's year", 1900, 2050),
    period.width(411, "activity_source", "activity's source", 100),
    period.width(382, "period_comment", "period comment", 400),
    period.rule(
        550,
        "Months come all twelve together",
        _missing_months,
        "The process reports some months, but not {missing}.",
        "Report all twelve, with 0 where nothing was emitted, or report the year alone.",
    ),
    record.rule(
        809,
        "Each pollutant has one annual record",
        _not_one_annual,
        "The pollutant {pollutant} has {annual} annual records of routine emissions, where EIS needs exactly one.",
        "Add the annual total (period A). For MOVES output, include annual in --periods.",
    ),
    record.only(NONPOINT).rule(
        810,
        "Episodes do not overlap",
        _overlapping_episodes,
        "The pollutant {pollutant} has another episode on the day on which this one starts: {start_date}.",
        "Correct the dates, or join the episodes.",
        field="start_date",
    ),
    _season(359, "5MN", "ozone season"),
    _season(360, "O3D", "ozone season day"),
    _season(364, "W", "winter"),
    record.only(NONPOINT).rule(
        361,
        "An ozone season day is at most a 300th of the year",
        _high_summer_day,
        "{pollutant} is {tons} tons on an ozone season day, more than a 300th of the year's {annual} tons.",
        "Check both totals and their units. If the source does peak in summer, waive this with that reason.",
        field="emissions",
        level="warning",
    ),
]
