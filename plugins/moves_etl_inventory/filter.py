"""Filter: keeps or drops part of an inventory."""

from fnmatch import fnmatchcase

import attrs
import polars as pl

from moves_etl import FIELDS, Context, Dataset, InputError, Transform, without_orphans
from moves_etl.domain.labels import with_label
from moves_etl.domain.sccs import is_refueling, scc_model
from moves_etl.domain.wording import in_words, some
from moves_etl.tables.filters import FilterOptions
from moves_etl_inventory.components import components, with_state

FILTERED = "filtered by"
_OFF_ROAD = pl.col("scc").str.starts_with("22") & scc_model(pl.col("scc")).ne_missing("onroad")


@attrs.frozen(kw_only=True)
class Filter(FilterOptions, Transform):
    """Keeps the rows that meet every condition given, or drops them. Codes may hold * and ?."""

    only_selects = True

    def gathers(self) -> bool:
        return True  # to tell a value that matches nothing, in any county

    def apply(self, data: Dataset, context: Context) -> Dataset:
        emissions = with_state(data.table("emissions", "county", *self.needs()))
        is_activity_alone = emissions.is_empty() and not context.uses_emissions
        held = with_state(data.table("activity", "county", *self.needs())) if is_activity_alone else emissions
        self._refuse_unknowable(held)
        chosen = {column: self._values(column, held[column], context) for column in self.needs()}
        tables = {}
        for name in components(data):
            rows = with_state(data.table(name, "county"))
            known = [column for column in chosen if column in rows.columns]
            if name == "emissions" or (known and (len(known) == len(chosen) or not self.exclude)):
                matches = pl.all_horizontal(pl.col(column).is_in(chosen[column]).fill_null(False) for column in known)
                tables[name] = data[name].filter(rows.select(matches != self.exclude).to_series())
                if name == "emissions":
                    removed = rows.filter(matches == self.exclude)
        context.drop(removed, f"filtered out by {', '.join(chosen)}")
        tables["emissions"] = self._labeled(tables["emissions"], removed, context)
        return without_orphans(data.replace(**tables), removed)

    def _labeled(self, kept: pl.DataFrame, removed: pl.DataFrame, context: Context) -> pl.DataFrame:
        """With a `scope` on what is left of an SCC or, in a summary, of a county's vehicles. Refueling stands apart."""
        is_vehicle = scc_model(pl.col("scc")).eq_missing("onroad") & context.summarizes
        total = pl.when(is_vehicle).then(pl.lit("onroad")).otherwise("scc")
        cell = [name for name in ("county", "year", "period", "pollutant") if name in kept.columns]
        cut = removed.filter(pl.col("emissions") > 0, ~is_refueling(pl.col("scc"))).select(*cell, total=total).unique()
        label = f"{FILTERED} {in_words(name.replace('_', ' ') for name in self.needs())}"
        rows = kept.with_columns(total=pl.when(~is_refueling(pl.col("scc")) | context.summarizes).then(total))
        rows = rows.join(
            cut.with_columns(label=pl.lit(label)), [*cell, "total"], how="left", nulls_equal=True, maintain_order="left"
        )
        if not rows["label"].count():
            return kept
        return with_label(rows, "scope", pl.col("label")).drop("total", "label")

    def _refuse_unknowable(self, emissions: pl.DataFrame) -> None:
        # Mobile sources off the road have no source type, and no filter by one can mean them.
        for column in self.needs():
            rows = emissions
            if column == "source_type" and "scc" in rows.columns:
                rows = rows.filter(~_OFF_ROAD.fill_null(False))
            if column not in ("county", "state") and rows[column].has_nulls():
                raise InputError(
                    f"Cannot filter by {column}: some emissions are not broken out by it. "
                    "Select it under Output Emissions Detail in MOVES, and filter straight from that output."
                )

    def _values(self, column: str, held: pl.Series, context: Context) -> list[str | int]:
        values, distinct = [], held.drop_nulls().unique().to_list()
        for given in map(str, getattr(self, column)):
            pattern = given.zfill(FIELDS[column].digits) if given.isdecimal() else given.upper()
            found = [value for value in distinct if fnmatchcase(str(value).upper(), pattern)]
            # Each scenario is filtered by itself, and may lack what is dropped from another.
            if not found and not (self.exclude and context.scenarios):
                raise InputError(
                    f"filter.{column}: {given} matches no emissions. Correct it, or take it out. "
                    f"The sources have {some(map(str, sorted(distinct)))}."
                )
            values += found
        return values
