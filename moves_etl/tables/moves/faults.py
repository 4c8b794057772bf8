"""What is wrong with a table or a source as a whole, as rows of the shared table `table_faults`."""

from __future__ import annotations

from collections.abc import Iterable

import attrs
import polars as pl

from moves_etl.tables.moves.duplicates import Duplicates
from moves_etl.tables.table import Table

_ROW_LIMITS = {
    1_000: "what most SQL clients fetch by default",
    50_000: "a usual limit of SQL clients",
    100_000: "a usual limit of SQL clients",
    65_535: "what an .xls sheet holds below its header",
    1_048_575: "what an Excel sheet holds below its header",
}
_MOST_LISTED = 3


@attrs.frozen(kw_only=True)
class Fault:
    """The `kind` says which check reports it. A `remedy` takes the place of that check's own."""

    kind: str
    county: str | None = None
    runspec: str | None = None
    message: str | None
    remedy: str | None = None


def tabulate_faults(faults: Iterable[Fault]) -> pl.DataFrame:
    schema = dict.fromkeys(attrs.fields_dict(Fault), pl.String)
    return pl.DataFrame([attrs.asdict(fault) for fault in faults], schema)


def find_incomplete_tables(row_counts: Iterable[tuple[Table, int]]) -> list[Fault]:
    """The signs that tables of so many rows were cut or filtered. Tables that one query filtered make one fault."""
    faults = []
    labels_by_filter: dict[str, list[str]] = {}
    for table, row_count in row_counts:
        if how_filtered := table.selection(row_count):
            labels_by_filter.setdefault(how_filtered, []).append(table.label)
        elif table.is_export and row_count in _ROW_LIMITS:
            message = f"{table.label} has exactly {row_count:,} rows, which is {_ROW_LIMITS[row_count]}."
            faults.append(Fault(kind="cut", message=message))
    for how_filtered, (label, *other_labels) in labels_by_filter.items():
        message = f"{label} {how_filtered}, so it holds only some of the rows."
        if other_labels:
            message += f" So does {' and '.join(other_labels)}."
        faults.append(Fault(kind="filtered", message=message))
    return faults


def report_unread(labels: Iterable[str]) -> list[Fault]:
    return [
        Fault(kind="unread", message=f"{label} looks like a part of the data, and is not in the totals.")
        for label in labels
    ]


def report_duplicates(label: str, duplicates: Duplicates, explanation: str = "", remedy: str | None = None) -> Fault:
    sentences = [f"{label}: {duplicates.row_count:,} rows share their key with another row."]
    if duplicates.example_key:
        key = ", ".join(f"{column} {value}" for column, value in duplicates.example_key.items())
        sentences.append(f"One such key is {key}.")
    for column, values in list(duplicates.differing_values.items())[:_MOST_LISTED]:
        sentences.append(f"The column {column!r} tells its rows apart: {' and '.join(values[:_MOST_LISTED])}.")
    if duplicates.partly_blank_columns:
        columns = " or ".join(duplicates.partly_blank_columns)
        sentences.append(f"Only some of its rows have {columns}, as subtotals or a second export would.")
    if duplicates.copy_count:
        sentences.append(f"{duplicates.copy_count:,} rows repeat an amount too.")
    if explanation:
        sentences.append(explanation)
    county_id = duplicates.place.get("county_id")
    county = f"{county_id:05}" if county_id else None
    return Fault(kind="repeated", county=county, message=" ".join(sentences), remedy=remedy)
