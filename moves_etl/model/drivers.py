"""Finds the activity that drives each source's emissions, and the pool of like activity that it is a share of.

A place has one pool of onroad miles and one of nonroad hours. Any other activity adds up with nothing.
"""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from moves_etl.domain.dimensions import NEVER_SUMMED
from moves_etl.domain.quantities import measure_column
from moves_etl.domain.sccs import ONROAD_DIGITS, ONROAD_SCC, VEHICLE_SCC, is_refueling, onroad_id, scc_model
from moves_etl.domain.vehicles import OFF_NETWORK
from moves_etl.domain.vmt import vehicle_and_road_digits, vehicle_digits
from moves_etl.model.cells import add_null_columns

DETAIL = ("source_type", "road_type")  # within an SCC, these tell mix from rate
REPEATING = ("emissions_type", "process", "pollutant_id", "pollutant")  # each of their values has all the activity
POOL_KEYS = ("county", "tribe", "country", "tract", "block", "shape", "period", *NEVER_SUMMED)
DRIVER = ("amount", "activity_unit", "material", "pool")

_SCC, _AMOUNT = pl.col("scc"), pl.col("amount")
_IS_VEHICLE = _SCC.str.contains(VEHICLE_SCC).fill_null(False)
_IS_MILES = pl.col("kind").eq_missing("length")
_IS_OFF_NETWORK = pl.col("road_type").eq_missing(OFF_NETWORK)
_SCC_ROAD = onroad_id(_SCC, "road_type")
_FUEL_DIGITS = _SCC.str.head(ONROAD_DIGITS["source_type"])
_MILES, _HOURS = "onroad miles", "nonroad hours"


def measure_activity(periods: pl.DataFrame) -> pl.DataFrame:
    """The rows that give activity, with its `kind` and its `amount` in the first unit of that kind.

    An impossible amount is NaN. Miles off the network are dropped: they are zero, or repeat those of the roads.
    """
    rows = add_null_columns(periods, ["scc", "activity", "activity_unit", "material", *DETAIL]).drop_nulls("activity")
    rows = rows.cast({"activity_unit": pl.String, "material": pl.String, "scc": pl.String})
    kind, size = measure_column(rows, "activity_unit")
    amount = pl.col("activity") * size
    rows = rows.with_columns(
        kind=kind, amount=pl.when(amount.is_finite(), amount >= 0).then(amount).otherwise(float("nan"))
    )
    has_off_network_scc = _IS_VEHICLE & _IS_MILES & _SCC_ROAD.eq_missing(OFF_NETWORK)
    return rows.filter(~_IS_OFF_NETWORK, ~has_off_network_scc)


