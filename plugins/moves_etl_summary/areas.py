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
    rows = read_table(path, AREAS, context=context, known={"county": counties})
    rows = rows.with_columns(pl.col("fraction").fill_null(1.0))
    if not counties.intersection(rows["county"]):
        raise InputError(f"{path.name} has none of the sources' counties, {some(sorted(counties))}. Add them to it.")
    if outside := sorted(counties.difference(rows["county"])):
        context.notice(f"{path.name}: county {some(outside)} is in no area, and is shown under an empty one.")
    return rows["county", "area", "fraction"]


def overlap(areas: pl.DataFrame) -> bool:
    """Whether some emissions count in two areas, as those for ozone and for PM often do."""
    return bool(areas.select((pl.sum("fraction").over("county") > 1 + _TOLERANCE).any()).item())


def in_areas(rows: pl.DataFrame, areas: pl.DataFrame, *amounts: str) -> pl.DataFrame:
    """Each row shared among its county's areas. What is in none keeps an empty area, so that the total stays."""
    rest = areas.group_by("county", maintain_order=True).agg(fraction=1 - pl.sum("fraction"))
    shares = pl.concat(
        [areas.filter(pl.col("fraction") > 0), rest.filter(pl.col("fraction") > _TOLERANCE)], how="diagonal"
    )
    rows = rows.drop("area").join(shares, "county", how="left", maintain_order="left_right")
    return rows.with_columns(pl.col(*amounts) * pl.col("fraction").fill_null(1.0)).drop("fraction")
