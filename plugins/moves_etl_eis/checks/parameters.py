"""Checks of supplemental calculation parameters: a fuel's heat, sulfur and ash content."""

from __future__ import annotations

import polars as pl

from moves_etl import Context, Dataset, NotApplicable
from moves_etl.domain.codes.lists import code_list, look_up
from moves_etl_eis.checks.rules import Rules, given
from moves_etl_eis.components import rows_of
from moves_etl_eis.profiles import LATER_NONPOINT, NONPOINT, ORIGINAL

parameter = Rules("parameters", NONPOINT)
later = parameter.only(LATER_NONPOINT)
_TYPES = ("Heat Content", "Percent Sulfur Content", "Percent Ash Content")  # EPA's 2009 plan, figure 8-26
_GIVE_TYPE = f"Give one of: {', '.join(_TYPES)}."
_UNITS = ("parameter_numerator", "parameter_denominator")


def _parameters(data: Dataset, *columns: str) -> pl.DataFrame:
    if rows_of(data, "parameters").is_empty():
        raise NotApplicable
    return rows_of(data, "parameters", *columns)


def _no_combustion(data: Dataset, context: Context) -> pl.DataFrame:
    """Only fuel combustion takes supplemental parameters. The SCC's sector or first level says whether it is that."""
    rows = _parameters(data).drop_nulls("scc").with_columns(burns=look_up(context, "scc", "burns_fuel"))
    unknown = pl.col("burns").is_null()
    doubt = pl.format("The SCC {} has a supplemental parameter, and is not known to be fuel combustion.", "scc")
    return rows.filter(unknown | ~pl.col("burns")).with_columns(
        message=pl.when(unknown).then(doubt),
        level=pl.when(unknown & (context.profile != ORIGINAL)).then(pl.lit("warning")),
    )


def _unknown_units(data: Dataset, context: Context) -> pl.DataFrame:
    """The parameter's numerator and denominator must each be in the code list `unit`."""
    rows, known = _parameters(data, *_UNITS), code_list(context, "unit")["code"].implode()
    wrong = [pl.when(~pl.col(unit).is_in(known)).then(unit) for unit in _UNITS]
    return rows.with_columns(value=pl.concat_str(wrong, separator=" and ", ignore_nulls=True)).filter(
        pl.col("value") != ""
    )


def _no_pair(data: Dataset, context: Context) -> pl.DataFrame:
    """A parameter with a unit needs a numerator and a denominator, both from the code list `unit`.

    EIS also holds the pair against a list of pairs, which is not at hand.
    """
    rows, known = _parameters(data, *_UNITS), code_list(context, "unit")["code"].implode()
    valid = pl.all_horizontal(pl.col(unit).is_in(known).fill_null(False) for unit in _UNITS)
    return rows.filter(pl.any_horizontal(given(rows, unit) for unit in _UNITS) & ~valid).with_columns(
        value=pl.concat_str(pl.col(*_UNITS).fill_null("(none)"), separator=" per ")
    )


def _unknown_type(data: Dataset, context: Context) -> pl.DataFrame:
    """EIS takes three parameters: Heat Content, Percent Sulfur Content and Percent Ash Content."""
    return parameter.values(data, "parameter").filter(~pl.col("parameter").is_in(_TYPES))


CHECKS = [
    parameter.rule(
        460,
        "A supplemental parameter is for fuel combustion",
        _no_combustion,
        "The SCC {scc} has a supplemental parameter, but is not fuel combustion.",
        "Remove the parameter, or correct the SCC.",
        field="scc",
    ),
    later.present(1473, "parameter", "supplemental parameter's type", _GIVE_TYPE),
    later.rule(
        1472,
        "The supplemental parameter's type is valid",
        _unknown_type,
        "EIS takes no supplemental parameter named {value}.",
        _GIVE_TYPE,
        field="parameter",
    ),
    later.present(1474, "parameter_value", "supplemental parameter's value", "Give it, or remove the parameter."),
    parameter.number(450, "parameter_value", "supplemental parameter's value"),
    parameter.within(451, "parameter_value", "supplemental parameter's value", 0, above=True),
    parameter.rule(
        452,
        "The supplemental parameter's units are valid",
        _unknown_units,
        "The supplemental parameter is in {value}, which the list of units does not have.",
        "Give EIS unit codes, such as E6BTU and TON.",
    ),
    later.rule(
        1475,
        "The supplemental parameter's units make a pair",
        _no_pair,
        "The supplemental parameter's unit is {value}, which is not a pair of EIS units.",
        "Give a numerator and a denominator, such as E6BTU per TON, or neither for a percentage.",
    ),
    later.number(1476, "parameter_year", "supplemental parameter's year", whole=True),
    later.within(1477, "parameter_year", "supplemental parameter's year", 1900, 2050),
    later.width(1478, "parameter_source", "supplemental parameter's source", 100),
    parameter.width(458, "parameter_comment", "supplemental parameter's comment", 400),
]
