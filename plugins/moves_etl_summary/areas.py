"""The user's planning areas: whole counties, and fractions of counties."""

from pathlib import Path

import polars as pl

from moves_etl import Column, Context, DeclaredTable, InputError, read_table
from moves_etl.domain.wording import some

AREAS = DeclaredTable(
    "areas",
    [
        Column("county", required=True, codes="county"),
        Column("area", "code", aliases=["area name"], required=True),
        Column("fraction", "number", aliases=["share"], scale="fraction"),
    ],
    key=("county", "area"),
    rules=True,
)
_TOLERANCE = 1e-9


def read_areas(path: Path, counties: set[str], context: Context) -> pl.DataFrame:
    """`county`, `area` and `fraction`. A code must be EIS's, or among the sources' `counties`."""
    areas = read_table(path, AREAS, context=context, known={"county": counties})
    areas = areas.with_columns(pl.col("fraction").fill_null(1.0))
    if not counties.intersection(areas["county"]):
        raise InputError(f"{path.name} has none of the sources' counties, {some(sorted(counties))}. Add them to it.")
    if outside := sorted(counties.difference(areas["county"])):
        context.notice(f"{path.name}: county {some(outside)} is in no area, and is shown under an empty one.")
    return areas["county", "area", "fraction"]


def infer_areas(emissions: pl.DataFrame, *, is_test: bool) -> pl.DataFrame:
    """With no table of areas: those that the emissions name or, for a test, all their counties as one."""
    if "area" in emissions.columns:
        members = emissions.drop_nulls("area")
    else:
        members = emissions if is_test else emissions.clear()
        members = members.with_columns(area=pl.lit(None, pl.String))
    return members.select("area", "county", fraction=1.0).unique(maintain_order=True)


def areas_overlap(areas: pl.DataFrame) -> bool:
    """Whether some emissions count in two areas, as those for ozone and for PM often do."""
    county_fractions = areas.group_by("county").agg(pl.sum("fraction"))["fraction"]
    return bool((county_fractions > 1 + _TOLERANCE).any())


def share_among_areas(rows: pl.DataFrame, areas: pl.DataFrame, *amounts: str) -> pl.DataFrame:
    """Share each row among its county's areas. What is in none keeps an empty area, so that the total stays."""
    inside = areas.filter(pl.col("fraction") > 0)
    outside = areas.group_by("county", maintain_order=True).agg(fraction=1 - pl.sum("fraction"))
    shares = pl.concat([inside, outside.filter(pl.col("fraction") > _TOLERANCE)], how="diagonal")
    rows = rows.drop("area").join(shares, "county", how="left", maintain_order="left_right")
    return rows.with_columns(pl.col(*amounts) * pl.col("fraction").fill_null(1.0)).drop("fraction")
