"""Checks of control approaches, with their measures and pollutants."""

from __future__ import annotations

import polars as pl

from moves_etl import Check, Context, Dataset, NotApplicable
from moves_etl_eis.checks.pollutants import SIZES
from moves_etl_eis.checks.rules import Rules
from moves_etl_eis.components import keys, rows_of
from moves_etl_eis.profiles import NONPOINT

approach, measure, controlled = (
    Rules(table, NONPOINT) for table in ("controls", "control_measures", "control_pollutants")
)
_POLLUTANT, _REDUCTION = pl.col("pollutant"), pl.col("reduction_efficiency")
_MEASURE = "Give its number in EIS's list of control measures, such as 127 for a fabric filter."
_CODE = "Give its EIS code, such as VOC or PM10-PRI."


def _needs(id: int, table: str, label: str) -> Check:
    def find(data: Dataset, context: Context) -> pl.DataFrame:
        rows = rows_of(data, "controls")
        if rows.is_empty():
            raise NotApplicable
        key = keys(data, "controls")
        return rows.join(rows_of(data, table), key, how="anti", nulls_equal=True, maintain_order="left")

    return approach.rule(
        id,
        f"The control approach has a {label}",
        find,
        f"The control approach has no {label}.",
        f"Add at least one {label}, or remove the control approach.",
    )


def _once(id: int, rules: Rules, field: str, label: str) -> Check:
    def find(data: Dataset, context: Context) -> pl.DataFrame:
        rows = rules.values(data, field).drop_nulls(field)
        return rows.filter(~pl.struct(*keys(data, "controls"), field).is_first_distinct())

    message = f"The {label} {{value}} is repeated in one control approach."
    return rules.rule(id, f"A {label} appears once in its approach", find, message, "Remove the repeat.", field=field)


def _fine_alone(data: Dataset, context: Context) -> pl.DataFrame:
    """An approach that controls PM2.5 must control PM10 too. Either may be primary or filterable."""
    rows = controlled.values(data, "pollutant")
    coarse, fine = (rows.filter(_POLLUTANT.is_in(codes)) for codes in zip(*SIZES, strict=True))
    return fine.join(coarse, keys(data, "controls"), how="anti", nulls_equal=True, maintain_order="left")


def _fine_reduced_more(data: Dataset, context: Context) -> pl.DataFrame:
    """An approach cannot reduce PM2.5 by a larger percentage than PM10 of the same kind, primary or filterable."""
    key = [*keys(data, "controls"), "coarse"]
    rows = controlled.values(data, "reduction_efficiency", "pollutant").filter(_REDUCTION.is_finite())
    limits = rows.with_columns(coarse=_POLLUTANT).group_by(key).agg(limit=_REDUCTION.min())
    coarse = _POLLUTANT.replace_strict({fine: coarse for coarse, fine in SIZES}, default=None, return_dtype=pl.String)
    fine = rows.with_columns(coarse=coarse).drop_nulls("coarse")
    return fine.join(limits, key, nulls_equal=True, maintain_order="left").filter(pl.col("limit") < _REDUCTION)


def _percentage(rules: Rules, field: str, label: str, *, present: int, decimal: int) -> list[Check]:
    return [
        rules.present(present, field, label, "Give it as a percentage, such as 95.0.", "warning"),
        rules.tenths(decimal, field, label)
        if decimal in (240, 241)
        else rules.number(decimal, field, label, example="95.0, with no percent sign"),
    ]


_CAPTURE = "capture_efficiency", "control's capture efficiency"
_EFFECTIVENESS = "effectiveness", "control's effectiveness"
_PENETRATION = "penetration", "control's penetration"
_EFFICIENCY = "reduction_efficiency", "control's reduction efficiency"
_AS_PERCENT = "Give a percentage, not a fraction: 95.0, not 0.95."

CHECKS = [
    _needs(120, "control_measures", "control measure"),
    _needs(121, "control_pollutants", "controlled pollutant"),
    approach.width(239, "control_description", "control's description", 200),
    approach.width(244, "control_comment", "control's comment", 400),
    *_percentage(approach, *_CAPTURE, present=189, decimal=240),
    approach.within(115, *_CAPTURE, 5, 100, least_in_2008=0, remedy=_AS_PERCENT),
    *_percentage(approach, *_EFFECTIVENESS, present=190, decimal=241),
    approach.within(116, *_EFFECTIVENESS, 1, 100, least_in_2008=0, remedy=_AS_PERCENT),
    *_percentage(approach, *_PENETRATION, present=790, decimal=534),
    approach.within(549, *_PENETRATION, 1, 100, above=True, remedy=_AS_PERCENT),
    measure.present(227, "control_measure", "control measure's code", _MEASURE),
    measure.code(122, "control_measure", "control measure", "control_measure", _MEASURE),
    _once(850, measure, "control_measure", "control measure"),
    controlled.present(228, "pollutant", "controlled pollutant's code", _CODE),
    controlled.code(124, "pollutant", "controlled pollutant", "pollutant", _CODE, retired=""),
    _once(849, controlled, "pollutant", "controlled pollutant"),
    *_percentage(controlled, *_EFFICIENCY, present=191, decimal=236),
    controlled.within(125, *_EFFICIENCY, 1, 100, least_in_2008=0, remedy=_AS_PERCENT),
    controlled.rule(
        837,
        "Controlled PM2.5 comes with controlled PM10",
        _fine_alone,
        "The control approach names {pollutant}, but no PM10.",
        "Add PM10-PRI or PM10-FIL to its pollutants: what removes PM2.5 removes PM10 too.",
        field="pollutant",
    ),
    controlled.rule(
        838,
        "PM2.5 is reduced no more than PM10",
        _fine_reduced_more,
        "The control reduces {pollutant} by {value} percent, more than the {limit} percent for {coarse}.",
        "Check that the two efficiencies are not swapped.",
        field="reduction_efficiency",
    ),
]
