"""Decides which columns a summary has, and which of them are never added over."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError
from moves_etl.domain.dimensions import DIMENSIONS, NONROAD, ONROAD, TIMES
from moves_etl.domain.names import period_label
from moves_etl.domain.periods import PARTIAL
from moves_etl.domain.wording import some

_SELECT_DETAIL = "Select it under Output Emissions Detail in MOVES, and summarize that output."
_REMEDIES = {
    "area": "Give each county its area with --areas FILE.",
    "emissions_type": "Pass --set scc.emissions_types=true.",
    "year": "Pass --year.",
    "tribe": "Move emissions to tribes with a crosswalk.",
    **dict.fromkeys(TIMES, "Set a finer output time in MOVES."),
}
# The categories whose emissions MOVES can break out by a column.
_MODELS = {
    **{dimension.name: dimension.models for dimension in DIMENSIONS if dimension.runspec_tag},
    **dict.fromkeys(TIMES, (ONROAD, NONROAD)),
    "vehicle_class": (ONROAD,),
    "equipment_type": (NONROAD,),
}


@attrs.frozen
class Keys:
    """A table's `columns`, in order. No line adds over the `fixed` ones. `across` gives each value a column."""

    columns: Sequence[str]
    fixed: Sequence[str]
    across: str | None

    @property
    def nested(self) -> list[str]:
        """The columns that have subtotals, the outermost first."""
        return [column for column in self.columns if column not in self.fixed and column != self.across]

    @property
    def totaled_across(self) -> list[str]:
        """The column that goes across, if its values add up to a total."""
        if self.across is None or self.across in (*self.fixed, "measure"):
            return []
        return [self.across]

    @property
    def all(self) -> list[str]:
        return [*self.fixed, *self.nested, *self.totaled_across]


def choose_keys(
    emissions: pl.DataFrame, asked: Sequence[str], across: str | None, context: Context, *, adds_areas: bool
) -> Keys:
    """The columns that were asked for, and those without which unlike amounts would be added up."""
    for column in asked:
        _check_breakdown(emissions, column, context)
    _refuse_uneven_periods(emissions)
    unasked = _find_unsummable_columns(emissions)
    if context.scenarios:
        unasked.append("scenario")
    unasked.append("period")
    never_summed = {*unasked, "year"}
    if not adds_areas:
        never_summed.add("area")
    columns = list(dict.fromkeys([*asked, *unasked]))
    return Keys(columns, [column for column in columns if column in never_summed], across)


def _check_breakdown(emissions: pl.DataFrame, column: str, context: Context) -> None:
    """Stop at a column that the sources do not have. If only MOVES's detail was left unselected, say so and go on."""
    could_have_column = emissions.filter(pl.col("category").is_in(_MODELS.get(column, ())))
    is_moves_detail = column not in TIMES and could_have_column["source"].has_nulls()  # MOVES output has no `source`
    if not emissions[column].count() and not is_moves_detail:
        raise InputError(f"The sources have no {column} to group by. {_REMEDIES.get(column, _SELECT_DETAIL)}")
    if could_have_column[column].has_nulls():
        context.notice(f"--by {column}: what is not broken out by it is under an empty {column}. {_SELECT_DETAIL}")


def _find_unsummable_columns(emissions: pl.DataFrame) -> list[str]:
    """Typical days and hours that have had no weight, and the iterations of an uncertainty run."""
    as_run = emissions.filter(period="AS-RUN")
    columns = [time for time in TIMES if as_run[time].count()]
    if as_run["time_step"].n_unique() > 1:
        columns.append("time_step")
    if emissions["iteration"].drop_nulls().n_unique() > 1:
        columns.append("iteration")
    return columns


def _refuse_uneven_periods(emissions: pl.DataFrame) -> None:
    sources = emissions.group_by(pl.col("source").fill_null("The MOVES output"), maintain_order=True)
    periods_by_source = dict(sources.agg(pl.col("period").str.strip_suffix(PARTIAL).unique().sort()).rows())
    first_source = next(iter(periods_by_source), None)
    for source, periods in periods_by_source.items():
        first_periods = periods_by_source[first_source]
        if periods != first_periods:
            raise InputError(
                f"{first_source} has the periods {some(map(period_label, first_periods))}, and {source} has "
                f"{some(map(period_label, periods))}. Name those that all have with --periods, or the option "
                "periods.periods."
            )


def settle_years(cells: Dataset, *, by_year: bool) -> Dataset:
    """Give a source that states no year that of its scenario. Several years need a table that is split `by_year`."""
    scenarios = cells["emissions"].group_by("scenario", maintain_order=True)
    scenario_years = scenarios.agg(
        years=pl.col("year").drop_nulls().unique().sort(),
        undated_source=pl.col("source").filter(pl.col("year").is_null()).first(),
    )
    for _, years, undated_source in scenario_years.filter(pl.col("years").list.len() > 1).rows():
        listed_years = some(map(str, years))
        if undated_source:
            raise InputError(
                f"{undated_source} states no year, and the others are of {listed_years}. Add a year column."
            )
        if not by_year:
            raise InputError(
                f"The sources are of {listed_years}, and years are never added up. "
                "Add year to --by, or choose one with --year."
            )
    default_years = scenario_years.select("scenario", default_year=pl.col("years").list.first())

    def fill_in_year(rows: pl.DataFrame) -> pl.DataFrame:
        rows = rows.join(default_years, "scenario", how="left", nulls_equal=True, maintain_order="left")
        return rows.with_columns(pl.col("year").fill_null(pl.col("default_year"))).drop("default_year")

    return cells.replace(**{name: fill_in_year(cells[name]) for name in ("emissions", "activity", "parts")})
