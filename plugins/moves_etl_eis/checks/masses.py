"""Puts emissions in one unit, so that checks can compare them."""

import polars as pl

from moves_etl import Context, Dataset
from moves_etl.domain.codes.lists import look_up
from moves_etl_eis.components import component_rows, detail_columns
from moves_etl_eis.header import inventory_years

SATURATED = 1e30  # a database's largest float, 3.4e38, is still above this after a change from grams to tons
_NOISE = 1e-12  # what a change of unit can add to equal masses
_DECIMALS = range(2, 7)


def add_tons(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    """The records with their short `tons`: null where the total or its unit is unusable, as other checks report."""
    tons = pl.col("emissions") * look_up(context, "unit", "tons")
    return rows.with_columns(tons=pl.when(tons.is_finite()).then(tons))


def exceeds(mass: pl.Expr, limit: pl.Expr) -> pl.Expr:
    return mass > limit + limit.abs() * _NOISE


def weigh_emissions(data: Dataset, context: Context, *columns: str) -> pl.DataFrame:
    """The records with their `tons`, null for an impossible amount, and the most that `rounding` can have moved that.

    A total with few decimals is taken as rounded to those, and to no fewer than two.
    """
    total, tons_per_unit = pl.col("emissions"), look_up(context, "unit", "tons")
    half_steps = [pl.when(total.round(decimals) == total).then(0.5 * 10**-decimals) for decimals in _DECIMALS]
    return component_rows(data, "emissions", "pollutant", "emissions", "unit", *columns).with_columns(
        tons=pl.when(total.is_between(0, SATURATED)).then(total * tons_per_unit),
        rounding=pl.coalesce(*half_steps, 0.0) * tons_per_unit,
    )


def year_columns(data: Dataset) -> list[str]:
    """The columns that keep an inventory's years apart. Rows without a year have that of their source's header."""
    if len(inventory_years(data)) < 2:
        return []
    if not data.table("emissions", "year")["year"].has_nulls():
        return ["year"]
    return [name for name in ("year", "source") if name in data["emissions"].columns]


def extra_key_columns(data: Dataset) -> list[str]:
    """The columns beyond EIS's keys that tell a table's records apart, such as the year or the road type."""
    schema = data["emissions"].schema
    details = [column for column in detail_columns(data, "emissions") if not schema[column].is_float()]
    return [*year_columns(data), *details]
