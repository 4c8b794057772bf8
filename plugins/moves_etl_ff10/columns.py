"""The columns and codes of FF10. Positions are those that SMOKE's rddataff10ar.f and rddataff10mb.f read."""

import polars as pl

from moves_etl.domain.periods import MONTH_CODES

MONTH_VALUES = tuple(f"{month.lower()}_value" for month in MONTH_CODES)
_MONTH_REDUCTIONS = tuple(f"{month.lower()}_pctred" for month in MONTH_CODES)
_PLACE = ("country_cd", "region_cd", "tribal_code", "census_tract_cd", "shape_id", "scc")
EMISSION_COLUMNS = (
    *_PLACE, "emis_type", "poll", "ann_value", "ann_pct_red", "control_ids", "control_measures", "current_cost",
    "cumulative_cost", "projection_factor", "reg_codes", "calc_method", "calc_year", "date_updated", "data_set_id",
    *MONTH_VALUES, *_MONTH_REDUCTIONS, "comment",
)  # fmt: skip
ACTIVITY_COLUMNS = (
    *_PLACE, "act_parm_type_cd", "act_parm_uofmsr", "activity_type", "ann_parm_value", "calc_year", "date_updated",
    "data_set_id", *MONTH_VALUES, "comment",
)  # fmt: skip

FORMATS = ("FF10_ONROAD", "FF10_NONROAD", "FF10_NONPOINT")
COUNTRY_NAMES = {"US": "US", "CA": "CANADA", "MX": "MEXICO"}  # as the #COUNTRY line has them
COUNTRY_CODES = {name: code for code, name in COUNTRY_NAMES.items()}
COUNTRY_CODES |= {"USA": "US", "UNITED STATES": "US", "CAN": "CA", "MEX": "MX"}
TRIBAL_STATE = "88"  # a tribe's region code is this and its own code
# EIS's emissions type by SMOKE's mode, which is the prefix of a pollutant such as EXH__VOC
EMISSIONS_TYPES = {"EXH": "X", "EVP": "E", "RFL": "R", "BRK": "B", "TIR": "T"}
SIGNIFICANT_DIGITS = 12  # of the amounts that we write

_RELATIVE_ROUNDING = 1e-3
_ABSOLUTE_ROUNDING = 6.5e-6  # of thirteen values with six decimals


def months_add_up(annual: pl.Expr, sum_of_months: pl.Expr) -> pl.Expr:
    """Whether a year and the sum of its months differ by no more than rounding."""
    tolerance = pl.max_horizontal(_RELATIVE_ROUNDING * annual.abs(), _ABSOLUTE_ROUNDING)
    return (annual - sum_of_months).abs() <= tolerance
