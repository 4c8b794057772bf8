"""Converts a summary's cells of emissions, energy and fuel to the unit of a measure."""

import polars as pl

from moves_etl import InputError
from moves_etl.domain.units import GRAMS_PER_TON, POUNDS_PER_TON, tons_per

ENERGY, FUEL_BURNED = "MOVES-91", "MOVES-99"  # onroad total energy, and nonroad brake-specific fuel consumption
UNITS_PER_TON = {
    "ton": 1.0,
    "tonne": GRAMS_PER_TON / 1e6,
    "kg": GRAMS_PER_TON / 1e3,
    "lb": POUNDS_PER_TON,
    "g": GRAMS_PER_TON,
}
KJ_PER_MMBTU = 1_055_055.9  # as MOVES converts
_MMBTU_PER_UNIT = {"MMBTU": 1.0, "KJ": 1 / KJ_PER_MMBTU, "J": 1e-3 / KJ_PER_MMBTU}


def tons_per_unit() -> pl.Expr:
    """Null where a cell's `unit` is no mass. That of burned fuel is written as in `FUEL-G`."""
    return tons_per(pl.col("unit").str.strip_prefix("FUEL-"))


def mmbtu_per_unit() -> pl.Expr:
    """Null where a cell's `unit` is no energy."""
    return pl.col("unit").replace_strict(_MMBTU_PER_UNIT, default=None, return_dtype=pl.Float64)


def refuse_unknown_energy_unit(cells: pl.DataFrame) -> None:
    if "ENERGY" in cells["unit"]:
        raise InputError("A run does not state its unit of energy. Put movesrun or the RunSpec beside it.")


def scale_cells(cells: pl.DataFrame, factor: pl.Expr) -> pl.DataFrame:
    """Turn cells of `emissions` into a measure's cells, with their `amount` and `credit`."""
    cells = cells.with_columns(amount=pl.col("emissions") * factor, credit=pl.col("credit") * factor)
    return cells.drop("source", "pollutant", "unit", "emissions")
