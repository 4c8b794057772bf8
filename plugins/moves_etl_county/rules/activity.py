"""Rules that hold vehicle miles against the population. `terms` is the column by which the miles are given."""

from collections.abc import Iterable

import polars as pl

from moves_etl_county.batch import DATABASE, PLACE, Batch, Breach, Row, breaches, keys
from moves_etl_county.facts import Fact

_DAYS = dict(enumerate((31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31), 1))
# Miles a year. Wide, since a county's roads also carry vehicles from elsewhere; a day taken for a year falls outside.
_FEWEST, _MOST_IF_LIGHT, _MOST_IF_HEAVY = 200, 60_000, 300_000
_MOST_OF_FLEET = 1_000_000  # a county of few vehicles may have a busy highway; a year taken for a day is still more
_FIRST_HEAVY = 40
_MILES, _VEHICLES = pl.col("miles"), pl.col("vehicles")


def driven(fact: Fact, batch: Batch) -> Iterable[Breach]:
    def say(row: Row) -> str:
        amounts = f"{row['miles']:,.0f} miles a year and {row['vehicles']:,.7g} vehicles in sourcetypeyear"
        return f"{keys(row, fact.names)} has {amounts}"

    if not batch.has("sourcetypeyear"):
        return ()
    return breaches(fact, _fleets(fact, batch).filter((_MILES > 0) != (_VEHICLES > 0)), say, "miles")


def driven_daily(fact: Fact, batch: Batch) -> Iterable[Breach]:
    """The days without miles, of vehicles that have some in the year."""

    def say(row: Row) -> str:
        return f"{keys(row, [fact.terms, 'monthID', 'dayID'])} has no miles, and {row['vehicles']:,.7g} vehicles"

    idle = batch.rows(fact.table, fact.where).filter(pl.col(fact.column) == 0)
    if idle.is_empty() or not batch.has("sourcetypeyear"):
        return ()
    fleets = _fleets(fact, batch).filter(_MILES > 0, _VEHICLES > 0).drop(PLACE)
    return breaches(fact, idle.join(fleets, on=[DATABASE, "yearID", fact.terms]), say, fact.column)


def mileage(fact: Fact, batch: Batch) -> Iterable[Breach]:
    def say(row: Row) -> str:
        amounts = f"{row['miles']:,.0f} miles, {row['vehicles']:,.0f} vehicles"
        bounds = f"outside {_FEWEST} to {row['most']:,}"
        return f"{keys(row, fact.names)} drives {row['each']:,.0f} miles a year per vehicle ({amounts}), {bounds}"

    if not batch.has("sourcetypeyear"):
        return ()
    most = pl.when(pl.col(fact.terms) < _FIRST_HEAVY).then(_MOST_IF_LIGHT).otherwise(_MOST_IF_HEAVY)
    fleets = _fleets(fact, batch).filter(_MILES > 0, _VEHICLES > 0).with_columns(each=_MILES / _VEHICLES, most=most)
    fleets = fleets.join(_impossible_fleets(fact, batch), on=[DATABASE, "yearID"], how="anti", maintain_order="left")
    return breaches(fact, fleets.filter(~pl.col("each").is_between(_FEWEST, pl.col("most"))), say, "each")


def fleet_mileage(fact: Fact, batch: Batch) -> Iterable[Breach]:
    def say(row: Row) -> str:
        amounts = f"{row['miles']:,.0f} miles, {row['vehicles']:,.0f} vehicles"
        bounds = f"outside {_FEWEST} to {_MOST_OF_FLEET:,}"
        return f"the whole fleet drives {row['each']:,.0f} miles a year per vehicle ({amounts}), {bounds}"

    return breaches(fact, _impossible_fleets(fact, batch), say, "each") if batch.has("sourcetypeyear") else ()


def _impossible_fleets(fact: Fact, batch: Batch) -> pl.DataFrame:
    """The years in which all vehicle types together drive what no county's do."""
    types = _fleets(fact, batch).filter(_MILES > 0, _VEHICLES > 0)
    fleets = types.group_by(DATABASE, "yearID").agg(pl.col(PLACE).first(), _MILES.sum(), _VEHICLES.sum())
    return fleets.with_columns(each=_MILES / _VEHICLES).filter(~pl.col("each").is_between(_FEWEST, _MOST_OF_FLEET))


def _fleets(fact: Fact, batch: Batch) -> pl.DataFrame:
    """A year's miles and the vehicles of each type that has both."""
    key, miles, kind = [DATABASE, "yearID", fact.terms], pl.col(fact.column), pl.col("sourceTypeID")
    rows = batch.rows(fact.table)
    if "dayID" in rows.columns:
        # The miles are those of one day, and a dayID is the number of such days in a week.
        miles = miles * pl.col("monthID").replace_strict(_DAYS, default=None) * pl.col("dayID") / 7
    hpms = pl.when(kind.is_between(21, 32)).then(25).otherwise(kind // 10 * 10)
    population = batch.rows("sourcetypeyear").lazy().with_columns(HPMSVtypeID=hpms)
    vehicles = population.group_by(key).agg(vehicles=_total(pl.col("sourceTypePopulation")))
    fleets = rows.lazy().group_by(key).agg(pl.col(PLACE).first(), miles=_total(miles)).join(vehicles, on=key)
    return fleets.filter(_MILES.is_finite(), _VEHICLES.is_finite(), _MILES >= 0, _VEHICLES >= 0).sort(key).collect()


def _total(amount: pl.Expr) -> pl.Expr:
    """NaN where any part is blank, so that a blank is not taken for 0."""
    return amount.fill_null(float("nan")).sum()
