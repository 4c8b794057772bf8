"""Converts between EIS units of one kind, such as gallons and barrels."""

import re
from functools import cache

import polars as pl

from moves_etl.domain.codes.lists import built_in
from moves_etl.domain.units import MILES_PER_KM

_GALLONS_PER_FT3, _GALLONS_PER_LITER = 1728 / 231, 1 / 3.785411784
_GAS, _LIQUID = r"^(E[1-9])?(FT3S?|SCF)$", r"^(E[1-9])?(GAL|BBL|L|KL)$"
# Each unit's size in the first of its kind. A standard cubic foot is taken for a cubic foot, as fuel statistics do.
_KINDS = {
    "volume": {"GAL": 1, "BBL": 42, "L": _GALLONS_PER_LITER, "YD3": 27 * _GALLONS_PER_FT3}
    | dict.fromkeys(("M3", "KL"), 1000 * _GALLONS_PER_LITER)
    | dict.fromkeys(("FT3", "FT3S", "SCF"), _GALLONS_PER_FT3),
    "heat": {"BTU": 1, "THERM": 1e5, "MMBTU": 1e6, "BBTU": 1e9},
    "work": {"KW-HR": 1, "MW-HR": 1000, "HP-HR": 0.745699872},  # an engine's output is not its fuel's heat
    "length": {"MILE": 1, "FT": 1 / 5280, "KM": MILES_PER_KM},
    "area": {"ACRE": 1, "FT2": 1 / 43560, "YD2": 9 / 43560, "MILE2": 640, "HECTR": 2.471053815},
}


@cache
def measure_of(unit: str) -> tuple[str, float]:
    """A unit's kind and size. One of no known kind is a kind by itself, which only its multiples share."""
    if (tons := dict(built_in("unit")["code", "tons"].rows()).get(unit)) is not None:
        return "mass", tons
    multiple = re.fullmatch(r"E([1-9])([A-Z].*)", unit)
    base, times = (multiple[2], 10.0 ** int(multiple[1])) if multiple else (unit, 1.0)
    return next(((kind, sizes[base] * times) for kind, sizes in _KINDS.items() if base in sizes), (base, times))


def ratio(rows: pl.DataFrame, unit: str, other: str) -> pl.Expr:
    """How many of the `other` column's unit make one of the `unit` column's. Null where they are of two kinds.

    Cubic feet of gas are no volume of a liquid. Cubic meters and yards may be either.
    """
    measures = {code: measure_of(code) for name in (unit, other) for code in rows[name].drop_nulls().unique()}

    def fact(column: str, at: int, dtype: type[pl.DataType]) -> pl.Expr:
        known = pl.Series([measure[at] for measure in measures.values()], dtype=dtype)
        return pl.col(column).replace_strict(pl.Series(list(measures), dtype=pl.String), known, default=None)

    alike = fact(unit, 0, pl.String) == fact(other, 0, pl.String)
    for gas, liquid in ((unit, other), (other, unit)):
        alike &= ~(pl.col(gas).str.contains(_GAS) & pl.col(liquid).str.contains(_LIQUID))
    return pl.when(alike).then(fact(unit, 1, pl.Float64) / fact(other, 1, pl.Float64))
