"""Amounts that cannot be true. These checks are in no profile: they hold for every inventory, whatever is written."""

from __future__ import annotations

import polars as pl

from moves_etl import FIELDS, Context, Dataset, NotApplicable
from moves_etl.domain.codes.lists import look_up
from moves_etl.domain.quantities import ratio
from moves_etl_eis.checks.masses import SATURATED, comparable, further_keys
from moves_etl_eis.checks.rules import NOTHING, general_rule
from moves_etl_eis.components import PLACE, filled, keys, rows_of

_AMOUNTS = {"emissions": "emissions", "periods": "activity", "activity": "quantity"}
_NAMED = ("county", "scc", "period", "pollutant", *PLACE)
_VALUE = pl.col("value")
_FACTOR_ROUNDING = 0.05  # a factor may have two digits
_BEFORE_CONTROLS = ["24", "28", "29", "30", "31", "32", "33"]  # the methods whose factor is then reduced
_CONTROL_PERCENTS = ("capture_efficiency", "effectiveness", "penetration")
_SCALED_BY = {"Percent Sulfur Content": "SO2", "Percent Ash Content": "PM"}


def _meets_numbered_checks(context: Context) -> bool:
    """Whether the rows go on to a submission, where EPA's own checks name the same fault.

    A job that totals by columns needs those columns, and never gets there.
    """
    return context.submits and not context.summarizes and not context.needs


def _offending(data: Dataset, wrong: dict[str, pl.Expr]) -> pl.DataFrame:
    """The rows of each table whose amount, `value`, is wrong."""
    found = []
    for table, is_wrong in wrong.items():
        field, rows = _AMOUNTS[table], data.table(table)
        if field not in rows.columns:
            continue
        offends = rows[field].to_frame("value").select(is_wrong).to_series()
        if FIELDS[field].unparsed in rows.columns:  # the format checks name a cell that could not be read
            offends &= rows[FIELDS[field].unparsed].is_null()
        if offends.any():
            label = "emissions total" if table == "emissions" else "activity"
            found.append(data.table(table, *_NAMED).filter(offends).select(*_NAMED, value=field, label=pl.lit(label)))
    return pl.concat(found, how="diagonal_relaxed") if found else NOTHING


def _negative(data: Dataset, context: Context) -> pl.DataFrame:
    """No emissions total or activity is below zero. In a submission, 395 names a period's negative activity."""
    tables = [table for table in _AMOUNTS if not (table == "periods" and _meets_numbered_checks(context))]
    return _offending(data, dict.fromkeys(tables, _VALUE.is_finite() & (_VALUE < 0)))


def _no_amount(data: Dataset, context: Context) -> pl.DataFrame:
    """No emissions total is empty, and no total or activity is NaN, infinite, or as large as the 3.4e38 that a
    database stores for any number too large. In a submission, 473, 569 and 394 name all but the last."""
    saturated = _VALUE.is_finite() & (_VALUE >= SATURATED)
    no_number = ~_VALUE.is_finite() | saturated
    wrong = {"emissions": no_number.fill_null(True), "periods": no_number, "activity": no_number}
    if _meets_numbered_checks(context):
        wrong |= {"emissions": saturated, "periods": saturated}
    if (rows := _offending(data, wrong)).is_empty():
        return rows
    empty = pl.lit("The emissions total is empty, and an empty total is not a zero.")
    return rows.with_columns(message=pl.when(_VALUE.is_null()).then(empty))


