"""Checks that compare the pollutants of one reporting period."""

from __future__ import annotations

import polars as pl

from moves_etl import Check, Context, Dataset, NotApplicable
from moves_etl.tables.batches import per_batch
from moves_etl_eis.checks.masses import exceeds, weighed
from moves_etl_eis.checks.rules import Rules
from moves_etl_eis.components import keys, rows_of
from moves_etl_eis.profiles import LATER, ORIGINAL

record = Rules("emissions")
_POLLUTANT = pl.col("pollutant")
SIZES = (("PM10-PRI", "PM25-PRI"), ("PM10-FIL", "PM25-FIL"))


@per_batch
def _particulates(data: Dataset) -> pl.DataFrame:
    return rows_of(data, "emissions", "pollutant", "emissions", "unit").filter(_POLLUTANT.str.starts_with("PM"))


def _period(data: Dataset, context: Context) -> list[str]:
    """EIS makes one period of the blocks that repeat it. The list of 2008 is read block by block."""
    return keys(data, "periods", copies=context.profile == ORIGINAL)


def _records(data: Dataset, context: Context, pollutant: str) -> pl.DataFrame:
    return weighed(_particulates(data).filter(pollutant == _POLLUTANT), context)


def _beside(data: Dataset, context: Context, pollutant: str, **others: str) -> pl.DataFrame:
    """A pollutant's records in the periods that have all the others too, with the tons of each."""
    key, rows = _period(data, context), _records(data, context, pollutant)
    if rows.is_empty():
        raise NotApplicable
    for column, other in others.items():
        masses = _records(data, context, other).group_by(key).agg(pl.col("tons").max().alias(column))
        rows = rows.join(masses, key, nulls_equal=True, maintain_order="left")
    return rows


def _lacking(data: Dataset, context: Context, pairs: list[tuple[str, str]]) -> pl.DataFrame:
    rows, key = _particulates(data), _period(data, context)
    return pl.concat(
        rows.filter(one == _POLLUTANT)
        .join(rows.filter(other == _POLLUTANT), key, how="anti", nulls_equal=True, maintain_order="left")
        .with_columns(lacking=pl.lit(other))
        for one, other in pairs
    )


def _fine_within_coarse(id: int, coarse: str, fine: str) -> Check:
    def find(data: Dataset, context: Context) -> pl.DataFrame:
        return _beside(data, context, fine, coarse=coarse).filter(exceeds(pl.col("tons"), pl.col("coarse")))

    return record.rule(
        id,
        f"{fine} is at most {coarse}",
        find,
        f"{fine} is {{tons}} tons, more than the {{coarse}} tons of {coarse}.",
        "PM10 includes PM2.5. Check that the two are not swapped, and that both cover the same processes.",
        field="emissions",
        level="warning",
        description=f"In one reporting period, {fine} cannot be more than {coarse}. Both are taken in short tons.",
    )


def _one_size_alone(data: Dataset, context: Context) -> pl.DataFrame:
    """PM10 should come with PM2.5 of the same kind. Except under nonpoint-2008, PM2.5 should also come with PM10."""
    reverse = [] if context.profile == ORIGINAL else [(fine, coarse) for coarse, fine in SIZES]
    return _lacking(data, context, [*SIZES, *reverse])


def _condensable_alone(data: Dataset, context: Context) -> pl.DataFrame:
    """Condensable PM should come with filterable PM10 and filterable PM2.5."""
    rows = _lacking(data, context, [("PM-CON", "PM10-FIL"), ("PM-CON", "PM25-FIL")])
    return rows.group_by(_period(data, context), maintain_order=True).agg(pl.exclude("lacking").first(), "lacking")


def _parts_make_primary(id: int, size: str) -> Check:
    def find(data: Dataset, context: Context) -> pl.DataFrame:
        rows = _beside(data, context, f"{size}-PRI", filterable=f"{size}-FIL", condensable="PM-CON")
        parts, whole = pl.col("filterable") + pl.col("condensable"), pl.col("tons")
        return rows.filter(exceeds(parts, whole + 1) | exceeds(whole, parts + 1))

    return record.only(LATER).rule(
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
    _fine_within_coarse(832, *SIZES[0]),
    _fine_within_coarse(835, *SIZES[1]),
    record.rule(
        836,
        "PM10 and PM2.5 come together",
        _one_size_alone,
        "{pollutant} is reported without {lacking}.",
        "Report both sizes. In MOVES, select both under Pollutants and Processes.",
        field="pollutant",
        level="warning",
    ),
    record.rule(
        839,
        "Condensable PM comes with filterable PM",
        _condensable_alone,
        "PM-CON is reported without {lacking}.",
        "Report the filterable parts too, or primary PM alone.",
        field="pollutant",
        level="warning",
    ),
    _parts_make_primary(2361, "PM10"),
    _parts_make_primary(2362, "PM25"),
]
