"""Puts emissions in one unit, so that checks can compare them."""

import polars as pl

from moves_etl import Context, Dataset
from moves_etl.domain.codes.lists import look_up
from moves_etl_eis.components import details, rows_of
from moves_etl_eis.header import years

SATURATED = 1e30  # a database's largest float, 3.4e38, is still above this after a change from grams to tons
_NOISE = 1e-12  # what a change of unit can add to equal masses
_DECIMALS = range(2, 7)


def weighed(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    """The records with their short `tons`: null where the total or its unit is unusable, as other checks report."""
    tons = pl.col("emissions") * look_up(context, "unit", "tons")
    return rows.with_columns(tons=pl.when(tons.is_finite()).then(tons))


def exceeds(mass: pl.Expr, limit: pl.Expr) -> pl.Expr:
    return mass > limit + limit.abs() * _NOISE


def comparable(data: Dataset, context: Context, *columns: str) -> pl.DataFrame:
    """The records with their `tons`, null for an impossible amount, and the tons by which `rounding` may have moved it.

    A total with few decimals is taken as rounded to those, and to no fewer than two.
    """
    total, tons_each = pl.col("emissions"), look_up(context, "unit", "tons")
    half_steps = (pl.when(total.round(decimals) == total).then(0.5 * 10**-decimals) for decimals in _DECIMALS)
    return rows_of(data, "emissions", "pollutant", "emissions", "unit", *columns).with_columns(
        tons=pl.when(total.is_between(0, SATURATED)).then(total * tons_each),
        rounding=pl.coalesce(*half_steps, 0.0) * tons_each,
    )


def year_keys(data: Dataset) -> list[str]:
    """What keeps an inventory's years apart. Rows without a year have that of their source's header."""
    if len(years(data)) < 2:
        return []
    if not data.table("emissions", "year")["year"].has_nulls():
        return ["year"]
    return [name for name in ("year", "source") if name in data["emissions"].columns]


def further_keys(data: Dataset) -> list[str]:
    """The columns beyond EIS's keys that tell a table's records apart, such as the year or the road type."""
    schema = data["emissions"].schema
    return [*year_keys(data), *(column for column in details(data, "emissions") if not schema[column].is_float())]
