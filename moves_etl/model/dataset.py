"""The value that moves through a pipeline."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs
import polars as pl

from moves_etl.errors import PluginError, UnaskedError
from moves_etl.model.cells import add_null_columns
from moves_etl.model.display import dataset_html
from moves_etl.model.operations import Operation, move_rows, scale_rows, split_rows

_NO_ROWS = pl.DataFrame()


@attrs.frozen(eq=False, repr=False)
class Dataset:
    """Named Polars tables of one shape. A table or column that would be empty may be absent."""

    shape: str
    tables: Mapping[str, pl.DataFrame]
    meta: Mapping[str, Any] = attrs.field(factory=dict)
    _operations: tuple[Operation, ...] = attrs.field(default=(), kw_only=True)  # for the pipeline, until it takes them
    _unasked: frozenset[str] = attrs.field(default=frozenset(), kw_only=True)  # detail that was summed away

    def __repr__(self) -> str:
        sizes = [f"{name} ({_describe_size(rows)})" for name, rows in self.tables.items()]
        meta = f"; meta: {', '.join(self.meta)}" if self.meta else ""
        return f"<Dataset {self.shape}: {', '.join(sizes) or 'no tables'}{meta}>"

    def _repr_html_(self) -> str:
        return dataset_html(self.shape, self.tables)

    def __getitem__(self, name: str) -> pl.DataFrame:
        return self.tables[name]

    def __contains__(self, name: object) -> bool:
        return name in self.tables

    def table(self, name: str, *columns: str) -> pl.DataFrame:
        """A table that is sure to exist and to have these columns: what is absent is empty or null.

        Detail such as `road_type` that the plugin did not ask for is an error, since nulls would hide the mistake.
        """
        rows = self.tables.get(name, _NO_ROWS)
        for column in self._unasked.intersection(columns).difference(rows.columns):
            raise UnaskedError(column)
        return add_null_columns(rows, columns)

    def replace(self, **tables: pl.DataFrame) -> Dataset:
        """A copy with these tables added or replaced."""
        return attrs.evolve(self, tables={**self.tables, **tables})

    def scale(
        self,
        factor: float | pl.Expr | pl.DataFrame,
        *,
        reason: str,
        where: pl.Expr | None = None,
        default: float | None = None,
        activity: bool = True,
    ) -> Dataset:
        """The inventory with its emissions multiplied, in all rows or in those `where` a condition holds.

        `factor` is a number, an expression, or a table of keys such as `county` with a column `factor`. A row with no
        factor is an error, unless there is a `default`. The activity is scaled too, as growth needs. It is not where
        the factor depends on the pollutant or process, or with `activity=False`, as for a control. `reason` goes in the
        ledger.
        """
        return self._after(*scale_rows(self._inventory(), factor, where, default, activity, reason))

    def move(self, *, where: pl.Expr | None = None, reason: str = "moved", **values: object) -> Dataset:
        """The inventory with new values, such as `year=2030` or `scc="2201210080"`, in all rows or in some.

        A value may be an expression. Activity, controls and the header follow, and rows that meet are added up.
        """
        return self._after(*move_rows(self._inventory(), values, where, reason))

    def split(self, shares: pl.DataFrame, *, where: pl.Expr | None = None, reason: str = "split") -> Dataset:
        """The inventory with each row shared out among targets, with its activity.

        `shares` has keys that match rows, such as `county`, and targets: a column that the rows do not fill yet, such
        as `tract` or a declared dimension, or a new value for one that they do, such as `to_scc`. Its column `share`
        must add up to 1 for each key; a `weight` in its place may add up to anything. A row that matches no key stays
        as it is, but is an error where it would be left without the new column.
        """
        return self._after(*split_rows(self._inventory(), shares, where, reason))

    def _inventory(self) -> Mapping[str, pl.DataFrame]:
        if self.shape != "inventory":
            raise PluginError(f"scale, move and split take an inventory, and this is {self.shape} data.")
        return self.tables

    def _after(self, tables: Mapping[str, pl.DataFrame], operation: Operation) -> Dataset:
        return attrs.evolve(self, tables=tables, operations=(*self._operations, operation))


def _describe_size(rows: object) -> str:
    """A plugin's faulty table, such as a lazy one, must still be shown."""
    return f"{rows.height:,} x {rows.width}" if isinstance(rows, pl.DataFrame) else type(rows).__name__
