"""The years that a summary shows: those that were modeled, those between them, and those that growth reaches.

Each category of each scenario has modeled years of its own: a SIP often has one nonpoint year beside several runs.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError
from moves_etl.domain.wording import in_words
from moves_etl_summary.planning.baselines import Baselines
from moves_etl_summary.planning.growth import Growth
from moves_etl_summary.shape import BASIS

_SERIES = ["scenario", "category"]
_AMOUNTS = {"emissions": ("emissions", "credit"), "activity": ("quantity",)}


@attrs.frozen
class _Series:
    scenario: str | None
    category: str
    modeled_years: Sequence[int]

    def select(self, rows: pl.DataFrame, year: int) -> pl.DataFrame:
        is_of_scenario = pl.col("scenario").eq_missing(pl.lit(self.scenario, pl.String))
        return rows.filter(is_of_scenario, category=pl.lit(self.category), year=year)

    @property
    def title(self) -> str:
        return f"the {self.category} emissions" + (f" of {self.scenario}" if self.scenario else "")


def choose_years(
    cells: Dataset, years: Sequence[int], baselines: Baselines, growth: Growth | None, context: Context
) -> Dataset:
    """The cells of these years, and of any baseline year. `parts` stays as modeled."""
    if cells["emissions"]["year"].has_nulls():
        raise InputError("--years needs the year of the emissions, which a source does not state. Pass --year.")
    all_series = _list_series(cells["emissions"])
    names_category = len({series.category for series in all_series}) > 1
    tables: dict[str, list[pl.DataFrame]] = {name: [] for name in _AMOUNTS}
    for series in all_series:
        for year in _list_wanted_years(series, years, baselines, growth):
            for name, rows, basis in _make_year(cells, series, year, growth):
                label = f"{series.category} {basis}" if basis and names_category else basis
                tables[name].append(
                    rows.with_columns(pl.lit(label, pl.String).alias(BASIS), year=pl.lit(year, pl.Int64))
                )
    if growth and not growth.used_factors:
        context.notice(f"Every year is modeled or interpolated, so {growth.name} grows nothing.")
    return cells.replace(**{name: pl.concat(frames) for name, frames in tables.items()})


def _list_series(emissions: pl.DataFrame) -> list[_Series]:
    groups = emissions.group_by(_SERIES, maintain_order=True).agg(pl.col("year").unique().sort())
    return [_Series(*row) for row in groups.rows()]


def _list_wanted_years(series: _Series, years: Sequence[int], baselines: Baselines, growth: Growth | None) -> list[int]:
    """A baseline year is never made up, and a scenario that is nothing but a base year stays as it is."""
    modeled = list(series.modeled_years)
    if series.scenario and len(modeled) == 1 and not growth:
        is_early_baseline = series.scenario == baselines.scenario and modeled[0] < min(years)
        if is_early_baseline or modeled == [baselines.year]:
            return modeled
    base_years = [year for year in modeled if year == baselines.year]
    return sorted([*base_years, *(year for year in years if year != baselines.year)])


def _make_year(
    cells: Dataset, series: _Series, year: int, growth: Growth | None
) -> Iterator[tuple[str, pl.DataFrame, str | None]]:
    """Each table's name, its rows for the year, and how they were made."""
    earlier = [modeled for modeled in series.modeled_years if modeled < year]
    later = [modeled for modeled in series.modeled_years if modeled > year]
    if year in series.modeled_years:
        yield from ((name, series.select(cells[name], year), None) for name in _AMOUNTS)
        if growth and series.category in ("nonpoint", "point") and len(series.modeled_years) > 1:
            years = {modeled: series.select(cells["emissions"], modeled) for modeled in series.modeled_years}
            growth.note_lost_sources(years, year)
    elif earlier and later:
        first, last = earlier[-1], later[0]
        weights = {first: (last - year) / (last - first), last: (year - first) / (last - first)}
        for name, amounts in _AMOUNTS.items():
            parts = (series.select(cells[name], end).with_columns(pl.col(amounts) * weights[end]) for end in weights)
            yield name, pl.concat(parts), f"interpolated between {first} and {last}"
    elif growth and growth.reaches(year):
        base_year = growth.choose_base_year(series.modeled_years, series.title)
        basis = f"grown from {base_year}"
        yield "emissions", growth.grow(series.select(cells["emissions"], base_year), year), basis
        unknown = pl.lit(None, pl.Float64)  # a factor of emissions says nothing of the miles
        yield "activity", series.select(cells["activity"], base_year).with_columns(quantity=unknown), basis
    else:
        remedy = f"give {growth.name} its rows" if growth else "project to it with --growth FILE"
        raise InputError(
            f"--years {year}: {series.title} are modeled for {in_words(map(str, series.modeled_years))}, and nothing "
            f"is extrapolated. Add a source of {year}, or {remedy}."
        )
