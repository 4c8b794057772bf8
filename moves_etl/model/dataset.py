"""The value that moves through a pipeline."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs
import polars as pl

from moves_etl.domain.fields import dtype_of
from moves_etl.model.display import dataset_html


@attrs.frozen(eq=False, repr=False)
class Dataset:
    """Named Polars tables of one shape. A table or column that would be empty may be absent."""

    shape: str
    tables: Mapping[str, pl.DataFrame]
    meta: Mapping[str, Any] = attrs.field(factory=dict)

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
        """A table that is sure to exist and to have these columns: what is absent is empty or null."""
        frame = self.tables.get(name)
        if frame is None or not frame.width:
            return pl.DataFrame(schema={column: dtype_of(column) for column in columns})
        present = set(frame.columns)
        absent = [column for column in dict.fromkeys(columns) if column not in present]
        return frame.with_columns(pl.lit(None, dtype_of(c)).alias(c) for c in absent) if absent else frame

    def replace(self, **tables: pl.DataFrame) -> Dataset:
        """A copy with these tables added or replaced."""
        return attrs.evolve(self, tables={**self.tables, **tables})


def _describe_size(rows: object) -> str:
    """A plugin's faulty table, such as a lazy one, must still be shown."""
    return f"{rows.height:,} x {rows.width}" if isinstance(rows, pl.DataFrame) else type(rows).__name__
