"""Units of mass and distance. `quantities` converts between EIS's other units."""

import polars as pl

GRAMS_PER_TON = 907_184.74
POUNDS_PER_TON = 2000.0
KM_PER_MILE = 1.609344
MILES_PER_KM = 1 / KM_PER_MILE
TONS = {
    "TON": 1.0,
    "E3TON": 1e3,
    "LB": 1 / POUNDS_PER_TON,
    "E3LB": 0.5,
    "KG": 1e3 / GRAMS_PER_TON,
    "G": 1 / GRAMS_PER_TON,
    "MILLIGRM": 1e-3 / GRAMS_PER_TON,
    "UG": 1e-6 / GRAMS_PER_TON,
    "NG": 1e-9 / GRAMS_PER_TON,
}


def tons_per(unit: str | pl.Expr = "unit") -> pl.Expr:
    """Short tons in one of a column's units. Null where the unit is not a mass."""
    column = pl.col(unit) if isinstance(unit, str) else unit
    return column.replace_strict(TONS, default=None, return_dtype=pl.Float64)
