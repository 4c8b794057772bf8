"""Writes county inputs as a workbook to edit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar

import attrs
import polars as pl

import moves_etl
from moves_etl import Context, Dataset, InputError, Output, Part, Writer
from moves_etl_county.checks.profiles import DRAFT
from moves_etl_county.database.column_limits import refuse_unreadable
from moves_etl_county.database.contents import DatabaseRow
from moves_etl_county.database.shape import SHAPE, UNSUPPLIED
from moves_etl_county.database.tables import EMPTY_TEXT, table_fields
from moves_etl_county.writing.preparation import (
    list_databases,
    list_layout,
    log_stated_versions,
    mark_rebuilt,
    note_unwritten,
    select_filled_tables,
)

_ROWS_FOR_WIDTHS = 1000


@attrs.frozen(kw_only=True)
class CountyWorkbookWriter(Writer):
    """County inputs as an Excel workbook with a sheet for each table, from which the databases can be built again."""

    name = "county-workbook"
    takes: ClassVar[tuple[str, ...]] = (SHAPE,)
    endings: ClassVar[tuple[str, ...]] = (".xlsx",)

    def prepare(self, data: Dataset, context: Context) -> Iterable[Part]:
        for table, rows in select_filled_tables(data).items():
            refuse_unreadable(table, rows)
        note_unwritten(data, context)
        is_prepared = UNSUPPLIED in data.table("databases").columns
        yield Part(mark_rebuilt(log_stated_versions(data, context)), profile=DRAFT if is_prepared else None)

    def write(self, batches: Iterable[Dataset], output: Output, context: Context) -> None:
        databases = list_databases(batches)
        has_several = len(databases) > 1
        if has_several:
            _refuse_shared_counties(databases)
        tables = {entry["table"] for batch in batches for entry in list_layout(batch)}
        with moves_etl.Workbook(output.path) as book:
            for table in sorted(filter(table_fields, tables)):
                frames = (_lay_out_rows(batch, table, with_county=has_several) for batch in batches)
                book.sheet(table, _enlarge_first_frame(frames))


def _refuse_shared_counties(databases: Sequence[DatabaseRow]) -> None:
    labels_by_county: dict[str, str] = {}
    for database in databases:
        label, county = database["database"], database["county"]
        if county is None or labels_by_county.setdefault(county, label) != label:
            raise InputError(
                f"{label} has no county of its own, by which a workbook tells its databases apart. "
                "Write it to a workbook alone."
            )


def _lay_out_rows(data: Dataset, table: str, *, with_county: bool) -> pl.DataFrame:
    columns = list(table_fields(table))
    rows = data.table(table, *columns, "county").select(*columns, FIPS="county")
    if not with_county:
        rows = rows.drop("FIPS")
    return rows.with_columns(pl.col(pl.String).replace("", EMPTY_TEXT))


def _enlarge_first_frame(frames: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """The first frame sets the columns' widths, which must not depend on where a batch ends."""
    first_frames = []
    for frame in frames:
        first_frames.append(frame)
        if sum(map(len, first_frames)) >= _ROWS_FOR_WIDTHS:
            break
    yield pl.concat(first_frames, how="vertical_relaxed")
    yield from frames
