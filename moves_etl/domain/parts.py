"""What a year or a scenario lacks of the others. A total without one of its parts looks like a fall in emissions."""

from collections.abc import Iterator
from typing import Any

import attrs
import polars as pl

from moves_etl.domain.sccs import sector_of
from moves_etl.domain.vehicles import SECTORS, SOURCE_TYPES
from moves_etl.domain.wording import some

CRITERIA = ("CO", "NOX", "VOC", "SO2", "NH3", "PM10-PRI", "PM25-PRI")
_SIDE = ["scenario", "year"]
_PART = ["category", "county", "pollutant", "sector"]


@attrs.frozen
class MissingPart:
    county: str | None
    message: str


def parts_of(rows: pl.DataFrame) -> pl.DataFrame:
    """The distinct parts of rows that have a `scenario`, `year`, `period`, `category`, `county`, `pollutant` and `scc`.

    A county has its categories and their criteria pollutants. Other pollutants, and sectors, come and go by county,
    so they are parts of the category as a whole.
    """
    base = [*_SIDE, "period", "category"]
    pollutants = rows.select(*base, "county", "pollutant").unique()
    sccs = rows.select(*base, "scc").unique()
    parts = [
        pollutants.select(*base, "county"),
        pollutants.filter(pl.col("pollutant").is_in(CRITERIA)),
        pollutants.select(*base, "pollutant"),
        sccs.select(*base, sector=_sector()).drop_nulls("sector"),
    ]
    return pl.concat(parts, how="diagonal").unique()


def _sector() -> pl.Expr:
    scc = pl.col("scc")
    source_type = scc.str.slice(4, 2).cast(pl.Int64, strict=False)
    vehicles = source_type.replace_strict(SOURCE_TYPES, default=None, return_dtype=pl.String)
    equipment = sector_of(scc).replace_strict(SECTORS, default=None, return_dtype=pl.String) + " equipment"
    family = pl.format("SCCs {}*", scc.str.head(4))
    return pl.when(category="onroad").then(vehicles).when(category="nonroad").then(equipment).otherwise(family)


def missing_parts(parts: pl.DataFrame) -> list[MissingPart]:
    """Each lack once, at its widest: a side without a county is not said to lack that county's pollutants too."""
    periods = parts.sort("period").partition_by("period", include_key=False)
    return list(dict.fromkeys(part for own in periods for part in _missing_in_period(own)))


def _missing_in_period(parts: pl.DataFrame) -> Iterator[MissingPart]:
    sides = parts.select(_SIDE).unique()
    if sides.height < 2:
        return
    # A side that is not broken out by county, or by sector, may hold any of them.
    blind = {name: _without(parts, name) for name in ("county", "sector")}
    due = sides.join(parts.select(_PART).unique(), how="cross")
    missing = due.join(parts, [*_SIDE, *_PART], how="anti", nulls_equal=True)
    for (scenario, year), own in missing.sort(*_SIDE, *_PART).group_by(_SIDE, maintain_order=True):
        side = ", ".join(str(name) for name in (scenario, year) if name) or "The table"
        held = parts.filter(pl.col("scenario").eq_missing(scenario), pl.col("year").eq_missing(year))
        others = "scenarios" if sides["year"].n_unique() == 1 else "years or scenarios" if scenario else "years"
        for (category,), lacks in own.group_by("category", maintain_order=True):
            if category not in held["category"]:
                yield MissingPart(None, f"{side} has no {category} emissions, which other {others} have.")
                continue
            unknown = [name for name, sides_without in blind.items() if (scenario, year, category) in sides_without]
            for county, what in _lacks(lacks.filter(True, *(pl.col(name).is_null() for name in unknown))):
                yield MissingPart(county, f"{side} has no {category} emissions of {what}, which other {others} have.")


def _without(parts: pl.DataFrame, column: str) -> set[tuple[Any, ...]]:
    counts = parts.group_by(*_SIDE, "category").agg(pl.count(column))
    return set(counts.filter(pl.col(column) == 0).drop(column).rows())


def _lacks(missing: pl.DataFrame) -> Iterator[tuple[str | None, str]]:
    county, pollutant = pl.col("county"), pl.col("pollutant")
    counties = missing.filter(county.is_not_null(), pollutant.is_null())["county"].to_list()
    pollutants = missing.filter(county.is_null(), pollutant.is_not_null())["pollutant"].to_list()
    yield from ((code, f"county {code}") for code in counties)
    if pollutants:
        yield None, f"pollutant {some(pollutants)}"
    if sectors := missing["sector"].drop_nulls().to_list():
        yield None, some(sectors)
    local = missing.filter(~county.is_in(counties), ~pollutant.is_in(pollutants)).drop_nulls(["county", "pollutant"])
    for code, own in local.group_by("county", maintain_order=True).agg("pollutant").rows():
        yield code, f"{some(own)} in county {code}"
