"""Checks of a period's operating details: its hours, days, weeks and seasons."""

from __future__ import annotations

import polars as pl

from moves_etl import Check, Context, Dataset, NotApplicable
from moves_etl_eis.checks.rules import Rules, given
from moves_etl_eis.components import rows_of
from moves_etl_eis.profiles import LATER_NONPOINT, NONPOINT

details = Rules("operating_details", NONPOINT)
later = details.only(LATER_NONPOINT)
_SEASONS = {season: f"{season}_percent" for season in ("winter", "spring", "summer", "fall")}
_SLACK = 0.5 + 1e-9  # EPA's tolerance, and the noise of adding four floats


def _shares(data: Dataset) -> pl.DataFrame:
    if rows_of(data, "operating_details").is_empty():
        raise NotApplicable
    return rows_of(data, "operating_details", *_SEASONS.values())


def _some_seasons(data: Dataset, context: Context) -> pl.DataFrame:
    """The four seasons' shares of the activity come all together, or not at all."""
    rows = _shares(data)
    absent = {season: ~given(rows, field) for season, field in _SEASONS.items()}
    named = [pl.when(lacking).then(pl.lit(season)) for season, lacking in absent.items()]
    return rows.filter(pl.sum_horizontal(absent.values()).is_between(1, 3)).with_columns(
        missing=pl.concat_str(named, separator=", ", ignore_nulls=True)
    )


def _wrong_total(data: Dataset, context: Context) -> pl.DataFrame:
    """Where all four seasons have a share, the shares must add up to between 99.5 and 100.5 percent."""
    total = pl.sum_horizontal(_SEASONS.values(), ignore_nulls=False)
    return _shares(data).with_columns(value=total).filter(total.is_finite() & ((total - 100).abs() > _SLACK))


def _share(season: str, *, decimal: int, within: int) -> list[Check]:
    field, label = _SEASONS[season], f"{season} share of activity"
    return [
        details.number(decimal, field, label, example="25.0, with no percent sign"),
        details.within(within, field, label, 0, 100, remedy="Give a percentage of the year's activity."),
    ]


CHECKS = [
    *_share("winter", decimal=423, within=424),
    *_share("spring", decimal=425, within=426),
    *_share("summer", decimal=427, within=429),
    *_share("fall", decimal=430, within=431),
    details.rule(
        449,
        "The four seasons come together",
        _some_seasons,
        "Some seasons have a share of the activity, but not {missing}.",
        "Give all four, with 0 for a season without activity, or none.",
    ),
    details.rule(
        567,
        "The seasons add up to 100 percent",
        _wrong_total,
        "The four seasons' shares of activity add up to {value} percent.",
        "Make them add up to 100, within 0.5.",
    ),
    later.number(415, "hours_per_period", "count of operating hours in the period", whole=True),
    later.within(416, "hours_per_period", "count of operating hours in the period", 1, 8784),
    later.number(417, "hours_per_day", "average of operating hours a day", example="7.5"),
    later.within(418, "hours_per_day", "average of operating hours a day", 0.0001, 24),
    later.number(419, "days_per_week", "average of operating days a week", example="5.5"),
    later.within(420, "days_per_week", "average of operating days a week", 0.1, 7),
    later.number(421, "weeks_per_period", "count of operating weeks in the period", whole=True),
    later.within(422, "weeks_per_period", "count of operating weeks in the period", 1, 52),
]
