"""How a summary's messages and tables word units, places and labels."""

import polars as pl

from moves_etl.domain.labels import SEPARATOR
from moves_etl.domain.wording import some

_UNITS = {"ton": "short tons", "tonne": "metric tons", "mile/hour": "mph", "hp-hr": "hp-hr", "MMBtu": "MMBtu"}
_SYMBOLS = ("g", "kg", "lb")


def name_unit(unit: str) -> str:
    """A unit as it follows a number, such as `short tons` or `miles`."""
    if unit in _UNITS:
        return _UNITS[unit]
    if "/" in unit or unit in _SYMBOLS:
        return unit
    return f"{unit}s"


def describe_sources(cells: pl.DataFrame) -> str:
    """Such as `the nonroad sources of 36001, 36003 in build`."""
    groups = cells.group_by("scenario", "category", maintain_order=True)
    phrases = []
    for scenario, category, counties in groups.agg(pl.col("county").drop_nulls().unique().sort()).rows():
        phrase = f"the {category} sources"
        if counties:
            phrase += f" of {some(counties, 5)}"
        if scenario:
            phrase += f" in {scenario}"
        phrases.append(phrase)
    return "; ".join(phrases)


def describe_labels(cells: pl.DataFrame, label: str) -> list[str]:
    """Each phrase in the column `scope` or `fleet`, with the sources that it holds for if those are not all."""
    if label not in cells.columns or not cells[label].count():
        return []
    places = cells.select("scenario", "category", "county", pl.col(label).str.split(SEPARATOR)).unique()
    place_count = places.drop(label).n_unique()
    phrase_places = places.explode(label).drop_nulls(label).sort(label)
    descriptions = []
    for (phrase,), labeled_places in phrase_places.group_by(label, maintain_order=True):
        if labeled_places.drop(label).n_unique() == place_count:
            descriptions.append(str(phrase))
        else:
            descriptions.append(f"{phrase} for {describe_sources(labeled_places.sort('*'))}")
    return descriptions
