"""What the plan is compared with: a scenario, a year, or one of each."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import polars as pl

from moves_etl import InputError


@attrs.frozen
class Baselines:
    scenario: str | None = None
    year: int | None = None

    @property
    def is_plan(self) -> pl.Expr:
        """True of the rows that are in neither."""
        in_scenario = pl.col("scenario").eq_missing(pl.lit(self.scenario)) if self.scenario else pl.lit(False)
        in_year = pl.col("year").eq_missing(self.year) if self.year else pl.lit(False)
        return ~in_scenario & ~in_year

    @property
    def title(self) -> str | None:
        """Of the one that changes are shown from."""
        return self.scenario or (str(self.year) if self.year else None)


def may_be_year(word: str) -> bool:
    return len(word) == 4 and word.isdecimal()


def parse_baselines(words: Sequence[str], scenarios: Sequence[str]) -> Baselines:
    """A word that names a scenario is that, though it looks like a year or holds a comma."""
    for whole_name in (",".join(words), ", ".join(words)):
        if whole_name in scenarios:
            return Baselines(whole_name)
    names = [word for word in words if word in scenarios]
    years = [int(word) for word in words if word not in scenarios and may_be_year(word)]
    for word in words:
        if word not in scenarios and not may_be_year(word):
            remedy = f"Choose from {', '.join(scenarios)}" if scenarios else "Name each with --scenario"
            raise InputError(f"--baseline {word}: there is no such scenario. {remedy}, or give a year.")
    if len(names) > 1 or len(years) > 1:
        raise InputError("--baseline takes one scenario, one year, or one of each.")
    return Baselines(names[0] if names else None, years[0] if years else None)


def select_base_year(lines: pl.DataFrame, year: int) -> tuple[pl.DataFrame, list[str]]:
    """The lines of the baseline year, and the keys in which a line may differ from its base.

    A year that only one scenario has serves them all.
    """
    base_lines = lines.filter(year=year)
    serves_all = "scenario" in lines.columns and base_lines["scenario"].n_unique() == 1
    return base_lines, ["year", "scenario"] if serves_all else ["year"]
