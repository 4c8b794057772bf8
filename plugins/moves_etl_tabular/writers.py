"""The writers of flat tables in files."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import ClassVar

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Output, Part, Writer
from moves_etl.tables.formulas import escape_formulas
from moves_etl.tables.sql.types import DOUBLE_DIGITS, count_decimal_digits
from moves_etl_tabular.flat import flatten_tables, get_shape

_SIGNIFICANT_DIGITS = 12
_SIGNED_NUMBER = r"^[-+][0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?$"


class FlatWriter(Writer):
    takes: ClassVar[tuple[str, ...]] = ("inventory", "totals", "tables", "summary")

    def prepare(self, data: Dataset, context: Context) -> Iterable[Part]:
        yield Part(data, profile=self.profile, digits=None if data.shape == "tables" else _SIGNIFICANT_DIGITS)

    keeps_dimensions = True


class _FileWriter(FlatWriter):
    """For the forms that hold one table in a file."""

    def write(self, batches: Iterable[Dataset], output: Output, context: Context) -> None:
        tables = flatten_tables(batches, context)
        tables_by_path: dict[str, str] = {}
        for name, frames in tables.items():
            path = output.sibling(name) if len(tables) > 1 else output.path
            other = tables_by_path.setdefault(str(path).casefold(), name)
            if other != name:
                raise InputError(f"The tables {other!r} and {name!r} would get one file name. Copy them one by one.")
            self._write_file(frames, path)

    def _write_file(self, frames: Iterable[pl.DataFrame], path: Path) -> None:
        raise NotImplementedError


@attrs.frozen
class CsvWriter(_FileWriter):
    """Writes a flat table as CSV in UTF-8."""

    name: ClassVar[str] = "csv"
    endings: ClassVar[tuple[str, ...]] = (".csv",)

    def _write_file(self, frames: Iterable[pl.DataFrame], path: Path) -> None:
        with path.open("wb") as file:
            for number, frame in enumerate(frames):
                headings = _escape_texts(pl.Series(frame.columns, dtype=pl.String))
                columns = [_escape_texts(_convert_for_cells(column)) for column in frame]
                rows = pl.DataFrame([column.alias(heading) for column, heading in zip(columns, headings, strict=True)])
                rows.write_csv(file, include_header=number == 0)


def _convert_for_cells(column: pl.Series) -> pl.Series:
    """The column in a type that a cell of text can hold."""
    if column.dtype.is_nested():
        raise InputError(f"The column {column.name!r} holds lists or records, which fit in no cell. Write .parquet.")
    if column.dtype == pl.Duration:
        return column.dt.to_string()
    if column.dtype == pl.Binary:
        return ("0x" + column.bin.encode("hex")).alias(column.name)
    return column


def _convert_for_sheet(column: pl.Series) -> pl.Series:
    """A sheet's numbers are doubles. Through text, a 32-bit 0.1 stays 0.1; a longer decimal is left to be text."""
    is_short_decimal = 0 < count_decimal_digits(column.dtype) <= DOUBLE_DIGITS
    if is_short_decimal or column.dtype == pl.Float32:
        return column.cast(pl.String).cast(pl.Float64)
    return _convert_for_cells(column)


def _escape_texts(column: pl.Series) -> pl.Series:
    """Keep Excel from taking a text for a formula. A signed number that is held as text is safe as it is."""
    if column.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return column
    text = pl.first().cast(pl.String)
    escaped = pl.when(text.str.contains(_SIGNED_NUMBER)).then(text).otherwise(escape_formulas(text))
    return column.to_frame().select(escaped).to_series()


@attrs.frozen
class ParquetWriter(_FileWriter):
    """Writes a flat table as Parquet."""

    name: ClassVar[str] = "parquet"
    endings: ClassVar[tuple[str, ...]] = (".parquet",)

    def _write_file(self, frames: Iterable[pl.DataFrame], path: Path) -> None:
        # Polars cannot append to a Parquet file, but it streams many into one.
        parent = path.parent if str(path).isprintable() else None  # Polars opens only names that are UTF-8
        with tempfile.TemporaryDirectory(dir=parent, ignore_cleanup_errors=True) as folder, path.open("wb") as file:
            parts = []
            for number, frame in enumerate(frames):
                part = Path(folder, f"{number}.parquet")
                frame.write_parquet(part, compression="lz4")
                parts.append(part)
            pl.scan_parquet(parts, glob=False, hive_partitioning=False).sink_parquet(file, row_group_size=250_000)


@attrs.frozen
class ExcelWriter(FlatWriter):
    """Writes flat tables as the sheets of an Excel workbook."""

    name: ClassVar[str] = "excel"
    takes: ClassVar[tuple[str, ...]] = ("inventory", "totals", "tables")
    endings: ClassVar[tuple[str, ...]] = (".xlsx",)

    def write(self, batches: Iterable[Dataset], output: Output, context: Context) -> None:
        from moves_etl import Workbook

        with Workbook(output.path) as book:
            for name, frames in flatten_tables(batches, context).items():
                rows = (pl.DataFrame({column.name: _convert_for_sheet(column) for column in frame}) for frame in frames)
                book.sheet(name, rows, literal=get_shape(batches) == "tables")
