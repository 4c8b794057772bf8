"""Gallons of fuel, from onroad energy and from the mass of fuel that nonroad engines burn."""

import polars as pl

from moves_etl import InputError, tons_per
from moves_etl.domain.labels import with_label
from moves_etl.domain.units import GRAMS_PER_TON
from moves_etl.domain.wording import in_words

ENERGY, FUEL_BURNED = "MOVES-91", "MOVES-99"
_KJ_PER_MMBTU = 1_055_055.9  # as MOVES converts
MMBTU_PER = {"MMBTU": 1.0, "KJ": 1 / _KJ_PER_MMBTU, "J": 1e-3 / _KJ_PER_MMBTU}
# Source: the tables fuelsubtype and fueltype of MOVES 5.0.1.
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


def gallons(rows: pl.DataFrame) -> tuple[pl.DataFrame, str]:
    """The cells of liquid fuels with their `amount`, and a sentence on the method."""
    rows = rows.filter((pl.col("pollutant") == FUEL_BURNED) == (pl.col("category") == "nonroad"))
    if rows["fuel_type"].has_nulls():
        raise InputError("Gallons need the fuel. Select Fuel Type under Output Emissions Detail in MOVES.")
    if "ENERGY" in rows["unit"]:
        raise InputError("A run does not state its unit of energy. Put movesrun or the RunSpec beside it.")

    def fact(column: pl.Expr, facts: dict[int, float] | dict[int, int]) -> pl.Expr:
        return column.replace_strict(facts, default=None)

    fuel, unit = pl.col("fuel_type"), pl.col("unit")
    density = (
        pl.when(category="nonroad")
        .then(fact(fuel, _NONROAD_POUNDS_PER_GALLON) * _NONROAD_GRAMS_PER_POUND)
        .otherwise(fact(fuel, _GRAMS_PER_GALLON))
    )
    liquid = rows.filter(density.is_not_null())
    if left_out := sorted(set(rows.filter(density.is_null())["fuel_type"])):
        names = in_words(_FUELS_WITHOUT_DENSITY.get(id, f"fuel type {id}") for id in left_out)
        liquid = with_label(liquid, "scope", f"without {names}")
    content = fact(pl.coalesce("fuel_subtype", fact(fuel, _USUAL_SUBTYPES)), _KJ_PER_GRAM)
    kilojoules = unit.replace_strict(MMBTU_PER, default=None, return_dtype=pl.Float64) * _KJ_PER_MMBTU
    grams = pl.coalesce(tons_per(unit.str.strip_prefix("FUEL-")) * GRAMS_PER_TON, kilojoules / content)
    scale = grams / density
    note = "Gallons are of liquid fuels, by MOVES's energy contents and densities."
    if liquid.filter(pl.col("fuel_subtype").is_null(), pollutant=ENERGY).height:
        note += " With no fuel subtype in the output, gasoline is taken as E10 and diesel as a biodiesel blend."
    liquid = liquid.with_columns(amount=pl.col("emissions") * scale, credit=pl.col("credit") * scale)
    return liquid.drop("source", "pollutant", "unit", "emissions"), note
