"""The section of prepared county inputs: their ages, road shares and speeds beside those of the base."""

from collections.abc import Sequence
from typing import NamedTuple

import polars as pl
from markupsafe import Markup

from moves_etl import Context
from moves_etl.domain.names import Names
from moves_etl.domain.vehicles import ROADS, SOURCE_TYPES
from moves_etl_report.page.charts import SharePair, draw_share_pairs

_MOST_COUNTIES = 20
_KEY = ["distribution", "source_type", "road_type", "bin"]
_SPEED_BIN_WIDTH = 5  # mph
_AGES_PER_LABEL, _BINS_PER_LABEL = 10, 3


class Panel(NamedTuple):
    """One source type in one county, with its charts by title."""

    title: str
    charts: Sequence[tuple[str, Markup]]


class Distributions(NamedTuple):
    panels: Sequence[Panel]
    county_count: int
    shown_count: int


def arrange_distributions(context: Context, names: Names) -> Distributions | None:
    rows = context.noted("distributions")
    if rows is None or rows.is_empty():
        return None
    counties = rows["county"].unique().sort().to_list()
    shown = counties[:_MOST_COUNTIES]
    places = {names.county(county): rows.filter(county=county) for county in shown}
    if len(counties) > 1:
        mean = rows.group_by(_KEY).agg(pl.mean("base", "new"))
        places = {f"mean of {len(counties):,} counties": mean, **places}
    # Passenger cars come first, as they are most of any fleet.
    source_types = sorted(SOURCE_TYPES, key=lambda source_type: source_type != 21)
    panels = [
        Panel(
            f"{SOURCE_TYPES[source_type].capitalize()}, {place}", _draw_charts(shares.filter(source_type=source_type))
        )
        for place, shares in places.items()
        for source_type in source_types
        if source_type in shares["source_type"]
    ]
    return Distributions(panels, len(counties), len(shown))


def _draw_charts(shares: pl.DataFrame) -> list[tuple[str, Markup]]:
    charts = []
    for (distribution, road), bins in shares.sort(_KEY).group_by("distribution", "road_type", maintain_order=True):
        pairs = [
            SharePair(*_name_bin(distribution, id), base, new) for id, base, new in bins["bin", "base", "new"].rows()
        ]
        titles = {
            "ages": "Vehicles by age",
            "roads": "Miles by road type",
            "speeds": f"Speeds, {ROADS.get(road, road)}",
        }
        charts.append((titles[distribution], draw_share_pairs(pairs)))
    return charts


def _name_bin(distribution: str, id: int) -> tuple[str, str]:
    """Its name, and its label on the axis if it has room for one."""
    if distribution == "ages":
        return f"age {id}", "" if id % _AGES_PER_LABEL else str(id)
    if distribution == "roads":
        name = ROADS.get(id, str(id))
        return name, name
    speed = (id - 1) * _SPEED_BIN_WIDTH
    return f"{speed} mph", "" if (id - 1) % _BINS_PER_LABEL else str(speed)
