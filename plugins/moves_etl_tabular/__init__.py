"""Writes inventories, totals and plain tables as CSV, Parquet or Excel, or to a database."""

from collections.abc import Iterable

from moves_etl import Writer, hookimpl


@hookimpl
def register_writers() -> Iterable[type[Writer]]:
    from moves_etl_tabular.dump import DumpWriter
    from moves_etl_tabular.sql import SqlWriter
    from moves_etl_tabular.writers import CsvWriter, ExcelWriter, ParquetWriter

    return [CsvWriter, ParquetWriter, ExcelWriter, SqlWriter, DumpWriter]
