"""Reads a flat file, block by block, as an inventory."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Literal

import attrs
import polars as pl

from moves_etl import Context, Dataset, Field, InputError, Reader, Source, Table, fingerprint, open_tables, option
from moves_etl_ff10.columns import EMISSION_COLUMNS, MONTH_VALUES
from moves_etl_ff10.heading import Heading, declares_ff10, read_heading
from moves_etl_ff10.records import add_place, add_pollutant, split_into_periods
from moves_etl_ff10.smoke_syntax import provide_plain_csv

_REQUIRED = ("region_cd", "scc", "poll", "ann_value")
_CODES = ("country_cd", "census_tract_cd", "shape_id", "scc", "emis_type", "poll", "calc_method")
_REMARKS = ("ann_pct_red", "control_ids", "control_measures", "reg_codes")
_FIELDS = {
    field.name: field
    for field in (
        Field("region_cd", "code", digits=5),
        Field("tribal_code", "code", digits=3),
        *(Field(name, "code") for name in _CODES),
        *(Field(name, "number") for name in ("ann_value", *MONTH_VALUES)),
        *(Field(name, "text") for name in ("comment", "jan_pctred", "dec_pctred", *_REMARKS)),
    )
}
_SLICE_ROWS = 50_000  # each may become thirteen records


@attrs.frozen(kw_only=True)
class Ff10Reader(Reader):
    """A SMOKE flat file: FF10_ONROAD, FF10_NONROAD, FF10_NONPOINT or the like, plain or gzipped."""

    name = "ff10"
    unzips = True

    country: Literal["US", "CA", "MX"] | None = option(None, "The country of every row, whatever the file says.")
    values: Literal["both", "annual", "monthly"] = option(
        "both", "Read the year and its months, which must agree; the year alone; or the months, with their sum."
    )
    year: int | None = option(None, "The year of a file that has no #YEAR line.")

    def claims(self, source: Source) -> bool:
        if source.path is None or not source.path.is_file():
            return False
        if declares_ff10(source.path):
            return True
        with suppress(InputError):  # a file that cannot be opened is not known to be ours
            return any(table.has(*_REQUIRED) for table in open_tables(source.path, EMISSION_COLUMNS))
        return False

    def nearest(self, source: Source) -> tuple[int, str] | None:
        if source.path is None or not source.path.is_file():
            return None
        tables = open_tables(source.path, EMISSION_COLUMNS)
        if not tables or tables[0].has(*_REQUIRED):
            return None
        missing_columns = [name for name in _REQUIRED if not tables[0].has(name)]
        telling_columns = [name for name in EMISSION_COLUMNS if name not in ("scc", "comment")]  # others have those too
        likeness = sum(tables[0].has(name) for name in telling_columns)
        return likeness, f"an FF10 flat file, but lacks {' and '.join(missing_columns)}."

    def fingerprint(self, source: Source, context: Context) -> str | None:
        return fingerprint([source.path]) if source.path else None

    def read(self, source: Source, context: Context) -> Iterator[Dataset]:
        label = source.label
        if source.path is None or not source.path.is_file():
            raise InputError(f"{label} is not a file. Name the flat files themselves, such as folder/*.csv.")
        heading = read_heading(source.path, label)
        with provide_plain_csv(source.path, label) as path:
            table = _open_table(path, label)
            year = self._choose_year(heading, label, context)
            models = {"model_name": heading.model_name, "model_version": heading.model_version}
            header = pl.DataFrame([{"origin": "table", "year": year, **models}])
            for rows in _read_rows(table, label, year, context):
                rows = add_place(rows, heading.country, self.country, context)
                rows = add_pollutant(rows, context)
                yield Dataset("inventory", {"emissions": split_into_periods(rows, self.values), "header": header})

    def _choose_year(self, heading: Heading, label: str, context: Context) -> int | None:
        if self.year and heading.year not in (None, self.year):
            raise InputError(
                f"{label} holds {heading.year}, not {self.year}. Correct --year, or leave this source out."
            )
        year = heading.year or self.year
        if year is None:
            context.notice(f"{label} has no #YEAR line, so its year is unknown. --year gives it one.")
        return year


def _open_table(path: Path, label: str) -> Table:
    tables = open_tables(path, EMISSION_COLUMNS, label=label, header=EMISSION_COLUMNS)
    if len(tables) != 1:
        raise InputError(f"{label} holds {len(tables) or 'no'} tables. Give a flat file as comma-separated text.")
    (table,) = tables
    if table.has("facility_id"):
        raise InputError(f"{label} is an FF10_POINT file, of facilities. Give an onroad, nonroad or nonpoint one.")
    if table.columns and table.columns[0].startswith("#"):
        # A comment may name some columns, or describe another file. SMOKE goes by position.
        (table_by_position,) = open_tables(path, (), label=label, header=EMISSION_COLUMNS)
        if table_by_position.has(*_REQUIRED):
            table = table_by_position
    needed_columns = list(_REQUIRED)
    if any(map(table.has, MONTH_VALUES)):  # a lost month would pass for an empty one
        needed_columns += MONTH_VALUES
    if missing_columns := [column for column in needed_columns if not table.has(column)]:
        raise InputError(f"{label} has no column {', '.join(missing_columns)}. Restore FF10's columns and their names.")
    return table


def _read_rows(table: Table, label: str, year: int | None, context: Context) -> Iterator[pl.DataFrame]:
    """The rows with every field, and with their `source` and `year`."""
    for block in table.blocks(_FIELDS, progress=partial(context.progress, label)):
        absent = {name: pl.lit(None, field.dtype) for name, field in _FIELDS.items() if name not in block.columns}
        block = block.with_columns(**absent, source=pl.lit(label), year=pl.lit(year, pl.Int64))
        for column in _REMARKS:
            if block[column].count():
                context.notice(f"{label}: {column} is taken for a remark. As in SMOKE, the totals are after controls.")
        yield from block.iter_slices(_SLICE_ROWS)
