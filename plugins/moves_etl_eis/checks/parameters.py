"""Checks of supplemental calculation parameters: a fuel's heat, sulfur and ash content."""

from __future__ import annotations

import polars as pl

from moves_etl import Context, Dataset, NotApplicable
from moves_etl.domain.codes.lists import code_list, look_up
from moves_etl_eis.checks.factory import (
    CheckFactory,
    is_given,
)
from moves_etl_eis.components import (
    component_rows,
)
from moves_etl_eis.profiles import NONPOINT, NONPOINT_2008, NONPOINT_AFTER_2008

parameter = CheckFactory("parameters", NONPOINT)
later_parameter = parameter.for_profiles(NONPOINT_AFTER_2008)
_TYPES = ("Heat Content", "Percent Sulfur Content", "Percent Ash Content")  # EPA's 2009 plan, figure 8-26
_GIVE_TYPE = f"Give one of: {', '.join(_TYPES)}."
_UNIT_FIELDS = ("parameter_numerator", "parameter_denominator")


def _select_parameters(data: Dataset, *columns: str) -> pl.DataFrame:
    if component_rows(data, "parameters").is_empty():
        raise NotApplicable
    return component_rows(data, "parameters", *columns)


def _find_without_combustion(data: Dataset, context: Context) -> pl.DataFrame:
    """Only fuel combustion takes supplemental parameters. The SCC's sector or first level says whether it is that."""
    rows = _select_parameters(data).drop_nulls("scc").with_columns(burns_fuel=look_up(context, "scc", "burns_fuel"))
    is_unknown_scc = pl.col("burns_fuel").is_null()
    message = pl.format("The SCC {} has a supplemental parameter, and is not known to be fuel combustion.", "scc")
    return rows.filter(is_unknown_scc | ~pl.col("burns_fuel")).with_columns(
        message=pl.when(is_unknown_scc).then(message),
        level=pl.when(is_unknown_scc & (context.profile != NONPOINT_2008)).then(pl.lit("warning")),
    )


def _find_unknown_units(data: Dataset, context: Context) -> pl.DataFrame:
    """The parameter's numerator and denominator must each be in the code list `unit`."""
    rows = _select_parameters(data, *_UNIT_FIELDS)
    known_units = code_list(context, "unit")["code"].implode()
    unknown_units = [pl.when(~pl.col(field).is_in(known_units)).then(field) for field in _UNIT_FIELDS]
    rows = rows.with_columns(value=pl.concat_str(unknown_units, separator=" and ", ignore_nulls=True))
    return rows.filter(pl.col("value") != "")


def _find_unpaired_units(data: Dataset, context: Context) -> pl.DataFrame:
    """A parameter with a unit needs a numerator and a denominator, both from the code list `unit`.

    EIS also holds the pair against a list of pairs, which is not at hand.
    """
    rows = _select_parameters(data, *_UNIT_FIELDS)
    known_units = code_list(context, "unit")["code"].implode()
    has_a_unit = pl.any_horizontal(is_given(rows, field) for field in _UNIT_FIELDS)
    both_are_known = pl.all_horizontal(pl.col(field).is_in(known_units).fill_null(False) for field in _UNIT_FIELDS)
    pair = pl.concat_str(pl.col(*_UNIT_FIELDS).fill_null("(none)"), separator=" per ")
    return rows.filter(has_a_unit, ~both_are_known).with_columns(value=pair)


def _find_unknown_types(data: Dataset, context: Context) -> pl.DataFrame:
    """EIS takes three parameters: Heat Content, Percent Sulfur Content and Percent Ash Content."""
    return parameter.select_rows(data, "parameter").filter(~pl.col("parameter").is_in(_TYPES))


CHECKS = [
    parameter.make_check(
        460,
        "A supplemental parameter is for fuel combustion",
        _find_without_combustion,
        "The SCC {scc} has a supplemental parameter, but is not fuel combustion.",
        "Remove the parameter, or correct the SCC.",
        field="scc",
    ),
    later_parameter.require_value(1473, "parameter", "supplemental parameter's type", _GIVE_TYPE),
    later_parameter.make_check(
        1472,
        "The supplemental parameter's type is valid",
        _find_unknown_types,
        "EIS takes no supplemental parameter named {value}.",
        _GIVE_TYPE,
        field="parameter",
    ),
    later_parameter.require_value(
        1474, "parameter_value", "supplemental parameter's value", "Give it, or remove the parameter."
    ),
    parameter.require_number(450, "parameter_value", "supplemental parameter's value"),
    parameter.require_range(451, "parameter_value", "supplemental parameter's value", 0, excludes_least=True),
    parameter.make_check(
        452,
        "The supplemental parameter's units are valid",
        _find_unknown_units,
        "The supplemental parameter is in {value}, which the list of units does not have.",
        "Give EIS unit codes, such as E6BTU and TON.",
    ),
    later_parameter.make_check(
        1475,
        "The supplemental parameter's units make a pair",
        _find_unpaired_units,
        "The supplemental parameter's unit is {value}, which is not a pair of EIS units.",
        "Give a numerator and a denominator, such as E6BTU per TON, or neither for a percentage.",
    ),
    later_parameter.require_number(1476, "parameter_year", "supplemental parameter's year", whole=True),
    later_parameter.require_range(1477, "parameter_year", "supplemental parameter's year", 1900, 2050),
    later_parameter.limit_length(1478, "parameter_source", "supplemental parameter's source", 100),
    parameter.limit_length(458, "parameter_comment", "supplemental parameter's comment", 400),
]
