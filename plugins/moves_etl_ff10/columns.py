"""The columns and codes of FF10. Positions are those that SMOKE's rddataff10ar.f and rddataff10mb.f read."""

import polars as pl

MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
MONTH_VALUES = tuple(f"{month.lower()}_value" for month in MONTHS)
_PLACE = ("country_cd", "region_cd", "tribal_code", "census_tract_cd", "shape_id", "scc")
EMISSION_COLUMNS = (
    *_PLACE, "emis_type", "poll", "ann_value", "ann_pct_red", "control_ids", "control_measures", "current_cost",
    "cumulative_cost", "projection_factor", "reg_codes", "calc_method", "calc_year", "date_updated", "data_set_id",
    *MONTH_VALUES, *(f"{month.lower()}_pctred" for month in MONTHS), "comment",
)  # fmt: skip
ACTIVITY_COLUMNS = (
    *_PLACE, "act_parm_type_cd", "act_parm_uofmsr", "activity_type", "ann_parm_value", "calc_year", "date_updated",
    "data_set_id", *MONTH_VALUES, "comment",
)  # fmt: skip

FORMATS = ("FF10_ONROAD", "FF10_NONROAD", "FF10_NONPOINT")
COUNTRIES = {"US": "US", "CA": "CANADA", "MX": "MEXICO"}
COUNTRY_CODES = {name: code for code, name in COUNTRIES.items()}
COUNTRY_CODES |= {"USA": "US", "UNITED STATES": "US", "CAN": "CA", "MEX": "MX"}
TRIBAL_STATE = "88"
MODES = {"EXH": "X", "EVP": "E", "RFL": "R", "BRK": "B", "TIR": "T"}


def agree(annual: pl.Expr, months: pl.Expr) -> pl.Expr:
    """Whether a year and the sum of its months differ by no more than rounding: 0.1%, or 13 times six decimals."""
    return (annual - months).abs() <= pl.max_horizontal(1e-3 * annual.abs(), 6.5e-6)
