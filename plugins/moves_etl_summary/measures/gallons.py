"""Gallons of fuel, from onroad energy and from the mass of fuel that nonroad engines burn."""

import polars as pl

from moves_etl import InputError
from moves_etl.domain.labels import with_label
from moves_etl.domain.units import GRAMS_PER_TON
from moves_etl.domain.wording import in_words
from moves_etl_summary.measures.units import (
    ENERGY,
    FUEL_BURNED,
    KJ_PER_MMBTU,
    mmbtu_per_unit,
    refuse_unknown_energy_unit,
    scale_cells,
    tons_per_unit,
)

# By fuel subtype, and by fuel type. Source: the tables fuelsubtype and fueltype of MOVES 5.0.1.
_KJ_PER_GRAM = {
    10: 43.488, 11: 42.358, 12: 41.696, 13: 42.027, 14: 42.523, 15: 40.877,
    20: 42.869, 21: 42.7, 22: 43.247, 50: 26.592, 51: 29.12, 52: 31.649,
}  # fmt: skip
_GRAMS_PER_GALLON = {1: 2829.0, 2: 3203.0, 5: 2944.0}
# Nonroad works in gallons, and makes grams of them by these. Source: NonroadOutputDataLoader.java of MOVES 5.0.0.
_NONROAD_POUNDS_PER_GALLON = {1: 6.237, 2: 7.044, 23: 7.044, 24: 7.044, 4: 4.507}
_NONROAD_GRAMS_PER_POUND = 453.592
_FUELS_WITHOUT_DENSITY = {3: "natural gas", 4: "onroad propane", 9: "electricity"}
_USUAL_SUBTYPES = {1: 12, 2: 21, 5: 51}
_FUEL = pl.col("fuel_type")


def convert_to_gallons(cells: pl.DataFrame) -> tuple[pl.DataFrame, str]:
    """The cells of liquid fuels with their `amount`, and a note on the method."""
    pollutant_to_use = pl.when(category="nonroad").then(pl.lit(FUEL_BURNED)).otherwise(pl.lit(ENERGY))
    cells = cells.filter(pl.col("pollutant") == pollutant_to_use)
    if cells["fuel_type"].has_nulls():
        raise InputError("Gallons need the fuel. Select Fuel Type under Output Emissions Detail in MOVES.")
    refuse_unknown_energy_unit(cells)
    density = _grams_per_gallon()
    liquids = cells.filter(density.is_not_null())
    if other_fuels := sorted(set(cells.filter(density.is_null())["fuel_type"])):
        names = in_words(_FUELS_WITHOUT_DENSITY.get(fuel, f"fuel type {fuel}") for fuel in other_fuels)
        liquids = with_label(liquids, "scope", f"without {names}")
    note = "Gallons are of liquid fuels, by MOVES's energy contents and densities."
    if liquids.filter(pollutant=ENERGY)["fuel_subtype"].has_nulls():
        note += " With no fuel subtype in the output, gasoline is taken as E10 and diesel as a biodiesel blend."
    return scale_cells(liquids, _grams_per_unit() / density), note


def _grams_per_gallon() -> pl.Expr:
    """Null for a fuel that is not a liquid."""
    nonroad = _FUEL.replace_strict(_NONROAD_POUNDS_PER_GALLON, default=None) * _NONROAD_GRAMS_PER_POUND
    onroad = _FUEL.replace_strict(_GRAMS_PER_GALLON, default=None)
    return pl.when(category="nonroad").then(nonroad).otherwise(onroad)


def _grams_per_unit() -> pl.Expr:
    """The grams of fuel in one of a cell's unit, which is a mass or an energy."""
    subtype = pl.coalesce("fuel_subtype", _FUEL.replace_strict(_USUAL_SUBTYPES, default=None))
    kilojoules_per_gram = subtype.replace_strict(_KJ_PER_GRAM, default=None)
    return pl.coalesce(tons_per_unit() * GRAMS_PER_TON, mmbtu_per_unit() * KJ_PER_MMBTU / kilojoules_per_gram)
