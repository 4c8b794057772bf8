"""Checks that the rows make one submission, with one value in each place."""

from __future__ import annotations

import polars as pl

from moves_etl import Context, Dataset, NotApplicable
from moves_etl.tables.submission import agency
from moves_etl.tables.submission.production import level_of_unconfirmed
from moves_etl_eis.checks.factory import (
    NO_FINDINGS,
    CheckFactory,
    stack_findings,
)
from moves_etl_eis.components import (
    CHILDREN,
    ROUTINE,
    component_rows,
    detail_columns,
    find_conflicts,
    key_columns,
)
from moves_etl_eis.header import inventory_years, is_production, stated_values
from moves_etl_eis.profiles import AFTER_2008

record = CheckFactory("emissions", AFTER_2008)
header = CheckFactory("header", AFTER_2008)
_FIRST_YEAR_IN_EIS = 2002
_FIRST_OPENED_YEAR = 2008
_THIS_RELEASE = 2026  # SOURCE_DATE_EPOCH may set the clock far back


def _find_repeated_pollutants(data: Dataset, context: Context) -> pl.DataFrame:
    """A reporting period holds one total for each pollutant. Repeats are never added up: they may be the same mass."""
    rows = component_rows(data, "emissions", "pollutant")
    key = [*key_columns(data, "periods", copies=False), "pollutant"]
    if "operating_type" in key:
        rows = rows.with_columns(pl.col("operating_type").fill_null(ROUTINE))
    # Distinct hashes prove distinct keys, and cost far less to compare.
    if rows.select(key).hash_rows().n_unique() == rows.height:
        return NO_FINDINGS
    repeats = rows.drop_nulls("pollutant").filter(~pl.struct(key).is_first_distinct())
    if columns := detail_columns(data, "emissions"):
        remedy = f"The rows are split by {', '.join(columns)}, for which EIS has no place. Add them up first."
        return repeats.with_columns(remedy=pl.lit(remedy))
    return repeats


def _find_all_conflicts(data: Dataset, context: Context) -> pl.DataFrame:
    """Rows for the same location, process, control approach or period become one, so they must not contradict."""
    conflicts = [find_conflicts(data, table) for table in CHILDREN]
    return stack_findings([rows for rows in conflicts if rows.height])


def _list_years(data: Dataset) -> pl.DataFrame:
    return pl.DataFrame({"year": inventory_years(data)}, {"year": pl.Int64})


def _shrink_to_years(data: Dataset, context: Context) -> Dataset:
    submission_types = data.table("header", "submission_type").select("submission_type")
    return Dataset(data.shape, {"emissions": _list_years(data), "header": submission_types})


def _find_several_years(data: Dataset, context: Context) -> pl.DataFrame:
    """A submission is for one inventory year."""
    years = inventory_years(data)
    return pl.DataFrame({"years": [years]}) if len(years) > 1 else NO_FINDINGS


def _find_unknown_agency(data: Dataset, context: Context) -> pl.DataFrame:
    """EIS rejects a file from an agency that it does not know. The built-in list is old, so until EIS's own is
    imported this only warns in a QA file."""
    if not stated_values(data, agency.FIELD):
        raise NotApplicable
    return agency.find_unknown_agencies(data["header"], is_production(data), context)


def _find_closed_years(data: Dataset, context: Context) -> pl.DataFrame:
    """EIS opens a year for submissions only once it has ended, and began with 2008. A year that has not begun, or is
    before any that EIS holds, is critical. This year, and the others before 2008, only warn in a QA file."""
    this_year, year = max(context.now.year, _THIS_RELEASE), pl.col("year")
    closed_years = _list_years(data).filter(~year.is_between(_FIRST_OPENED_YEAR, this_year - 1))
    may_be_open = year.is_between(_FIRST_YEAR_IN_EIS, this_year)
    return closed_years.with_columns(level=pl.when(may_be_open).then(pl.lit(level_of_unconfirmed(is_production(data)))))


CHECKS = [
    header.make_check(
        "eis.agency", agency.NAME, _find_unknown_agency, agency.MESSAGE, agency.REMEDY, field=agency.FIELD
    ),
    record.make_check(
        "eis.open-year",
        "The year can be open for submissions",
        _find_closed_years,
        "EIS opens a year only once it has ended, and none before 2008. This one is {year}.",
        "Correct the year. For a projection, write a table, or --waive eis.open-year.",
        shrink=_shrink_to_years,
    ),
    record.make_check(
        "eis.duplicate",
        "A pollutant appears once in a period",
        _find_repeated_pollutants,
        "The pollutant {named_pollutant} is reported again for the same process and period.",
        "Remove the repeat, or add the rows up if each is a part of the total.",
        field="pollutant",
    ),
    record.make_check(
        "eis.conflict",
        "Rows for one component agree",
        _find_all_conflicts,
        "{field} is {value} here, and {earlier} in another row for the same component.",
        "Make the rows agree, or keep one of them.",
    ),
    record.make_check(
        "eis.year",
        "The submission is for one year",
        _find_several_years,
        "The rows are of the years {years}.",
        "Convert each year by itself.",
        shrink=_shrink_to_years,
    ),
]
