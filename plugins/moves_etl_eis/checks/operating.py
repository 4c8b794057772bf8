"""Checks of a period's operating details: its hours, days, weeks and seasons."""

from __future__ import annotations

import polars as pl

from moves_etl import Check, Context, Dataset, NotApplicable
from moves_etl_eis.checks.factory import (
    CheckFactory,
    is_given,
)
from moves_etl_eis.components import (
    component_rows,
)
from moves_etl_eis.profiles import NONPOINT, NONPOINT_AFTER_2008

details = CheckFactory("operating_details", NONPOINT)
later_details = details.for_profiles(NONPOINT_AFTER_2008)
_SHARE_FIELDS = {season: f"{season}_percent" for season in ("winter", "spring", "summer", "fall")}
_TOLERANCE = 0.5 + 1e-9  # EPA's tolerance, and the noise of adding four floats


def _select_shares(data: Dataset) -> pl.DataFrame:
    if component_rows(data, "operating_details").is_empty():
        raise NotApplicable
    return component_rows(data, "operating_details", *_SHARE_FIELDS.values())


def _find_missing_seasons(data: Dataset, context: Context) -> pl.DataFrame:
    """The four seasons' shares of the activity come all together, or not at all."""
    rows = _select_shares(data)
    is_missing = {season: ~is_given(rows, field) for season, field in _SHARE_FIELDS.items()}
    missing_seasons = [pl.when(condition).then(pl.lit(season)) for season, condition in is_missing.items()]
    rows = rows.filter(pl.any_horizontal(is_missing.values()), ~pl.all_horizontal(is_missing.values()))
    return rows.with_columns(missing=pl.concat_str(missing_seasons, separator=", ", ignore_nulls=True))


def _find_wrong_totals(data: Dataset, context: Context) -> pl.DataFrame:
    """Where all four seasons have a share, the shares must add up to between 99.5 and 100.5 percent."""
    total = pl.sum_horizontal(_SHARE_FIELDS.values(), ignore_nulls=False)
    rows = _select_shares(data).with_columns(value=total)
    return rows.filter(total.is_finite(), (total - 100).abs() > _TOLERANCE)


def _require_percentage(season: str, *, number_id: int, range_id: int) -> list[Check]:
    field, label = _SHARE_FIELDS[season], f"{season} share of activity"
    return [
        details.require_number(number_id, field, label, example="25.0, with no percent sign"),
        details.require_range(range_id, field, label, 0, 100, remedy="Give a percentage of the year's activity."),
    ]


CHECKS = [
    *_require_percentage("winter", number_id=423, range_id=424),
    *_require_percentage("spring", number_id=425, range_id=426),
    *_require_percentage("summer", number_id=427, range_id=429),
    *_require_percentage("fall", number_id=430, range_id=431),
    details.make_check(
        449,
        "The four seasons come together",
        _find_missing_seasons,
        "Some seasons have a share of the activity, but not {missing}.",
        "Give all four, with 0 for a season without activity, or none.",
    ),
    details.make_check(
        567,
        "The seasons add up to 100 percent",
        _find_wrong_totals,
        "The four seasons' shares of activity add up to {value} percent.",
        "Make them add up to 100, within 0.5.",
    ),
    later_details.require_number(415, "hours_per_period", "count of operating hours in the period", whole=True),
    later_details.require_range(416, "hours_per_period", "count of operating hours in the period", 1, 8784),
    later_details.require_number(417, "hours_per_day", "average of operating hours a day", example="7.5"),
    later_details.require_range(418, "hours_per_day", "average of operating hours a day", 0.0001, 24),
    later_details.require_number(419, "days_per_week", "average of operating days a week", example="5.5"),
    later_details.require_range(420, "days_per_week", "average of operating days a week", 0.1, 7),
    later_details.require_number(421, "weeks_per_period", "count of operating weeks in the period", whole=True),
    later_details.require_range(422, "weeks_per_period", "count of operating weeks in the period", 1, 52),
]
