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
from moves_etl_tabular.flat import flat_tables

_DIGITS = 12
_SHEET_DIGITS = 15
_NUMBER = r"^[-+][0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?$"


class FlatWriter(Writer):
    takes: ClassVar[tuple[str, ...]] = ("inventory", "totals", "tables", "summary")

    def prepare(self, data: Dataset, context: Context) -> Iterable[Part]:
        yield Part(data, profile=self.profile, digits=None if data.shape == "tables" else _DIGITS)


class _FileWriter(FlatWriter):
    """For the forms that hold one table in a file."""

    def write(self, batches: Iterable[Dataset], output: Output, context: Context) -> None:
        tables = flat_tables(batches, context)
        taken: dict[str, str] = {}
        for name, frames in tables.items():
            path = output.sibling(name) if len(tables) > 1 else output.path
            if (other := taken.setdefault(str(path).casefold(), name)) != name:
                raise InputError(f"The tables {other!r} and {name!r} would get one file name. Copy them one by one.")
            self._write(frames, path)

    def _write(self, frames: Iterable[pl.DataFrame], path: Path) -> None:
        raise NotImplementedError


@attrs.frozen
class CsvWriter(_FileWriter):
    """Writes a flat table as CSV in UTF-8."""

    name: ClassVar[str] = "csv"
    endings: ClassVar[tuple[str, ...]] = (".csv",)

    def _write(self, frames: Iterable[pl.DataFrame], path: Path) -> None:
        with path.open("wb") as file:
            for number, frame in enumerate(frames):
                names = _guarded(pl.Series(frame.columns, dtype=pl.String))
                columns = [_guarded(_plain(column)).alias(name) for column, name in zip(frame, names, strict=True)]
                pl.DataFrame(columns).write_csv(file, include_header=not number)


def _plain(column: pl.Series) -> pl.Series:
    """The column in a type that a cell of text can hold."""
    if column.dtype.is_nested():
        raise InputError(f"The column {column.name!r} holds lists or records, which fit in no cell. Write .parquet.")
    if column.dtype == pl.Duration:
        return column.dt.to_string()
    return ("0x" + column.bin.encode("hex")).alias(column.name) if column.dtype == pl.Binary else column


def _for_sheet(column: pl.Series) -> pl.Series:
    """A sheet's numbers are doubles. Through text, a 32-bit 0.1 stays 0.1; a longer decimal is left to be text."""
    short = isinstance(column.dtype, pl.Decimal) and (column.dtype.precision or 38) <= _SHEET_DIGITS
    return column.cast(pl.String).cast(pl.Float64) if short or column.dtype == pl.Float32 else _plain(column)


def _guarded(column: pl.Series) -> pl.Series:
    """A signed number that is held as text is safe as it is."""
    if column.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return column
    text = pl.first().cast(pl.String)
    guarded = pl.when(text.str.contains(_NUMBER)).then(text).otherwise(escape_formulas(text))
    return column.to_frame().select(guarded).to_series()


@attrs.frozen
class ParquetWriter(_FileWriter):
    """Writes a flat table as Parquet."""

    name: ClassVar[str] = "parquet"
    endings: ClassVar[tuple[str, ...]] = (".parquet",)

    def _write(self, frames: Iterable[pl.DataFrame], path: Path) -> None:
        # Polars cannot append to a Parquet file, but it streams many into one.
        beside = path.parent if str(path).isprintable() else None  # Polars opens only names that are UTF-8
        with tempfile.TemporaryDirectory(dir=beside, ignore_cleanup_errors=True) as folder, path.open("wb") as file:
            parts = []
            for number, frame in enumerate(frames):
                parts.append(Path(folder, f"{number}.parquet"))
                frame.write_parquet(parts[-1], compression="lz4")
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
            for name, frames in flat_tables(batches, context).items():
                rows = (pl.DataFrame({c.name: _for_sheet(c) for c in frame}) for frame in frames)
                book.sheet(name, rows, literal=next(iter(batches)).shape == "tables")
