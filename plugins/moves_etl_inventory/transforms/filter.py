"""Filter: keeps or drops part of an inventory."""

from collections.abc import Mapping
from fnmatch import fnmatchcase

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Transform, without_orphans
from moves_etl.domain.labels import with_label
from moves_etl.domain.sccs import MOBILE_PREFIX, is_refueling, scc_model
from moves_etl.domain.wording import in_words, some
from moves_etl.tables.filters import FilterOptions, to_pattern
from moves_etl_inventory.records import add_state, list_place_tables

FILTERED = "filtered by"  # begins the label of what a filter has cut into
_SCC = pl.col("scc")
_IS_OFF_ROAD = (_SCC.str.starts_with(MOBILE_PREFIX) & scc_model(_SCC).ne_missing("onroad")).fill_null(False)


@attrs.frozen(kw_only=True)
class Filter(FilterOptions, Transform):
    """Keeps the rows that meet every condition given, or drops them. Codes may hold * and ?."""

    only_selects = True
    is_applied = True

    def __attrs_post_init__(self) -> None:
        if not self.needs():
            raise ValueError("give it a condition, such as --set filter.county=36109.")

    def gathers(self) -> bool:
        return True  # to tell a value that matches nothing, in any county

    def apply(self, data: Dataset, context: Context) -> Dataset:
        rows = add_state(data.table("emissions", "county", *self.needs()))
        if rows.is_empty() and not context.uses_emissions:
            rows = add_state(data.table("activity", "county", *self.needs()))
        self._refuse_summed_columns(rows)
        values = {column: self._match_values(rows[column], context) for column in self.needs()}
        emissions = add_state(data.table("emissions", "county"))
        removed = emissions.filter(~self._passes(emissions, values))
        context.drop(removed, f"filtered out by {', '.join(values)}")
        tables = {name: self._filter_table(data, name, values) for name in list_place_tables(data)}
        tables["emissions"] = self._label_cut_totals(tables["emissions"], removed, context)
        return without_orphans(data.replace(**tables), removed)

    def _refuse_summed_columns(self, rows: pl.DataFrame) -> None:
        for column in self.needs():
            if column in ("county", "state"):  # a tribe has neither
                continue
            is_unknown = pl.col(column).is_null()
            if column == "source_type" and "scc" in rows.columns:
                is_unknown &= ~_IS_OFF_ROAD  # equipment has no source type, and no filter by one can mean it
            if rows.select(is_unknown.any()).item():
                raise InputError(
                    f"Cannot filter by {column}: some emissions are not broken out by it. "
                    "Select it under Output Emissions Detail in MOVES, and filter straight from that output."
                )

    def _match_values(self, column: pl.Series, context: Context) -> list[str | int]:
        """The values of a column that the user's codes match."""
        present = column.drop_nulls().unique().to_list()
        # Each scenario is filtered by itself, and may lack what is dropped from another.
        may_match_nothing = self.exclude and bool(context.scenarios)
        values = []
        for code in self.list_codes(column.name):
            pattern = to_pattern(column.name, code)
            matches = [value for value in present if fnmatchcase(str(value).upper(), pattern)]
            if not matches and not may_match_nothing:
                raise InputError(
                    f"filter.{column.name}: {code} matches no emissions. Correct it, or take it out. "
                    f"The sources have {some(map(str, sorted(present)))}."
                )
            values += matches
        return values

    def _passes(self, rows: pl.DataFrame, values: Mapping[str, list[str | int]]) -> pl.Series:
        """Whether each row stays, by those conditions for which the rows have a column."""
        conditions = [pl.col(name).is_in(values[name]).fill_null(False) for name in values if name in rows.columns]
        matches = rows.select(pl.all_horizontal(conditions)).to_series()
        return ~matches if self.exclude else matches

    def _filter_table(self, data: Dataset, name: str, values: Mapping[str, list[str | int]]) -> pl.DataFrame:
        """A table without the column of a condition loses only the rows that are sure to go."""
        rows = add_state(data.table(name, "county"))
        has_column = [column in rows.columns for column in values]
        can_tell = all(has_column) if self.exclude else any(has_column)
        if name != "emissions" and not can_tell:
            return data[name]
        return data[name].filter(self._passes(rows, values))

    def _label_cut_totals(self, kept: pl.DataFrame, removed: pl.DataFrame, context: Context) -> pl.DataFrame:
        """Adds a `scope` to what is left of an SCC or, in a summary, of a county's vehicles. Refueling stands apart."""
        keys = [name for name in ("county", "year", "period", "pollutant") if name in kept.columns]
        if context.summarizes:
            total = pl.when(scc_model(_SCC) == "onroad").then(pl.lit("onroad")).otherwise(_SCC)
            total_of_kept = total
        else:
            total = _SCC
            total_of_kept = pl.when(~is_refueling(_SCC)).then(total)
        label = f"{FILTERED} {in_words(name.replace('_', ' ') for name in self.needs())}"
        cut_totals = removed.filter(pl.col("emissions") > 0, ~is_refueling(_SCC)).select(*keys, total=total).unique()
        rows = kept.with_columns(total=total_of_kept).join(
            cut_totals.with_columns(label=pl.lit(label)),
            [*keys, "total"],
            how="left",
            nulls_equal=True,
            maintain_order="left",
        )
        if not rows["label"].count():
            return kept
        return with_label(rows, "scope", pl.col("label")).drop("total", "label")
