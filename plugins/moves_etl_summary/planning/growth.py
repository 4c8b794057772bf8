"""The user's growth factors, which project a base year."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import attrs
import polars as pl

from moves_etl import Column, Context, DeclaredTable, InputError, read_table
from moves_etl.domain.labels import with_label
from moves_etl.domain.wording import in_words
from moves_etl.tables.declared.rules import look_up_most_specific
from moves_etl_summary.planning.sources import RULE_COLUMNS, RULE_KEYS, list_known_codes

NO_GROWTH_FACTOR = "with no growth of what has no factor"  # the label of what no row covers
GROWTH = DeclaredTable(
    "growth factors",
    [
        *RULE_COLUMNS,
        Column("year", aliases=["future year", "projection year"], required=True),
        Column("factor", aliases=["growth factor"], required=True, scale="amount"),
        Column("base_year", "integer"),
    ],
    key=(*RULE_KEYS, "year"),
    rules=True,
)


@attrs.define
class Growth:
    """`lost_sources` are the cells of a base year that a later year's own results lack, though a row covers them."""

    name: str
    rules: pl.DataFrame
    used_factors: list[pl.DataFrame] = attrs.field(factory=list)
    lost_sources: list[pl.DataFrame] = attrs.field(factory=list)

    @classmethod
    def read(cls, path: Path, emissions: pl.DataFrame, context: Context) -> Growth:
        rules = read_table(path, GROWTH, context=context, known=list_known_codes(emissions))
        if rules["base_year"].drop_nulls().n_unique() > 1:
            raise InputError(f"{path.name} has several base years. Give all its factors from one.")
        return cls(path.name, rules)

    def reaches(self, year: int) -> bool:
        return year in self.rules["year"]

    def choose_base_year(self, modeled_years: Sequence[int], subject: str) -> int:
        candidates = self._list_possible_base_years(modeled_years)
        stated_year = self.rules["base_year"].max()
        if stated_year and stated_year not in modeled_years:
            raise InputError(
                f"{self.name}: its factors are from {stated_year!s}, and {subject} are of "
                f"{in_words(map(str, modeled_years))}. Add a source of {stated_year!s}, or correct the factors."
            )
        if len(candidates) != 1:
            raise InputError(
                f"{self.name}: {subject} are of {in_words(map(str, modeled_years))}, and nothing shows that its "
                "factors are from just one of those. Name that year in a column base_year; its own factors must be 1."
            )
        return candidates[0]

    def _list_possible_base_years(self, modeled_years: Sequence[int]) -> list[int]:
        """A year to which the table grows something is not its base. One that it gives only factors of 1 is."""
        stated_years = self.rules["base_year"].drop_nulls()
        grown_years = self.rules.filter(pl.col("factor") != 1)["year"]
        years = [year for year in modeled_years if year not in grown_years]
        if len(stated_years):
            return [year for year in years if year in stated_years]
        return [year for year in years if self.reaches(year)] or years

    def grow(self, emissions: pl.DataFrame, year: int) -> pl.DataFrame:
        """What no row covers stays as it is, under a label that blocks."""
        factors = self._look_up_factors(emissions, year)
        self.used_factors.append(pl.DataFrame({"factor": factors}).with_columns(year=year))
        is_uncovered = factors.is_null() & (emissions["emissions"] != 0)
        rows = with_label(emissions, "scope", pl.when(pl.lit(is_uncovered)).then(pl.lit(NO_GROWTH_FACTOR)))
        return rows.with_columns(pl.col("emissions", "credit") * factors.fill_null(1.0))

    def _look_up_factors(self, emissions: pl.DataFrame, year: int) -> pl.Series:
        return look_up_most_specific(self.rules.filter(year=year), emissions, RULE_KEYS, "factor")

    def note_lost_sources(self, emissions_by_year: Mapping[int, pl.DataFrame], year: int) -> None:
        """A year with its own results is not grown, so a file with only some of its SCCs would give a short total."""
        base_years = self._list_possible_base_years(list(emissions_by_year))
        if not self.reaches(year) or len(base_years) != 1 or year in base_years:
            return
        base = emissions_by_year[base_years[0]].filter(pl.col("emissions") > 0)
        lost = base.join(emissions_by_year[year], RULE_KEYS, how="anti", nulls_equal=True, maintain_order="left")
        covered = lost.filter(self._look_up_factors(lost, year).fill_null(0) > 0)
        self.lost_sources.append(covered.select(*RULE_KEYS, year=pl.lit(year)))
