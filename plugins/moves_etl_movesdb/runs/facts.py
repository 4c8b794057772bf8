"""What the table `runs` says of each run: its units, its scale, and the version of MOVES that made it."""

import re
from collections.abc import Collection, Iterable

import polars as pl

from moves_etl import Dataset
from moves_etl.domain.units import MILES_PER_KM

Release = tuple[int, ...]  # the first numbers of a version: (3, 0) stands for 3.0.0 to 3.0.4

_DOMAIN = pl.col("domain").str.to_lowercase()
IS_DEFAULT_SCALE = _DOMAIN.str.contains("^(default|national)")
IS_COUNTY_SCALE = _DOMAIN == "single"
IS_PROJECT_SCALE = _DOMAIN.eq_missing("project")
IS_NONROAD_RUN = pl.col("models").str.to_lowercase().eq_missing("nonroad")
_FIRST_YEAR_AS_VERSION = 2000  # MOVES2010 and MOVES2014 came before MOVES3


def fact_of_run(runs: pl.DataFrame, fact: str) -> pl.Expr:
    """The text that each row's run has in a column of `runs`. Null where there is none."""
    if fact not in runs.columns:
        runs = runs.with_columns(pl.lit(None, pl.String).alias(fact))
    return pl.col("run").replace_strict(runs["run"], runs[fact], default=None, return_dtype=pl.String)


def is_of_project(data: Dataset) -> pl.Expr:
    """Whether a row's run is at Project scale."""
    projects = data.table("runs", "run", "domain").filter(IS_PROJECT_SCALE)
    return pl.col("run").is_in(projects["run"].implode())


def miles_per(unit: str) -> pl.Expr:
    """The factor that turns kilometers into miles, and leaves any other unit in this column as it is."""
    return pl.when(pl.col(unit) == "KM").then(MILES_PER_KM).otherwise(1.0)


def parse_version(version: str) -> tuple[int, ...]:
    """(5, 0, 1) for MOVES5.0.1, and (2014, 20181203) for MOVES2014b-20181203."""
    return tuple(int(number) for number in re.findall(r"\d+", version))


def is_moves6_or_later(version: str) -> bool:
    numbers = parse_version(version)
    return bool(numbers) and 6 <= numbers[0] < _FIRST_YEAR_AS_VERSION


def list_versions(runs: pl.DataFrame) -> list[str]:
    return runs["version"].drop_nulls().unique().to_list() if "version" in runs.columns else []


def select_versions(versions: Iterable[str], releases: Collection[Release]) -> list[str]:
    """The versions that belong to one of these releases."""
    return [version for version in versions if any(_is_of_release(version, release) for release in releases)]


def _is_of_release(version: str, release: Release) -> bool:
    return parse_version(version)[: len(release)] == release


def find_newest_version(runs: pl.DataFrame) -> str | None:
    return max(list_versions(runs), key=_version_order, default=None)


def _version_order(version: str) -> tuple[bool, tuple[int, ...], str]:
    numbers = parse_version(version)
    is_moves3_or_later = bool(numbers) and numbers[0] < _FIRST_YEAR_AS_VERSION
    return is_moves3_or_later, numbers, version
