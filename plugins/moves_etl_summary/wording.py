"""How a summary's messages and tables word units, places and labels."""

import re
from collections.abc import Sequence

import polars as pl

from moves_etl.domain.labels import SEPARATOR, join_labels
from moves_etl.domain.wording import some

_UNITS = {"ton": "short tons", "tonne": "metric tons", "mile/hour": "mph", "hp-hr": "hp-hr", "MMBtu": "MMBtu"}
_SYMBOLS = ("g", "kg", "lb")
_NAMES_ITS_SOURCES = r" of the \w+ sources"
_MOST_COUNTIES = 5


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
            phrase += f" of {some(counties, _MOST_COUNTIES)}"
        if scenario:
            phrase += f" in {scenario}"
        phrases.append(phrase)
    return "; ".join(phrases)


def describe_labels(cells: pl.DataFrame, label: str) -> list[str]:
    """Each phrase in the column `scope` or `fleet`, with the sources that it holds for if those are not all."""
    if label not in cells.columns or not cells[label].count():
        return []
    places = _drop_credits(cells).select("scenario", "category", "county", pl.col(label).str.split(SEPARATOR)).unique()
    place_count = places.drop(label).n_unique()
    phrase_places = places.explode(label).drop_nulls(label).sort(label)
    descriptions = []
    for (phrase,), labeled_places in phrase_places.group_by(label, maintain_order=True):
        if labeled_places.drop(label).n_unique() == place_count or re.search(_NAMES_ITS_SOURCES, str(phrase)):
            descriptions.append(str(phrase))
        else:
            descriptions.append(f"{phrase} for {describe_sources(labeled_places.sort('*'))}")
    return descriptions


def name_labeled_sources(cells: pl.DataFrame, keys: Sequence[str], label: str) -> pl.DataFrame:
    """The keys and the label of each group that has one. A phrase that holds for only some of its counties or
    categories names those."""
    places = _drop_credits(cells).select(
        *dict.fromkeys([*keys, "category", "county"]), pl.col(label).str.split(SEPARATOR)
    )
    place = pl.struct("category", "county")
    places = places.with_columns(place_count=place.n_unique().over(keys)).explode(label).drop_nulls(label)
    phrases = places.group_by(*keys, label).agg(
        is_for_all=place.n_unique() == pl.first("place_count"),
        categories=pl.col("category").unique().sort().str.join(" and "),
        counties=pl.col("county").drop_nulls().unique().sort(),
    )
    counties = pl.col("counties").list
    more = pl.when(counties.len() > _MOST_COUNTIES).then(pl.format(" and {} more", counties.len() - _MOST_COUNTIES))
    of_counties = pl.when(counties.len() > 0).then(" of " + counties.head(_MOST_COUNTIES).list.join(", "))
    with_sources = pl.concat_str(
        label, pl.format(" for the {} sources", "categories"), of_counties, more, ignore_nulls=True
    )
    stands_alone = pl.col("is_for_all") | pl.col(label).str.contains(_NAMES_ITS_SOURCES)
    phrases = phrases.with_columns(pl.when(stands_alone).then(label).otherwise(with_sources))
    return phrases.group_by(keys).agg(join_labels(label))


def _drop_credits(cells: pl.DataFrame) -> pl.DataFrame:
    """A credit is no source, and so has no label."""
    return cells.filter(pl.col("credit_place").is_null()) if "credit_place" in cells.columns else cells