def _not_the_product(data: Dataset, context: Context) -> pl.DataFrame:
    """Where a record has a factor, its total is the activity times that, less at most what the process's controls
    remove, within 5% and the total's rounding. A factor with a formula, in units of another kind, or beside the
    fuel's sulfur or ash content is not judged."""
    if not filled(data.table("emissions"), "factor") or not filled(data.table("periods"), "activity"):
        raise NotApplicable
    rows = comparable(data, context, "factor", "method", "factor_numerator", "factor_denominator", "factor_formula")
    rows = rows.filter(pl.col("factor") > 0, pl.col("factor_formula").is_null()).with_row_index("record")
    key = [*keys(data, "periods"), *further_keys(data)]
    activity = data.table("periods", *key, "activity", "activity_unit").select(*key, "activity", "activity_unit")
    rows = _without_scaled_factors(rows, data).join(activity, key, nulls_equal=True, maintain_order="left")
    tons_each = pl.col("factor") * look_up(context, "unit", "tons", "factor_numerator")
    rows = rows.with_columns(
        product=pl.col("activity") * ratio(rows, "activity_unit", "factor_denominator") * tons_each
    )
    tons, product = pl.col("tons"), pl.col("product")
    rows = _with_kept_share(rows.filter(pl.col("activity").is_between(0, SATURATED), product.is_finite()), data)
    least = product * pl.col("kept") * (1 - _FACTOR_ROUNDING) - pl.col("rounding")
    most = product * (1 + _FACTOR_ROUNDING) + pl.col("rounding")
    # Rows that disagree about a period's activity are for eis.conflict, if one of them fits.
    if rows.select(tons.is_between(least, most).all()).item():
        return rows.clear()
    fits = tons.is_between(least, most).any().over("record")
    return rows.filter(tons.is_not_null(), ~fits).unique("record", keep="first", maintain_order=True)


def _without_scaled_factors(rows: pl.DataFrame, data: Dataset) -> pl.DataFrame:
    """Factors for SO2 and PM are often for each percent of sulfur or ash."""
    key, parameters = keys(data, "periods"), rows_of(data, "parameters", "parameter")
    scaled = parameters.select(*key, family=pl.col("parameter").replace_strict(_SCALED_BY, default=None))
    rows = rows.with_columns(family=pl.col("pollutant").str.replace("^PM.*", "PM"))
    return rows.join(scaled.drop_nulls("family"), [*key, "family"], how="anti", nulls_equal=True, maintain_order="left")


def _with_kept_share(rows: pl.DataFrame, data: Dataset) -> pl.DataFrame:
    """The least share that controls leave of each record, as `kept`. A control of unknown efficiency may leave none.

    A control of VOC or particulates may stand for the toxics that are part of them (EPA's 2009 plan, 8.7.3).
    """
    key = keys(data, "controls")
    approaches = rows_of(data, "controls", *_CONTROL_PERCENTS).select(*key, *_CONTROL_PERCENTS)
    controls = rows_of(data, "control_pollutants", "pollutant", "reduction_efficiency")
    removed = pl.col("reduction_efficiency").fill_null(100) / 100
    for percent in _CONTROL_PERCENTS:
        removed *= pl.col(percent).fill_null(100) / 100
    controls = controls.join(approaches, key, nulls_equal=True).with_columns(kept=(1 - removed).clip(0, 1))
    own = controls.group_by(*key, "pollutant").agg(pl.min("kept"))
    wholes = controls.filter(pl.col("pollutant").str.contains("^(VOC|PM)")).group_by(key).agg(of_whole=pl.min("kept"))
    rows = rows.join(own, [*key, "pollutant"], how="left", nulls_equal=True, maintain_order="left")
    rows = rows.join(wholes, key, how="left", nulls_equal=True, maintain_order="left")
    as_part = pl.when(pl.col("pollutant").str.contains("^([0-9]+$|PM)")).then("of_whole")
    unstated = pl.when(pl.col("method").is_in(_BEFORE_CONTROLS)).then(0.0)
    return rows.with_columns(kept=pl.coalesce("kept", unstated, as_part, 1.0))


CHECKS = [
    general_rule(
        "eis.negative",
        "No amount is negative",
        _negative,
        "The {label} is {value}; it must be at least 0.",
        "Correct it at its source.",
        field="emissions",
    ),
    general_rule(
        "eis.amount",
        "Every amount is a real number",
        _no_amount,
        "The {label} is {value}, which is what a failed calculation or an overflow leaves.",
        "Give the amount, 0 if there is none, or remove the record.",
        field="emissions",
    ),
    general_rule(
        "eis.product",
        "A total is its activity times its factor",
        _not_the_product,
        "{pollutant} is {tons} tons, but its activity times its factor is {product:.8g} tons.",
        "Check the three numbers and their units. Report any control, and give the activity without that of any "
        "point sources that were subtracted.",
        field="emissions",
    ),
]