def find_drivers(sources: pl.DataFrame, activity: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """The `sources`, which are values of the keys and the DETAIL, with the columns of their DRIVER.

    Those are null where there is none. Off-network emissions go with their vehicle's miles on all roads.
    """
    by_scc = _sum_activity(activity, keys)
    by_vehicle = _sum_activity(activity, [*keys, "source_type"]).select(*keys, "source_type", on_all_roads="amount")
    by_road = _sum_activity(activity, [*keys, *DETAIL]).select(*keys, *DETAIL, on_road="amount")
    rows = sources.join(by_scc, keys, how="left", nulls_equal=True)
    rows = rows.join(by_vehicle, [*keys, "source_type"], how="left", nulls_equal=True)
    rows = rows.join(by_road, [*keys, *DETAIL], how="left", nulls_equal=True)
    own_amount = pl.when(_IS_OFF_NETWORK).then("on_all_roads").otherwise("on_road").fill_null(0.0)
    rows = rows.with_columns(amount=pl.when(_AMOUNT.is_finite()).then(own_amount).otherwise(_AMOUNT))
    rows = _borrow_miles(rows, _count_once(by_scc, keys).filter(pool=_MILES), _list_group_keys(keys))
    return rows.with_columns(pool=_name_pool()).select(*keys, *DETAIL, *DRIVER)


def sum_pools(old: pl.DataFrame, new: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """Each `pool` of each place, as `old_pool` and `new_pool`. What only one side has is not in it."""
    old, new = (_count_once(_sum_activity(rows, keys), keys).filter(_AMOUNT.is_finite()) for rows in (old, new))
    members = old.join(new, [*_list_group_keys(keys), "pool", "scc"], nulls_equal=True, suffix="_new")
    pools = members.group_by(*(key for key in keys if key in POOL_KEYS), "pool")
    return pools.agg(old_pool=_AMOUNT.sort().sum(), new_pool=pl.col("amount_new").sort().sum())


def lacks_road() -> pl.Expr:
    """Whether a row is of a vehicle on all roads together."""
    return _IS_VEHICLE & _SCC_ROAD.is_null() & pl.col("road_type").is_null()


def _name_pool() -> pl.Expr:
    is_onroad = _IS_MILES & (_IS_VEHICLE | is_refueling(_SCC))
    is_nonroad = (pl.col("kind") == "HR") & (scc_model(_SCC) == "nonroad")
    return pl.when(is_onroad).then(pl.lit(_MILES)).when(is_nonroad).then(pl.lit(_HOURS))


def _list_group_keys(keys: Sequence[str]) -> list[str]:
    """The keys that the SCCs of one vehicle share."""
    return [key for key in keys if key not in ("scc", *REPEATING)]


def _sum_activity(activity: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """One row for each value of the keys. Of rows that repeat each other, the largest stands for all."""
    repeating = [column for column in REPEATING if column in activity.columns and column not in keys]
    sums = activity.group_by(*keys, *repeating).agg(
        pl.when(pl.col("kind").n_unique() == 1).then(_AMOUNT.sort().sum()).otherwise(float("nan")).alias("amount"),
        pl.min("kind", "activity_unit", "material"),
    )
    return sums.drop(repeating).sort("amount", "activity_unit", "material").unique(keys, keep="last")


def _count_once(by_scc: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """The members of the pools. An onroad `scc` loses its process, and refueling, which repeats miles, is left out."""
    rows = by_scc.with_columns(pool=_name_pool()).filter(_IS_VEHICLE | (pl.col("pool") == _HOURS)).drop_nulls("pool")
    member = pl.when(_IS_VEHICLE).then(vehicle_and_road_digits(_SCC)).otherwise(_SCC)
    return rows.group_by(*_list_group_keys(keys), "pool", scc=member).agg(_AMOUNT.nan_max())


def _borrow_miles(rows: pl.DataFrame, miles: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """An onroad SCC with no activity of its own gets the miles of its vehicle, or for refueling those of its fuel."""
    totals = [
        miles.group_by(*keys, digits=digits).agg(borrowed=_AMOUNT.sort().sum())
        for digits in (_SCC, vehicle_digits(_SCC), _FUEL_DIGITS)
    ]
    digits = (
        pl.when(_IS_VEHICLE, _SCC_ROAD > OFF_NETWORK)
        .then(vehicle_and_road_digits(_SCC))
        .when(_IS_VEHICLE)
        .then(vehicle_digits(_SCC))
        .when(_SCC.str.contains(ONROAD_SCC), is_refueling(_SCC))
        .then(_FUEL_DIGITS)
    )
    rows = rows.with_columns(digits=digits).join(pl.concat(totals), [*keys, "digits"], how="left", nulls_equal=True)
    borrows = _AMOUNT.is_null() & pl.col("borrowed").is_not_null()
    return rows.with_columns(
        amount=pl.coalesce("amount", "borrowed"),
        kind=pl.when(borrows).then(pl.lit("length")).otherwise("kind"),
        activity_unit=pl.when(borrows).then(pl.lit("MILE")).otherwise("activity_unit"),
    )
