"""Checks of control approaches, with their measures and pollutants."""

from __future__ import annotations

import polars as pl

from moves_etl import Check, Context, Dataset, NotApplicable
from moves_etl_eis.checks.factory import (
    PERCENT_EXAMPLE,
    CheckFactory,
)
from moves_etl_eis.checks.pollutants import PM10_BY_PM25
from moves_etl_eis.components import (
    component_rows,
    key_columns,
)
from moves_etl_eis.joins import drop_matching, inner_join
from moves_etl_eis.profiles import NONPOINT

approach = CheckFactory("controls", NONPOINT)
measure = CheckFactory("control_measures", NONPOINT)
controlled = CheckFactory("control_pollutants", NONPOINT)
_POLLUTANT, _REDUCTION = pl.col("pollutant"), pl.col("reduction_efficiency")
_GIVE_MEASURE = "Give its number in EIS's list of control measures, such as 127 for a fabric filter."
_GIVE_POLLUTANT = "Give its EIS code, such as VOC or PM10-PRI."
_GIVE_PERCENT = "Give it as a percentage, such as 95.0."
_NOT_A_FRACTION = "Give a percentage, not a fraction: 95.0, not 0.95."


def _require_child(id: int, table: str, label: str) -> Check:
    def find(data: Dataset, context: Context) -> pl.DataFrame:
        approaches = component_rows(data, "controls")
        if approaches.is_empty():
            raise NotApplicable
        return drop_matching(approaches, component_rows(data, table), key_columns(data, "controls"))

    return approach.make_check(
        id,
        f"The control approach has a {label}",
        find,
        f"The control approach has no {label}.",
        f"Add at least one {label}, or remove the control approach.",
    )


def _forbid_repeats(id: int, factory: CheckFactory, field: str, label: str) -> Check:
    def find(data: Dataset, context: Context) -> pl.DataFrame:
        rows = factory.select_rows(data, field).drop_nulls(field)
        return rows.filter(~pl.struct(*key_columns(data, "controls"), field).is_first_distinct())

    name = f"A {label} appears once in its approach"
    message = f"The {label} {{named_{field}}} is repeated in one control approach."
    return factory.make_check(id, name, find, message, "Remove the repeat.", field=field)


def _find_pm25_without_pm10(data: Dataset, context: Context) -> pl.DataFrame:
    """An approach that controls PM2.5 must control PM10 too. Either may be primary or filterable."""
    rows = controlled.select_rows(data, "pollutant")
    pm10 = rows.filter(_POLLUTANT.is_in(list(PM10_BY_PM25.values())))
    pm25 = rows.filter(_POLLUTANT.is_in(list(PM10_BY_PM25)))
    return drop_matching(pm25, pm10, key_columns(data, "controls"))


def _find_pm25_reduced_more(data: Dataset, context: Context) -> pl.DataFrame:
    """An approach cannot reduce PM2.5 by a larger percentage than PM10 of the same kind, primary or filterable."""
    key = [*key_columns(data, "controls"), "pm10"]
    rows = controlled.select_rows(data, "reduction_efficiency", "pollutant").filter(_REDUCTION.is_finite())
    limits = rows.with_columns(pm10=_POLLUTANT).group_by(key).agg(limit=_REDUCTION.min())
    matching_pm10 = _POLLUTANT.replace_strict(PM10_BY_PM25, default=None, return_dtype=pl.String)
    pm25 = rows.with_columns(pm10=matching_pm10).drop_nulls("pm10")
    return inner_join(pm25, limits, key).filter(pl.col("limit") < _REDUCTION)


# Each is a field and its label.
_CAPTURE = "capture_efficiency", "control's capture efficiency"
_EFFECTIVENESS = "effectiveness", "control's effectiveness"
_PENETRATION = "penetration", "control's penetration"
_EFFICIENCY = "reduction_efficiency", "control's reduction efficiency"

CHECKS = [
    _require_child(120, "control_measures", "control measure"),
    _require_child(121, "control_pollutants", "controlled pollutant"),
    approach.limit_length(239, "control_description", "control's description", 200),
    approach.limit_length(244, "control_comment", "control's comment", 400),
    approach.require_value(189, *_CAPTURE, _GIVE_PERCENT, "warning"),
    approach.require_one_decimal(240, *_CAPTURE),
    approach.require_range(115, *_CAPTURE, 5, 100, least_in_2008=0, remedy=_NOT_A_FRACTION),
    approach.require_value(190, *_EFFECTIVENESS, _GIVE_PERCENT, "warning"),
    approach.require_one_decimal(241, *_EFFECTIVENESS),
    approach.require_range(116, *_EFFECTIVENESS, 1, 100, least_in_2008=0, remedy=_NOT_A_FRACTION),
    approach.require_value(790, *_PENETRATION, _GIVE_PERCENT, "warning"),
    approach.require_number(534, *_PENETRATION, example=PERCENT_EXAMPLE),
    approach.require_range(549, *_PENETRATION, 1, 100, excludes_least=True, remedy=_NOT_A_FRACTION),
    measure.require_value(227, "control_measure", "control measure's code", _GIVE_MEASURE),
    measure.require_code(122, "control_measure", "control measure", "control_measure", _GIVE_MEASURE),
    _forbid_repeats(850, measure, "control_measure", "control measure"),
    controlled.require_value(228, "pollutant", "controlled pollutant's code", _GIVE_POLLUTANT),
    controlled.require_code(
        124, "pollutant", "controlled pollutant", "pollutant", _GIVE_POLLUTANT, retired_remedy=None
    ),
    _forbid_repeats(849, controlled, "pollutant", "controlled pollutant"),
    controlled.require_value(191, *_EFFICIENCY, _GIVE_PERCENT, "warning"),
    controlled.require_number(236, *_EFFICIENCY, example=PERCENT_EXAMPLE),
    controlled.require_range(125, *_EFFICIENCY, 1, 100, least_in_2008=0, remedy=_NOT_A_FRACTION),
    controlled.make_check(
        837,
        "Controlled PM2.5 comes with controlled PM10",
        _find_pm25_without_pm10,
        "The control approach names {named_pollutant}, but no PM10.",
        "Add PM10-PRI or PM10-FIL to its pollutants: what removes PM2.5 removes PM10 too.",
        field="pollutant",
    ),
    controlled.make_check(
        838,
        "PM2.5 is reduced no more than PM10",
        _find_pm25_reduced_more,
        "The control reduces {named_pollutant} by {value} percent, more than the {limit} percent for {pm10}.",
        "Check that the two efficiencies are not swapped.",
        field="reduction_efficiency",
    ),
]
