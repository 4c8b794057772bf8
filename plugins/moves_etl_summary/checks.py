"""The checks of a summary, and what finds their problems among its cells."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import polars as pl

from moves_etl import Check, Context, Dataset
from moves_etl.domain.labels import LABELS, SEPARATOR, join_labels
from moves_etl.domain.names import pollutant_name
from moves_etl.domain.parts import find_missing_parts
from moves_etl.domain.periods import PARTIAL
from moves_etl.domain.wording import some
from moves_etl_summary.columns import IS_MOBILE

_FINER_THAN_CATEGORY = ("year", "county", "pollutant", "sector")


class Problem(NamedTuple):
    """A finding that only the cells show. The summary keeps it in its table `problems`, for the check to report."""

    check: str
    message: str
    county: str | None = None
    scc: str | None = None


def tabulate_problems(problems: Sequence[Problem]) -> pl.DataFrame:
    return pl.DataFrame(list(map(tuple, problems)), dict.fromkeys(Problem._fields, pl.String), orient="row")


def find_uneven_coverage(
    parts: pl.DataFrame, cells: pl.DataFrame, pollutants: Collection[str], *, by_category: bool
) -> list[Problem]:
    """What a year or a scenario lacks of the others. Only the pollutants that the table is made of count.

    `by_category`, each category may be modeled for years of its own, and every scenario must still have it.
    """
    is_in_table = pl.col("pollutant").is_in(list(pollutants))
    parts = parts.filter(is_in_table.fill_null(True))
    parts = parts.with_columns(pl.col("period").str.strip_suffix(PARTIAL)).unique()
    groups = [parts]
    if by_category:
        categories = parts.with_columns(pl.lit(None, parts.schema[name]).alias(name) for name in _FINER_THAN_CATEGORY)
        groups = [*parts.sort("category").partition_by("category"), categories.unique()]
    missing_parts = [part for group in groups for part in find_missing_parts(group)]
    problems = [Problem("summary.uneven", part.message, part.county) for part in missing_parts]
    return problems or list(_find_uneven_labels(cells.filter(is_in_table)))


def _find_uneven_labels(cells: pl.DataFrame) -> Iterator[Problem]:
    """MOVES runs of which one has processes, roads or vehicles that another has not."""
    key = ["county", "category", "pollutant"]
    moves_cells = cells.filter(pl.col("source").is_null())
    labels = moves_cells.group_by("scenario", "year", *key).agg(map(join_labels, LABELS))
    labels = labels.with_columns(label=pl.concat_str(LABELS, separator=SEPARATOR, ignore_nulls=True))
    narrower = labels.filter(pl.n_unique("label").over(key) > 1, pl.col("label") != "").sort("scenario", "year", *key)
    for row in narrower.unique(["scenario", "year", "county"], keep="first", maintain_order=True).iter_rows(named=True):
        subject = ", ".join(str(name) for name in (row["scenario"], row["year"]) if name)
        pollutant = pollutant_name(row["pollutant"])
        message = f"{subject} has {pollutant} of county {row['county']} {row['label']}, unlike the others."
        yield Problem("summary.uneven", message, row["county"])


def find_gaps_in_areas(areas: pl.DataFrame, cells: pl.DataFrame, pollutants: Collection[str]) -> Iterator[Problem]:
    """A county of an area that has no emissions, or lacks a mobile category or pollutant that the others have."""
    members = areas.filter(pl.col("fraction") > 0)["area", "county"].drop_nulls("county")
    for area, county in members.join(cells, "county", how="anti", maintain_order="left").rows():
        yield Problem("summary.area-counties", f"The area {area} has no emissions of its county {county}.", county)

    key = ["area", "county", "category", "pollutant"]
    mobile_cells = cells.filter(IS_MOBILE, pl.col("pollutant").is_in(list(pollutants)))
    present = mobile_cells.select("county", "category", "pollutant").unique().join(members, "county")
    emitting_members = members.join(cells, "county", how="semi")
    expected = emitting_members.join(present.drop("county").unique(), "area", nulls_equal=True)
    missing = expected.join(present, key, how="anti", nulls_equal=True).sort(key)
    gaps = missing.group_by("area", "county", "category", maintain_order=True).agg("pollutant")
    for area, county, category, codes in gaps.rows():
        area_name = f"the area {area}" if area else "the budget's area"
        names = some(map(pollutant_name, codes))
        message = f"County {county} has no {category} {names}, which the other counties of {area_name} have."
        yield Problem("summary.area-counties", message, county)


def declare_check(id: str, name: str, description: str, remedy: str) -> Check:
    """A check that reports its rows of the table `problems`."""

    def find(data: Dataset, context: Context) -> pl.DataFrame:
        return data["problems"].filter(check=id)

    return Check(id=id, name=name, find=find, description=description, remedy=remedy, shape="summary", table="summary")


CHECKS = [
    declare_check(
        "summary.uneven",
        "Years and scenarios cover the same counties, sectors and pollutants",
        "A year or scenario that lacks a part of the others looks like a fall in emissions, under any columns.",
        "Add the missing source or rows, with 0 for what has gone, or filter that part out of the others.",
    ),
    declare_check(
        "summary.area-counties",
        "Every county of an area has emissions",
        "Each county of an area has emissions, and the onroad and nonroad pollutants that its other counties have.",
        "Add the county's run, or take it out of the areas.",
    ),
]
