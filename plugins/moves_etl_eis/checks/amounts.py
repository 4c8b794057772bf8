"""Amounts that cannot be true. These checks are in no profile: they hold for every inventory, whatever is written."""

from __future__ import annotations

import polars as pl

from moves_etl import FIELDS, Context, Dataset, NotApplicable
from moves_etl.domain.codes.lists import look_up
from moves_etl.domain.quantities import unit_ratio
from moves_etl_eis.checks.factory import (
    make_general_check,
    stack_findings,
)
from moves_etl_eis.checks.masses import SATURATED, extra_key_columns, weigh_emissions
from moves_etl_eis.components import (
    AMOUNT_COLUMNS,
    SOURCE_AND_LINE,
    component_rows,
    has_values,
    key_columns,
)
from moves_etl_eis.joins import drop_matching, inner_join, keep_first, left_join

_FINDING_COLUMNS = ("county", "scc", "period", "pollutant", *SOURCE_AND_LINE)
_VALUE = pl.col("value")
_FACTOR_ROUNDING = 0.05  # a factor may have two digits
_UNCONTROLLED_METHODS = ["24", "28", "29", "30", "31", "32", "33"]  # their factor is one before controls
_CONTROL_PERCENTS = ("capture_efficiency", "effectiveness", "penetration")
_POLLUTANTS_BY_PARAMETER = {"Percent Sulfur Content": "SO2", "Percent Ash Content": "PM"}


def _goes_to_submission(context: Context) -> bool:
    """Whether the rows go on to a submission, where EPA's own checks name the same fault.

    A job that totals by columns needs those columns, and never gets there.
    """
    return context.submits and not context.summarizes and not context.needs


def _find_wrong_amounts(data: Dataset, conditions: dict[str, pl.Expr]) -> pl.DataFrame:
    """The rows whose amount, as `value`, meets the condition for their table."""
    findings = []
    for table, condition in conditions.items():
        field, rows = AMOUNT_COLUMNS[table], data.table(table)
        if field not in rows.columns:
            continue
        is_wrong = rows[field].to_frame("value").select(condition).to_series()
        if FIELDS[field].unparsed in rows.columns:  # the format checks name a cell that could not be read
            is_wrong &= rows[FIELDS[field].unparsed].is_null()
        if is_wrong.any():
            label = "emissions total" if table == "emissions" else "activity"
            wrong_rows = data.table(table, *_FINDING_COLUMNS).filter(is_wrong)
            findings.append(wrong_rows.select(*_FINDING_COLUMNS, value=field, label=pl.lit(label)))
    return stack_findings(findings)


def _find_negative_amounts(data: Dataset, context: Context) -> pl.DataFrame:
    """No emissions total or activity is below zero. In a submission, 395 names a period's negative activity."""
    conditions = dict.fromkeys(AMOUNT_COLUMNS, _VALUE.is_finite() & (_VALUE < 0))
    if _goes_to_submission(context):
        del conditions["periods"]
    return _find_wrong_amounts(data, conditions)


def _find_unreal_amounts(data: Dataset, context: Context) -> pl.DataFrame:
    """No emissions total is empty, and no total or activity is NaN, infinite, or as large as the 3.4e38 that a
    database stores for any number too large. In a submission, 473, 569 and 394 name all but the last."""
    is_saturated = _VALUE.is_finite() & (_VALUE >= SATURATED)
    is_unreal = ~_VALUE.is_finite() | is_saturated
    conditions = {"emissions": is_unreal.fill_null(True), "periods": is_unreal, "activity": is_unreal}
    if _goes_to_submission(context):
        conditions |= {"emissions": is_saturated, "periods": is_saturated}
    rows = _find_wrong_amounts(data, conditions)
    if rows.is_empty():
        return rows
    message_if_empty = pl.lit("The emissions total is empty, and an empty total is not a zero.")
    return rows.with_columns(message=pl.when(_VALUE.is_null()).then(message_if_empty))


def _find_wrong_products(data: Dataset, context: Context) -> pl.DataFrame:
    """Where a record has a factor, its total is the activity times that, less at most what the process's controls
    remove, within 5% and the total's rounding. A factor with a formula, in units of another kind, or beside the
    fuel's sulfur or ash content is not judged."""
    if not has_values(data.table("emissions"), "factor") or not has_values(data.table("periods"), "activity"):
        raise NotApplicable
    rows = _add_uncontrolled_share(_multiply_activity_by_factor(data, context), data)
    tons, product, rounding = pl.col("tons"), pl.col("product"), pl.col("rounding")
    least = product * pl.col("uncontrolled_share") * (1 - _FACTOR_ROUNDING) - rounding
    most = product * (1 + _FACTOR_ROUNDING) + rounding
    fits = tons.is_between(least, most)
    if rows.select(fits.all()).item():
        return rows.clear()
    # A record has a row for each activity that its period is given. If one fits, the others are for eis.conflict.
    return keep_first(rows.filter(tons.is_not_null(), ~fits.any().over("record")), ["record"])


