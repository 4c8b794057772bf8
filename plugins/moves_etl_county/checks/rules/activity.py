"""Rules that hold vehicle miles against the population. `terms` is the column by which the miles are given."""

import calendar
from collections.abc import Iterable

import polars as pl

from moves_etl_county.checks.batch import Batch, Row
from moves_etl_county.checks.facts import Fact
from moves_etl_county.checks.faults import Fault, list_faults, word_keys
from moves_etl_county.database.shape import DATABASE, SOURCE_AND_LINE

_POPULATION = "sourcetypeyear"
_COMMON_YEAR = 2023  # a leap day is far less than the width of the bounds
_DAYS_IN_MONTH = {month: calendar.monthrange(_COMMON_YEAR, month)[1] for month in range(1, 13)}
# Miles a year. Wide, since a county's roads also carry vehicles from elsewhere; a day taken for a year falls outside.
_FEWEST_MILES, _MOST_IF_LIGHT, _MOST_IF_HEAVY = 200, 60_000, 300_000
_MOST_OF_FLEET = 1_000_000  # a county of few vehicles may have a busy highway; a year taken for a day is still more
_FIRST_HEAVY_TYPE = 40  # as a source type and as an HPMS class
_MILES, _VEHICLES, _MILEAGE = pl.col("miles"), pl.col("vehicles"), pl.col("mileage")


def find_miles_or_vehicles_alone(fact: Fact, batch: Batch) -> Iterable[Fault]:
    def describe(row: Row) -> str:
        amounts = f"{row['miles']:,.0f} miles a year and {row['vehicles']:,.7g} vehicles in {_POPULATION}"
        return f"{word_keys(row, fact.names)} has {amounts}"

    if not batch.has_rows(_POPULATION):
        return ()
    return list_faults(fact, _sum_by_type(fact, batch).filter((_MILES > 0) != (_VEHICLES > 0)), describe, "miles")


def find_days_without_miles(fact: Fact, batch: Batch) -> Iterable[Fault]:
    """Only of vehicles that have some miles in the year."""

    def describe(row: Row) -> str:
        return f"{word_keys(row, [fact.terms, 'monthID', 'dayID'])} has no miles, and {row['vehicles']:,.7g} vehicles"

    days = batch.rows(fact.table, fact.where).filter(pl.col(fact.column) == 0)
    if days.is_empty() or not batch.has_rows(_POPULATION):
        return ()
    driven_types = _select_driven_types(fact, batch).drop(SOURCE_AND_LINE)
    return list_faults(fact, days.join(driven_types, on=[DATABASE, "yearID", fact.terms]), describe, fact.column)


def find_implausible_mileage(fact: Fact, batch: Batch) -> Iterable[Fault]:
    """Where the whole fleet's mileage is impossible, that is the one finding."""
    if not batch.has_rows(_POPULATION):
        return ()
    most = pl.when(pl.col(fact.terms) < _FIRST_HEAVY_TYPE).then(_MOST_IF_LIGHT).otherwise(_MOST_IF_HEAVY)
    types = _select_driven_types(fact, batch).with_columns(mileage=_MILES / _VEHICLES, most=most)
    types = types.join(_find_impossible_fleets(fact, batch), on=[DATABASE, "yearID"], how="anti", maintain_order="left")
    implausible = types.filter(~_MILEAGE.is_between(_FEWEST_MILES, pl.col("most")))
    return list_faults(fact, implausible, lambda row: _word_mileage(word_keys(row, fact.names), row), "mileage")


def find_impossible_fleet_mileage(fact: Fact, batch: Batch) -> Iterable[Fault]:
    if not batch.has_rows(_POPULATION):
        return ()
    fleets = _find_impossible_fleets(fact, batch).with_columns(most=_MOST_OF_FLEET)
    return list_faults(fact, fleets, lambda row: _word_mileage("the whole fleet", row), "mileage")


def _word_mileage(vehicles: str, row: Row) -> str:
    amounts = f"{row['miles']:,.0f} miles, {row['vehicles']:,.0f} vehicles"
    bounds = f"outside {_FEWEST_MILES} to {row['most']:,}"
    return f"{vehicles} drives {row['mileage']:,.0f} miles a year per vehicle ({amounts}), {bounds}"


def _find_impossible_fleets(fact: Fact, batch: Batch) -> pl.DataFrame:
    """The years in which all vehicle types together drive what no county's do."""
    years = _select_driven_types(fact, batch).group_by(DATABASE, "yearID")
    fleets = years.agg(pl.col(SOURCE_AND_LINE).first(), _MILES.sum(), _VEHICLES.sum())
    return fleets.with_columns(mileage=_MILES / _VEHICLES).filter(~_MILEAGE.is_between(_FEWEST_MILES, _MOST_OF_FLEET))


def _select_driven_types(fact: Fact, batch: Batch) -> pl.DataFrame:
    return _sum_by_type(fact, batch).filter(_MILES > 0, _VEHICLES > 0)


def _sum_by_type(fact: Fact, batch: Batch) -> pl.DataFrame:
    """A year's `miles` and `vehicles`, of each type that has usable rows in both tables."""
    key, rows = [DATABASE, "yearID", fact.terms], batch.rows(fact.table)
    miles = pl.col(fact.column)
    if "dayID" in rows.columns:
        # The miles are those of one day, and a dayID is the number of such days in a week.
        days = pl.col("monthID").replace_strict(_DAYS_IN_MONTH, default=None) * pl.col("dayID") / 7
        miles = miles * days * sum(_DAYS_IN_MONTH.values()) / days.sum()  # the table may have only a season
    source_type = pl.col("sourceTypeID")
    hpms_class = pl.when(source_type.is_between(21, 32)).then(25).otherwise(source_type // 10 * 10)
    population = batch.rows(_POPULATION).lazy().with_columns(HPMSVtypeID=hpms_class)
    vehicles = population.group_by(key).agg(vehicles=_sum_unless_blank(pl.col("sourceTypePopulation")))
    types = rows.lazy().group_by(key).agg(pl.col(SOURCE_AND_LINE).first(), miles=_sum_unless_blank(miles))
    types = types.join(vehicles, on=key)
    return types.filter(_MILES.is_finite(), _VEHICLES.is_finite(), _MILES >= 0, _VEHICLES >= 0).sort(key).collect()


def _sum_unless_blank(amount: pl.Expr) -> pl.Expr:
    """NaN where any part is blank, so that a blank is not taken for 0."""
    return amount.fill_null(float("nan")).sum()
