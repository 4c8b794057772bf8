"""The writer of tables in a database."""

from __future__ import annotations

from collections.abc import Iterable
from typing import ClassVar

import attrs

import moves_etl
from moves_etl import Context, Dataset, InputError, Output, option
from moves_etl_tabular.flat import flatten_tables, get_shape
from moves_etl_tabular.moves_types import TypedTable, assign_moves_types
from moves_etl_tabular.writers import FlatWriter


@attrs.frozen(kw_only=True)
class SqlWriter(FlatWriter):
    """Writes flat tables to a database URL or a SQLite file, all of them or none."""

    name: ClassVar[str] = "sql"
    endings: ClassVar[tuple[str, ...]] = ("://", ".sqlite", ".sqlite3", ".db")

    replace: bool = option(False, "Replace tables of the same names. Other tables are always kept.")
    table: str = option("", "The table's name, in place of emissions, totals or that of the one table copied.")

    def write(self, batches: Iterable[Dataset], output: Output, context: Context) -> None:
        if str(output.url).startswith(("mysql", "mariadb")):
            tables = assign_moves_types(batches, context)
        else:
            tables = {name: TypedTable(frames) for name, frames in flatten_tables(batches, context).items()}
        if self.table and len(tables) > 1:
            raise InputError(f"sql.table names one table, and this job copies {len(tables)}. Leave it out.")
        if self.table or get_shape(batches) == "totals":
            (only_table,) = tables.values()
            tables = {self.table or "totals": only_table}
        frames = {name: table.frames for name, table in tables.items()}
        layouts = {name: (table.types, table.key) for name, table in tables.items() if table.types}
        moves_etl.write_tables(output, frames, replace=self.replace, layouts=layouts)
