"""Units of mass."""

import polars as pl

_GRAMS_PER_TON = 907_184.74
TONS = {
    "TON": 1.0,
    "E3TON": 1e3,
    "LB": 1 / 2000,
    "E3LB": 0.5,
    "KG": 1e3 / _GRAMS_PER_TON,
    "G": 1 / _GRAMS_PER_TON,
    "MILLIGRM": 1e-3 / _GRAMS_PER_TON,
    "UG": 1e-6 / _GRAMS_PER_TON,
    "NG": 1e-9 / _GRAMS_PER_TON,
}


def tons_per(unit: str | pl.Expr = "unit") -> pl.Expr:
    """Short tons in one of a column's units. Null where the unit is not a mass."""
    column = pl.col(unit) if isinstance(unit, str) else unit
    return column.replace_strict(TONS, default=None, return_dtype=pl.Float64)
