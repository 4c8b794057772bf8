"""Checks that compare the pollutants of one reporting period."""

from __future__ import annotations

import polars as pl

from moves_etl import Check, Context, Dataset, NotApplicable
from moves_etl.tables.batches import per_batch
from moves_etl_eis.checks.factory import (
    CheckFactory,
)
from moves_etl_eis.checks.masses import add_tons, exceeds
from moves_etl_eis.components import (
    component_rows,
    key_columns,
)
from moves_etl_eis.joins import drop_matching, inner_join
from moves_etl_eis.profiles import AFTER_2008, NONPOINT_2008

record = CheckFactory("emissions")
_POLLUTANT = pl.col("pollutant")
PM10_BY_PM25 = {"PM25-PRI": "PM10-PRI", "PM25-FIL": "PM10-FIL"}


@per_batch
def _select_particulates(data: Dataset) -> pl.DataFrame:
    return component_rows(data, "emissions", "pollutant", "emissions", "unit").filter(_POLLUTANT.str.starts_with("PM"))


def _period_key(data: Dataset, context: Context) -> list[str]:
    """EIS makes one period of the blocks that repeat it. The list of 2008 is read block by block."""
    return key_columns(data, "periods", copies=context.profile == NONPOINT_2008)


def _weigh_pollutant(data: Dataset, context: Context, pollutant: str) -> pl.DataFrame:
    return add_tons(_select_particulates(data).filter(pollutant == _POLLUTANT), context)


def _join_other_pollutants(data: Dataset, context: Context, pollutant: str, **others: str) -> pl.DataFrame:
    """A pollutant's records in the periods that have all the others too. Each keyword names a column of their tons."""
    rows = _weigh_pollutant(data, context, pollutant)
    if rows.is_empty():
        raise NotApplicable
    key = _period_key(data, context)
    for column, other in others.items():
        other_tons = _weigh_pollutant(data, context, other).group_by(key).agg(pl.max("tons").alias(column))
        rows = inner_join(rows, other_tons, key)
    return rows


def _find_unaccompanied(data: Dataset, context: Context, pairs: list[tuple[str, str]]) -> pl.DataFrame:
    """The records of each pair's first pollutant whose period is `lacking` the second."""
    rows, key = _select_particulates(data), _period_key(data, context)
    findings = []
    for pollutant, companion in pairs:
        alone = drop_matching(rows.filter(pollutant == _POLLUTANT), rows.filter(companion == _POLLUTANT), key)
        findings.append(alone.with_columns(lacking=pl.lit(companion)))
    return pl.concat(findings)


def _limit_pm25_to_pm10(id: int, pm25: str) -> Check:
    pm10 = PM10_BY_PM25[pm25]

    def find(data: Dataset, context: Context) -> pl.DataFrame:
        rows = _join_other_pollutants(data, context, pm25, pm10_tons=pm10)
        return rows.filter(exceeds(pl.col("tons"), pl.col("pm10_tons")))

    return record.make_check(
        id,
        f"{pm25} is at most {pm10}",
        find,
        f"{pm25} is {{tons}} tons, more than the {{pm10_tons}} tons of {pm10}.",
        "PM10 includes PM2.5. Check that the two are not swapped, and that both cover the same processes.",
        field="emissions",
        level="warning",
        description=f"In one reporting period, {pm25} cannot be more than {pm10}. Both are taken in short tons.",
    )


def _find_one_size_alone(data: Dataset, context: Context) -> pl.DataFrame:
    """PM10 should come with PM2.5 of the same kind. Except under nonpoint-2008, PM2.5 should also come with PM10."""
    pairs = [(pm10, pm25) for pm25, pm10 in PM10_BY_PM25.items()]
    if context.profile != NONPOINT_2008:
        pairs += PM10_BY_PM25.items()
    return _find_unaccompanied(data, context, pairs)


def _find_condensable_alone(data: Dataset, context: Context) -> pl.DataFrame:
    """Condensable PM should come with filterable PM10 and filterable PM2.5."""
    rows = _find_unaccompanied(data, context, [("PM-CON", "PM10-FIL"), ("PM-CON", "PM25-FIL")])
    periods = rows.group_by(_period_key(data, context), maintain_order=True)
    return periods.agg(pl.exclude("lacking").first(), "lacking")


def _require_sum_of_parts(id: int, size: str) -> Check:
    def find(data: Dataset, context: Context) -> pl.DataFrame:
        rows = _join_other_pollutants(data, context, f"{size}-PRI", filterable=f"{size}-FIL", condensable="PM-CON")
        parts, whole = pl.col("filterable") + pl.col("condensable"), pl.col("tons")
        return rows.filter(exceeds(parts, whole + 1) | exceeds(whole, parts + 1))

    return record.for_profiles(AFTER_2008).make_check(
        id,
        f"{size}-FIL and PM-CON add up to {size}-PRI",
        find,
        f"{size}-PRI is {{tons}} tons, but {size}-FIL is {{filterable}} and PM-CON is {{condensable}}.",
        "Make primary the sum of filterable and condensable.",
        field="emissions",
        description="Where all three are reported, filterable plus condensable must be within one ton of primary. "
        "EIS may give 2361 and 2362 to the two sizes the other way round.",
    )


CHECKS = [
    _limit_pm25_to_pm10(832, "PM25-PRI"),
    _limit_pm25_to_pm10(835, "PM25-FIL"),
    record.make_check(
        836,
        "PM10 and PM2.5 come together",
        _find_one_size_alone,
        "{named_pollutant} is reported without {lacking}.",
        "Report both sizes. In MOVES, select both under Pollutants and Processes.",
        field="pollutant",
        level="warning",
    ),
    record.make_check(
        839,
        "Condensable PM comes with filterable PM",
        _find_condensable_alone,
        "PM-CON is reported without {lacking}.",
        "Report the filterable parts too, or primary PM alone.",
        field="pollutant",
        level="warning",
    ),
    _require_sum_of_parts(2361, "PM10"),
    _require_sum_of_parts(2362, "PM25"),
]
