"""The writer of tables in a database."""

from __future__ import annotations

from collections.abc import Iterable
from typing import ClassVar

import attrs

import moves_etl
from moves_etl import Context, Dataset, InputError, Output, option
from moves_etl_tabular.flat import flat_tables
from moves_etl_tabular.writers import FlatWriter


@attrs.frozen(kw_only=True)
class SqlWriter(FlatWriter):
    """Writes flat tables to a database URL or a SQLite file, all of them or none."""

    name: ClassVar[str] = "sql"
    endings: ClassVar[tuple[str, ...]] = ("://", ".sqlite", ".sqlite3", ".db")

    replace: bool = option(False, "Replace tables of the same names. Other tables are always kept.")
    table: str = option("", "The table's name, in place of emissions, totals or that of the one table copied.")

    def write(self, batches: Iterable[Dataset], output: Output, context: Context) -> None:
        tables = flat_tables(batches, context)
        if self.table and len(tables) > 1:
            raise InputError(f"sql.table names one table, and this job copies {len(tables)}. Leave it out.")
        if name := self.table or ("totals" if next(iter(batches)).shape == "totals" else ""):
            (frames,) = tables.values()
            tables = {name: frames}
        moves_etl.write_tables(output, tables, replace=self.replace)
