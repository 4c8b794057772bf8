"""Converts between EIS units of one kind, such as gallons and barrels."""

import re
from functools import cache
from typing import NamedTuple

import polars as pl

from moves_etl.domain.codes.lists import built_in
from moves_etl.domain.units import MILES_PER_KM

_GALLONS_PER_FT3 = 1728 / 231
_GALLONS_PER_LITER = 1 / 3.785411784
_GAS_UNIT = r"^(E[1-9])?(FT3S?|SCF)$"
_LIQUID_UNIT = r"^(E[1-9])?(GAL|BBL|L|KL)$"
# Each unit's size in the first of its kind. A standard cubic foot is taken for a cubic foot, as fuel statistics do.
_SIZES_BY_KIND = {
    "volume": {"GAL": 1, "BBL": 42, "L": _GALLONS_PER_LITER, "YD3": 27 * _GALLONS_PER_FT3}
    | dict.fromkeys(("M3", "KL"), 1000 * _GALLONS_PER_LITER)
    | dict.fromkeys(("FT3", "FT3S", "SCF"), _GALLONS_PER_FT3),
    "heat": {"BTU": 1, "THERM": 1e5, "MMBTU": 1e6, "BBTU": 1e9},
    "work": {"KW-HR": 1, "MW-HR": 1000, "HP-HR": 0.745699872},  # an engine's output is not its fuel's heat
    "length": {"MILE": 1, "FT": 1 / 5280, "KM": MILES_PER_KM},
    "area": {"ACRE": 1, "FT2": 1 / 43560, "YD2": 9 / 43560, "MILE2": 640, "HECTR": 2.471053815},
}


class Measure(NamedTuple):
    """What a unit measures, such as volume, and its size in the first unit of that kind."""

    kind: str
    size: float


@cache
def measure_of(unit: str) -> Measure:
    """A unit of no known kind is a kind by itself, which only its multiples share."""
    tons = dict(built_in("unit")["code", "tons"].rows()).get(unit)
    if tons is not None:
        return Measure("mass", tons)
    base_unit, multiplier = unit, 1.0
    if multiple := re.fullmatch(r"E(?P<exponent>[1-9])(?P<unit>[A-Z].*)", unit):
        base_unit, multiplier = multiple["unit"], 10.0 ** int(multiple["exponent"])
    for kind, sizes in _SIZES_BY_KIND.items():
        if base_unit in sizes:
            return Measure(kind, sizes[base_unit] * multiplier)
    return Measure(base_unit, multiplier)


def measure_column(rows: pl.DataFrame, column: str) -> tuple[pl.Expr, pl.Expr]:
    """The kind and the size of each row's unit in this column."""
    units = rows[column].drop_nulls().unique().cast(pl.String)
    kinds = pl.Series([measure_of(unit).kind for unit in units], dtype=pl.String)
    sizes = pl.Series([measure_of(unit).size for unit in units], dtype=pl.Float64)
    kind = pl.col(column).replace_strict(units, kinds, default=None, return_dtype=pl.String)
    size = pl.col(column).replace_strict(units, sizes, default=None, return_dtype=pl.Float64)
    return kind, size


def unit_ratio(rows: pl.DataFrame, unit: str, other: str) -> pl.Expr:
    """How many of the `other` column's unit make one of the `unit` column's. Null where they are of two kinds.

    Cubic feet of gas do not convert to gallons of a liquid. Cubic meters and yards convert to either.
    """
    kind, size = measure_column(rows, unit)
    other_kind, other_size = measure_column(rows, other)
    mixes_gas_and_liquid = _is_gas_and_liquid(unit, other) | _is_gas_and_liquid(other, unit)
    return pl.when(kind == other_kind, ~mixes_gas_and_liquid).then(size / other_size)


def _is_gas_and_liquid(gas_column: str, liquid_column: str) -> pl.Expr:
    return pl.col(gas_column).str.contains(_GAS_UNIT) & pl.col(liquid_column).str.contains(_LIQUID_UNIT)
