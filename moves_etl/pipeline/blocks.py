"""A spool's rows of one table, sorted by county, in memory or in a file."""

from __future__ import annotations

from pathlib import Path

import attrs
import polars as pl


@attrs.frozen(eq=False)
class Spilled:
    """Rows in a Parquet file. Half of MOVES's columns hold one value throughout, and those stay out of it."""

    path: Path
    columns: list[str]
    constants: list[pl.Expr]

    def slice(self, start: int, length: int) -> pl.DataFrame:
        rows = pl.scan_parquet(self.path, glob=False).slice(start, length).collect()
        return rows.with_columns(self.constants)[self.columns]


def spill(rows: pl.DataFrame, path: Path) -> Spilled:
    # The first column is always written, so that the file knows how many rows there are.
    constant = [column for column in rows.get_columns()[1:] if _is_constant(column)]
    names = {column.name for column in constant}
    varying = rows[[name for name in rows.columns if name not in names]]
    varying.write_parquet(path, compression="lz4", statistics=False, row_group_size=50_000)
    return Spilled(path, rows.columns, [pl.lit(column[0], column.dtype).alias(column.name) for column in constant])


def _is_constant(values: pl.Series) -> bool:
    if values.dtype not in (pl.Int64, pl.String):
        return False
    if values.has_nulls():
        return values.null_count() == len(values)
    return bool(values[0] == values[-1] and (values == values[0]).all())


@attrs.frozen(eq=False)
class Block:
    """`spans` has each county's first row, and the one past its last."""

    rows: pl.DataFrame | Spilled
    spans: dict[str, tuple[int, int]]

    def take(self, counties: list[str]) -> list[pl.DataFrame]:
        """The rows of a run of neighbouring counties."""
        spans = [self.spans[county] for county in counties if county in self.spans]
        return [self.rows.slice(spans[0][0], spans[-1][1] - spans[0][0])] if spans else []