def _multiply_activity_by_factor(data: Dataset, context: Context) -> pl.DataFrame:
    """The records that can be judged, each with its number as `record` and the `product` in tons."""
    factor_columns = ("factor", "method", "factor_numerator", "factor_denominator", "factor_formula")
    rows = weigh_emissions(data, context, *factor_columns)
    rows = rows.filter(pl.col("factor") > 0, pl.col("factor_formula").is_null()).with_row_index("record")
    key = [*key_columns(data, "periods"), *extra_key_columns(data)]
    activity_columns = [*key, "activity", "activity_unit"]
    activity = data.table("periods", *activity_columns).select(activity_columns)
    rows = inner_join(_drop_scaled_factors(rows, data), activity, key)
    activity_in_factor_unit = pl.col("activity") * unit_ratio(rows, "activity_unit", "factor_denominator")
    factor_in_tons = pl.col("factor") * look_up(context, "unit", "tons", "factor_numerator")
    rows = rows.with_columns(product=activity_in_factor_unit * factor_in_tons)
    return rows.filter(pl.col("activity").is_between(0, SATURATED), pl.col("product").is_finite())


def _drop_scaled_factors(rows: pl.DataFrame, data: Dataset) -> pl.DataFrame:
    """Factors for SO2 and PM are often for each percent of sulfur or ash, where a period gives that percentage."""
    key = key_columns(data, "periods")
    scaled_pollutant = pl.col("parameter").replace_strict(_POLLUTANTS_BY_PARAMETER, default=None)
    parameters = component_rows(data, "parameters", "parameter").select(*key, family=scaled_pollutant)
    rows = rows.with_columns(family=pl.col("pollutant").str.replace("^PM.*", "PM"))
    return drop_matching(rows, parameters.drop_nulls("family"), [*key, "family"])


def _add_uncontrolled_share(rows: pl.DataFrame, data: Dataset) -> pl.DataFrame:
    """Add the least share of each record that controls leave.

    A control of VOC or particulates may stand for the toxics that are part of them (EPA's 2009 plan, 8.7.3).
    """
    key, controls = key_columns(data, "controls"), _list_controlled_pollutants(data)
    by_pollutant = controls.group_by(*key, "pollutant").agg(share_of_pollutant=pl.min("share_left"))
    of_groups = controls.filter(pl.col("pollutant").str.contains("^(VOC|PM)"))
    by_process = of_groups.group_by(key).agg(share_of_group=pl.min("share_left"))
    rows = left_join(left_join(rows, by_pollutant, [*key, "pollutant"]), by_process, key)
    may_be_in_group = pl.col("pollutant").str.contains("^([0-9]+$|PM)")
    may_have_unstated_control = pl.col("method").is_in(_UNCONTROLLED_METHODS)
    share = pl.coalesce(
        "share_of_pollutant",
        pl.when(may_have_unstated_control).then(0.0),
        pl.when(may_be_in_group).then("share_of_group"),
        1.0,
    )
    return rows.with_columns(uncontrolled_share=share)


def _list_controlled_pollutants(data: Dataset) -> pl.DataFrame:
    """Each controlled pollutant, with the `share_left` of it. A percentage that is not given may be 100."""
    key = key_columns(data, "controls")
    approaches = component_rows(data, "controls", *_CONTROL_PERCENTS).select(*key, *_CONTROL_PERCENTS)
    pollutants = component_rows(data, "control_pollutants", "pollutant", "reduction_efficiency")
    share_removed = pl.col("reduction_efficiency").fill_null(100) / 100
    for percent in _CONTROL_PERCENTS:
        share_removed *= pl.col(percent).fill_null(100) / 100
    return inner_join(pollutants, approaches, key).with_columns(share_left=(1 - share_removed).clip(0, 1))


CHECKS = [
    make_general_check(
        "eis.negative",
        "No amount is negative",
        _find_negative_amounts,
        "The {label} is {value}; it must be at least 0.",
        "Correct it at its source.",
        field="emissions",
    ),
    make_general_check(
        "eis.amount",
        "Every amount is a real number",
        _find_unreal_amounts,
        "The {label} is {value}, which is what a failed calculation or an overflow leaves.",
        "Give the amount, 0 if there is none, or remove the record.",
        field="emissions",
    ),
    make_general_check(
        "eis.product",
        "A total is its activity times its factor",
        _find_wrong_products,
        "{named_pollutant} is {tons} tons, but its activity times its factor is {product:.8g} tons.",
        "Check the three numbers and their units. Report any control, and give the activity without that of any "
        "point sources that were subtracted.",
        field="emissions",
    ),
]
